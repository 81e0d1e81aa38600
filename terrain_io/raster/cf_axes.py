"""Finding which dimensions of a CF variable are y and x, their spacing, and their CRS."""

import json
import re
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from pyproj.exceptions import CRSError

from terrain_io.geo.crs import WGS84, frame_of, parse_crs, reproject
from terrain_io.geo.grid import Grid
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.errors import DataError
from terrain_io.support.findings import Finding
from terrain_io.support.units import metres_per

_TOLERANCE_POSTS = 0.05  # Places closer than this share of the spacing count as the same.
_AXIS_WORDS = {
    "x": re.compile(
        r"x[cy]?\d?|r?lon(g|gitude)?\d?|east(ing)?|degrees?_?e(ast)?|.*(x_coordinate|longitude)"
    ),
    "y": re.compile(
        r"yc?\d?|r?lat(itude)?\d?|north(ing)?|degrees?_?n(orth)?|.*(y_coordinate|latitude)"
    ),
}
_LONGITUDE_WORDS = re.compile(r"lon(g|gitude)?\d?|degrees?_?e(ast)?")
_CRS_KEYS = (
    "crs_wkt",
    "spatial_ref",
    "esri_pe_string",
    "crs",
    "epsg_code",
    "proj4",
    "proj4text",
    "pyproj_srs",
    "proj:wkt2",
    "proj:projjson",
    "proj:code",
    "proj:epsg",
    "epsg",
)


def axes_of(variable: xr.DataArray, min_posts: int = 2) -> tuple[Hashable, Hashable] | None:
    """Find the (y, x) dimensions, in whichever order the variable has them."""
    found = {
        axis: dim
        for dim in variable.dims
        if dim in variable.coords and variable.sizes[dim] >= min_posts
        for axis, words in _AXIS_WORDS.items()
        if any(map(words.fullmatch, _descriptions(variable[dim])))
    }
    return (found["y"], found["x"]) if len(set(found.values())) == 2 else None


def even_axis(axis: xr.DataArray, crs: str, *, is_x: bool) -> tuple[float, float | None]:
    """Find the first post and the step, in the unit of the CRS. A single post has no step."""
    stored, frame = axis.values, frame_of(crs)
    scale, offset = axis.attrs.get("scale_factor", 1), axis.attrs.get("add_offset", 0)
    values = stored.astype(float) * scale + offset
    unit_m = metres_per(str(axis.attrs.get("units", "")))
    factor = unit_m / frame.metres_per_unit if unit_m and frame.metres_per_unit else 1
    if abs(factor - 1) < 1e-5:  # The international and US survey feet may stand for each other.
        factor = 1
    if len(values) == 1:
        return float(values[0] * factor), None

    if frame.is_geographic and is_x and np.ptp(wrap_longitude(np.diff(values))) < 1:
        values = np.unwrap(values, period=360)  # The axis may cross the antimeridian.
    step = (values[-1] - values[0]) / (len(values) - 1)
    rounding = np.spacing(np.abs(stored).max()) if stored.dtype.kind == "f" else 0
    deviation = np.abs(values - (values[0] + step * np.arange(len(values)))).max()
    if not (step and deviation <= max(_TOLERANCE_POSTS * abs(step), 2 * rounding)):
        remedy = "Resample it to even steps, with xarray's interp or gdalwarp -geoloc."
        raise DataError(f"its {axis.name} is not evenly spaced", remedy, code="uneven-grid")
    return float(values[0] * factor), float(step * factor)


def steps_from_transform(
    dataset: xr.Dataset, variable: xr.DataArray, step_x: float | None, step_y: float | None
) -> tuple[float, float]:
    """Supply the step of an axis that has a single post, from a transform attribute.

    A transform that disagrees with the other axis's step is out of date, and is not used.
    """
    for holder in _attribute_holders(dataset, variable):
        for transform in _transforms(holder.attrs):
            steps = step_x or transform.a, step_y or transform.e
            stated = transform.a, transform.e
            if all(stated) and np.allclose(np.abs(steps), np.abs(stated), rtol=1e-4, atol=0):
                return steps
    raise DataError(
        "has only one row or column, and no transform that gives the size of its pixels",
        "Save it again with at least two rows and two columns.",
        code="uneven-grid",
    )


def crs_of(dataset: xr.Dataset, variable: xr.DataArray, x: xr.DataArray) -> str | None:
    """Find the CRS in a grid mapping, or else an attribute. Degrees with none are WGS84."""
    is_in_degrees = any(map(_LONGITUDE_WORDS.fullmatch, _descriptions(x)))
    for holder in _attribute_holders(dataset, variable):
        if crs := _stated_crs(holder.attrs):
            horizontal = parse_crs(crs)
            if is_in_degrees and horizontal.geodetic_crs and horizontal.is_projected:
                return horizontal.geodetic_crs.to_wkt() if np.abs(x.values).max() <= 360 else crs
            return crs
    return WGS84 if is_in_degrees else None


