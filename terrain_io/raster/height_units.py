"""Finding the unit and the vertical datum of a raster's heights, wherever a file states them."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyproj

from terrain_io.geo.crs import frame_of
from terrain_io.geo.vertical import ELLIPSOID, vertical_axes, vertical_datum_in, vertical_datum_of
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.posts import NotHeightsError, OtherLayerError
from terrain_io.support.arrays import Floats
from terrain_io.support.units import FOOT_M, metres_per, plain_words, unit_in_name

_NO_UNIT = ("", "1", "-", "no", "n/a", "unknown", "unspecified", "none", "elevation", "height")
_UNIT_KEY = re.compile(
    r"((z|v|vert|(geospatial )?vertical|elev|elevation|height|data|value) ?)?unit(s| ?type)?"
)
_NOT_A_LENGTH = re.compile(r"deg(rees?)?|°|rad(ians?)?|percent|%|m/m|counts?|db")
_PLAIN_UNIT_KEYS = ("unit", "units")
_UNIT_SYNONYMS = {
    "sft": "ftus",
    "gpm": "m",
    "geopotential metres": "m",
    "geopotential meters": "m",
}
_CRS_FOOT_NAMES = ("US survey foot", "foot")
_DEPTH_WORDS = {"depth", "depths", "profondeur", "tiefe", "sounding", "soundings"}
_HEIGHT_WORDS = {"elevation", "height", "altitude", "topography"}
_ELLIPSOID = re.compile(r"ellipso[iï]d|(?<![a-z])hae(?![a-z])")
_SEA_LEVEL = re.compile(r"geoid|orthometric|sea.level|(?<![a-z])(a?msl|egm|navd|cgvd)")
_REFERENCE_KEY = re.compile(
    r"(?i)(vert|height|elev|alt|(?<![a-z])[zv](?![a-z])).*(datum|ref|crs|srs|type|system)|vdatum"
    r"|(standard|long)_name$"
)
_PROSE_KEY = re.compile(r"(?i)(description|comment|title|summary|abstract|notes?)$")
_ABOVE_ELLIPSOID = re.compile(
    r"(?i)ellipsoid(al)?[ _](height|elevation|altitude)"
    r"|(above|(height|elevation)s? (are )?(relative|referenced) to) (\S+ ){0,3}ellipsoid"
)
_MIN_RATIOS = 8
_LOWEST_COMPARED_M = 10  # A ratio of heights nearer to sea level than this means nothing.
# A unit is recognised if this fraction of the ratios is within this relative tolerance of its own.
_MIN_MATCHING_FRACTION, _RATIO_TOLERANCE = 0.75, 0.12
UNIT_RATIOS = {1 / FOOT_M: "feet", 10.0: "decimetres", 100.0: "centimetres"}


def unit_in_tags(tags: Mapping[Any, object], *, of_band: bool = True) -> str:
    """Find a unit of height among metadata tags, or return "".

    Unless the tags are those `of_band`, a plain "units" is ignored, since it may be the map's unit.
    """
    for key, value in tags.items():
        words = re.sub(r"[\W_]+", " ", str(key).lower()).strip()
        if _UNIT_KEY.fullmatch(words) and (of_band or words not in _PLAIN_UNIT_KEYS):
            return str(value)
    return ""


def unit_in_projection_file(text: str) -> str:
    """Find the unit of height in a .prj file, or return "".

    An old ArcInfo file has `Zunits`, which is a name or a count per metre. WKT has a VERTCS.
    """
    if stated := re.search(r"(?im)^\s*Zunits\s+(\S+)", text):
        is_number = re.fullmatch(r"\d+\.?\d*", stated[1]) and float(stated[1])
        return f"{1 / float(stated[1]):.9f} m" if is_number else stated[1]
    stated = re.search(r'(?is)VERT_?CS\[.*?UNIT\["[^"]*",\s*([\d.]+)', text)
    return f"{stated[1]} m" if stated else ""


def stated_unit_m(
    raster: BlockRaster, *statements: str | None, crs: str | None = None
) -> float | None:
    """Return the length of the heights' unit in metres, or None if nothing states it.

    The user's `unit` comes first, then `statements` in order, then a catalogue's unit, then that of
    a vertical CRS. A disagreement gives a warning. Any vertical datum that they name is recorded on
    the raster.
    """
    if raster.overrides.as_classes:
        return None
    statements = *statements, raster.listed.unit
    axes = vertical_axes(raster.overrides.crs) + vertical_axes(crs)
    _record_vertical_datum(raster, *filter(None, statements), *(axis.name for axis in axes[:1]))
    crs_datum = vertical_datum_of(raster.overrides.crs) or vertical_datum_of(crs)
    raster.vertical_datum = crs_datum or raster.vertical_datum
    if raster.overrides.unit:
        return _require_length_m(raster, raster.overrides.unit)
    stated = [text for text in statements if text and text.strip().lower() not in _NO_UNIT]
    others_m = [
        *filter(None, map(parse_length_m, stated[1:])),
        *(a.unit_conversion_factor for a in axes),
    ]
    if not stated:
        return others_m[0] if others_m else None
    if stated[0] in _CRS_FOOT_NAMES and others_m == [1] and axes:
        raster.warn(
            "unit-conflict",
            f"its vertical CRS is in metres, which were used, but its band says {stated[0]!r}, as"
            " gdalwarp leaves it after converting; set `unit` to settle it",
        )
        return 1.0
    unit_m = _require_length_m(raster, stated[0])
    if other_m := next((m for m in others_m if abs(m / unit_m - 1) > 0.001), None):
        raster.warn(
            "unit-conflict",
            f"gives its heights in {stated[0]!r}, which was used, but elsewhere in units of"
            f" {other_m:.4g} m; set `unit` to settle it",
        )
    return unit_m


def settled_encoding(raster: BlockRaster, stated: Encoding) -> Encoding:
    """Complete the encoding that a file states, from its catalogue and the user's overrides."""
    listed = raster.listed
    nodata = raster.nodata_values(*stated.nodata, listed.nodata)
    if raster.overrides.as_classes:
        return Encoding(nodata=nodata)
    catalogued = replace(stated, scale=listed.scale, offset=listed.offset)
    if not stated.is_scaled:
        stated = catalogued
    elif catalogued.is_scaled and not (
        math.isclose(stated.scale, catalogued.scale, rel_tol=1e-4)
        and math.isclose(stated.offset, catalogued.offset, rel_tol=1e-4)
    ):
        raster.warn(
            "unit-conflict",
            f"its scale gives {stated}, which was used, but its catalogue's gives {catalogued}",
        )
    return replace(stated, unit_m=stated.unit_m or _assume_metres(raster), nodata=nodata)


