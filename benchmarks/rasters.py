"""Building and converting from fine GeoTIFFs like today's: whole, from overviews, and by range."""

import math
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from scipy import ndimage

from benchmarks.harness import TERRAIN, Row, Timing, measure, reference, remove
from benchmarks.warp import BILINEAR, race
from terrain_io import open_database
from terrain_io.support.arrays import Floats
from tests.makers import write_recipe
from tests.network.server import serving

_TILE_POSTS, _COVER_PIXELS = 3600, 18_000
_GDAL_WAYS = {"bilinear": BILINEAR, "mean": "-r average", "max": "-r max"}
_FINE_GRID = "--to-crs EPSG:32618 --resolution 60 --bands elevation"
_OVERVIEWS_M = (60, 120, 240)
_GROUNDS = {"hills": "N44W072", "mountains": "N51W116", "prairie": "N49W111"}


def run(work: Path, scale: int) -> Iterator[Row]:
    rounds = 3 if scale == 1 else 1
    tiles = _tiles(work / "tiles", 12 * scale)
    job = f"{len(tiles)} tiles like GLO-30"
    for sampling, resampling in _GDAL_WAYS.items():
        ours = partial(_build, work, {"path": work / "tiles", "sampling": sampling})
        yield race(ours, work / "db", tiles, resampling, rounds).row(f"{job}, {sampling}", 1)
    command = [TERRAIN, "convert", work / "tiles", fine := work / "fine.tif", *_FINE_GRID.split()]
    ours = partial(measure, command, before=partial(remove, fine), repeats=1)
    yield race(ours, fine, tiles, BILINEAR, rounds).row(f"{job}, to a 60 m GeoTIFF", 1)
    remove(work / "tiles", fine)
    side = round(_COVER_PIXELS * math.sqrt(scale))
    cover = _land_cover(work / "cover.tif", side)
    ours = partial(_build, work, {"kind": "landcover", "path": cover, "preset": "nalcms"})
    both = race(ours, work / "db", [cover], "-r mode", rounds)
    yield both.row(f"Land cover, {side:,} square", 1.2)
    if scale == 1:
        yield _by_range(work, cover)
        yield from _overviews(work)


def _build(work: Path, source: dict[str, object], **settings: object) -> Timing:
    command = [TERRAIN, "build", write_recipe(work, source, **settings)]
    return measure(command, before=partial(remove, work / "db"), repeats=1)


def _by_range(work: Path, cover: Path) -> Row:
    with serving(work / "www") as site:
        rasterio.shutil.copy(cover, cog := site.folder / "cover.tif", driver="COG")
        source = {"kind": "landcover", "path": f"{site.url}/cover.tif", "preset": "nalcms"}
        _build(work, source, area=[-76.0, 46.0, -75.5, 46.3])
        share, first_requests = site.sent_bytes / cog.stat().st_size, len(site.requests)
        site.forget()
        measure([TERRAIN, "build", work / "recipe.toml"], repeats=1)
        ours = f"{share:.1%} of it in {first_requests} requests; then {len(site.requests)}"
    return Row("39 by 33 km of the same, as a COG by range", ours, "", "6%", share < 0.06)


def _overviews(work: Path) -> Iterator[Row]:
    """Compare with the same sampling of every post, on real ground of three kinds."""
    for ground, name in _GROUNDS.items():
        with rasterio.open(reference(f"data/srtm/{name}.hgt")) as source:
            west, north = (round(edge) for edge in (source.bounds.left, source.bounds.top))
        plain = _write_tile(work / "plain.tif", _arc_second_posts(name), west, north - 1)
        rasterio.shutil.copy(plain, work / "cog.tif", driver="COG", overview_resampling="average")
        for sampling in ("bilinear", "mean"):
            keys = {"path": work / "cog.tif", "sampling": sampling}
            whole_m, *coarse_m = (
                _built_heights(work, keys | ({"overview_m": metres} if metres else {}))
                for metres in (None, *_OVERVIEWS_M)
            )
            errors = [
                f"{np.sqrt(np.nanmean(off_m**2)):.1f} ({np.nanmax(np.abs(off_m)):.0f})"
                for off_m in (each_m - whole_m for each_m in coarse_m)
            ]
            job = f"RMS (worst) metres lost to overviews of {_OVERVIEWS_M} m: {ground}, {sampling}"
            yield Row(job, ", ".join(errors))


def _built_heights(work: Path, source: dict[str, object]) -> Floats:
    _build(work, source, datum="WGS84")
    database = open_database(work / "db")
    windows = database.sheet_windows().values()
    return np.concatenate([database.read(window).elevation_m.ravel() for window in windows])


def _arc_second_posts(srtm_name: str) -> Floats:
    """Make SRTM three times as fine, with noise so that it packs as badly as radar heights do."""
    with rasterio.open(reference(f"data/srtm/{srtm_name}.hgt")) as source:
        posts = source.read(1, masked=True).astype("f4").filled(np.nan)
    fine = ndimage.zoom(posts, _TILE_POSTS / len(posts), order=1)
    return np.asarray(fine + np.random.default_rng(0).normal(0, 0.5, fine.shape), "f4")


def _tile_place(west: int, south: int) -> Affine:
    step = 1 / _TILE_POSTS
    return Affine(step, 0, west - step / 2, 0, -step, south + 1 + step / 2)


def _write_tile(path: Path, posts: Floats, west: int, south: int) -> Path:
    packing = {"blockxsize": 1024, "blockysize": 1024, "compress": "deflate", "predictor": 3}
    form = "GTiff", *posts.shape, 1, "EPSG:4326", _tile_place(west, south), "float32"
    with rasterio.open(path, "w", *form, nodata=np.nan, tiled=True, **packing) as tile:
        tile.write(posts, 1)
    return path


def _tiles(folder: Path, count: int) -> list[Path]:
    folder.mkdir()
    paths = [folder / f"{number:03d}.tif" for number in range(count)]
    across = math.ceil(math.sqrt(count))
    _write_tile(paths[0], _arc_second_posts(_GROUNDS["hills"]), -78, 45)
    for number, path in enumerate(paths[1:], 1):
        with rasterio.open(shutil.copy(paths[0], path), "r+") as tile:
            tile.transform = _tile_place(-78 + number % across, 45 + number // across)
    return paths


def _land_cover(path: Path, side: int) -> Path:
    """Repeat a real piece of Canada's land cover over a square in its own Lambert projection."""
    with rasterio.open(reference("data/landcover/clearwater_lake_land_cover.tif")) as source:
        piece = np.maximum(source.read(1), 1).astype("u1")
    strip = np.tile(piece, (2048 // len(piece) + 1, side // piece.shape[1] + 1))[:2048, :side]
    place = Affine(30, 0, 1_740_000 - 30 * side, 0, -30, 30 * side - 240_000)
    packing = {"tiled": True, "blockxsize": 512, "blockysize": 512, "compress": "deflate"}
    form = "GTiff", side, side, 1, "EPSG:3979", place, "uint8"
    with rasterio.open(path, "w", *form, nodata=0, **packing) as cover:
        for top in range(0, side, len(strip)):
            rows = strip[: side - top]
            cover.write(rows, 1, window=((top, top + len(rows)), (0, side)))
    return path
