"""What the page's boxes hold, read as people type it. An error's `place` is the key of its box."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from pipelines.analysis.area import MAX_SIZE_KM
from pipelines.analysis.average_terrain import MAX_RADIALS
from pipelines.analysis.geometry import STANDARD_K, check_height, check_range, parse_k
from pipelines.analysis.paths import Link
from pipelines.analysis.sites import check_elevation
from pipelines.runtime.arguments import check_within
from terrain_io.support.errors import UsageError
from terrain_io.support.tables import parse_number
from terrain_io.support.units import FOOT_M, MHZ_PER_UNIT, split_unit

_NUMBER_AND_UNIT = re.compile(r"(.*?\d[.,]?)\s*([^\W\d][^\d()[\]]*|°)")
_MAX_LENGTH = 100
_METRES_PER_UNIT = {"m": 1.0, "ft": FOOT_M, "km": 1000.0}
_KM_PER_UNIT = {unit: length_m / 1000 for unit, length_m in _METRES_PER_UNIT.items()}
_DEGREES_PER_UNIT = dict.fromkeys(("°", "deg", "degrees"), 1.0)


def _read_quantity(
    text: str, units: Mapping[str, float], example: str, references: Collection[str] = ()
) -> float:
    """Read a number that one of `units` may follow, and then what it is measured from."""
    remedy = f"Write it like {example}."
    number, factor = text.strip(), 1.0
    if len(number) <= _MAX_LENGTH and (parts := _NUMBER_AND_UNIT.fullmatch(number)):
        number, suffix = parts.groups()
        others, unit = ([], suffix) if suffix in units else split_unit(f"({suffix})")
        if unit is None or unit not in units or not set(others) <= set(references):
            raise UsageError(f"{suffix!r} is not a unit that this box takes", remedy)
        factor = units[unit]
    try:
        value = parse_number(number)
    except ValueError as error:
        raise UsageError(str(error), remedy) from None
    return value if factor == 1 else float(f"{value * factor:.12g}")  # 3 ft is exactly 0.9144 m


def _read_count(text: str) -> float:
    count = _read_quantity(text, {}, "8")
    if not count.is_integer():
        raise UsageError(f"{count:g} is not a whole number")
    return count


def _box(read: Callable[[str], float], check: Callable[[Any], object] = float) -> BeforeValidator:
    def validate(typed: object, info: ValidationInfo) -> float:
        try:
            check(value := read(str(typed)))
        except UsageError as error:
            error.place = info.field_name
            raise
        return value

    return BeforeValidator(validate)


def _within(least: float, most: float) -> Callable[[float], None]:
    return partial(check_within, "it", least=least, most=most)


_read_metres = partial(_read_quantity, units=_METRES_PER_UNIT, example="30, 10.5 m or 100 ft")
_read_km = partial(_read_quantity, units=_KM_PER_UNIT, example="30, 2.5 km or 800 m")
_read_mhz = partial(_read_quantity, units=MHZ_PER_UNIT, example="450, 98.1 MHz or 2.4 GHz")
_read_degrees = partial(_read_quantity, units=_DEGREES_PER_UNIT, example="45 or 22.5°")

_Height = Annotated[float, _box(partial(_read_metres, references=["agl"]), check_height)]
_Elevation = Annotated[
    float | None, _box(partial(_read_metres, references=["asl", "amsl", "msl"]), check_elevation)
]


class Question(BaseModel):
    """Each tool reads only its own fields. Heights are in metres, and angles in degrees."""

    model_config = ConfigDict(frozen=True)

    at: str
    to: str = ""
    height: _Height = 10
    target_height: _Height = 10
    k: Annotated[float, _box(parse_k)] = STANDARD_K
    frequency: Annotated[float | None, _box(_read_mhz, lambda mhz: Link(frequency_mhz=mhz))] = None
    range_km: Annotated[float, _box(_read_km, check_range)] = 30
    azimuth: Annotated[float, _box(_read_degrees, _within(-360, 360))] = 0
    field_of_view: Annotated[float, _box(_read_degrees, _within(1, 360))] = 90
    elevation: Annotated[float, _box(_read_degrees, _within(0, 90))] = 30
    size_km: Annotated[float, _box(_read_km, _within(0.001, MAX_SIZE_KM))] = 60
    site_elevation: _Elevation = None
    target_elevation: _Elevation = None
    clutter: bool = False
    radials: Annotated[int, _box(_read_count, _within(1, MAX_RADIALS))] = 8
