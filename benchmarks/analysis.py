"""Lookups, profiles, horizons and viewsheds: in the library, and as whole commands."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.harness import TERRAIN, Row, has_peer, measure, reference
from pipelines.analysis import horizon, profile_many, viewshed
from terrain_io import open_database
from terrain_io.geo.geodesics import destination
from terrain_io.geo.places import Place
from terrain_io.terrain import Terrain, open_terrain

_OBSERVATORY = "45.955,-78.073"
_VIEWSHED_SIDE = 3600  # These are the posts of a one-second SRTM tile.


def run(work: Path, scale: int) -> Iterator[Row]:
    recipe = work / "recipe.toml"
    source = reference("data/dted/canada")
    recipe.write_text(f'output = "db"\n[[source]]\nkind = "raster"\npath = "{source}"\n')
    measure([TERRAIN, "build", recipe], repeats=1)
    canada = open_terrain(work / "db")
    yield from _lookups(canada, 2_000_000 * scale)
    yield _profiles(canada, 2000 * scale)
    seconds = _best(lambda: horizon(canada, _OBSERVATORY, azimuth_step_deg=1 / scale))
    limit = 0.1 * scale
    yield Row(
        f"horizon, {360 * scale} rays", f"{seconds:.3f} s", "", f"{limit:g} s", seconds <= limit
    )
    for name, places in (("elev", [_OBSERVATORY]), ("profile", [_OBSERVATORY, "45.3,-77.2"])):
        timing = measure([TERRAIN, name, canada.path, *places], repeats=5)
        yield Row(f"terrain {name}, from cold", timing, "", "0.6 s", timing.seconds <= 0.6)
    yield from _viewsheds(work, round(_VIEWSHED_SIDE * scale**0.5))


def overlap(ours: Path, theirs: Path) -> float:
    """The area that both viewsheds show as visible, over the area that either does."""
    with rasterio.open(ours) as first, rasterio.open(theirs) as second:
        window = first.window(*second.bounds).round_offsets().round_lengths()
        is_theirs = second.read(1) == 1
        both = (is_theirs & (first.read(1, window=window, boundless=True) == 1)).sum()
        return float(both / ((first.read(1) == 1).sum() + is_theirs.sum() - both))


def _best(job: Callable[[], object], repeats: int = 3) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def _rate(job: str, count: int, seconds: float, target: int) -> Row:
    rate = count / seconds
    return Row(job, f"{rate:,.0f} a second", "", f"{target:,} a second", rate >= target)


def _scatter(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Over the land from Alberta to Quebec: nine zones and some thirty files."""
    rng = np.random.default_rng(0)
    return rng.uniform(46, 55, count), rng.uniform(-120, -70, count)


def _lookups(canada: Terrain, count: int) -> Iterator[Row]:
    lat, lon = _scatter(count)
    utm, database = canada.datum.locate(lon, lat), open_database(canada.path)
    seconds = _best(lambda: database.lookup_utm(*utm))
    yield _rate(f"{count:,} random lookups on the lattice", count, seconds, 2_000_000)
    seconds = _best(lambda: canada.lookup(lat, lon))
    yield _rate(f"{count:,} by latitude and longitude", count, seconds, 1_000_000)


def _profiles(canada: Terrain, count: int) -> Row:
    starts = _scatter(count)
    ends = destination(*starts, np.linspace(0, 360, count), 100_000)
    pairs = list(zip(np.transpose(starts), np.transpose(ends), strict=True))
    seconds = _best(lambda: [found.sight.is_clear for found in profile_many(canada, pairs)])
    return _rate(f"{count:,} profiles of 100 km, with sight lines", count, seconds, 2000)


def _viewsheds(work: Path, side: int) -> Iterator[Row]:
    """From 300 m over the Cascades, on an SRTM tile resampled to `side` posts square."""
    dem, ours, theirs = work / "dem.tif", work / "ours.tif", work / "gdal.tif"
    tile = open_terrain(reference("data/srtm/N47W122.hgt"))
    grid = tile.grid_around(47.5, -121.5, 35_000, spacing_m=70_000 / side)
    # Plain 16-bit posts, which cost neither program any decoding. GDAL takes no voids.
    heights_m = np.nan_to_num(grid.read().elevation_m).round().astype(np.int16)
    size = grid.shape[1], grid.shape[0], 1
    with rasterio.open(dem, "w", "GTiff", *size, grid.crs, grid.transform, "int16") as file:
        file.write(heights_m, 1)
    x_m, y_m = grid.eastings_m[side // 2], grid.northings_m[side // 2]
    site = Place(*map(float, grid.to_latlon(x_m, y_m)))
    settings = {"height_m": 300, "target_height_m": 2, "range_km": 35}
    options = f"--height 300 --target-height 2 --range-km 35 --overwrite {site.lat},{site.lon}"
    command = measure([TERRAIN, "viewshed", dem, *options.split(), "-o", ours])
    seconds = _best(lambda: viewshed(dem, site, **settings).write(ours, overwrite=True))
    job = f"viewshed, {side:,} posts square"
    if not has_peer("gdal_viewshed"):
        yield Row(job, command, "gdal_viewshed: missing")
        return
    options = f"-q -ox {x_m} -oy {y_m} -oz 300 -tz 2 -md 35000 -cc 0.75 -vv 1"
    gdal = measure(["gdal_viewshed", *options.split(), dem, theirs])
    peer, limit = f"gdal_viewshed: {gdal}", 3 * gdal.seconds
    yield Row(job, command, peer, "3 times the peer", command.seconds <= limit)
    yield Row(
        "the same, from the library", f"{seconds:.2f} s", peer, "3 times the peer", seconds <= limit
    )
    share = overlap(ours, theirs)
    yield Row("its visible area's overlap with GDAL's", f"{share:.1%}", "", "90%", share >= 0.9)
