"""Finding the unit of a raster's heights, wherever that is stated."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from pyproj.exceptions import CRSError

from terrain_io.geo.crs import frame_of
from terrain_io.geo.vertical import ELLIPSOID, vertical_datum_in, vertical_datum_of
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.posts import NotHeightsError, OtherLayerError
from terrain_io.support.arrays import Floats
from terrain_io.support.units import FOOT_M, metres_per, plain_words, unit_in_name

_NAMELESS = ("", "1", "-", "no", "n/a", "unknown", "unspecified", "none", "elevation", "height")
_UNIT_KEY = re.compile(
    r"((z|v|vert|(geospatial )?vertical|elev|elevation|height|data|value) ?)?unit(s| ?type)?"
)
_NO_LENGTH = re.compile(r"deg(rees?)?|°|rad(ians?)?|percent|%|m/m|counts?|db")
_PLAIN_UNIT_KEYS = ("unit", "units")
_OTHER_SPELLINGS = {
    "sft": "ftus",
    "gpm": "m",
    "geopotential metres": "m",
    "geopotential meters": "m",
}
_FEET_AS_A_CRS_SPELLS_THEM = ("US survey foot", "foot")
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
_FEWEST_RATIOS = 8
_LOWEST_COMPARED_M = 10  # nearer sea level a ratio means nothing
_RATIO_SLACK, _SHARE_AT_RATIO = 0.12, 0.75
UNIT_RATIOS = {1 / FOOT_M: "feet", 10.0: "decimetres", 100.0: "centimetres"}


def unit_in_tags(tags: Mapping[Any, object], *, of_band: bool = True) -> str:
    """Find a unit of height among tags. On a whole file, a plain "units" may be the map's."""
    for key, value in tags.items():
        words = re.sub(r"[\W_]+", " ", str(key).lower()).strip()
        if _UNIT_KEY.fullmatch(words) and (of_band or words not in _PLAIN_UNIT_KEYS):
            return str(value)
    return ""


def unit_in_projection_file(text: str) -> str:
    """Find an old-style `Zunits`, which is a name or so many to the metre; or a VERTCS's unit."""
    if stated := re.search(r"(?im)^\s*Zunits\s+(\S+)", text):
        is_number = re.fullmatch(r"\d+\.?\d*", stated[1]) and float(stated[1])
        return f"{1 / float(stated[1]):.9f} m" if is_number else stated[1]
    stated = re.search(r'(?is)VERT_?CS\[.*?UNIT\["[^"]*",\s*([\d.]+)', text)
    return f"{stated[1]} m" if stated else ""


def stated_unit_m(
    raster: BlockRaster, *statements: str | None, crs: str | None = None
) -> float | None:
    """Measure the unit: the user's, else the first that is stated, else that of a vertical CRS."""
    if raster.overrides.as_classes:
        return None
    statements = *statements, raster.listed.unit
    axes = [axis for text in (raster.overrides.crs, crs) for axis in _vertical_axes(text)]
    _note_vertical_datum(raster, *filter(None, statements), *(axis.name for axis in axes[:1]))
    by_crs = vertical_datum_of(raster.overrides.crs) or vertical_datum_of(crs)
    raster.vertical_datum = by_crs or raster.vertical_datum
    if raster.overrides.unit:
        return _length_m(raster, raster.overrides.unit)
    named = [text for text in statements if text and text.strip().lower() not in _NAMELESS]
    others_m = [
        *filter(None, map(_known_length_m, named[1:])),
        *(a.unit_conversion_factor for a in axes),
    ]
    if not named:
        return others_m[0] if others_m else None
    if named[0] in _FEET_AS_A_CRS_SPELLS_THEM and others_m == [1] and axes:
        raster.warn(
            "unit-conflict",
            f"its vertical CRS is in metres, which were used, but its band says {named[0]!r}, as"
            " gdalwarp leaves it after converting; set `unit` to settle it",
        )
        return 1.0
    unit_m = _length_m(raster, named[0])
    if other_m := next((m for m in others_m if abs(m / unit_m - 1) > 0.001), None):
        raster.warn(
            "unit-conflict",
            f"gives its heights in {named[0]!r}, which was used, but elsewhere in units of"
            f" {other_m:.4g} m; set `unit` to settle it",
        )
    return unit_m


