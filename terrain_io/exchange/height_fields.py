"""Finding the field of a vector layer that holds heights, and whatever states their unit."""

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

_HEIGHT_FIELDS = ("elevation", "elev", "contourelevation", "contourele", "contour", "spotelevation")
# These names may equally mean a building's height or a road's level.
_AMBIGUOUS_FIELDS = ("height", "altitude", "alt", "ele", "propvalue", "level", "z")
_FIELDS_BY_PREFERENCE = _HEIGHT_FIELDS + _AMBIGUOUS_FIELDS
_NULL_TEXTS = ("", "null", "<null>", "nan", "none", "na", "n/a", "#n/a", "nodata", "-")
_HEIGHT_WORD = "(z|v|vert|vertical|el|ele|elev|elevation|height|ht|alt|altitude|cont|contour)"
_UNIT_WORD = "(units?|unites?|uom|unitofmeasure)"
_HEIGHT_UNIT_FIELD = re.compile(
    rf"({_HEIGHT_WORD}({_UNIT_WORD}|uni?)|{_UNIT_WORD}{_HEIGHT_WORD})(en|fr|name)?"
)
_PLAIN_UNIT_FIELD = re.compile(_UNIT_WORD)
_USGS_UNIT_CODES = {"1": "ft", "2": "m"}  # USGS uses these in its field ContourUnits.
_UNIT_SYNONYMS = {"imperial": "ft", "metric": "m", "f": "ft"}


@dataclass(frozen=True, eq=False)
class StatedUnit:
    """A unit of height that a file states."""

    length_m: Floats | float
    """The unit's length, for the whole layer or for each feature. It is negative for depths."""
    source: str
    """What states it, in words for a message."""


def height_fields(names: Iterable[str], wanted: Sequence[str] = ()) -> list[str]:
    """List the `wanted` fields among `names`, or else those named like heights, best first."""
    if wanted:
        spellings = {name.strip().casefold(): name for name in names}
        return [spellings[name.casefold()] for name in wanted if name.casefold() in spellings]
    usual = [name for name in names if _name_without_unit(name) in _FIELDS_BY_PREFERENCE]
    return sorted(usual, key=lambda name: _FIELDS_BY_PREFERENCE.index(_name_without_unit(name)))


def is_surely_height(name: str) -> bool:
    """Tell whether a field's name can only mean the height of the ground."""
    return _name_without_unit(name) in _HEIGHT_FIELDS


def is_null(value: object) -> bool:
    return value is None or str(value).strip().casefold() in _NULL_TEXTS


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
    """Find the unit in the height field's own name or, failing that, in a field of units.

    A feature's length is NaN if the field of units does not give one for it.
    """
    if field and (unit := unit_in_name(field)):
        return StatedUnit(height_unit_m(unit), "the field's name")
    names = {"".join(plain_words(name)): name for name in columns}
    for pattern in (_HEIGHT_UNIT_FIELD, _PLAIN_UNIT_FIELD):
        for key in filter(pattern.fullmatch, names):
            texts = ["" if is_null(value) else str(value) for value in columns[names[key]]]
            lengths_m = {text: _unit_length_m(text, key) for text in set(texts) - {""}}
            # A plain "unit" field that names no length is about something else, such as rocks.
            if not lengths_m or (pattern is _PLAIN_UNIT_FIELD and not any(lengths_m.values())):
                continue
            if len(distinct_m := set(lengths_m.values())) == 1:
                lengths_m[""] = distinct_m.pop()  # Blank cells take the only unit that is named.
            by_feature_m = np.array([lengths_m.get(text) or math.nan for text in texts])
            return StatedUnit(by_feature_m, f"the field {names[key]}")
    return None


def vertical_unit(crs: str | None) -> StatedUnit | None:
    """Find the unit of a compound CRS's heights."""
    try:
        parsed = pyproj.CRS.from_user_input(crs or "")
    except ProjError:
        return None  # A bad CRS is reported when the shapes are reprojected.
    for axis in parsed.axis_info[2:]:
        length_m = axis.unit_conversion_factor * (-1 if axis.direction == "down" else 1)
        # GDAL gives any 3D GeoJSON a third axis in metres, which therefore states nothing.
        if parsed.is_compound or length_m != 1:
            return StatedUnit(length_m, "the vertical CRS")
    return None


def unit_name(length_m: float) -> str:
    """Name a unit of height for a message, given its length."""
    for unit, name in (("m", "m"), ("ft", "ft"), ("us ft", "US survey ft")):
        if math.isclose(height_unit_m(unit), abs(length_m)):
            return name
    return f"units of {abs(length_m):g} m"


def _unit_length_m(text: str, field_key: str) -> float | None:
    word = text.strip().casefold().removesuffix(".0")
    codes = _USGS_UNIT_CODES if field_key.startswith("contouruni") else {}
    return metres_per((_UNIT_SYNONYMS | codes).get(word, text))


def _name_without_unit(name: str) -> str:
    return "".join(without_reference(split_unit(name)[0]))
