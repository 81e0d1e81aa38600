"""Find where the lattice's nodes lie in another coordinate system, and the reverse."""

from functools import cache

import numpy as np

from terrain_io.geo.approximate import approximate
from terrain_io.geo.crs import frame_of
from terrain_io.geo.datums import SOUTHERN_FALSE_NORTHING_M, Datum, Pair, is_grid_shift
from terrain_io.geo.lattice import SPACING_M, Window, central_meridian
from terrain_io.support.arrays import Floats

METRES_PER_DEGREE = 111_320
# Positions are interpolated in patches. This error at a patch's centre keeps every node within 5 cm
# of its exact place.
TOLERANCE_M = 0.02


def lattice_to_crs(
    zone: int, easting_m: Floats, northing_m: Floats, datum: Datum, crs: str
) -> Pair:
    """Convert lattice coordinates exactly to (x, y) in a CRS.

    Longitudes stay near the zone's own, so they run past 180 degrees without a jump.
    """
    frame = frame_of(crs)
    x, y = frame.from_lonlat(*datum.unproject(zone, easting_m, northing_m), datum)
    if frame.is_geographic:
        with np.errstate(invalid="ignore"):
            x = x - frame.turn * np.round(x / frame.turn - central_meridian(zone) / 360)
    return x, y


def crs_to_lattice(crs: str, x: Floats, y: Floats, datum: Datum, zone: int) -> Pair:
    """Convert (x, y) in a CRS exactly to (easting_m, northing_m) in a zone of the lattice."""
    return datum.project(zone, *frame_of(crs).to_lonlat(x, y, datum))


def node_positions(window: Window, datum: Datum, crs: str) -> Pair:
    """Find (x, y) in `crs` of every node, to 5 cm. They are NaN where the CRS does not reach."""
    false_northing_m = false_northing_if_lattice_crs(crs, datum, window.zone)
    if false_northing_m is not None:
        x, y = np.meshgrid(window.eastings_m, window.northings_m + false_northing_m)
        return x, y
    return approximate(
        lambda x, y: lattice_to_crs(window.zone, x * SPACING_M, y * SPACING_M, datum, crs),
        range(window.x0, window.x1),
        range(window.y0, window.y1),
        tolerance_m(datum, crs) / unit_length_m(crs),
    )


def unit_length_m(crs: str) -> float:
    """Return the length of a CRS's unit in metres. An angle is measured along the equator."""
    frame = frame_of(crs)
    return frame.metres_per_unit or METRES_PER_DEGREE * 360 / frame.turn


def tolerance_m(datum: Datum, crs: str) -> float:
    """Choose the error to allow in interpolated positions.

    With a shift grid it is negative, which forces exact positions. The error at a patch's centre
    may not show such a grid's kinks.
    """
    is_shifted = datum.is_nad27 != (frame_of(crs).family == "NAD27")
    return -1 if is_shifted and is_grid_shift(datum.shift) else TOLERANCE_M


@cache
def false_northing_if_lattice_crs(crs: str, datum: Datum, zone: int) -> int | None:
    """Return the false northing of `crs` if it is this zone's UTM on this datum, or else None.

    One CRS can be written in many ways, so the test is whether three points keep their places.
    """
    if frame_of(crs).is_geographic:
        return None
    easting_m, northing_m = np.array([3e5, 5e5, 6e5]), np.array([1e6, 5e6, -3e6])
    x, y = lattice_to_crs(zone, easting_m, northing_m, datum, crs)
    for false_northing_m in (0, SOUTHERN_FALSE_NORTHING_M):
        if np.allclose([x, y - false_northing_m], [easting_m, northing_m], rtol=0, atol=1e-3):
            return false_northing_m
    return None
