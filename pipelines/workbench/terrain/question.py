"""Parse and check the fields of the page's form, as people type them.

A number may have a decimal comma and a unit. When a field is refused, the error's `place` is the
name of that field, so that the page can point to it.
"""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from pipelines.analysis.area import MAX_SIZE_KM
from pipelines.analysis.average_terrain import MAX_RADIALS
from pipelines.analysis.geometry import STANDARD_K, check_height, check_range, parse_k
from pipelines.analysis.paths import check_frequency
from pipelines.analysis.sites import check_elevation
from pipelines.runtime.arguments import check_within
from terrain_io.support.errors import UsageError
from terrain_io.support.tables import parse_number
from terrain_io.support.units import FOOT_M, MHZ_PER_UNIT, split_unit

_NUMBER_AND_UNIT = re.compile(r"(.*?\d[.,]?)\s*([^\W\d][^\d()[\]]*|°)")
_MAX_QUANTITY_CHARACTERS = 100
_METRES_PER_UNIT = {"m": 1.0, "ft": FOOT_M, "km": 1000.0}
_KM_PER_UNIT = {unit: length_m / 1000 for unit, length_m in _METRES_PER_UNIT.items()}
_DEGREES_PER_UNIT = dict.fromkeys(("°", "deg", "degrees"), 1.0)


def _read_quantity(
    text: str, units: Mapping[str, float], example: str, references: Collection[str] = ()
) -> float:
    """Read a number, and convert it by the factor in `units` of any unit that follows it.

    The unit may itself be followed by one of the `references`, such as "agl" or "amsl".
    """
    remedy = f"Write it like {example}."
    number, factor = text.strip(), 1.0
    if len(number) <= _MAX_QUANTITY_CHARACTERS and (parts := _NUMBER_AND_UNIT.fullmatch(number)):
        number, suffix = parts.groups()
        other_words, unit = ([], suffix) if suffix in units else split_unit(f"({suffix})")
        if unit is None or unit not in units or not set(other_words) <= set(references):
            raise UsageError(f"{suffix!r} is not a unit that this box takes", remedy)
        factor = units[unit]
    try:
        value = parse_number(number)
    except ValueError as error:
        raise UsageError(str(error), remedy) from None
    # Rounding removes the error of the multiplication, so that 3 ft is exactly 0.9144 m.
    return value if factor == 1 else float(f"{value * factor:.12g}")


def _read_count(text: str) -> float:
    count = _read_quantity(text, {}, "8")
    if not count.is_integer():
        raise UsageError(f"{count:g} is not a whole number")
    return count


def _field(read: Callable[[str], float], check: Callable[[Any], object] = float) -> BeforeValidator:
    """Make a validator that reads a field's text, checks the value, and locates any error."""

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

_Height = Annotated[float, _field(partial(_read_metres, references=["agl"]), check_height)]
_Elevation = Annotated[
    float | None, _field(partial(_read_metres, references=["asl", "amsl", "msl"]), check_elevation)
]


class Question(BaseModel):
    """The values in the form, of which each tool reads only those that it needs.

    `at` and `to` are the places of the two pins. `site_elevation` and `target_elevation` are the
    heights of the ground there, whereas `elevation` is the angle of an oblique view. Heights are in
    metres, angles in degrees and the frequency in megahertz.
    """

    model_config = ConfigDict(frozen=True)

    at: str
    to: str = ""
    height: _Height = 10
    target_height: _Height = 10
    k: Annotated[float, _field(parse_k)] = STANDARD_K
    frequency: Annotated[float | None, _field(_read_mhz, check_frequency)] = None
    range_km: Annotated[float, _field(_read_km, check_range)] = 30
    azimuth: Annotated[float, _field(_read_degrees, _within(-360, 360))] = 0
    field_of_view: Annotated[float, _field(_read_degrees, _within(1, 360))] = 90
    elevation: Annotated[float, _field(_read_degrees, _within(0, 90))] = 30
    size_km: Annotated[float, _field(_read_km, _within(0.001, MAX_SIZE_KM))] = 60
    site_elevation: _Elevation = None
    target_elevation: _Elevation = None
    clutter: bool = False
    radials: Annotated[int, _field(_read_count, _within(1, MAX_RADIALS))] = 8
