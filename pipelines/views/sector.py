"""The ground along rays from a viewpoint, and the choice of a viewpoint where none is given."""

from dataclasses import dataclass

import numpy as np

from pipelines.analysis.area import Area
from pipelines.analysis.geometry import STANDARD_K, gradient
from pipelines.analysis.paths import DEFAULT_HEIGHT_M
from pipelines.views.drape import bilinear
from pipelines.views.scene import Scene, read_area, read_scene
from terrain_io.arrays import Floats
from terrain_io.geo.geodesics import travel
from terrain_io.geo.places import Place, parse_place
from terrain_io.terrain import Terrain

_USUAL_POSTS = 1600
_SURVEY_POSTS = 250
_BEARINGS_DEG = np.arange(0, 360, 10.0)


@dataclass(frozen=True, eq=False)
class Sector:
    """Rays in a scene. Each is the straight line, on the grid, between a geodesic's ends."""

    scene: Scene
    start: Floats  # [(row, column)]
    ends: Floats  # [(row, column), ray]
    range_m: float

    @property
    def ground_m(self) -> float:
        """At the viewpoint."""
        return float(bilinear(self.scene.filled_m, self.start[:, None])[0])

    def posts(self, ends: Floats, distances_m: Floats) -> Floats:
        """[(row, column), ...] along the rays that have these ends."""
        start = self.start.reshape(2, *[1] * (ends.ndim - 1))
        return start + (ends - start) * (distances_m / self.range_m)

    def heights_m(self, ground_m: Floats, distances_m: Floats) -> Floats:
        """[ray, distance], from an array like the scene's heights."""
        return bilinear(ground_m, self.posts(self.ends[..., None], distances_m))


def read_sector(
    terrain: Terrain, place: Place, azimuths_deg: Floats, range_m: float, sample: int | None
) -> Sector:
    lat, lon = travel(place.lat, place.lon, azimuths_deg, range_m)
    margin_m = 2 * terrain.spacing_m + range_m / 100
    rim = np.append(lat[::10], [lat[-1], place.lat]), np.append(lon[::10], [lon[-1], place.lon])
    scene = read_scene(terrain.grid_around(*rim, margin_m), sample, _USUAL_POSTS)
    start, ends = scene.grid.to_posts(place.lat, place.lon), scene.grid.to_posts(lat, lon)
    return Sector(scene, np.array(start), np.array(ends), range_m)


def choose_viewpoint(terrain: Terrain, range_m: float, field_deg: float) -> Place:
    """Of some places round the highest ground, the one with the most to see."""
    overview = read_area(terrain, Area(), None, _SURVEY_POSTS)
    row, column = np.unravel_index(np.nanargmax(overview.heights_m), overview.grid.shape)
    grid = overview.grid
    top = parse_place([*map(float, grid.to_latlon(grid.eastings_m[column], grid.northings_m[row]))])
    scene = read_scene(terrain.grid_around(top.lat, top.lon, 1.5 * range_m), None, _SURVEY_POSTS)
    shares = np.array([[0.2], [0.35], [0.5], [0.7]])
    lat, lon = (each.ravel() for each in travel(top.lat, top.lon, _BEARINGS_DEG, shares * range_m))
    is_covered = terrain.covers(lat, lon)
    if not is_covered.any():
        return parse_place(str(top))
    lat, lon = lat[is_covered], lon[is_covered]
    best = _scores(scene, lat, lon, range_m, field_deg).max(axis=1).argmax()
    return parse_place(str(Place(lat[best], lon[best])))  # as the heading will record it


def choose_azimuth(terrain: Terrain, place: Place, range_m: float, field_deg: float) -> float:
    """The direction with the most to see."""
    scene = read_scene(terrain.grid_around(place.lat, place.lon, range_m), None, _SURVEY_POSTS)
    scores = _scores(scene, np.array([place.lat]), np.array([place.lon]), range_m, field_deg)
    return float(_BEARINGS_DEG[scores.argmax()])


def _scores(scene: Scene, lat: Floats, lon: Floats, range_m: float, field_deg: float) -> Floats:
    """[place, bearing]: how much of the picture ground would fill, counting far ground for more."""
    distances_m = np.linspace(0, range_m, 81)
    starts = np.array(scene.grid.to_posts(lat, lon))[..., None, None]
    far = travel(lat[:, None], lon[:, None], _BEARINGS_DEG, range_m)
    ends = np.array(scene.grid.to_posts(*far))[..., None]
    heights_m = bilinear(scene.heights_m, starts + (ends - starts) * distances_m / range_m)
    eyes_m = heights_m[..., :1] + DEFAULT_HEIGHT_M
    gradients = gradient(eyes_m, heights_m[..., 1:], distances_m[1:], STANDARD_K)
    mask = np.maximum(np.fmax.accumulate(gradients, axis=-1), -0.1)  # not down at the feet
    filled = np.nansum(np.diff(mask) * np.minimum(distances_m[2:] / range_m, 0.4) ** 2, axis=-1)
    scores = np.sqrt(filled) * np.isfinite(heights_m).mean(axis=-1) ** 2
    apart_deg = abs((_BEARINGS_DEG[:, None] - _BEARINGS_DEG + 180) % 360 - 180)
    return np.asarray(scores @ (apart_deg <= field_deg / 2))
