"""The ground along rays from a viewpoint, its angles, and how they are fitted into a frame.

A viewpoint and a direction are chosen where none is given.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipelines.analysis.area import Area
from pipelines.analysis.geometry import STANDARD_K, gradient, is_seen
from pipelines.analysis.paths import DEFAULT_HEIGHT_M
from pipelines.views.drape import bilinear
from pipelines.views.picture import round_number
from pipelines.views.scene import Scene, read_area, read_scene
from terrain_io.geo.geodesics import travel
from terrain_io.geo.places import Place, parse_place
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.findings import Finding
from terrain_io.terrain import Terrain

_USUAL_POSTS = 1600
_SURVEY_POSTS = 250
_BEARINGS_DEG = np.arange(0, 360, 10.0)
_ANY_GROUND = 1e-6  # a score, so that dull ground still beats none
FRAME_IN = 8.8, 4.0
_SKY_SHARE = 0.22  # of the frame, above the highest ground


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
        """Locate [(row, column), ...] along the rays that have these ends."""
        start = self.start.reshape(2, *[1] * (ends.ndim - 1))
        return start + (ends - start) * (distances_m / self.range_m)

    def heights_m(self, ground_m: Floats, distances_m: Floats) -> Floats:
        """Sample [ray, distance], from an array like the scene's heights."""
        return bilinear(ground_m, self.posts(self.ends[..., None], distances_m))


def read_sector(
    terrain: Terrain, place: Place, azimuths_deg: Floats, range_m: float, sample: int | None
) -> Sector:
    lat, lon = travel(place.lat, place.lon, azimuths_deg, range_m)
    margin_m = 2 * terrain.spacing_m + range_m / 100
    rim = np.append(lat[::10], [lat[-1], place.lat]), np.append(lon[::10], [lon[-1], place.lon])
    scene = read_scene(terrain.grid_around(*rim, margin_m), sample, _USUAL_POSTS)
    start, ends = scene.grid.row_column(place.lat, place.lon), scene.grid.row_column(lat, lon)
    return Sector(scene, np.array(start), np.array(ends), range_m)


def choose_viewpoint(terrain: Terrain, range_m: float, field_deg: float) -> Place:
    """Choose, of some places round the highest ground, the one with the most to see."""
    overview = read_area(terrain, Area(), None, _SURVEY_POSTS)
    grid, highest = overview.grid, np.argwhere(overview.heights_m == np.nanmax(overview.heights_m))
    # On level ground the first of them would be a corner, with nothing to see.
    row, column = highest[np.square(highest - np.divide(grid.shape, 2)).sum(axis=1).argmin()]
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
    """Choose the direction with the most to see."""
    scene = read_scene(terrain.grid_around(place.lat, place.lon, range_m), None, _SURVEY_POSTS)
    scores = _scores(scene, np.array([place.lat]), np.array([place.lon]), range_m, field_deg)
    return float(_BEARINGS_DEG[scores.argmax()])


def _scores(scene: Scene, lat: Floats, lon: Floats, range_m: float, field_deg: float) -> Floats:
    """Score [place, bearing] by how much of the picture ground fills; far ground counts more."""
    distances_m = np.linspace(0, range_m, 81)
    starts = np.array(scene.grid.row_column(lat, lon))[..., None, None]
    far = travel(lat[:, None], lon[:, None], _BEARINGS_DEG, range_m)
    ends = np.array(scene.grid.row_column(*far))[..., None]
    heights_m = bilinear(scene.heights_m, starts + (ends - starts) * distances_m / range_m)
    eyes_m = heights_m[..., :1] + DEFAULT_HEIGHT_M
    gradients = gradient(eyes_m, heights_m[..., 1:], distances_m[1:], STANDARD_K)
    mask = np.maximum(np.fmax.accumulate(gradients, axis=-1), -0.1)  # not down at the feet
    filled = np.nansum(np.diff(mask) * np.minimum(distances_m[2:] / range_m, 0.4) ** 2, axis=-1)
    scores = (np.sqrt(filled) + _ANY_GROUND) * np.isfinite(heights_m).mean(axis=-1) ** 2
    apart_deg = abs((_BEARINGS_DEG[:, None] - _BEARINGS_DEG + 180) % 360 - 180)
    return np.asarray(scores @ (apart_deg <= field_deg / 2))


