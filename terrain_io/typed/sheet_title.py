"""The unit of height that the title of an NS-line file states."""

import re

from terrain_io.geo.nts import SHEET_NUMBER
from terrain_io.support.units import FOOT_M, plain_words

_UNITS_M = {
    **dict.fromkeys(("metres", "meters", "metric", "metrique", "metriques", "mtrs", "masl"), 1.0),
    **dict.fromkeys(("feet", "pieds", "imperial"), FOOT_M),
}
# These are also words of names, as in Ft Simpson and Pied du Mont, and of series, as in 31 M.
_SHORT_UNITS_M = {"m": 1.0, "metre": 1.0, "meter": 1.0}
_SHORT_UNITS_M |= dict.fromkeys(("ft", "foot", "pi", "pied"), FOOT_M)
_HEIGHTS = re.compile(r"heights?|elev\w*|alt|altitudes?|hauteurs?|hts?|z|units?|unites?|vertical")
_CONTOURS = re.compile(r"contours?|interval\w*|ci|equidistance|courbes?")
_DISTANCES = re.compile(
    r"grid|quadrillage|utm|northings?|eastings?|coord\w*|spacing|every|scale|echelle|horizontal"
)
_CLAUSE_END = re.compile(r"[;#|]|,(?!\d)|(?<=\w{3})\.\s|\s-\s")
_NOT_ITS_UNIT = ("from", "not", "non", "pas", "was", "were", "originally")
_LINKS = ("in", "en", "are", "is", "of", "de", "asl", "amsl", "msl", "above")


def stated_units_m(title: str, *, of_heights_only: bool = False) -> set[float]:
    """Find the lengths of the units that some lines state for the heights.

    What is said of the heights outweighs what is said of the contours, or of nothing in
    particular. What is said of the grid does not count.

    >>> stated_units_m("FT SIMPSON 95H-14, elevations in metres, 50 ft contours, 1000 m grid")
    {1.0}
    """
    of_heights: set[float] = set()
    of_others: set[float] = set()
    for line in title.split("\n"):
        clauses = _CLAUSE_END.split(SHEET_NUMBER.sub(_unless_in_word, line).replace("(", " in "))
        for words in (plain_words(re.sub(r"(?<=\d)(?=\D)", " ", c).lower()) for c in clauses):
            for at, word in enumerate(words):
                if unit_m := _UNITS_M.get(word) or (_is_unit(words, at) and _SHORT_UNITS_M[word]):
                    subject = _subject(words, at)
                    if subject is _HEIGHTS:
                        of_heights.add(unit_m)
                    elif subject is not _DISTANCES:
                        of_others.add(unit_m)
    return of_heights if of_heights or of_heights_only else of_others


def _unless_in_word(number: re.Match[str]) -> str:
    """Make a sheet's number the end of a clause. In "20 m 1981" there is no such number."""
    return number[0] if number.string[number.end() :][:1].isalnum() else ";"


def _is_unit(words: list[str], at: int) -> bool:
    """Tell whether a short word is a unit: alone, after a number, or beside what it measures."""
    if words[at] not in _SHORT_UNITS_M:
        return False
    before, after = words[at - 1] if at else "", words[at + 1 : at + 2]
    if _kind(before) in (_HEIGHTS, _CONTOURS):
        return True
    if after and not (_kind(after[0]) or after[0] in _LINKS or after[0].isdigit()):
        return False
    return not before or before in _LINKS or before.isdigit()


def _subject(words: list[str], at: int) -> re.Pattern[str] | None:
    """Find what a unit measures: the noun after "50 ft", or else the nearest noun before it."""
    if (at and words[at - 1] in _NOT_ITS_UNIT) or words[max(at - 2, 0) : at] == ["not", "in"]:
        return _DISTANCES
    is_adjective = at > 0 and words[at - 1].isdigit()
    following = words[at + 1 : at + 3]
    nouns = [*following[:is_adjective], *reversed(words[:at]), *following]
    return next(filter(None, map(_kind, nouns)), None)


def _kind(word: str) -> re.Pattern[str] | None:
    return next((kind for kind in (_HEIGHTS, _CONTOURS, _DISTANCES) if kind.fullmatch(word)), None)
