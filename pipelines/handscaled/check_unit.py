"""The unit of a sheet's heights: what its title states, or else what its source does."""

from terrain_io.support.findings import Finding
from terrain_io.support.units import FOOT_M
from terrain_io.typed.nsline import NsLines
from terrain_io.typed.sheet_text import Problems
from terrain_io.typed.sheet_title import stated_units_m

_METRIC_INTERVALS = (5, 10, 20, 40)
_IMPERIAL_INTERVALS = (25, 50, 100, 200)
_LEAST_ENTRIES = 100  # fewer may not show the contour interval


def unit_title(unit_m: float) -> str:
    return f"HEIGHTS IN {_name(unit_m).upper()}"


def settle_unit(
    lines: NsLines, interval: int, given_m: float, problems: Problems
) -> tuple[float, Finding | None]:
    """Find the length of the sheet's unit, and a doubt that only a neighbour could settle.

    A title that speaks of the heights is believed. One that only mentions a unit, as "metric
    edition" does, is believed if the contour interval is usual in that unit.
    """
    title = "\n".join(lines.title.values())
    of_heights, stated = stated_units_m(title, of_heights_only=True), stated_units_m(title)
    usual_m = {1.0} if interval in _METRIC_INTERVALS else set()
    usual_m |= {FOOT_M} if interval in _IMPERIAL_INTERVALS else set()
    believed = of_heights or stated & usual_m
    unit_m = given_m
    if len(believed) == 1 and _name(min(believed)) != _name(given_m):
        unit_m = min(believed)
    is_settled = len(believed) == 1 or {*map(_name, stated)} == {_name(unit_m)}
    remedy = f"Begin it with {unit_title(FOOT_M)} or {unit_title(1)}."
    if stated and not is_settled:
        named = " and ".join(sorted(map(_name, stated)))
        cause = f"its title speaks of {named}, and its heights were read as {_name(unit_m)}"
        problems.warn("unit-conflict", min(lines.title), cause, remedy)
    for line, remark in lines.remarks.items():
        if {*map(_name, stated_units_m(remark, of_heights_only=True))} - {_name(unit_m)}:
            cause = f"this remark names another unit, and all heights were read as {_name(unit_m)}"
            problems.warn("unit-conflict", line, cause, "Keep to one unit in a file.")
    is_odd = 0 < interval <= 2 or (unit_m != 1 and interval % min(_IMPERIAL_INTERVALS) > 0)
    if stated or not is_odd or len(lines.heights) < _LEAST_ENTRIES:
        return unit_m, None
    cause = (
        f"its heights were read as {_name(unit_m)}, but contours {interval} apart suggest"
        f" {'' if unit_m == 1 else 'metres, or '}that each has lost its last digit"
    )
    return unit_m, Finding.warning("assumed-unit", cause, remedy, path=problems.path)


def _name(unit_m: float) -> str:
    return "metres" if unit_m == 1 else "feet"