def settled_encoding(raster: BlockRaster, stated: Encoding) -> Encoding:
    """Complete what a file states, from a catalogue and the user. Classes have only voids."""
    listed = raster.listed
    nodata = raster.nodata_values(*stated.nodata, listed.nodata)
    if raster.overrides.as_classes:
        return Encoding(nodata=nodata)
    theirs = replace(stated, scale=listed.scale, offset=listed.offset)
    if not stated.is_scaled:
        stated = theirs
    elif theirs.is_scaled and not (
        math.isclose(stated.scale, theirs.scale, rel_tol=1e-4)
        and math.isclose(stated.offset, theirs.offset, rel_tol=1e-4)
    ):
        raster.warn(
            "unit-conflict",
            f"its scale gives {stated}, which was used, but its catalogue's gives {theirs}",
        )
    return replace(stated, unit_m=stated.unit_m or _assume_metres(raster), nodata=nodata)


def _assume_metres(raster: BlockRaster) -> float:
    """Take heights with no stated unit as metres, and say so if anything hints otherwise."""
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
    """Refuse values that grow downward, and warn of heights above the ellipsoid."""
    if raster.overrides.as_classes:
        return
    tags = tags or {}
    direction = str(tags.get("positive") or "").strip().lower()
    axes = [axis for text in (raster.overrides.crs, crs) for axis in _vertical_axes(text)]
    # A BAG's elevation is positive up, though GDAL gives it an axis of depth.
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
    _note_vertical_datum(raster, *names, *references, *filter(_ABOVE_ELLIPSOID.search, prose))


def _note_vertical_datum(raster: BlockRaster, *statements: str) -> None:
    """Keep the vertical datum that these texts name, and warn if it is the ellipsoid."""
    for text in map(str.lower, statements):
        raster.vertical_datum = raster.vertical_datum or vertical_datum_in(text)
        if _ELLIPSOID.search(text) and not _SEA_LEVEL.search(text):
            raster.vertical_datum = ELLIPSOID
            raster.warn(
                "ellipsoidal-heights", "has heights above the ellipsoid, not above sea level"
            )


def seeming_unit(mine: Floats, theirs: Floats) -> tuple[str, bool] | None:
    """Name the unit that one of two sets of like heights seems to be in, and say if it is mine."""
    is_high = np.minimum(mine, theirs) > _LOWEST_COMPARED_M
    if is_high.sum() < _FEWEST_RATIOS:
        return None
    ratios = mine[is_high] / theirs[is_high]
    for ratio, name in UNIT_RATIOS.items():
        for is_mine, seen in ((True, ratios), (False, 1 / ratios)):
            if (np.abs(seen / ratio - 1) < _RATIO_SLACK).mean() >= _SHARE_AT_RATIO:
                return name, is_mine
    return None


@lru_cache(maxsize=64)
def _vertical_axes(crs: str | None) -> list[pyproj._crs.Axis]:
    try:
        return pyproj.CRS(crs).axis_info[2:] if crs else []
    except CRSError:
        return []


def _known_length_m(unit: str) -> float | None:
    if multiple := re.fullmatch(r"\s*(\d*\.?\d+(?:e-?\d+)?)\s*([a-z]+)\s*", unit.lower()):
        length_m = metres_per(multiple[2])
        return length_m and length_m * float(multiple[1])
    in_name = unit_in_name(unit)
    return (
        metres_per(unit)
        or metres_per(unit.split()[0])
        or (metres_per(in_name) if in_name else None)
    )


def _length_m(raster: BlockRaster, unit: str) -> float:
    if not (length_m := _known_length_m(_OTHER_SPELLINGS.get(unit.lower(), unit))):
        cause = f"gives its values in {unit[:40]!r}, which is not a unit of height"
        remedy = 'If they are heights, set unit = "m" or "ft".'
        kind = OtherLayerError if _NO_LENGTH.fullmatch(unit.strip().lower()) else NotHeightsError
        raise kind(cause, remedy, path=str(raster.address))
    return length_m