def conflicting_attributes(
    dataset: xr.Dataset, variable: xr.DataArray, grid: Grid, *, is_crs_given: bool
) -> Iterator[Finding]:
    """Warn of attributes, perhaps left from before an edit, that place the grid otherwise."""
    holders = _attribute_holders(dataset, variable)
    stated = [crs for holder in holders if (crs := _stated_crs(holder.attrs))]
    conflicting = (crs for crs in stated if _place_differently(grid, stated[0], crs))
    if not is_crs_given and (other := next(conflicting, None)):
        yield Finding.warning(
            "conflicting-place",
            f"gives its CRS as {parse_crs(stated[0]).name}, which was used, but an attribute says"
            f" {parse_crs(other).name}; drop the one that is out of date, or set `crs`",
        )
    transforms = (each for holder in holders for each in _transforms(holder.attrs))
    if any(_has_corners_at_posts(each, grid) for each in transforms):
        yield Finding.warning(
            "conflicting-place",
            "its coordinates were taken as the centres of pixels, but its transform makes them"
            " corners; if they are, as stackstac gives them by default, move them by half a pixel",
        )


def _attribute_holders(dataset: xr.Dataset, variable: xr.DataArray) -> list[Any]:
    """List the objects whose attributes may give a CRS or a transform, the most trusted first.

    A grid mapping comes first, since rioxarray keeps it up to date.
    """
    named = str(variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping", ""))
    for name in (*named.replace(":", " ").split()[:1], "spatial_ref"):
        if name in dataset.variables and _stated_crs(dataset[name].attrs):
            return [dataset[name], variable, dataset]
    return [*(each for each in dataset.variables.values() if each.size == 1), variable, dataset]


def _place_differently(grid: Grid, crs: str, other: str) -> bool:
    """Tell whether two CRSs put the grid's first post in different places."""
    x, y = grid.xy(np.zeros(1), np.zeros(1))
    try:
        with np.errstate(invalid="ignore"):
            moved_posts = np.abs(grid.column_row(*reproject(x, y, crs, other))).max()
    except DataError:
        return True
    return not moved_posts < _TOLERANCE_POSTS  # A point that cannot be placed gives NaN.


def _transforms(attributes: Mapping[Hashable, Any]) -> Iterator[Affine]:
    """Find the transforms, from a pixel's corner, that GDAL, rasterio and GeoZarr write."""
    for key in ("GeoTransform", "transform", "proj:transform", "spatial:transform"):
        value = attributes.get(key)
        with suppress(TypeError, ValueError):
            numbers = np.array(value.split() if isinstance(value, str) else value, float).ravel()
            make = Affine.from_gdal if key == "GeoTransform" else Affine
            if attributes.get("spatial:registration") != "node":
                yield make(*numbers[:6].tolist())


def _has_corners_at_posts(transform: Affine, grid: Grid) -> bool:
    """Tell whether a transform of the same spacing has its pixels' corners where the posts are."""
    steps = np.array([transform.a, transform.e])
    if not np.allclose(np.abs(steps), np.abs([grid.posts.a, grid.posts.e]), rtol=1e-4, atol=0):
        return False
    pixels = np.array([grid.posts.c - transform.c, grid.posts.f - transform.f]) / steps
    return bool(np.abs(pixels - pixels.round()).max() < _TOLERANCE_POSTS)


def _stated_crs(attributes: dict[Hashable, object]) -> str | None:
    """Read a CRS from any of the usual attributes, or from CF's projection parameters."""
    for value in (attributes[key] for key in _CRS_KEYS if key in attributes):
        text = json.dumps(value) if isinstance(value, dict) else str(value)
        with suppress(CRSError):
            return WGS84 if pyproj.CRS(text) == pyproj.CRS(WGS84) else text
    if "grid_mapping_name" not in attributes:
        return None
    try:
        return pyproj.CRS.from_cf(attributes).to_wkt()
    except (CRSError, KeyError, ValueError):
        return None


def _descriptions(axis: xr.DataArray) -> list[str]:
    """List the words that describe an axis: its attributes and, unless they suffice, its name."""
    keys = ("axis", "standard_name", "units", "long_name")
    stated = [str(axis.attrs[key]).lower() for key in keys if key in axis.attrs]
    names_an_axis = any(words.fullmatch(text) for words in _AXIS_WORDS.values() for text in stated)
    name = str(axis.name).lower()
    if names_an_axis and not _LONGITUDE_WORDS.fullmatch(name):
        return stated
    return [*stated, name]
