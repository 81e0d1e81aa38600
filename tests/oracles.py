"""Answers worked out with pyproj, rasterio and scipy alone, to hold the product to."""

from pathlib import Path

import numpy as np
import pyproj
import rasterio
from scipy import ndimage

from tests.reader_1992 import boundary

# EPSG:1172 written out: three translations between the two ellipsoids.
_NAD27_TO_WGS84 = pyproj.Transformer.from_pipeline(
    "+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=cart +ellps=clrk66"
    " +step +proj=helmert +x=-10 +y=158 +z=187 +step +inv +proj=cart +ellps=WGS84"
    " +step +proj=unitconvert +xy_in=rad +xy_out=deg"
)


def stored_nodes(folder):
    """Yield (zone, x, y, height, code) arrays of the non-empty nodes that each IMW file owns."""
    for path in sorted(Path(folder).glob("[NS][A-U][0-9][0-9]")):
        words = np.frombuffer(path.read_bytes(), ">u2").astype(int)
        latitude = 4 * (ord(path.name[1]) - ord("A"))
        base = boundary(latitude) if path.name[0] == "N" else -boundary(latitude + 4)
        rectangles = np.flatnonzero(words[2:3071]) + 3
        pages = words.reshape(-1, 32, 16)[words[rectangles - 1] - 1, :31, :15]
        page, row, column = np.nonzero(pages != 0x1FFF)
        x, y = (
            250 + 15 * (rectangles[page] % 100) + column,
            base + 31 * (rectangles[page] // 100) + row,
        )
        found = pages[page, row, column]
        yield int(path.name[2:]), x, y, found % 8192, found // 8192


def node_lonlat(zone, x, y, datum="NAD27", on="WGS84"):
    """Where the nodes of a lattice on `datum` are, on the datum `on`."""
    utm = pyproj.Proj(proj="utm", zone=zone, ellps="clrk66" if datum == "NAD27" else "WGS84")
    lon, lat = utm(np.multiply(x, 500.0), np.multiply(y, 500.0), inverse=True)
    if (datum == "NAD27") == (on == "NAD27"):
        return lon, lat
    return _NAD27_TO_WGS84.transform(
        lon, lat, direction="FORWARD" if datum == "NAD27" else "INVERSE"
    )


def exact_bilinear(path, lon, lat, order=1, crs=None):
    """A raster at points on its own datum; NaN beside a void or outside its posts."""
    with rasterio.open(path) as raster:
        posts = raster.read(1, masked=True).astype(float).filled(np.nan)
        own = pyproj.CRS(crs or raster.crs.to_wkt())
        own = own.source_crs if own.is_bound else own
        to_own = pyproj.Transformer.from_crs(own.geodetic_crs, own, always_xy=True)
        column, row = ~raster.transform @ to_own.transform(lon, lat)
    posts[posts < -9000] = np.nan
    return ndimage.map_coordinates(posts, [row - 0.5, column - 0.5], order=order, cval=np.nan)


def errors_against(folder, paths, datum="NAD27", on="WGS84", unit_m=1, crs=None):
    """Stored minus exact height, at each stored node that lies clear of voids in some raster."""
    errors = []
    for zone, x, y, heights, _ in stored_nodes(folder):
        place = node_lonlat(zone, x, y, datum, on)
        exact = np.fmax.reduce([exact_bilinear(path, *place, crs=crs) for path in paths]) * unit_m
        rounded = np.floor(exact.round(6) + 0.5)  # PROJ's last bits must not decide an exact half
        errors.append((heights - np.clip(rounded, 0, 8190))[~np.isnan(exact)])
    return np.concatenate(errors)


def assert_exact(errors, at_least):
    assert errors.size >= at_least
    assert np.mean(errors == 0) >= 0.99
    assert np.abs(errors).max() <= 1
