"""Work out what one heading of a site or path table means, from its own words alone.

The heading is first reduced to standard words: "RCAGL (ft)" becomes "antenna agl" and the unit
"ft". Each word is then looked up in `site_vocabulary`.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from terrain_io.support.headers import spell_angle_signs
from terrain_io.support.units import MHZ_PER_UNIT, spell_foot_sign, split_unit
from terrain_io.typed import site_vocabulary as vocabulary

ANGLES = ("lat", "lon")
# These parts of an angle may follow its degrees, in this order, in columns of their own.
ANGLE_PARTS = ("min", "sec", "hemisphere")


@dataclass(frozen=True, kw_only=True)
class Heading:
    """The meaning of one column's heading. What the heading does not say is an empty string.

    Attributes
    ----------
    index : int
        The column's position, from 0.
    text : str
        The heading as typed.
    words : tuple of str
        Its standard words, without the unit.
    unknown_words : tuple of str
        The words that were not understood, such as "gain" in "Antenna gain". They make it
        doubtful that the column holds the quantity.
    quantity : str
        What the column holds, such as "lat" or "frequency". See `site_vocabulary.QUANTITIES`.
    part : str
        Which part of the quantity it holds, such as "min" or "unit". It is empty for the whole.
    end : str
        The end of a path that it belongs to, "tx" or "rx".
    structure : str
        What a height is measured to, "antenna" or "mast".
    compass : str
        The letters of the compass points that it names, in alphabetical order, such as "EW".
    unit : str or None
        Its unit of length or frequency.
    datum : str
        "NAD27" or "WGS84". NAD83 counts as WGS84.
    """

    index: int
    text: str
    words: tuple[str, ...]
    unknown_words: tuple[str, ...]
    quantity: str
    part: str
    end: str
    structure: str
    compass: str
    unit: str | None
    datum: str


def parse_heading(index: int, text: str) -> Heading:
    """Parse the heading of the column at `index`.

    >>> heading = parse_heading(0, "Tx antenna height (ft)")
    >>> heading.end, heading.structure, heading.quantity, heading.unit
    ('tx', 'antenna', 'height', 'ft')
    """
    phrase = _standard_phrase(text)
    words, unit = split_unit(phrase)
    unknown_words = [word for word in words if word not in vocabulary.KNOWN_WORDS]
    parts = set(_meanings(words, vocabulary.PARTS))
    ends = _meanings(words, vocabulary.PATH_ENDS) + _meanings(words, vocabulary.PATH_END_MARKS)
    structure = _first_present(("antenna", "mast"), _meanings(words, vocabulary.STRUCTURES))
    compass = "".join(sorted(set(_meanings(words, vocabulary.COMPASS_POINTS))))

    quantity = _stated_quantity(words, phrase, structure, unit)
    if not (quantity or unknown_words or parts):
        quantity = _implied_quantity(words, compass, structure)

    if quantity in ANGLES and unit in ("m", "mm"):
        # In "lat_m" and "LAT_MM" the letters stand for minutes, and not for a unit of length.
        parts.add("min")
        unit = None
    elif quantity in ("height", "altitude", "frequency"):
        # These have no minutes or seconds, so "min height" is some other quantity. The exception
        # is the "d" of "hauteur d'antenne".
        if "d" not in words:
            unknown_words += sorted(parts - {"unit"})
        parts &= {"unit"}

    return Heading(
        index=index,
        text=text.strip(),
        words=tuple(words),
        unknown_words=tuple(unknown_words),
        quantity=quantity,
        part=_single_part(parts),
        end=ends[0] if ends else "",
        structure=structure,
        compass=compass,
        unit=unit,
        datum=_datum_named_in(text),
    )


def _standard_phrase(text: str) -> str:
    """Rewrite a heading in lower-case words, with one standard word for each known phrase."""
    text = vocabulary.DATUM.sub(" ", spell_foot_sign(text))
    text = vocabulary.ABOVE_GROUND.sub(" agl ", text)
    text = vocabulary.ABOVE_SEA.sub(" amsl ", text)
    text = vocabulary.HEIGHT_ACRONYM.sub(_spell_out_acronym, text)
    phrase = " ".join(_split_words(text))
    phrase = vocabulary.GROUND_LEVEL.sub("ground", phrase)
    phrase = vocabulary.STRUCTURE_BEFORE_HEIGHT.sub("tower", phrase)
    # Broadcasters give a radiation centre above the ground or above the sea, so it is understood
    # only if the heading says which.
    if vocabulary.HEIGHT_REFERENCE.search(phrase):
        phrase = vocabulary.RADIATION_CENTRE.sub("antenna", phrase)
    return phrase


def _spell_out_acronym(acronym: re.Match[str]) -> str:
    """Turn RCAGL into "antenna agl", HAMSL into "height amsl", and so on."""
    end, subject, reference = (group.lower() for group in acronym.groups(""))
    return f" {end} {'height' if subject == 'h' else 'antenna'} {reference} "


def _split_words(text: str) -> list[str]:
    """Split text into words, compounds like "txlat" and "lat1" too. A unit goes last, bracketed."""
    digits_apart = re.sub(r"(?<=\D)(?=\d)|(?<=\d)(?=\D)", " ", spell_angle_signs(text))
    whole_words, unit = split_unit(digits_apart)
    words: list[str] = []
    for word in whole_words:
        compound = vocabulary.COMPOUND_WORD.fullmatch(word)
        words += filter(None, compound.groups()) if compound else [word]
    return [*words, f"({unit})"] if unit else words


def _meanings(words: list[str], meaning_by_word: dict[str, str]) -> list[str]:
    return [meaning_by_word[word] for word in words if word in meaning_by_word]


def _first_present(priorities: Iterable[str], present: Collection[str]) -> str:
    """Return the first of `priorities` that is present, or "" if none is."""
    return next((each for each in priorities if each in present), "")


def _stated_quantity(words: list[str], phrase: str, structure: str, unit: str | None) -> str:
    """Find the quantity that a heading names by a word, a phrase or its unit."""
    named = set(_meanings(words, vocabulary.QUANTITIES))
    # "Altitude AGL" is measured from the ground, in spite of its first word.
    if "agl" in words:
        named.discard("altitude")
    quantity = _first_present(vocabulary.QUANTITIES.values(), named)
    if quantity == "height" and not structure and vocabulary.SITE_HEIGHT.search(" ".join(words)):
        return "altitude"
    # These heights cannot be used, but are classed as heights so that a warning names them.
    if not quantity and (
        vocabulary.RADIATION_CENTRE.search(phrase)
        or vocabulary.ABOVE_AVERAGE_TERRAIN.search(phrase)
    ):
        return "height"
    if quantity in ("", "name") and unit in MHZ_PER_UNIT:
        return "frequency"
    return quantity


def _implied_quantity(words: list[str], compass: str, structure: str) -> str:
    """Find the quantity of a heading that names none, such as "mast", "UTM E" or "from"."""
    if structure:
        return "height"
    # "East" and "UTM E" are eastings, but an "E" with no longer word is a hemisphere.
    if compass in ("E", "N") and any(len(word) > 2 for word in words):
        return "easting" if compass == "E" else "northing"
    if len(words) == 1 and words[0] in vocabulary.PATH_ENDS:
        return "place"
    return ""


def _single_part(parts: set[str]) -> str:
    """Choose one of the parts that a heading names. Degrees with minutes are a packed angle."""
    if "packed" in parts or {"deg", "min"} <= parts:
        return "packed"
    return _first_present(("deg", "hemisphere", "min", "sec", "unit"), parts)


def _datum_named_in(text: str) -> str:
    if not (datum := vocabulary.DATUM.search(text)):
        return ""
    return "NAD27" if datum[2] == "27" else "WGS84"
