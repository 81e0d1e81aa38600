"""Units of length and frequency, and how to find them in headings and field names."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from terrain_io.support.errors import UsageError

FOOT_M = 0.3048
US_SURVEY_FOOT_M = 1200 / 3937
MHZ_PER_UNIT = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}

_METRES = ("m", "metre", "metres", "meter", "meters")
_FEET = ("ft", "foot", "feet")
_US_FOOT_FORMS = (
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
_UNIT_BY_SPELLING = {
    **dict.fromkeys((*_METRES, "mtr", "mtrs"), "m"),
    **dict.fromkeys((*_FEET, "pied", "pieds", "pi", "ift"), "ft"),
    **{f"{word} {foot}": "ft" for word in ("international", "intl") for foot in _FEET},
    **{f"{foot} {word}": "ft" for word in ("international", "intl") for foot in _FEET},
    **{form.format(foot): "us ft" for form in _US_FOOT_FORMS for foot in _FEET},
    **{
        spelling: unit
        for unit, prefix in (("dm", "deci"), ("cm", "centi"), ("mm", "milli"), ("km", "kilo"))
        for spelling in (unit, *(prefix + metre for metre in _METRES[1:]))
    },
}
_METRES_PER_UNIT = {"m": 1.0, "ft": FOOT_M, "us ft": US_SURVEY_FOOT_M}
_METRES_PER_UNIT |= {"dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0}
_MAX_WORDS_IN_UNIT = 4
_MAX_NAME_LENGTH = 200
# A reference says what a height is measured from, as in "m asl" or "feet NAVD88".
_REFERENCE = re.compile(
    r" (?:(?:above|below|over|relative to|au dessus)\b.*|a ?m? ?s ?l|m ?s ?l|a ?g ?l|a?od|ahd|hae"
    r"|(?:navd|ngvd|cgvd|egm|wgs|igld|ngf)(?: ?\d+\w*)?|nmm|anm|snm)(?: .*)?$"
)
_GLUED_REFERENCE = re.compile(r"\b(m|ft)(a?msl|asl|agl)\b")
# A unit may be run into a name, as in ELEVFT. Only these names count, or SHIFT would be in feet.
_GLUED_UNIT = re.compile(
    r"\b((?:z|el|ele|elev|elevation|alt|altitude|ht|hgt|height|hauteur|contour|cont|depth|level"
    r"|easting|northing|agl|amsl|asl|msl)\d?)(ftus|ft|feet|m|meters?|metres?|km|cm)\b"
)
# A prime that ends a heading is the foot sign if it follows a word for height and closes no quote.
_FOOT_SIGN = re.compile(
    r"(?i)^([^'\u2018]*(?:height|hauteur|elev[a-z]*|alt[a-z]*|ht|hgt|agl|[am]{1,2}sl))"
    r"[ ([]*['\u2019\u2032][])]?\s*$"
)
# These count as units only in brackets or at a heading's end, unlike the "foot" of foot_of_mast.
_AMBIGUOUS_SPELLINGS = ("m", "pi", "dm", "mm", "cm", "foot", "pied")


def plain_words(text: str) -> list[str]:
    """Split a name into lower-case words without accents: "ElévFt" gives "elev" and "ft"."""
    text = text[:_MAX_NAME_LENGTH]
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())


def metres_per(unit: str) -> float | None:
    """Return a unit's length in metres, or None if it is not a unit of length.

    A reference may follow the unit: "m asl", "feet NAVD88", "meters above sea level".
    """
    name = _UNIT_BY_SPELLING.get(_unit_spelling(unit))
    return _METRES_PER_UNIT[name] if name else None


def height_unit_m(unit: str) -> float:
    """Return the length in metres of a unit that a user gave, or raise `UsageError`."""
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
    """Split a heading into its other words and its unit of length or frequency.

    A unit in brackets outranks any other. The unit is None if there is none, or two that differ.

    >>> split_unit("Height in feet AGL"), split_unit("DEM 30 m")
    ((['height', 'agl'], 'ft'), (['dem', '30', 'm'], None))
    """
    text = spell_foot_sign(text)
    spaced = re.sub(r"(?i)([kmg]?hz)(?![a-z])", lambda unit: f" {unit[1].lower()}", text)
    phrase = _GLUED_REFERENCE.sub(r"\1 \2", " ".join(plain_words(spaced)))
    words = _GLUED_UNIT.sub(r"\1 \2", phrase).split()
    bracketed_units = {
        _UNIT_BY_SPELLING.get(_unit_spelling(part)) for part in re.split(r"[][()]", text)[1:]
    }
    mentions = list(_unit_mentions(words))
    accepted = [each for each in mentions if each.unit in bracketed_units]
    accepted = accepted or [each for each in mentions if _is_unit_of_values(each, words)]
    if len({each.unit for each in accepted}) != 1:
        return words, None
    start, stop, unit = accepted[-1]
    if start and words[start - 1] in ("in", "en"):
        start -= 1
    return words[:start] + words[stop:], unit


def spell_foot_sign(heading: str) -> str:
    """Turn "height'" into "height (ft)"."""
    return _FOOT_SIGN.sub(r"\1 (ft)", heading[:_MAX_NAME_LENGTH])


class _Mention(NamedTuple):
    """A unit that `words[start:stop]` spell."""

    start: int
    stop: int
    unit: str


def _unit_mentions(words: list[str]) -> Iterator[_Mention]:
    """Yield each run of words that spells a unit, taking the longest run at each word."""
    resume_at = 0
    for start in range(len(words)):
        if start < resume_at:
            continue
        for stop in range(min(start + _MAX_WORDS_IN_UNIT, len(words)), start, -1):
            spelling = " ".join(words[start:stop])
            unit = spelling if spelling in MHZ_PER_UNIT else _UNIT_BY_SPELLING.get(spelling)
            if unit:
                yield _Mention(start, stop, unit)
                resume_at = stop
                break


def _is_unit_of_values(mention: _Mention, words: list[str]) -> bool:
    """Tell whether an unbracketed unit is the column's, and not a size or an ordinary word."""
    previous = words[mention.start - 1] if mention.start else ""
    is_size = previous.isdigit() and len(previous) > 1
    if is_size:
        return False
    if " ".join(words[mention.start : mention.stop]) not in _AMBIGUOUS_SPELLINGS:
        return True
    rest = " ".join(words[mention.stop :])
    is_last = not rest or rest.isdigit() or bool(_REFERENCE.match(f" {rest}"))
    return is_last and len(words) > 1


def without_reference(words: list[str]) -> list[str]:
    """Drop a heading's last words if they only say what it is measured from, as "amsl" does."""
    return _REFERENCE.sub("", " ".join(words)).split()


def _unit_spelling(unit: str) -> str:
    """Reduce a unit as typed to the form of the keys of `_UNIT_BY_SPELLING`."""
    return _REFERENCE.sub("", _GLUED_REFERENCE.sub(r"\1 \2", " ".join(plain_words(unit.lower()))))
