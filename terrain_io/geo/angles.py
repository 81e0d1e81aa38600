"""Parse latitudes and longitudes as people write them. Bad text raises `ValueError`."""

import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

Axis: TypeAlias = Literal["latitude", "longitude"]

_LOOK_ALIKES = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
        **dict.fromkeys("\u00ba\u02da", "°"),
        **dict.fromkeys("\u2032\u2018\u2019\u00b4`", "'"),
        **dict.fromkeys("\u2033\u201c\u201d", '"'),
    }
)
_SYMBOL_BY_WORD = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W", "OUEST": "W", "O": "W"}
_SYMBOL_BY_WORD |= {"NORD": "N", "SUD": "S", "EST": "E"}
_SYMBOL_BY_WORD |= {"DEG": "°", "D": "°", "MIN": "'", "SEC": '"'}
_NUMBER = r"(\d+\.?\d*|\.\d+)"
# The groups are a leading hemisphere, a sign, degrees, minutes, seconds and a trailing hemisphere.
_ANGLE = re.compile(
    rf"([NSEW]?) ?([+-]?) ?{_NUMBER}(?:(?: ?[°:] ?|[ -]){_NUMBER}(?:(?: ?[':] ?|[ -]){_NUMBER}"
    r"(?: ?\")?|(?: ?')?)|(?: ?°)?) ?([NSEW]?)",
    re.ASCII,
)
_DECIMAL_DEGREES = re.compile(r"-?\d+([.,]\d+)?([eE][+-]\d+)?", re.ASCII)
# A packed angle runs its degrees, minutes and seconds together, as in 0780423W.
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)? ?([NSEW])", re.ASCII)
_LETTERS = {"latitude": "NS", "longitude": "EW"}
_LIMITS_DEG = {"latitude": 90, "longitude": 360}


class _Angle(NamedTuple):
    """An angle's signed value, and the style in which it was written."""

    degrees: float
    letter: str = ""
    letter_leads: bool = False
    # The parts are degrees, minutes and seconds. A colon counts as a degree sign.
    part_count: int = 1
    has_degree_sign: bool = False


def normalise_text(text: str) -> str:
    """Change text to capitals, single spaces, and plain signs in place of a word processor's."""
    text = unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES)).upper().replace("''", '"')
    return " ".join(text.split())


def parse_angle(text: str, axis: Axis) -> float:
    """Parse one coordinate, such as a table's cell, as signed degrees."""
    if _DECIMAL_DEGREES.fullmatch(text):
        return _checked_degrees(_Angle(float(text.replace(",", "."))), axis)
    angle = _match_angle(_words_to_symbols(normalise_text(text)).lstrip("'").replace(",", "."))
    if angle is None:
        cause = f"{text[:40]!r} is not a {axis}" if text.strip() else f"the {axis} is empty"
        raise ValueError(cause)
    return _checked_degrees(angle, axis)


def parse_latlon(text: str) -> tuple[float, float] | None:
    """Parse text from `normalise_text` as (lat, lon), or return None if it has another form.

    Every way of splitting the text in two is tried, and just one must give two angles.
    """
    text = _with_decimal_points(_words_to_symbols(text))
    halves = [(_match_angle(left), _match_angle(right)) for left, right in _possible_halves(text)]
    pairs = [(first, second) for first, second in halves if first and second]
    if len(pairs) > 1 or not re.search("[,;/]", text):
        pairs = [pair for pair in pairs if _are_alike(*pair)]
    if len(pairs) != 1:
        return None
    first, second = pairs[0]
    if first.letter in ("E", "W") or second.letter in ("N", "S"):
        first, second = second, first
    return _checked_degrees(first, "latitude"), _checked_degrees(second, "longitude")


def _words_to_symbols(text: str) -> str:
    text = re.sub(r"\b(LAT(ITUDE)?|LON(G|GITUDE)?)\b ?[=:]? ?", _drop_label, text)
    return re.sub(r"[A-Z]+", lambda word: _SYMBOL_BY_WORD.get(word[0], word[0]), text)


def _with_decimal_points(text: str) -> str:
    """Turn commas between digits into points, if something else separates the coordinates."""
    if four_numbers := re.fullmatch(r"(-?\d{1,2}),(\d+),(-?\d{1,3}),(\d+)", text):
        return "{}.{},{}.{}".format(*four_numbers.groups())
    has_other_separator = ";" in text or (" " in text and text.count(",") > 1 and "." not in text)
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if has_other_separator else text


def _drop_label(label: re.Match[str]) -> str:
    """Drop a LAT at the start, or a LON later. Any other label stays, and so fails to parse."""
    is_in_its_place = label.start() == 0 if label[0].startswith("LAT") else label.start() > 0
    return "" if is_in_its_place else label[0]


def _possible_halves(text: str) -> set[tuple[str, str]]:
    if separator := re.search("[,;/]", text):
        return {(text[: separator.start()].strip(), text[separator.end() :].strip())}
    gaps = re.finditer(r" |(?<=[NSEW])|(?=[NSEW])", text)
    return {(text[: gap.start()].strip(), text[gap.end() :].strip()) for gap in gaps}


def _are_alike(first: _Angle, second: _Angle) -> bool:
    """Tell whether two angles are written in one style, which shows where the first one ends."""
    have_equal_parts = first.part_count == second.part_count
    if first.letter and second.letter:
        return first.letter_leads == second.letter_leads
    if first.letter or second.letter:
        # A single letter may only end the text, as in "45.9 78.1 W".
        return not first.letter and not second.letter_leads and have_equal_parts
    return have_equal_parts or (first.has_degree_sign and second.has_degree_sign)


def _match_angle(text: str) -> _Angle | None:
    if packed := _PACKED.fullmatch(text):
        text = " ".join(filter(None, packed.groups()))
    if not (match := _ANGLE.fullmatch(text)):
        return None
    leading_letter, sign, *numbers, trailing_letter = match.groups()
    letter = leading_letter or trailing_letter
    if (leading_letter and trailing_letter) or (sign == "-" and letter in ("N", "E")):
        return None
    parts = [float(number) for number in numbers if number]
    if any(part >= 60 for part in parts[1:]):
        return None
    # A fraction may be followed only by zeros, as in PLOTPATH's "45.955 0 0".
    if any(part % 1 and any(parts[index + 1 :]) for index, part in enumerate(parts)):
        return None
    degrees = sum(part / 60**index for index, part in enumerate(parts))
    return _Angle(
        degrees=-degrees if sign == "-" or letter in ("S", "W") else degrees,
        letter=letter,
        letter_leads=bool(leading_letter),
        part_count=len(parts),
        has_degree_sign="°" in text or ":" in text,
    )


def _checked_degrees(angle: _Angle, axis: Axis) -> float:
    """Check that an angle suits its axis, and return it between -180 and 180."""
    if angle.letter not in _LETTERS[axis]:
        raise ValueError(f"a {axis} cannot be {angle.letter}")
    if abs(angle.degrees) > _LIMITS_DEG[axis]:
        hint = "; the latitude comes first" if axis == "latitude" else ""
        raise ValueError(f"{angle.degrees:g} is too large for a {axis}{hint}")
    return angle.degrees - 360 * round(angle.degrees / 360)
