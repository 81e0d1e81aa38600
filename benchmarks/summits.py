"""How to use a site's true height on the 500 m grid, judged by the SRTM that the grid came from.

Each method is given the true height of summits, and of valley floors, in three tiles. Its viewshed,
its horizon and its sight lines are compared with those on the tile itself.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.harness import TERRAIN, Row, measure, reference
from pipelines.analysis import viewshed
from pipelines.analysis.geometry import GRAZING_M, STANDARD_K, gradient, skyline_before
from pipelines.analysis.sites import taper_weights
from pipelines.analysis.sweep import Eye, cast_shadows
from pipelines.runtime.workers import Workers
from terrain_io import open_terrain
from terrain_io.geo.geodesics import rays
from terrain_io.geo.places import Place
from terrain_io.terrain import Terrain

_TILES = {"N44W072": (44, -72), "N47W122": (47, -122), "N49W111": (49, -111)}
_SITES_PER_TILE = 25
_MASTS_M, _TARGET_M, _RANGE_M = (10, 50), 2, 20_000
_AZIMUTHS_DEG = np.arange(0, 360, 5.0)
_FINE_M = np.arange(1, 321) * 62.5
_EVERY_500_M = slice(7, None, 8)


class Method(NamedTuple):
    sampling: str
    share: float  # The antenna moves by this share of the ground's error.
    cone_m: float = 0  # The ground moves too, out to this distance.


_METHODS = {
    "no site elevation": Method("bilinear", 0),
    "a quarter of the difference": Method("bilinear", 0.25),
    "half": Method("bilinear", 0.5),
    "three quarters": Method("bilinear", 0.75),
    "all": Method("bilinear", 1),
    "all, and the ground to 1 km": Method("bilinear", 1, 1000),
    "all, and the ground to 2 km": Method("bilinear", 1, 2000),
    "max, no site elevation": Method("max", 0),
    "max, all": Method("max", 1),
}


def run(work: Path, scale: int) -> Iterator[Row]:
    if scale != 1:
        return
    tiles = {name: reference(f"data/srtm/{name}.hgt") for name in _TILES}
    grids = {sampling: _build(work, sampling, tiles) for sampling in ("bilinear", "max")}
    for kind in ("summits", "valleys"):
        scores = defaultdict(list)
        for name, path in tiles.items():
            fine = open_terrain(path)
            for place, true_m in _sites(path, *_TILES[name], kind):
                for mast_m in _MASTS_M:
                    for method, score in _judge(fine, grids, place, true_m, mast_m):
                        scores[method].append(score)
        for method, found in scores.items():
            overlap, area, angle_deg, verdicts = np.transpose(found)
            text = f"viewshed overlap {overlap.mean():.1%}, median area {np.median(area):.2f}"
            if np.isfinite(angle_deg).all():
                text += f"; horizon off by {angle_deg.mean():.2f}°; {verdicts.mean():.1%} of paths"
            yield Row(f"{len(found) // len(_MASTS_M)} {kind}: {method}", text)


def _build(work: Path, sampling: str, tiles: dict[str, Path]) -> Terrain:
    recipe, paths = work / f"{sampling}.toml", [str(path) for path in tiles.values()]
    source = f'kind = "raster"\npath = {paths}\nsampling = "{sampling}"'
    recipe.write_text(f'output = "{sampling}"\n[[source]]\n{source}\n')
    measure([TERRAIN, "build", recipe], repeats=1)
    return open_terrain(work / sampling)


def _sites(path: Path, south: int, west: int, kind: str) -> Iterator[tuple[Place, float]]:
    """Pick at random among the posts that are the highest within 15 posts, or the lowest in 2."""
    heights_m = np.fromfile(path, ">i2").reshape(1201, 1201).astype(int)
    extreme_m = (
        ndimage.maximum_filter(heights_m, 31)
        if kind == "summits"
        else ndimage.minimum_filter(heights_m, 5)
    )
    is_site = np.zeros(heights_m.shape, bool)
    inner = np.s_[220:980, 340:860]  # 20 km from the tile's edges
    is_site[inner] = ((heights_m == extreme_m) & (heights_m > 0))[inner]
    for row, column in np.random.default_rng(1).permutation(np.argwhere(is_site))[:_SITES_PER_TILE]:
        yield Place(south + 1 - row / 1200, west + column / 1200), float(heights_m[row, column])


def _judge(
    fine: Terrain, grids: dict[str, Terrain], place: Place, true_m: float, mast_m: float
) -> Iterator[tuple[str, tuple[float, float, float, float]]]:
    """Score each method: the visible area, the horizon, and the paths judged alike."""
    workers = Workers(1)
    asked = {"height_m": mast_m, "target_height_m": _TARGET_M, "range_km": _RANGE_M / 1000}
    source = viewshed(fine, place, **asked, workers=workers)
    shipped = viewshed(grids["bilinear"], place, **asked, site_elevation_m=true_m, workers=workers)
    grid = shipped.grid
    under = np.rint(source.grid.row_column(*grid.post_latlon())).astype(int)
    truth = np.pad(source.visibility, 100, constant_values=255)[tuple(under + 100)]
    is_judged = (truth < 2) & shipped.is_in_range
    is_true = is_judged & (truth == 1)

    def areas(is_seen: np.ndarray) -> tuple[float, float]:
        is_seen = is_seen & is_judged
        either, true = max((is_seen | is_true).sum(), 1), max(is_true.sum(), 1)
        return (is_seen & is_true).sum() / either, is_seen.sum() / true

    points = rays(place.lat, place.lon, _AZIMUTHS_DEG, _FINE_M)
    true_deg, is_clear = _along_rays(fine.lookup(*points).elevation_m, _FINE_M, true_m + mast_m)
    row, column = map(float, grid.row_column(place.lat, place.lon))
    rows, columns = np.indices(grid.shape)
    away_m, coarse_m = np.hypot(rows - row, columns - column) * 500, _FINE_M[_EVERY_500_M]
    for name, method in _METHODS.items():
        terrain = grids[method.sampling]
        own_m = float(terrain.lookup(place.lat, place.lon).elevation_m)
        moved_m = method.share * (true_m - own_m)
        eye = Eye(
            row=row,
            column=column,
            height_m=own_m + moved_m + mast_m,
            reach_posts=_RANGE_M / 500,
            post_m=500,
            k=STANDARD_K,
        )
        posts_m = terrain.read_grid(grid).elevation_m
        rays_m = terrain.lookup(*(each[:, _EVERY_500_M] for each in points)).elevation_m
        if method.cone_m:
            posts_m = posts_m + moved_m * taper_weights(away_m, method.cone_m)
            rays_m = rays_m + moved_m * taper_weights(coarse_m, method.cone_m)
        is_seen = cast_shadows(posts_m, eye, workers).depth_m <= _TARGET_M + GRAZING_M
        angle_deg, verdicts = _along_rays(rays_m, coarse_m, eye.height_m)
        alike = (verdicts == is_clear[:, _EVERY_500_M]).mean()
        yield name, (*areas(is_seen), np.nanmean(abs(angle_deg - true_deg)), alike)
    yield "terrain viewshed --site-elevation", (*areas(shipped.visibility == 1), np.nan, np.nan)


def _along_rays(
    heights_m: np.ndarray, distance_m: np.ndarray, eye_m: float
) -> tuple[np.ndarray, np.ndarray]:
    """Find each ray's horizon angle, and at which of its points a 10 m antenna is seen."""
    ground = gradient(eye_m, heights_m, distance_m, STANDARD_K)
    is_clear = gradient(eye_m, heights_m + 10, distance_m, STANDARD_K) >= skyline_before(ground)
    return np.degrees(np.arctan(np.nanmax(ground, axis=1))), is_clear
