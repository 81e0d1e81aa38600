"""Choose a viewpoint and a direction for a perspective view, when the user gives none."""

import numpy as np

from pipelines.analysis.area import Area
from pipelines.analysis.geometry import STANDARD_K, gradient
from pipelines.analysis.paths import DEFAULT_HEIGHT_M
from pipelines.views.drape import bilinear
from pipelines.views.scene import Scene, read_area, read_scene
from terrain_io.geo.geodesics import destination
from terrain_io.geo.places import Place, parse_place
from terrain_io.support.arrays import Floats
from terrain_io.terrain import Terrain

_OVERVIEW_SIDE_POSTS = 250
_AZIMUTHS_DEG = np.arange(0, 360, 10.0)
# Candidate viewpoints lie on rings round the highest ground, at these shares of the range.
_RING_SHARES = np.array([[0.2], [0.35], [0.5], [0.7]])
_RAY_STEPS = 80
# Ground that is seen at a lower gradient lies at the viewer's feet, and scores nothing.
_MIN_SCORED_GRADIENT = -0.1
# Farther ground scores more, up to this share of the range.
_FULL_SCORE_RANGE_SHARE = 0.4
# Every ray starts with this score, so that featureless ground still beats no ground.
_BASE_SCORE = 1e-6


def choose_viewpoint(terrain: Terrain, range_m: float, field_deg: float) -> Place:
    """Choose the place with the most to see, among some candidates round the highest ground."""
    overview = read_area(terrain, Area(), None, _OVERVIEW_SIDE_POSTS)
    grid, highest = overview.grid, np.argwhere(overview.heights_m == np.nanmax(overview.heights_m))
    # The most central of the highest posts is taken, as on level ground the first is a corner.
    row, column = highest[np.square(highest - np.divide(grid.shape, 2)).sum(axis=1).argmin()]
    top = parse_place([*map(float, grid.to_latlon(grid.eastings_m[column], grid.northings_m[row]))])
    scene = read_scene(
        terrain.grid_around(top.lat, top.lon, 1.5 * range_m), None, _OVERVIEW_SIDE_POSTS
    )
    rings = destination(top.lat, top.lon, _AZIMUTHS_DEG, _RING_SHARES * range_m)
    lat, lon = (each.ravel() for each in rings)
    is_covered = terrain.covers(lat, lon)
    if not is_covered.any():
        return parse_place(str(top))
    lat, lon = lat[is_covered], lon[is_covered]
    best = _score_views(scene, lat, lon, range_m, field_deg).max(axis=1).argmax()
    # The place is rounded as it will be in the heading's command, which must draw the same view.
    return parse_place(str(Place(lat[best], lon[best])))


def choose_azimuth(terrain: Terrain, place: Place, range_m: float, field_deg: float) -> float:
    """Choose the direction with the most to see."""
    scene = read_scene(
        terrain.grid_around(place.lat, place.lon, range_m), None, _OVERVIEW_SIDE_POSTS
    )
    scores = _score_views(scene, np.array([place.lat]), np.array([place.lon]), range_m, field_deg)
    return float(_AZIMUTHS_DEG[scores.argmax()])


def _score_views(
    scene: Scene, lat: Floats, lon: Floats, range_m: float, field_deg: float
) -> Floats:
    """Score each [place, azimuth] by how much of the view would be filled with distant ground."""
    distances_m = np.linspace(0, range_m, _RAY_STEPS + 1)
    starts = np.array(scene.grid.row_column(lat, lon))[..., None, None]
    far = destination(lat[:, None], lon[:, None], _AZIMUTHS_DEG, range_m)
    ends = np.array(scene.grid.row_column(*far))[..., None]
    heights_m = bilinear(scene.heights_m, starts + (ends - starts) * distances_m / range_m)
    eyes_m = heights_m[..., :1] + DEFAULT_HEIGHT_M
    gradients = gradient(eyes_m, heights_m[..., 1:], distances_m[1:], STANDARD_K)
    skyline = np.maximum(np.fmax.accumulate(gradients, axis=-1), _MIN_SCORED_GRADIENT)
    weights = np.minimum(distances_m[2:] / range_m, _FULL_SCORE_RANGE_SHARE) ** 2
    filled = np.nansum(np.diff(skyline) * weights, axis=-1)
    scores = (np.sqrt(filled) + _BASE_SCORE) * np.isfinite(heights_m).mean(axis=-1) ** 2
    apart_deg = abs((_AZIMUTHS_DEG[:, None] - _AZIMUTHS_DEG + 180) % 360 - 180)
    return np.asarray(scores @ (apart_deg <= field_deg / 2))
