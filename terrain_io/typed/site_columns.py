"""Which columns of a site or path table to use, and what to say of the choice."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.headers import Columns
from terrain_io.typed.site_headings import Heading, read_heading
from terrain_io.typed.site_heights import HEIGHT_ROLES, is_plain, is_unnamed, with_role

ENDS = ("tx", "rx")
INPUT_PREFIX = "input_"

_AXES = ("lat", "lon")
_FORMS = (_AXES, ("zone", "easting", "northing"), ("zone", "x", "y"), ("y", "x"), ("place",))
_POSITIONS = {quantity for form in _FORMS for quantity in form}
_OUR_COLUMNS = (
    {"elevation_m", "surface_name"},
    {"worst_clearance_m", "least_rx_height_m"},
    {"ehaat_m", "average_terrain_m"},
)
_OUR_HAAT = re.compile(r"(ehaat|haat_[\d.]+|average_terrain|terrain_elevation)_m")
_KINDS = {
    "a position": (*_POSITIONS, "datum"),
    "a height": ("height", "ground"),
    "a frequency": ("frequency",),
}

_Chosen = dict[str, Heading]  # by role, such as "lat", "lat_min" or "tx_height"


def point_columns(header: list[str]) -> Columns | None:
    headings = _headings(header)
    if not (chosen := _position(headings)):
        return None
    if not is_our_output(header):  # whose places are WGS84, whatever its input's were
        chosen |= _best("datum", (h for h in headings if h.quantity == "datum"))
    return _columns(header, headings, chosen, [])


def antenna_columns(header: list[str]) -> Columns | None:
    """Choose a point's columns, and those of its antenna's height and its ground's."""
    if not (point := point_columns(header)):
        return None
    headings = _headings(header)
    chosen, said = {role: headings[index] for role, index in point.places.items()}, []
    ends = "", _position_end(chosen) or "tx"
    for role, meaning in HEIGHT_ROLES.items():
        fitting = [h for h in with_role(role, headings) if h.end in ends]
        chosen |= _best(role, (h for h in fitting if not is_unnamed(h))) or _best(role, fitting)
        if role in chosen and not is_plain(role, chosen[role]):
            said.append(
                Finding.warning("assumed-column", f"took {chosen[role].text!r} as the {meaning}")
            )
    kinds = ["a height"] if is_our_output(header) else ["a position", "a height"]
    theirs = [h for h in headings if not (is_our_output(header) and _OUR_HAAT.fullmatch(h.text))]
    return _columns(header, theirs, chosen | _shared_unit(headings), said, kinds)


def path_columns(header: list[str]) -> Columns | None:
    headings, said = _with_ends(_headings(header))
    chosen: _Chosen = {}
    for end in ENDS:
        mine = [h for h in headings if h.end == end or (not h.end and h.quantity == "zone")]
        if not (own := _position(mine)):
            return None
        for quantity in ("datum", "height"):
            fitting = [h for h in headings if h.quantity == quantity and h.end in (end, "")]
            if quantity == "height" and end == "rx":
                fitting = [h for h in fitting if h.end or not _implied_end(h)]
            own |= _best(quantity, fitting)
        for role in ("elevation", "amsl"):  # unlike a mast's height, one cannot serve both ends
            fitting = with_role(role, headings)
            own |= _best(role, (h for h in fitting if end == (h.end or _implied_end(h))))
        chosen |= {f"{end}_{role}": heading for role, heading in own.items()}
    for end in ENDS:
        for role, meaning in HEIGHT_ROLES.items():
            height = chosen.get(f"{end}_{role}")
            if height and not (height.end and is_plain(role, height)):
                said.append(
                    Finding.warning(
                        "assumed-column", f"took {height.text!r} as the {end} {meaning}"
                    )
                )
    bands = [h for h in headings if not h.quantity and {"band", "bande"} & set(h.words)]
    chosen |= _best("frequency", (h for h in headings if h.quantity == "frequency"))
    if bands and "frequency" not in chosen:
        said.append(
            Finding.warning(
                "unused-column", f"did not use what looks like a frequency: {_listed(bands)}"
            )
        )
    names = [h for h in headings if h.quantity == "name" and not h.end]
    for role, fitting in (("name", [h for h in names if h.text.lower() != "id"]), ("id", names)):
        chosen |= _best(role, fitting)
    return _columns(header, headings, chosen | _shared_unit(headings), said)


