"""Find the unit of height that the title of an NS-line file states.

A title is free text, which may also give units for the contours and the grid. So it is split into
clauses, and each unit is tied to the nearest noun that says what it measures.
"""

import re
from collections.abc import Iterator

from terrain_io.geo.nts import SHEET_NUMBER
from terrain_io.support.units import FOOT_M, plain_words

_UNITS_M = {
    **dict.fromkeys(("metres", "meters", "metric", "metrique", "metriques", "mtrs", "masl"), 1.0),
    **dict.fromkeys(("feet", "pieds", "imperial"), FOOT_M),
}
# These also occur in names, as in Ft Simpson and Pied du Mont, and in map areas, as in 31 M.
_SHORT_UNITS_M = {"m": 1.0, "metre": 1.0, "meter": 1.0}
_SHORT_UNITS_M |= dict.fromkeys(("ft", "foot", "pi", "pied"), FOOT_M)
_NOUNS_BY_SUBJECT = {
    "heights": re.compile(
        r"heights?|elev\w*|alt|altitudes?|hauteurs?|hts?|z|units?|unites?|vertical"
    ),
    "contours": re.compile(r"contours?|interval\w*|ci|equidistance|courbes?"),
    "grid": re.compile(
        r"grid|quadrillage|utm|northings?|eastings?|coord\w*|spacing|every|scale|echelle|horizontal"
    ),
}
_CLAUSE_END = re.compile(r"[;#|]|,(?!\d)|(?<=\w{3})\.\s|\s-\s")
_NEGATIONS = ("from", "not", "non", "pas", "was", "were", "originally")
_LINKING_WORDS = ("in", "en", "are", "is", "of", "de", "asl", "amsl", "msl", "above")


def stated_units_m(title: str, *, of_heights_only: bool = False) -> set[float]:
    """Find the units that a title states for the heights, as their lengths in metres.

    A unit of the heights outweighs one of the contours, or of nothing in particular. Those weaker
    statements are ignored with `of_heights_only`. A unit of the grid never counts.

    >>> stated_units_m("FT SIMPSON 95H-14, elevations in metres, 50 ft contours, 1000 m grid")
    {1.0}
    """
    height_units_m: set[float] = set()
    other_units_m: set[float] = set()
    for words in _clauses(title):
        for index, word in enumerate(words):
            unit_m = _SHORT_UNITS_M[word] if _is_short_unit(words, index) else _UNITS_M.get(word)
            if unit_m is None or _is_negated(words, index):
                continue
            subject = _subject_of_unit(words, index)
            if subject == "heights":
                height_units_m.add(unit_m)
            elif subject != "grid":
                other_units_m.add(unit_m)
    return height_units_m if height_units_m or of_heights_only else other_units_m


def _clauses(title: str) -> Iterator[list[str]]:
    """Yield the words of each clause. "Height (m)" is read as "height in m"."""
    for line in title.split("\n"):
        line = SHEET_NUMBER.sub(_end_clause_at, line).replace("(", " in ")
        for clause in _CLAUSE_END.split(line):
            yield plain_words(re.sub(r"(?<=\d)(?=\D)", " ", clause).lower())


def _end_clause_at(sheet_number: re.Match[str]) -> str:
    """Replace a sheet's number by a clause's end, unless it runs on, as in "20 m 1981"."""
    runs_on = sheet_number.string[sheet_number.end() :][:1].isalnum()
    return sheet_number[0] if runs_on else ";"


def _is_short_unit(words: list[str], index: int) -> bool:
    """Tell whether a short word is a unit: alone, after a number, or beside what it measures."""
    if words[index] not in _SHORT_UNITS_M:
        return False
    before = words[index - 1] if index else ""
    after = words[index + 1] if index + 1 < len(words) else ""
    if _subject_of_noun(before) in ("heights", "contours"):
        return True
    if after and not (_subject_of_noun(after) or after in _LINKING_WORDS or after.isdigit()):
        return False
    return not before or before in _LINKING_WORDS or before.isdigit()


def _is_negated(words: list[str], index: int) -> bool:
    """Tell whether the heights are said not to be in this unit, as in "converted from feet"."""
    preceding = words[max(index - 2, 0) : index]
    return preceding == ["not", "in"] or (index > 0 and preceding[-1] in _NEGATIONS)


def _subject_of_unit(words: list[str], index: int) -> str | None:
    """Find what a unit measures.

    It is the noun right after a size such as "50 ft", or else the nearest noun before the unit, or
    else one of the next two words.
    """
    following = words[index + 1 : index + 3]
    nouns = [*reversed(words[:index]), *following]
    if index > 0 and words[index - 1].isdigit():
        nouns = following[:1] + nouns
    return next(filter(None, map(_subject_of_noun, nouns)), None)


def _subject_of_noun(word: str) -> str | None:
    subjects = (subject for subject, nouns in _NOUNS_BY_SUBJECT.items() if nouns.fullmatch(word))
    return next(subjects, None)