@dataclass(frozen=True, eq=False)
class Outlook:
    """Its arrays are [ray, distance]."""

    sector: Sector
    azimuths_deg: Floats
    eye_m: float  # above sea level
    min_range_m: float
    k: float

    @cached_property
    def distances_m(self) -> Floats:
        """Closest together near the eye, and never more than a post apart."""
        posts = self.sector.range_m / self.sector.scene.grid.spacing_m
        shares = np.linspace(0, 1, max(int(1.5 * posts), 500) + 1, dtype=np.float32)[1:]
        return self.sector.range_m * shares**1.5

    @cached_property
    def heights_m(self) -> Floats:
        scene = self.sector.scene
        ground_m = np.where(scene.is_inside, scene.filled_m, np.nan)
        return self.sector.heights_m(ground_m, self.distances_m)

    @cached_property
    def is_void(self) -> Bools:
        """Where the height is only that of a void's rim."""
        scene = self.sector.scene
        if not np.isnan(scene.heights_m[scene.is_inside]).any():
            return np.zeros(self.heights_m.shape, bool)
        known_m = self.sector.heights_m(scene.heights_m, self.distances_m)
        return np.isnan(known_m) & np.isfinite(self.heights_m)

    @cached_property
    def angles_deg(self) -> Floats:
        return np.degrees(np.arctan(gradient(self.eye_m, self.heights_m, self.distances_m, self.k)))

    @cached_property
    def skyline_deg(self) -> Floats:
        """One angle a ray; -90 where there is no ground."""
        return np.asarray(np.fmax.reduce(self.angles_deg, axis=1, initial=-90))

    @property
    def findings(self) -> list[Finding]:
        share = (np.isnan(self.heights_m) | self.is_void).any(axis=1).mean()
        gap = f"{max(share, 0.01):.0%} of the view crosses a void or leaves the data"
        return (
            [Finding.warning("partial-coverage", f"{gap}; the true skyline may be higher there")]
            if share
            else []
        )

    def filling_exaggeration(self) -> float:
        low_deg, high_deg = self._span_deg
        fill = self._true_height_deg * (1 - _SKY_SHARE) / max(high_deg - low_deg, 1e-3)
        least = min(1, self._true_height_deg / 30)  # a narrow field may squeeze, to show enough
        return round_number(min(max(fill * 0.85, least), 20), (1, 1.5, 2, 3, 4, 5, 7))

    def frame_deg(self, exaggeration: float) -> tuple[float, float]:
        """Choose the angles of the frame's bottom and top."""
        low_deg, high_deg = self._span_deg
        height_deg = min(self._true_height_deg / exaggeration, 180)
        sky_deg = max(_SKY_SHARE * height_deg, 0.75 * (height_deg - (high_deg - low_deg)))
        top_deg = min(max(high_deg + sky_deg, height_deg - 90), 90)
        return top_deg - height_deg, top_deg

    @property
    def _true_height_deg(self) -> float:
        return float(np.ptp(self.azimuths_deg)) * FRAME_IN[1] / FRAME_IN[0]

    @cached_property
    def _span_deg(self) -> tuple[float, float]:
        """From the lowest ground seen, leaving out that at the viewer's feet, to the highest."""
        angles_deg, high_deg = self.angles_deg[::8], float(self.skyline_deg.max())
        is_far = self.distances_m >= max(self.min_range_m, self.sector.range_m / 12)
        seen_deg = angles_deg[is_seen(angles_deg) & is_far]
        low_deg = np.percentile(seen_deg, 1) if seen_deg.size else high_deg
        low_deg = min(low_deg, np.percentile(self.skyline_deg, 5))
        return float(low_deg - 0.12 * (high_deg - low_deg)), high_deg