def is_our_output(header: list[str]) -> bool:
    return any(columns <= set(header) for columns in _OUR_COLUMNS)


def _position_end(chosen: _Chosen) -> str:
    return next(iter(chosen.values())).end


def _implied_end(heading: Heading) -> str:
    """Give a radiation centre to the transmitter."""
    return "tx" if re.match(r"(?i)rc|cor|.*\b(rad|rayon)", heading.text) else ""


def _shared_unit(headings: list[Heading]) -> _Chosen:
    units = (replace(h, part="") for h in headings if h.part == "unit" and not h.quantity)
    return _best("unit", units)


def _headings(header: list[str]) -> list[Heading]:
    """Read each heading, then those that mean something only beside another, such as "Min"."""
    headings = [read_heading(index, text) for index, text in enumerate(header)]
    headings, adopted = _under_merged_cells(headings), []
    for index, each in enumerate(headings):
        before = headings[index - 1] if index else each
        follows_axis = before is not each and before.quantity in _AXES
        if each.text.startswith(INPUT_PREFIX):
            each = read_heading(index, "")
        elif not each.quantity and not each.others:
            axis = _axis_of_letters(each)
            is_part = each.part in ("min", "sec", "hemisphere") or each.text.lower() in ("m", "s")
            if axis or (follows_axis and is_part):
                adopted += [] if axis else [each]
                owner = before if follows_axis else each
                part = "hemisphere" if axis else each.part
                each = replace(
                    owner,
                    index=index,
                    text=each.text,
                    part=part,
                    compass=each.compass,
                    quantity=axis or owner.quantity,
                )
            elif each.text.lower().startswith("hem"):
                each = replace(each, quantity="zone")
        if each.compass == "S" and each.quantity == before.quantity and before.part == "min":
            each = replace(each, part="sec", compass="")
        elif len(each.compass) == 2 and sum(h.quantity == each.quantity for h in headings) > 1:
            each = replace(each, part="hemisphere")
        headings[index] = each
    for each in adopted:  # "lat,lon,direction" has no hemisphere: the other axis must have one too
        axes = {h.quantity for h in headings if h.part == headings[each.index].part}
        if not axes >= set(_AXES):
            headings[each.index] = each
    return headings


def _axis_of_letters(heading: Heading) -> str:
    letters = heading.compass if len(heading.compass) == 2 else heading.text.upper()
    return {"NS": "lat", "EW": "lon", "EO": "lon"}.get(letters, "")


def _under_merged_cells(headings: list[Heading]) -> list[Heading]:
    """Take the blank headings of "Latitude,,,Longitude,,," for minutes and seconds."""
    axes = [h for h in headings if h.quantity in _AXES]
    gap = axes[1].index - axes[0].index - 1 if len(axes) > 1 else 0
    parts = list(enumerate(("min", "sec", "hemisphere")[:gap], 1))
    blanks = {h.index for h in headings if not h.text}
    found = {
        h.index + n: replace(h, index=h.index + n, part=part) for h in axes for n, part in parts
    }
    return [found.get(h.index, h) for h in headings] if set(found) <= blanks else headings


def _with_ends(headings: list[Heading]) -> tuple[list[Heading], list[Finding]]:
    """Give the first of a heading that comes twice to the transmitter."""
    alike = defaultdict(list)
    for each in headings:
        if not each.end and each.quantity in (*_POSITIONS, "height", "ground", "datum"):
            alike[each.quantity, each.part, each.text].append(each.index)
    ends = {
        i: end
        for pair in alike.values()
        if len(pair) == 2
        for i, end in zip(pair, ENDS, strict=True)
    }
    said = (
        [
            Finding.warning(
                "assumed-column", "took the first of each repeated heading as the transmitter's"
            )
        ]
        if ends
        else []
    )
    return [replace(h, end=ends.get(h.index, h.end)) for h in headings], said


