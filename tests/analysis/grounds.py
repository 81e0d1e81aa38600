"""Terrains whose answers are known."""

import csv
import io

import numpy as np
import pyproj

from terrain_io.geo.places import Place
from terrain_io.terrain import open_terrain
from tests.makers import write_geotiff

GEOD = pyproj.Geod(ellps="WGS84")
EFFECTIVE_RADIUS_M = 6_371_000 * 4 / 3
CENTRE = Place(45.0, -75.0)
# Distances and azimuths from its origin are the geodesic's own.
EQUIDISTANT = "+proj=aeqd +lat_0=45 +lon_0=-75 +datum=WGS84"


def analytic(path, surface, step_m=100, half_posts=200):
    """A DEM of `surface(east_m, north_m)`, with a post at CENTRE."""
    offsets_m = np.arange(-half_posts, half_posts + 1) * float(step_m)
    east_m, north_m = np.meshgrid(offsets_m, offsets_m[::-1])
    heights_m = (surface(east_m, north_m) + 0 * east_m).astype(np.float32)
    edge_m = (half_posts + 0.5) * step_m
    return open_terrain(write_geotiff(path, heights_m, EQUIDISTANT, -edge_m, edge_m, step_m))


def rolling(east_m, north_m):
    return (
        300
        + 60 * np.sin(east_m / 900) * np.cos(north_m / 1300)
        + 40 * np.sin((east_m + 2 * north_m) / 2100)
    )


def away(azimuth_deg, distance_m, start=CENTRE):
    lon, lat, _ = GEOD.fwd(start.lon, start.lat, azimuth_deg, distance_m)
    return Place(lat, lon)


def typed(place):
    return f"{place.lat:.9f},{place.lon:.9f}"


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))
