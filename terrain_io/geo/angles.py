"""Latitudes and longitudes as people write them. Text that will not do raises ValueError."""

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
_WORDS = {"NORTH": "N", "SOUTH": "S", "EAST": "E", "WEST": "W", "OUEST": "W", "O": "W"}
_WORDS |= {"NORD": "N", "SUD": "S", "EST": "E"}
_WORDS |= {"DEG": "°", "D": "°", "MIN": "'", "SEC": '"'}
_NUMBER = r"(\d+\.?\d*|\.\d+)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([+-]?) ?{_NUMBER}(?:(?: ?[°:] ?|[ -]){_NUMBER}(?:(?: ?[':] ?|[ -]){_NUMBER}"
    r"(?: ?\")?|(?: ?')?)|(?: ?°)?) ?([NSEW]?)",
    re.ASCII,
)
_PLAIN = re.compile(r"-?\d+([.,]\d+)?([eE][+-]\d+)?", re.ASCII)
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)? ?([NSEW])", re.ASCII)  # 0780423W
_LETTERS = {"latitude": "NS", "longitude": "EW"}
_LIMITS_DEG = {"latitude": 90, "longitude": 360}


class _Angle(NamedTuple):
    degrees: float
    letter: str
    parts: int  # 1 to 3: degrees, minutes, seconds
    is_marked: bool  # by a degree sign or a colon
    letter_leads: bool


def tidy(text: str) -> str:
    """Change to capitals, single spaces, and plain signs in place of a word processor's."""
    text = unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES)).upper().replace("''", '"')
    return " ".join(text.split())


def parse_angle(text: str, axis: Axis) -> float:
    """Parse one coordinate, as in a table's cell."""
    if _PLAIN.fullmatch(text):
        return _checked(_Angle(float(text.replace(",", ".")), "", 1, False, False), axis)
    angle = _read(_spell(tidy(text)).lstrip("'").replace(",", "."))
    if angle is None:
        cause = f"{text[:40]!r} is not a {axis}" if text.strip() else f"the {axis} is empty"
        raise ValueError(cause)
    return _checked(angle, axis)


def parse_latlon(text: str) -> tuple[float, float] | None:
    """Parse tidy text as (lat, lon); None if it has another form."""
    text = _with_decimal_points(_spell(text))
    pairs = [
        (first, second)
        for left, right in _halves(text)
        if (first := _read(left)) and (second := _read(right))
    ]
    if len(pairs) > 1 or not re.search("[,;/]", text):
        pairs = [pair for pair in pairs if _are_alike(*pair)]
    if len(pairs) != 1:
        return None
    first, second = pairs[0]
    if first.letter in ("E", "W") or second.letter in ("N", "S"):
        first, second = second, first
    return _checked(first, "latitude"), _checked(second, "longitude")


def _spell(text: str) -> str:
    text = re.sub(r"\b(LAT(ITUDE)?|LON(G|GITUDE)?)\b ?[=:]? ?", _keep_order, text)
    return re.sub(r"[A-Z]+", lambda word: _WORDS.get(word[0], word[0]), text)


def _with_decimal_points(text: str) -> str:
    """Turn commas between digits into points, if something else parts the two coordinates."""
    if four := re.fullmatch(r"(-?\d{1,2}),(\d+),(-?\d{1,3}),(\d+)", text):
        return "{}.{},{}.{}".format(*four.groups())
    is_parted = ";" in text or (" " in text and text.count(",") > 1 and "." not in text)
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if is_parted else text


def _keep_order(label: re.Match[str]) -> str:
    """Drop the labels that agree with latitude first; others spoil the text."""
    return "" if label[0].startswith("LAT") == (label.start() == 0) else label[0]


def _halves(text: str) -> set[tuple[str, str]]:
    if separator := re.search("[,;/]", text):
        return {(text[: separator.start()].strip(), text[separator.end() :].strip())}
    gaps = re.finditer(r" |(?<=[NSEW])|(?=[NSEW])", text)
    return {(text[: gap.start()].strip(), text[gap.end() :].strip()) for gap in gaps}


def _are_alike(first: _Angle, second: _Angle) -> bool:
    """Tell whether halves are alike: with nothing between them, only that shows where one ends."""
    if first.letter or second.letter:
        same_style = first.letter_leads == second.letter_leads and first.letter and second.letter
        is_lone = not first.letter and not second.letter_leads and first.parts == second.parts
        return bool(same_style or is_lone)
    return first.parts == second.parts or (first.is_marked and second.is_marked)


def _read(text: str) -> _Angle | None:
    if packed := _PACKED.fullmatch(text):
        text = " ".join(filter(None, packed.groups()))
    match = _ANGLE.fullmatch(text)
    if not match or (match[1] and match[6]):
        return None
    parts = [float(part) for part in match.group(3, 4, 5) if part]
    if any(part >= 60 for part in parts[1:]):
        return None
    # Only the last figure may have a fraction, but for PLOTPATH's "45.955 0 0".
    if any(part % 1 and any(parts[index + 1 :]) for index, part in enumerate(parts)):
        return None
    letter = match[1] or match[6]
    if match[2] == "-" and letter in ("N", "E"):
        return None
    sign = -1 if match[2] == "-" or letter in ("S", "W") else 1
    degrees = sign * sum(part / 60**index for index, part in enumerate(parts))
    return _Angle(degrees, letter, len(parts), "°" in text or ":" in text, bool(match[1]))


def _checked(angle: _Angle, axis: Axis) -> float:
    if angle.letter not in _LETTERS[axis]:
        raise ValueError(f"a {axis} cannot be {angle.letter}")
    if abs(angle.degrees) > _LIMITS_DEG[axis]:
        hint = "; the latitude comes first" if axis == "latitude" else ""
        raise ValueError(f"{angle.degrees:g} is too large for a {axis}{hint}")
    return angle.degrees - 360 * round(angle.degrees / 360)
