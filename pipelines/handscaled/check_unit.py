"""Choose the unit of a sheet's heights: the one that its title states, or else its source's."""

from terrain_io.support.findings import Finding
from terrain_io.support.units import FOOT_M
from terrain_io.typed.nsline import NsLines
from terrain_io.typed.sheet_text import Problems
from terrain_io.typed.sheet_title import stated_units_m

# These are the usual contour intervals of 1:50 000 maps, by the length of their unit.
_USUAL_INTERVALS = {1.0: (5, 10, 20, 40), FOOT_M: (25, 50, 100, 200)}
# A file with fewer entries than this may not show its contour interval.
_MIN_ENTRIES = 100
_REMEDY = "Begin it with HEIGHTS IN FEET or HEIGHTS IN METRES."


def unit_title(unit_m: float) -> str:
    """Make the title that states a sheet's unit."""
    return f"HEIGHTS IN {_unit_name(unit_m).upper()}"


def choose_unit(
    lines: NsLines, interval: int, default_m: float, problems: Problems
) -> tuple[float, Finding | None]:
    """Return the length of the sheet's unit, and any warning that the unit may be wrong.

    A title that gives the unit of the heights is believed. One that only mentions a unit, as
    "metric edition" does, is believed if the contour interval is usual in that unit. The warning
    is returned, and not added to `problems`, because a neighbouring sheet may yet confirm the unit.
    """
    title = "\n".join(lines.title.values())
    mentioned_m = stated_units_m(title)
    believed_m = stated_units_m(title, of_heights_only=True) or {
        each for each in mentioned_m if interval in _USUAL_INTERVALS[each]
    }
    unit_m = default_m
    if len(believed_m) == 1:
        # A title that agrees with the default leaves it alone, as it may be the US survey foot.
        if _unit_names(believed_m) != {_unit_name(default_m)}:
            (unit_m,) = believed_m
    elif _unit_names(mentioned_m) - {_unit_name(unit_m)}:
        names = " and ".join(sorted(_unit_names(mentioned_m)))
        cause = f"its title speaks of {names}, and its heights were read as {_unit_name(unit_m)}"
        problems.warn("unit-conflict", min(lines.title), cause, _REMEDY)
    _check_remarks(lines, _unit_name(unit_m), problems)
    if mentioned_m or len(lines.heights) < _MIN_ENTRIES:
        return unit_m, None
    return unit_m, _warn_of_odd_interval(interval, unit_m, problems.path)


def _check_remarks(lines: NsLines, unit_name: str, problems: Problems) -> None:
    for line, remark in lines.remarks.items():
        if _unit_names(stated_units_m(remark, of_heights_only=True)) - {unit_name}:
            cause = f"this remark names another unit, and all heights were read as {unit_name}"
            problems.warn("unit-conflict", line, cause, "Keep to one unit in a file.")


def _warn_of_odd_interval(interval: int, unit_m: float, path: str) -> Finding | None:
    """Make a warning if the interval is 1 or 2, or is in feet and no multiple of 25."""
    is_in_feet = unit_m != 1
    if not (0 < interval <= 2 or (is_in_feet and interval % 25)):
        return None
    cause = (
        f"its heights were read as {_unit_name(unit_m)}, but contours {interval} apart suggest"
        f" {'metres, or ' if is_in_feet else ''}that each has lost its last digit"
    )
    return Finding.warning("assumed-unit", cause, _REMEDY, path=path)


def _unit_name(unit_m: float) -> str:
    return "metres" if unit_m == 1 else "feet"


def _unit_names(units_m: set[float]) -> set[str]:
    return set(map(_unit_name, units_m))
