"""Vertical datums: their names, and the geoid grids that tie each to the ellipsoid."""

import re
import warnings
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import pyproj
from numpy.typing import ArrayLike
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.arrays import Floats, call_flat
from terrain_io.support.errors import DataError, FormatError, StrPath, UsageError

ELLIPSOID = "ellipsoid"
# This stands for a sea-level datum that a file does not name. All lie within about 2 m of each
# other.
MEAN_SEA_LEVEL = "MSL"

_GEOID_GRIDS = {
    "EGM96": "us_nga_egm96_15.tif",
    "EGM2008": "us_nga_egm08_25.tif",
    "CGVD2013": "ca_nrc_CGG2013an83.tif",
    "CGVD28": "ca_nrc_HT2_2010v70.tif",
    "NAVD88": "us_noaa_g2018u0.tif",
    MEAN_SEA_LEVEL: "us_nga_egm96_15.tif",
}
_SPELLINGS = {
    "EGM96": r"egm ?(19)?96",
    "EGM2008": r"egm ?(20)?08",
    "CGVD2013": r"(cgvd|cgg) ?(20)?13|canadian geodetic vertical datum (of )?2013",
    "CGVD28": r"cgvd ?(19)?28|canadian geodetic vertical datum (of )?1928",
    "NAVD88": r"navd ?(19)?88|north american vertical datum (of )?1988",
}
_SEA_LEVEL_WORDS = r"(?<![a-z])a?msl(?![a-z])|mean sea level"
_ELLIPSOID_WORDS = r"ellipso[iï]d|^(hae|wgs ?84|nad ?83( csrs)?|grs ?80)$"
# A Chebyshev series in latitude (rows) and longitude (columns), fitted by least squares to EGM96
# from 30 to 84 N and from 170 to 50 W. It is off by 2.5 m RMS, and by 14 m at worst.
_ROUGH_GEOID_M = (
    (-7.2, 0.5, 13.4, 5.9, 1.8, 1.7, -1.1, -0.7, 0.6),
    (19.2, 10.4, -1.8, -0.1, -4.3, -4.6, 1.3, 1.8, -0.9),
    (-1.1, 0.6, -9.1, -8.5, 0.8, 3.7, 1.2, -1.1, -0.9),
    (1.0, -0.1, -3.2, -0.9, 2.9, 1.3, -1.0, 0.6, 1.6),
    (1.8, -6.4, 1.8, 4.1, -1.1, -0.7, 0.2, -0.8, -0.8),
    (-1.2, -0.8, 0.3, 2.1, -1.5, -1.3, 0.5, -0.2, -0.4),
)


def vertical_datum_named(text: str) -> str:
    """Find the vertical datum that a user means by a name or an EPSG code.

    Parameters
    ----------
    text : str
        Such as "EGM96", "cgvd 2013", "ellipsoid" or "EPSG:5703".

    Returns
    -------
    str
        Its one spelling: a name if it has one here, or else its EPSG code.

    Raises
    ------
    UsageError
        If it is no vertical datum.

    Examples
    --------
    >>> vertical_datum_named("EPSG:6360"), vertical_datum_named("egm 2008")
    ('NAVD88', 'EGM2008')
    """
    words = _plain_text(text)
    if code := re.fullmatch(r"(?:epsg ?)?(\d{4,6})(?: (\d{4,6}))?", words):
        datum = vertical_datum_of("EPSG:" + "+".join(filter(None, code.groups())))
    else:
        datum = vertical_datum_in(text) or _general_datum(words)
    if datum is None:
        names = ", ".join([*_SPELLINGS, ELLIPSOID])
        remedy = f"Use one of {names}, or the EPSG code of a vertical CRS."
        raise UsageError(f"{text[:60]!r} is not a vertical datum", remedy)
    return datum


def vertical_datum_in(text: str) -> str | None:
    """Find the one sea-level datum that a tag or a heading names, if it names just one."""
    words = _plain_text(text)
    named = [name for name, pattern in _SPELLINGS.items() if re.search(pattern, words)]
    return named[0] if len(named) == 1 else None


@lru_cache(maxsize=64)
def has_other_height_unit(crs: str) -> bool:
    """Tell whether a CRS gives heights in a unit other than the metre."""
    return any(axis.unit_conversion_factor != 1 for axis in vertical_axes(crs))


@lru_cache(maxsize=64)
def vertical_axes(crs: str | None) -> list[pyproj._crs.Axis]:
    """List a CRS's vertical axis, if it has one and can be parsed."""
    try:
        return pyproj.CRS(crs).axis_info[2:] if crs else []
    except ProjError:
        return []


