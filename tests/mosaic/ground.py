"""Made-up ground for several sources, and reading what a build or a mosaic makes of it."""

import struct

import numpy as np

from pipelines.build import build
from pipelines.recipe.reading import load_recipe
from pipelines.runtime.cache import Cache
from pipelines.runtime.workers import Workers
from terrain_io.geo.targets import GridTarget
from tests.makers import write_geotiff, write_recipe
from tests.oracles import node_lonlat, stored_nodes

STEP_DEG = 1 / 240
BASE, TOP = (-76, 45, -75, 46), (-75.8, 45.2, -75.2, 45.7)


def rolling(lon, lat):
    return 300 + 120 * np.sin(lon * 9) * np.cos(lat * 11)


def flat(lon, lat):
    return 200 + 0 * lon


def raised(metres, ground=rolling):
    return lambda lon, lat: ground(lon, lat) + metres


def write_dem(path, box=BASE, ground=rolling, crs="EPSG:4326", step=STEP_DEG, **profile):
    """The pixels fill the box. NaN is a void."""
    west, south, east, north = box
    lon = west + (np.arange(round((east - west) / step)) + 0.5) * step
    lat = north - (np.arange(round((north - south) / step)) + 0.5) * step
    heights = ground(*np.meshgrid(lon, lat)).astype("f4")
    return write_geotiff(path, heights, crs, west, north, step, nodata=np.nan, **profile)


def write_gtx(path, geoid, box=(-80, 42, -70, 50)):
    """NOAA's format: a big-endian header, then the rows from the south."""
    west, south, east, north = box
    lon, lat = np.meshgrid(np.arange(west, east + 0.1, 0.25), np.arange(south, north + 0.1, 0.25))
    path.parent.mkdir(parents=True, exist_ok=True)
    header = struct.pack(">4d2i", south, west, 0.25, 0.25, *lon.shape)
    path.write_bytes(header + geoid(lon, lat).astype(">f4").tobytes())
    return path


def run(folder, *sources, gate="", tables="", workers=1, **settings):
    recipe = write_recipe(folder, *sources, **settings)
    recipe.write_text(recipe.read_text() + (f"\n[gate]\n{gate}\n" if gate else "") + tables)
    return build(recipe, workers=Workers(workers))


def heights_by_node(folder):
    return {
        (zone, *node[:2]): node[2]
        for zone, *columns in stored_nodes(folder / "db")
        for node in zip(*(each.tolist() for each in columns), strict=True)
    }


def stored(folder):
    """(lon, lat, height) of every node of folder/db, with NaN for an unknown height."""
    parts = [(*node_lonlat(z, x, y), h) for z, x, y, h, _ in stored_nodes(folder / "db")]
    lon, lat, heights = np.concatenate(parts, axis=1)
    return lon, lat, np.where(heights == 8191, np.nan, heights)


def depth_m(lon, lat, box):
    """How far inside a box each point is; negative outside."""
    west, south, east, north = box
    across = np.minimum(lon - west, east - lon) * np.cos(np.radians(lat))
    return np.minimum(across, np.minimum(lat - south, north - lat)) * 111_200


def on_grid(folder, box, crs="EPSG:32618", resolution_m=100, area=None):
    """The mosaic of folder/recipe.toml on another grid, and the window of a box there."""
    recipe = load_recipe(folder / "recipe.toml")
    context = recipe.context(Cache(folder / "cache"))
    context.workers = Workers(1)
    target = GridTarget.spaced(recipe.datum, crs, resolution_m)
    ((window,),) = target.windows_covering(np.array([box], float))
    return recipe.load(context, target, area), window


def read(mosaic, window):
    """(lon, lat, height) of every node."""
    lon, lat = mosaic.target.positions(window, "EPSG:4326")
    return lon, lat, mosaic.within(window).read(window).heights_m
