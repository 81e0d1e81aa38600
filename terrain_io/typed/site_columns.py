"""Choose which columns of a site or path table to use, and warn of each guess.

`point_columns`, `antenna_columns` and `path_columns` are header readers for `find_table`. Each
parses the header (`site_context`), chooses a position (`site_positions`), chooses the best heading
for each further role, and warns of any likely column that is left over. Each returns None for a
row that is not such a header.

A column's *quantity* is what its heading says that it holds. Its *role* is what it is chosen for,
and is its key in `Table.columns`. For example, "Tx antenna (ft)" has the quantity "height", and in
a table of paths it has the role "tx_height".
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from terrain_io.support.findings import Finding
from terrain_io.support.headers import Columns
from terrain_io.typed.site_context import ENDS, ends_of_repeated_headings, parse_header
from terrain_io.typed.site_headings import Heading
from terrain_io.typed.site_heights import (
    HEIGHT_ROLES,
    SEA_LEVEL_ROLES,
    headings_with_role,
    is_bare_structure,
    is_explicit,
)
from terrain_io.typed.site_positions import POSITION_QUANTITIES, HeadingsByRole, choose_position

# A table with all the columns of one of these sets was written by `terrain elev`, `profile` or
# `haat`. Its results are no cause for a warning when it is read back.
_OUTPUT_SIGNATURES = (
    {"elevation_m", "surface_name"},
    {"worst_clearance_m", "least_rx_height_m"},
    {"ehaat_m", "average_terrain_m"},
)
_HAAT_RESULT = re.compile(r"(ehaat|haat_[\d.]+|average_terrain|terrain_elevation)_m")
# This matches headings such as "RCAGL", "COR" and "Centre de rayonnement".
_RADIATION_CENTRE = re.compile(r"(?i)rc|cor|.*\b(rad|rayon)")


def point_columns(header: list[str]) -> Columns | None:
    """Choose the columns of a point's position and datum."""
    headings = parse_header(header)
    if not (chosen := _choose_point(header, headings)):
        return None
    return _as_columns(chosen, _warn_of_choices(header, headings, chosen))


def antenna_columns(header: list[str]) -> Columns | None:
    """Choose the columns of a point, of its antenna's heights, and of its ground's elevation."""
    headings = parse_header(header)
    if not (chosen := _choose_point(header, headings)):
        return None
    # The heights must be of the same end as the position. A lone site counts as a transmitter.
    end = next(iter(chosen.values())).end or "tx"
    warnings = []
    for role, meaning in HEIGHT_ROLES.items():
        candidates = [each for each in headings_with_role(role, headings) if each.end in (end, "")]
        specific = [each for each in candidates if not is_bare_structure(each)]
        chosen |= _choose_best(role, specific) or _choose_best(role, candidates)
        if role in chosen and not is_explicit(role, chosen[role]):
            warnings.append(_guess(f"took {chosen[role].text!r} as the {meaning}"))
    chosen |= _choose_shared_unit(headings)

    warnings += _warn_of_position(header, chosen)
    if _is_our_output(header):
        inputs = [each for each in headings if not _HAAT_RESULT.fullmatch(each.text)]
        warnings += _warn_of_unused(inputs, chosen, "height")
    else:
        warnings += _warn_of_unused(headings, chosen, "position", "height")
    return _as_columns(chosen, warnings)


def path_columns(header: list[str]) -> Columns | None:
    """Choose the columns of a path: those of each end, prefixed tx_ and rx_, and its own."""
    headings = parse_header(header)
    warnings = []
    if ends := ends_of_repeated_headings(headings):
        headings = [replace(each, end=ends.get(each.index, each.end)) for each in headings]
        warnings.append(_guess("took the first of each repeated heading as the transmitter's"))

    chosen: HeadingsByRole = {}
    for end in ENDS:
        if not (at_end := _choose_path_end(end, headings)):
            return None
        chosen |= {f"{end}_{role}": heading for role, heading in at_end.items()}
        for role, meaning in HEIGHT_ROLES.items():
            height = at_end.get(role)
            if height and not (height.end and is_explicit(role, height)):
                warnings.append(_guess(f"took {height.text!r} as the {end} {meaning}"))

    chosen |= _choose_best("frequency", _with_quantity("frequency", headings))
    bands = [each for each in _with_quantity("", headings) if {"band", "bande"} & set(each.words)]
    if bands and "frequency" not in chosen:
        warnings.append(_unused_warning("frequency", bands))
    # An "id" names a path only in the rows that have no other name.
    names = [each for each in _with_quantity("name", headings) if not each.end]
    chosen |= _choose_best("name", [each for each in names if each.text.lower() != "id"])
    chosen |= _choose_best("id", names)
    chosen |= _choose_shared_unit(headings)
    return _as_columns(chosen, warnings + _warn_of_choices(header, headings, chosen))


def looks_like_height(heading: Heading) -> bool:
    """Tell whether a column may hold a height: by its name, or as a length of a mast or an end."""
    if not heading.quantity:
        return bool(heading.unit and (heading.end or heading.structure))
    return heading.quantity in ("height", "altitude")


def _is_our_output(header: list[str]) -> bool:
    return any(signature <= set(header) for signature in _OUTPUT_SIGNATURES)


def _with_quantity(quantity: str, headings: list[Heading]) -> list[Heading]:
    return [each for each in headings if each.quantity == quantity]


