"""Choose the columns that together give one position.

A table may hold several positions, such as "lat,lon,old_lat,old_lon,zone,easting,northing". Its
headings are grouped by the words that qualify them, and the plainest complete group is chosen.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

from terrain_io.support.tables import repeated_column_error
from terrain_io.typed.site_headings import ANGLE_PARTS, ANGLES, Heading

# A role says what a column is used for, such as "lat", "lat_min" or "tx_height".
HeadingsByRole: TypeAlias = dict[str, Heading]

# Each form lists the quantities that make a position. The forms are in order of preference.
_FORMS = (ANGLES, ("zone", "easting", "northing"), ("zone", "x", "y"), ("y", "x"), ("place",))
# These forms are too vague to trust under a heading with unknown words, such as "pixel x".
_VAGUE_FORMS = (("y", "x"), ("place",))
POSITION_QUANTITIES = {quantity for form in _FORMS for quantity in form}


def choose_position(headings: Sequence[Heading]) -> HeadingsByRole:
    """Choose one position's columns. The result is empty if the headings make up no position.

    The best form wins, then the fewest unknown words, then headings that name no end of a path.
    """
    headings = [each for each in headings if each.quantity in POSITION_QUANTITIES]
    groups = defaultdict(list)
    for each in headings:
        groups[each.end, each.unknown_words, each.datum].append(each)

    candidates = []
    for (end, unknown_words, _), group in groups.items():
        shared = [each for each in headings if each not in group and _can_be_shared(each, end)]
        for form_rank, form in enumerate(_FORMS):
            if unknown_words and form in _VAGUE_FORMS:
                continue
            if chosen := _fill_form(form, group + shared):
                rank = form_rank, len(unknown_words), bool(end)
                candidates.append((rank, chosen))
    if candidates:
        return min(candidates, key=lambda candidate: candidate[0])[1]
    # As a last resort, a latitude and a longitude make a pair even if they are worded differently.
    if len({each.end for each in headings}) == 1:
        return _fill_form(ANGLES, headings)
    return {}


def _can_be_shared(heading: Heading, end: str) -> bool:
    """Tell whether a column can serve any group at one end, as a plain "zone" or "Min" can."""
    is_general = heading.quantity == "zone" or heading.part in ANGLE_PARTS
    is_unqualified = not heading.unknown_words and not heading.datum
    return is_general and is_unqualified and heading.end in (end, "")


def _fill_form(form: Sequence[str], headings: Sequence[Heading]) -> HeadingsByRole:
    """Find the columns for every quantity of a form. The result is empty if one is missing."""
    chosen: HeadingsByRole = {}
    for quantity in form:
        parts = _headings_by_part(quantity, headings)
        main = parts.get("") or parts.get("deg") or parts.get("packed")
        if not main:
            return {}
        chosen[quantity] = main
        # In "lat,lat_deg,lat_min" the minutes belong to lat_deg, and "lat" is complete by itself.
        is_complete = {"", "deg", "min"} <= parts.keys()
        for part in ("hemisphere",) if is_complete else ANGLE_PARTS:
            if part in parts:
                chosen[f"{quantity}_{part}"] = parts[part]
    return chosen


def _headings_by_part(quantity: str, headings: Sequence[Heading]) -> dict[str, Heading]:
    """Take the first heading for each part of a quantity. A heading typed twice is an error."""
    parts: dict[str, Heading] = {}
    for heading in headings:
        if heading.quantity == quantity:
            first = parts.setdefault(heading.part, heading)
            if first is not heading and first.text.lower() == heading.text.lower():
                raise repeated_column_error(quantity)
    return parts
