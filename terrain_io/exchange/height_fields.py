"""Which of a layer's fields holds heights, and what states their unit."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
from numpy.typing import NDArray
from pyproj.exceptions import ProjError

from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError
from terrain_io.support.tables import parse_number
from terrain_io.support.units import (
    height_unit_m,
    metres_per,
    plain_words,
    split_unit,
    unit_in_name,
    without_reference,
)

_SURE_FIELDS = ("elevation", "elev", "contourelevation", "contourele", "contour", "spotelevation")
# These may as well be a building's height or a road's level.
_LOOSE_FIELDS = ("height", "altitude", "alt", "ele", "propvalue", "level", "z")
USUAL_FIELDS = _SURE_FIELDS + _LOOSE_FIELDS
_NULLS = ("", "null", "<null>", "nan", "none", "na", "n/a", "#n/a", "nodata", "-")
_OF_HEIGHT = "(z|v|vert|vertical|el|ele|elev|elevation|height|ht|alt|altitude|cont|contour)"
_UNIT = "(units?|unites?|uom|unitofmeasure)"
_UNIT_FIELD = re.compile(rf"({_OF_HEIGHT}({_UNIT}|uni?)|{_UNIT}{_OF_HEIGHT})(en|fr|name)?")
_USGS_UNIT_CODES = {"1": "ft", "2": "m"}  # of ContourUnits
_UNIT_WORDS = {"imperial": "ft", "metric": "m", "f": "ft"}


@dataclass(frozen=True, eq=False)
class StatedUnit:
    length_m: Floats | float  # for all, or one a feature; negative for depths
    source: str  # what states it


def height_fields(names: Iterable[str], wanted: Sequence[str] = ()) -> list[str]:
    """List the fields that are `wanted` or, if none is, that have a usual name; the best first."""
    if wanted:
        spellings = {name.strip().casefold(): name for name in names}
        return [spellings[name.casefold()] for name in wanted if name.casefold() in spellings]
    usual = [name for name in names if _bare(name) in USUAL_FIELDS]
    return sorted(usual, key=lambda name: USUAL_FIELDS.index(_bare(name)))


def is_surely_height(name: str) -> bool:
    return _bare(name) in _SURE_FIELDS


def is_null(value: object) -> bool:
    return value is None or str(value).strip().casefold() in _NULLS


def field_numbers(values: NDArray[Any], field: str, path: str) -> Floats:
    """Read a field as numbers, NaN for a null. Any other text is an error."""
    if values.dtype.kind in "iuf":
        return values.astype(float)
    numbers = np.full(len(values), math.nan)
    for index, value in enumerate(values):
        try:
            numbers[index] = math.nan if is_null(value) else parse_number(str(value).strip('"'))
        except ValueError as error:
            remedy = "Write a plain number, or leave it empty."
            place = f"feature {index + 1}"
            raise FormatError(
                f"{field} {error}", remedy, path=path, place=place, code="bad-row"
            ) from None
    return numbers


def field_unit(columns: Mapping[str, NDArray[Any]], field: str | None) -> StatedUnit | None:
    """Find the unit in the field's own name or, failing that, in a field of units.

    A feature's length is NaN if that field does not settle it.
    """
    if field and (unit := unit_in_name(field)):
        return StatedUnit(height_unit_m(unit), "the field's name")
    keys = {"".join(plain_words(name)): name for name in columns}
    for form in (_UNIT_FIELD, re.compile(_UNIT)):
        for key in filter(form.fullmatch, keys):
            texts = ["" if is_null(value) else str(value) for value in columns[keys[key]]]
            lengths_m = {text: _length_m(text, key) for text in set(texts) - {""}}
            # A plain "unit" that names no length is of something else, such as rocks.
            if any(lengths_m.values()) or (lengths_m and form is _UNIT_FIELD):
                if len(kinds := set(lengths_m.values())) == 1:
                    lengths_m[""] = kinds.pop()
                each_m = np.array([lengths_m.get(text) or math.nan for text in texts])
                return StatedUnit(each_m, f"the field {keys[key]}")
    return None


def vertical_unit(crs: str | None) -> StatedUnit | None:
    """Find the unit of a compound CRS's heights."""
    try:
        parsed = pyproj.CRS.from_user_input(crs or "")
    except ProjError:
        return None  # placing the shapes says what is wrong with it
    for axis in parsed.axis_info[2:]:
        length_m = axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1)
        if parsed.is_compound or length_m != 1:  # GDAL gives any 3D GeoJSON an axis in metres
            return StatedUnit(length_m, "the vertical CRS")
    return None


def unit_name(length_m: float) -> str:
    names = (n for n in ("m", "ft", "us ft") if math.isclose(height_unit_m(n), abs(length_m)))
    return next(names, f"units of {abs(length_m):g} m").replace("us", "US survey")


def _length_m(text: str, field_key: str) -> float | None:
    word = text.strip().casefold().removesuffix(".0")
    codes = _USGS_UNIT_CODES if field_key.startswith("contouruni") else {}
    return metres_per((_UNIT_WORDS | codes).get(word, text))


def _bare(name: str) -> str:
    return "".join(without_reference(split_unit(name)[0]))