def _position(headings: Sequence[Heading]) -> _Chosen:
    """Choose one position's columns: those that are named alike, and most plainly."""
    groups = defaultdict(list)
    headings = [h for h in headings if h.quantity in _POSITIONS]
    for each in headings:
        groups[each.end, each.others, each.datum].append(each)
    found = []
    for (end, others, _), group in groups.items():
        group += [h for h in headings if h not in group and not h.others and _is_shared(h, end)]
        for rank, form in enumerate(_FORMS):
            is_too_vague = bool(others) and form[-1] in ("place", "x")
            if not is_too_vague and (chosen := _in_form(group, form)):
                found.append(((rank, len(others), bool(end)), chosen))
    if found:
        return min(found, key=lambda each: each[0])[1]
    return _in_form(headings, _AXES) if len({h.end for h in headings}) == 1 else {}


def _is_shared(heading: Heading, end: str) -> bool:
    """Tell whether it may serve a position that is named otherwise, as one zone does."""
    is_general = heading.quantity == "zone" or heading.part in ("min", "sec", "hemisphere")
    return is_general and heading.end in (end, "") and not heading.datum


def _in_form(group: Iterable[Heading], form: Sequence[str]) -> _Chosen:
    chosen: _Chosen = {}
    for quantity in form:
        parts: _Chosen = {}
        for each in (h for h in group if h.quantity == quantity):
            first = parts.setdefault(each.part, each)
            if first is not each and first.text.lower() == each.text.lower():
                raise FormatError(
                    f"has two columns for {quantity}", "Rename one.", code="bad-header"
                )
        whole = parts.get("") or parts.get("deg") or parts.get("packed")
        if not whole:
            return {}
        chosen[quantity] = whole
        if whole.part or "deg" not in parts or "min" not in parts:
            chosen |= {f"{quantity}_{p}": parts[p] for p in ("min", "sec") if p in parts}
        if "hemisphere" in parts:
            chosen[f"{quantity}_hemisphere"] = parts["hemisphere"]
    return chosen


def _best(role: str, fitting: Iterable[Heading]) -> _Chosen:
    """Choose the plainest heading that is wholly understood, and the column of its unit."""
    chosen: _Chosen = {}

    def rank(heading: Heading) -> tuple[object, ...]:
        is_antenna, is_mast = heading.support == "antenna", heading.support == "mast"
        by_end = heading.end == "rx" if role == "frequency" else not heading.end
        is_guess = role in ("elevation", "amsl") and not is_plain(role, heading)
        return by_end, is_guess, is_mast, not is_antenna, heading.text.lower() != role

    for each in sorted((h for h in fitting if not h.others), key=rank):
        chosen.setdefault(f"{role}_unit" if each.part == "unit" else role, each)
    return chosen if role in chosen else {}


def _columns(
    header: list[str],
    headings: list[Heading],
    chosen: _Chosen,
    said: list[Finding],
    kinds: Iterable[str] | None = None,
) -> Columns:
    used = {each.index for each in chosen.values()}
    doubtful = [h for h in chosen.values() if h.quantity in _POSITIONS and h.others]
    if doubtful:
        said = [
            *said,
            Finding.warning("assumed-column", f"took the position from {_listed(doubtful)}"),
        ]
    if any(not header[index].strip() for index in used):
        said = [
            *said,
            Finding.warning(
                "assumed-column", "took the columns with no heading as the minutes and seconds"
            ),
        ]
    for kind in kinds or (() if is_our_output(header) else _KINDS):
        unused = [h for h in headings if h.index not in used and _looks_like(h, _KINDS[kind])]
        if unused:
            code = "unused-height" if kind == "a height" else "unused-column"
            said = [
                *said,
                Finding.warning(code, f"did not use what looks like {kind}: {_listed(unused)}"),
            ]
    return Columns({role: each.index for role, each in chosen.items()}, said)


def looks_like_height(heading: Heading) -> bool:
    return _looks_like(heading, _KINDS["a height"])


def _looks_like(heading: Heading, quantities: Sequence[str]) -> bool:
    if not heading.quantity:
        is_part = heading.part in ("min", "sec", "deg") and not heading.others
        is_length = bool(heading.unit and (heading.end or heading.support))
        return (is_part and "lat" in quantities) or (is_length and "height" in quantities)
    is_a_name = heading.quantity == "place" and bool(heading.end)
    is_vague = heading.quantity in ("place", "zone") and bool(heading.others)  # as is "time zone"
    return heading.quantity in quantities and not (is_a_name or is_vague)


def _listed(headings: Iterable[Heading]) -> str:
    return ", ".join(dict.fromkeys(repr(each.text[:60]) for each in headings))