@lru_cache(maxsize=64)
def vertical_datum_of(crs_text: str | None) -> str | None:
    """Find the vertical datum of a CRS, whatever its unit, or None if it has none."""
    try:
        crs = pyproj.CRS.from_user_input(crs_text or "")
    except ProjError:
        return None
    crs = crs.sub_crs_list[-1] if crs.is_compound else crs
    crs = crs.source_crs if crs.is_bound and crs.source_crs else crs
    if not crs.is_vertical:
        is_ellipsoidal = any(
            re.search(_ELLIPSOID_WORDS, _plain_text(axis.name)) for axis in crs.axis_info[2:]
        )
        return ELLIPSOID if is_ellipsoidal else None
    name = f"{crs.name} {crs.datum.name if crs.datum else ''}"
    if datum := vertical_datum_in(name) or _general_datum(_plain_text(name)):
        return datum
    if code := crs.to_epsg():
        return f"EPSG:{code}"
    return None if "unknown" in name.lower() else crs.name


def _plain_text(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text[:500].lower()))


def _general_datum(words: str) -> str | None:
    if re.search(_SEA_LEVEL_WORDS, words):
        return MEAN_SEA_LEVEL
    return ELLIPSOID if re.search(_ELLIPSOID_WORDS, words) else None


def grid_names(datum: str) -> list[str]:
    """List the names that a datum's geoid grid goes by, PROJ's present one first.

    Raises `DataError` if no single grid ties the datum to the ellipsoid.
    """
    name = Path(_GEOID_GRIDS.get(datum) or _grid_in_registry(datum))
    # A grid's old name lacks the prefix of its country and agency.
    old_stem = name.stem.split("_", 2)[-1]
    names = [stem + suffix for stem in (name.stem, old_stem) for suffix in (".tif", ".gtx")]
    return list(dict.fromkeys([name.name, *names]))


@cache
def _grid_in_registry(datum: str) -> str:
    """Look in PROJ's registry for the geoid grid of a datum that is given by its EPSG code."""
    if datum.startswith("EPSG:"):
        # PROJ warns of grids that are not installed. EPSG:4979 is WGS84 with ellipsoidal heights.
        with warnings.catch_warnings(action="ignore"):
            group = TransformerGroup("EPSG:4979", datum)
        usable = [step for each in group.transformers for step in each.operations or ()]
        for operation in (*usable, *group.unavailable_operations):
            methods = " ".join(step.method_name for step in operation.operations or [operation])
            grids = list(operation.grids)
            # A grid of offsets from another vertical datum is no geoid.
            if len(grids) == 1 and re.search(r"(?i)geoid|gtx|geog3d", methods):
                return str(grids[0].short_name)
    raise DataError(
        f"PROJ knows no one geoid grid for the vertical datum {datum}",
        "Move those heights with another tool, or leave vertical_datum out of the recipe.",
        code="missing-grid",
    )


def geoid_heights_m(grid: StrPath, lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Find how far a vertical datum lies above the ellipsoid, as PROJ reads it from a grid.

    Parameters
    ----------
    grid : str or Path
        A geoid grid, as GeoTIFF or GTX.
    lon, lat : array_like
        WGS84 degrees.

    Returns
    -------
    ndarray
        Metres; NaN where the grid does not reach.

    Raises
    ------
    FormatError
        If PROJ cannot read the grid.
    """
    path = str(Path(grid).absolute())
    quoted = path.replace('"', '""')
    try:
        operation = pyproj.Transformer.from_pipeline(
            "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad"
            f' +step +proj=vgridshift +grids="{quoted}" +multiplier=1'
            " +step +proj=unitconvert +xy_in=rad +xy_out=deg"
        )
    except ProjError as error:
        remedy = "PROJ cannot open a path with a comma." if "," in path else "Fetch it again."
        raise FormatError(
            "cannot be read as a geoid grid", remedy, path=grid, code="missing-grid"
        ) from error
    lon = wrap_longitude(np.asarray(lon, float))
    heights_m = call_flat(operation.transform, lon, lat, np.zeros(lon.shape))[2]
    return np.where(np.isfinite(heights_m), heights_m, np.nan)


def rough_geoid_m(lat: float, lon: float) -> float | None:
    """Estimate the geoid's height above the ellipsoid, or return None outside North America.

    It needs no grid. It serves to recognise heights above the ellipsoid, and never to move them.
    """
    # The series takes the latitude and longitude scaled to lie between -1 and 1.
    north, east = (lat - 57) / 27, (lon + 110) / 60
    if max(abs(north), abs(east)) > 1:
        return None
    return float(np.polynomial.chebyshev.chebval2d(north, east, _ROUGH_GEOID_M))