def _choose_point(header: list[str], headings: list[Heading]) -> HeadingsByRole:
    chosen = choose_position(headings)
    # The places in our own output are WGS84, whatever datum its input had.
    if chosen and not _is_our_output(header):
        chosen |= _choose_best("datum", _with_quantity("datum", headings))
    return chosen


def _choose_path_end(end: str, headings: list[Heading]) -> HeadingsByRole:
    """Choose the position, datum and heights of one end. The result is empty with no position.

    A zone, a datum or a height above the ground that names no end serves both ends. A height above
    sea level does not, because two sites are seldom level.
    """
    positions = [
        each for each in headings if each.end == end or (not each.end and each.quantity == "zone")
    ]
    if not (chosen := choose_position(positions)):
        return {}
    datums = [each for each in _with_quantity("datum", headings) if each.end in (end, "")]
    chosen |= _choose_best("datum", datums)
    for role in HEIGHT_ROLES:
        ends = (end,) if role in SEA_LEVEL_ROLES else (end, "")
        heights = headings_with_role(role, headings)
        chosen |= _choose_best(role, [each for each in heights if _end_of_height(each) in ends])
    return chosen


def _end_of_height(heading: Heading) -> str:
    """Find the end that a height belongs to. A radiation centre implies the transmitter."""
    if not heading.end and _RADIATION_CENTRE.match(heading.text):
        return "tx"
    return heading.end


def _choose_shared_unit(headings: list[Heading]) -> HeadingsByRole:
    """Choose a column headed just "unit", which gives the unit of any length in its row."""
    units = [each for each in _with_quantity("", headings) if each.part == "unit"]
    return _choose_best("unit", [replace(each, part="") for each in units])


def _choose_best(role: str, candidates: list[Heading]) -> HeadingsByRole:
    """Choose a role's column and that of its unit, from headings that are wholly understood."""
    understood = [each for each in candidates if not each.unknown_words]
    ranked = sorted(understood, key=lambda each: _drawbacks(role, each))
    if not (best := next((each for each in ranked if each.part != "unit"), None)):
        return {}
    units = [each for each in ranked if each.part == "unit"]
    if best.unit:
        # "Tower height unit" must not overrule the unit in "Antenna height (m)".
        units = [
            each
            for each in units
            if each.structure in ("", best.structure) and each.end in ("", best.end)
        ]
    return {role: best, f"{role}_unit": units[0]} if units else {role: best}


def _drawbacks(role: str, heading: Heading) -> tuple[bool, ...]:
    """List what counts against a heading for a role, the weightiest first, as a sort key."""
    # A path's frequency is the transmitter's. Any other column is better if it names its end.
    has_worse_end = heading.end == "rx" if role == "frequency" else not heading.end
    return (
        has_worse_end,
        role in SEA_LEVEL_ROLES and not is_explicit(role, heading),
        heading.structure == "mast",
        heading.structure != "antenna",
        heading.text.lower() != role,
    )


def _as_columns(chosen: HeadingsByRole, warnings: list[Finding]) -> Columns:
    return Columns({role: heading.index for role, heading in chosen.items()}, warnings)


def _guess(cause: str) -> Finding:
    return Finding.warning("assumed-column", cause)


def _warn_of_choices(
    header: list[str], headings: list[Heading], chosen: HeadingsByRole
) -> list[Finding]:
    """Warn of a doubtful position, and of every likely column that is left over."""
    warnings = list(_warn_of_position(header, chosen))
    if not _is_our_output(header):
        warnings += _warn_of_unused(headings, chosen, "position", "height", "frequency")
    return warnings


def _warn_of_position(header: list[str], chosen: HeadingsByRole) -> Iterator[Finding]:
    """Warn if the position is read from headings that are blank, or only partly understood."""
    positions = [each for each in chosen.values() if each.quantity in POSITION_QUANTITIES]
    if doubtful := [each for each in positions if each.unknown_words]:
        yield _guess(f"took the position from {_quote_all(doubtful)}")
    if any(not header[each.index].strip() for each in chosen.values()):
        yield _guess("took the columns with no heading as the minutes and seconds")


def _warn_of_unused(
    headings: list[Heading], chosen: HeadingsByRole, *kinds: str
) -> Iterator[Finding]:
    """Warn of the columns that were not chosen, but that look like one of these kinds."""
    looks_like: dict[str, Callable[[Heading], bool]] = {
        "position": _looks_like_position,
        "height": looks_like_height,
        "frequency": lambda heading: heading.quantity == "frequency",
    }
    used = {each.index for each in chosen.values()}
    unused = [each for each in headings if each.index not in used]
    for kind in kinds:
        if alike := list(filter(looks_like[kind], unused)):
            yield _unused_warning(kind, alike)


def _unused_warning(kind: str, headings: list[Heading]) -> Finding:
    code = "unused-height" if kind == "height" else "unused-column"
    return Finding.warning(code, f"did not use what looks like a {kind}: {_quote_all(headings)}")


def _looks_like_position(heading: Heading) -> bool:
    if not heading.quantity:
        return heading.part in ("deg", "min", "sec") and not heading.unknown_words
    # Beside other columns of a position, "From" holds a name, and "time zone" is no UTM zone.
    if heading.quantity == "place" and heading.end:
        return False
    if heading.quantity in ("place", "zone") and heading.unknown_words:
        return False
    return heading.quantity in POSITION_QUANTITIES or heading.quantity == "datum"


def _quote_all(headings: Iterable[Heading]) -> str:
    return ", ".join(dict.fromkeys(repr(each.text[:60]) for each in headings))