def _assume_metres(raster: BlockRaster) -> float:
    """Take heights with no stated unit as metres, and warn if anything hints at feet."""
    stem = raster.address.name.rpartition(".")[0]
    hint = ""
    if frame_of(raster.grid.crs).metres_per_unit not in (None, 1):
        hint = f"its map unit is the {pyproj.CRS(raster.grid.crs).axis_info[0].unit_name}"
    elif re.search(r"(?i)(?<![a-z\d])(ft|feet|ftus|pieds)(?![a-z])", stem):
        hint = "its name suggests feet"
    if hint:
        raster.warn(
            "assumed-unit",
            f"{hint}, but it names no unit of height; metres are assumed unless you set `unit`",
        )
    return 1.0


def check_meaning(
    raster: BlockRaster,
    *names: str,
    tags: Mapping[Any, object] | None = None,
    crs: str | None = None,
) -> None:
    """Refuse a raster of depths, and warn of heights above the ellipsoid.

    `names` are the texts that describe the band, such as its name and its long name.
    """
    if raster.overrides.as_classes:
        return
    tags = tags or {}
    direction = str(tags.get("positive") or "").strip().lower()
    axes = vertical_axes(raster.overrides.crs) + vertical_axes(crs)
    # A Bathymetric Attributed Grid is positive upward, though GDAL gives it an axis of depth.
    is_axis_down = bool(axes) and axes[0].direction == "down" and "BagVersion" not in tags
    words = {word for name in names for word in plain_words(name)}
    is_named_height = bool(words & _HEIGHT_WORDS) and not words & _DEPTH_WORDS
    if direction == "down" or (is_axis_down and not is_named_height):
        raise raster.refusal(
            "holds depths, not heights", "Negate it, with gdal_calc.", code="not-heights"
        )
    is_named_depth = words & _DEPTH_WORDS and not words & _HEIGHT_WORDS and direction != "up"
    if (is_named_depth or is_axis_down) and not raster.overrides.unit:
        remedy = "Negate it; or if it is already negative below the sea, set `unit`."
        cause = f"holds depths, not heights, by its {'CRS' if is_axis_down else 'name'}"
        raise NotHeightsError(cause, remedy, path=str(raster.address))
    references = (str(value) for key, value in tags.items() if _REFERENCE_KEY.search(str(key)))
    # Prose may name the ellipsoid of the horizontal datum, so it must speak of the heights.
    prose = (str(value) for key, value in tags.items() if _PROSE_KEY.search(str(key)))
    _record_vertical_datum(raster, *names, *references, *filter(_ABOVE_ELLIPSOID.search, prose))


