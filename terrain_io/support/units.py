"""Units of length and of frequency, and how headings and field names state them."""

import re
import unicodedata

from terrain_io.support.errors import UsageError

FOOT_M = 0.3048
US_SURVEY_FOOT_M = 1200 / 3937
MHZ_PER_UNIT = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}

_METRES = ("m", "metre", "metres", "meter", "meters")
_FEET = ("ft", "foot", "feet")
_US_FEET = (
    "us {}",
    "{} us",
    "{}us",
    "us{}",
    "us survey {}",
    "u s survey {}",
    "survey {}",
    "{} us survey",
    "{} survey",
)
_UNIT_NAMED = {
    **dict.fromkeys((*_METRES, "mtr", "mtrs"), "m"),
    **dict.fromkeys((*_FEET, "pied", "pieds", "pi", "ift"), "ft"),
    **{f"{word} {foot}": "ft" for word in ("international", "intl") for foot in _FEET},
    **{f"{foot} {word}": "ft" for word in ("international", "intl") for foot in _FEET},
    **{form.format(foot): "us ft" for form in _US_FEET for foot in _FEET},
    **{
        spelling: unit
        for unit, prefix in (("dm", "deci"), ("cm", "centi"), ("mm", "milli"), ("km", "kilo"))
        for spelling in (unit, *(prefix + metre for metre in _METRES[1:]))
    },
}
_METRES_PER_UNIT = {"m": 1.0, "ft": FOOT_M, "us ft": US_SURVEY_FOOT_M}
_METRES_PER_UNIT |= {"dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0}
_MOST_WORDS = 4  # in one unit's name
_MAX_NAME_LENGTH = 200
# What a height is measured from, which may follow its unit.
_REFERENCE = re.compile(
    r" (?:(?:above|below|over|relative to|au dessus)\b.*|a ?m? ?s ?l|m ?s ?l|a ?g ?l|a?od|ahd|hae"
    r"|(?:navd|ngvd|cgvd|egm|wgs|igld|ngf)(?: ?\d+\w*)?|nmm|anm|snm)(?: .*)?$"
)
_GLUED_REFERENCE = re.compile(r"\b(m|ft)(a?msl|asl|agl)\b")
# A unit run into a name, as in ELEVFT. Only after these words, or SHIFT would be in feet.
_GLUED_UNIT = re.compile(
    r"\b((?:z|el|ele|elev|elevation|alt|altitude|ht|hgt|height|hauteur|contour|cont|depth|level"
    r"|easting|northing|agl|amsl|asl|msl)\d?)(ftus|ft|feet|m|meters?|metres?|km|cm)\b"
)
_ONLY_LAST = ("m", "pi", "dm", "mm", "cm", "foot", "pied")  # elsewhere they mean other things


def plain_words(text: str) -> list[str]:
    """Split a name into words, in lower case and without accents: ElévFt gives elev, ft."""
    text = text[:_MAX_NAME_LENGTH]
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def metres_per(unit: str) -> float | None:
    """Return the length of a named unit, or None if the name is not one of length.

    What it is measured from may follow: "m asl", "feet NAVD88", "meters above sea level".
    """
    name = _UNIT_NAMED.get(_without_reference(unit))
    return _METRES_PER_UNIT[name] if name else None


def height_unit_m(unit: str) -> float:
    """Find the length of a unit that a user gave, which must be one of length."""
    if (length_m := metres_per(unit)) is None:
        raise UsageError(f"{unit[:20]!r} is not a unit of height", "Use m or ft.")
    return length_m


def unit_in_name(text: str) -> str | None:
    """Find the unit of length that a heading or a field's name states, as `metres_per` takes it.

    >>> [unit_in_name(name) for name in ("elev_ft", "Altitude [m]", "ELEVFT", "shift")]
    ['ft', 'm', 'ft', None]
    """
    unit = split_unit(text)[1]
    return unit if unit in _METRES_PER_UNIT else None


def split_unit(text: str) -> tuple[list[str], str | None]:
    """Split a heading into its other words, and its unit of length or frequency if it has one."""
    spaced = re.sub(r"(?i)([kmg]?hz)(?![a-z])", lambda unit: f" {unit[1].lower()}", text)
    phrase = _GLUED_REFERENCE.sub(r"\1 \2", " ".join(plain_words(spaced)))
    words = _GLUED_UNIT.sub(r"\1 \2", phrase).split()
    bracketed = [
        _UNIT_NAMED.get(_without_reference(part)) for part in re.split(r"[][()]", text)[1:]
    ]
    found: list[tuple[int, int, str]] = []
    start = 0
    while start < len(words):
        end = start + 1
        for stop in range(min(start + _MOST_WORDS, len(words)), start, -1):
            name = " ".join(words[start:stop])
            if unit := name if name in MHZ_PER_UNIT else _UNIT_NAMED.get(name):
                rest = " ".join(["", *words[stop:]])
                is_last = not rest or bool(_REFERENCE.match(rest)) or rest.strip().isdigit()
                is_a_size = start > 0 and words[start - 1].isdigit() and len(words[start - 1]) > 1
                is_sure = name not in _ONLY_LAST or (is_last and len(words) > 1)
                if unit in bracketed or (is_sure and not is_a_size):
                    found.append((start, stop, unit))
                end = stop
                break
        start = end
    found = [each for each in found if each[2] in bracketed] or found
    if len({unit for _, _, unit in found}) != 1:
        return words, None
    start, stop, unit = found[-1]
    before = words[: start - 1] if start and words[start - 1] in ("in", "en") else words[:start]
    return before + words[stop:], unit


def without_reference(words: list[str]) -> list[str]:
    """Drop the last words of a heading if they only say what it is measured from."""
    return _REFERENCE.sub("", " ".join(words)).split()


def _without_reference(unit: str) -> str:
    return _REFERENCE.sub("", _GLUED_REFERENCE.sub(r"\1 \2", " ".join(plain_words(unit.lower()))))