def _record_vertical_datum(raster: BlockRaster, *statements: str) -> None:
    """Record the vertical datum that these texts name, and warn if it is the ellipsoid."""
    for text in map(str.lower, statements):
        raster.vertical_datum = raster.vertical_datum or vertical_datum_in(text)
        if _ELLIPSOID.search(text) and not _SEA_LEVEL.search(text):
            raster.vertical_datum = ELLIPSOID
            raster.warn(
                "ellipsoidal-heights", "has heights above the ellipsoid, not above sea level"
            )


def unit_from_ratios(first: Floats, second: Floats) -> tuple[str, bool] | None:
    """Detect a finer unit from the ratios between two sets of heights of the same ground.

    Returns the unit's name and whether it is the first set that is in it, or None if no unit fits.
    """
    is_high = np.minimum(first, second) > _LOWEST_COMPARED_M
    if is_high.sum() < _MIN_RATIOS:
        return None
    ratios = first[is_high] / second[is_high]
    for ratio, name in UNIT_RATIOS.items():
        for is_first, observed in ((True, ratios), (False, 1 / ratios)):
            if (np.abs(observed / ratio - 1) < _RATIO_TOLERANCE).mean() >= _MIN_MATCHING_FRACTION:
                return name, is_first
    return None


def parse_length_m(unit: str) -> float | None:
    """Read a unit such as "ft", "0.1 m" or "height (feet)", or return None if it is no length."""
    if multiple := re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d+)?)\s*([a-z]+)\s*", unit.lower()):
        length_m = metres_per(multiple[2])
        return length_m and length_m * float(multiple[1])
    if length_m := metres_per(unit) or metres_per(unit.strip().partition(" ")[0]):
        return length_m
    in_name = unit_in_name(unit)
    return metres_per(in_name) if in_name else None


def _require_length_m(raster: BlockRaster, unit: str) -> float:
    if not (length_m := parse_length_m(_UNIT_SYNONYMS.get(unit.lower(), unit))):
        cause = f"gives its values in {unit[:40]!r}, which is not a unit of height"
        remedy = 'If they are heights, set unit = "m" or "ft".'
        kind = OtherLayerError if _NOT_A_LENGTH.fullmatch(unit.strip().lower()) else NotHeightsError
        raise kind(cause, remedy, path=str(raster.address))
    return length_m
