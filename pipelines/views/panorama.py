"""Sample the ground along the rays of a perspective view, and fit its angles into a frame.

There is one ray for each column of pixels. perspective.py draws the result.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipelines.analysis.geometry import gradient, is_seen
from pipelines.views.drape import bilinear
from pipelines.views.picture import round_number
from pipelines.views.scene import Scene, read_scene
from terrain_io.geo.geodesics import destination
from terrain_io.geo.places import Place
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.findings import Finding
from terrain_io.terrain import Terrain

FRAME_IN = 8.8, 4.0

_DEFAULT_MAX_SIDE_POSTS = 1600
# At least this share of the frame is left as sky above the highest ground.
_SKY_SHARE = 0.22
_MAX_DEFAULT_EXAGGERATION = 20
_MIN_RAY_STEPS = 500
# Distances along a ray grow by this power, so that the near ground, which looks largest, gets most.
_DISTANCE_POWER = 1.5


@dataclass(frozen=True, eq=False)
class ViewRays:
    """The rays from a viewpoint. Each is the straight line on the grid between a geodesic's ends.

    Attributes
    ----------
    scene : Scene
        The ground that the rays cross.
    start : ndarray of shape (2,)
        The fractional row and column of the viewpoint.
    ends : ndarray of shape (2, rays)
        The row and column at which each ray ends.
    range_m : float
        The length of the rays.
    """

    scene: Scene
    start: Floats
    ends: Floats
    range_m: float

    @property
    def ground_m(self) -> float:
        """The height of the ground at the viewpoint."""
        return float(bilinear(self.scene.filled_m, self.start[:, None])[0])

    def posts(self, ends: Floats, distances_m: Floats) -> Floats:
        """Find the rows and columns at some distances along the rays that have these ends."""
        start = self.start.reshape(2, *[1] * (ends.ndim - 1))
        return start + (ends - start) * (distances_m / self.range_m)

    def heights_m(self, ground_m: Floats, distances_m: Floats) -> Floats:
        """Interpolate `ground_m`, an array over the scene, as [ray, distance]."""
        return bilinear(ground_m, self.posts(self.ends[..., None], distances_m))


def read_view_rays(
    terrain: Terrain, place: Place, azimuths_deg: Floats, range_m: float, sample: int | None
) -> ViewRays:
    """Read the part of the terrain that the rays from `place` cross."""
    lat, lon = destination(place.lat, place.lon, azimuths_deg, range_m)
    margin_m = 2 * terrain.spacing_m + range_m / 100
    rim = np.append(lat[::10], [lat[-1], place.lat]), np.append(lon[::10], [lon[-1], place.lon])
    scene = read_scene(terrain.grid_around(*rim, margin_m), sample, _DEFAULT_MAX_SIDE_POSTS)
    start, ends = scene.grid.row_column(place.lat, place.lon), scene.grid.row_column(lat, lon)
    return ViewRays(scene, np.array(start), np.array(ends), range_m)


@dataclass(frozen=True, eq=False)
class Panorama:
    """The ground as it appears from an eye. Its 2-D arrays are indexed [ray, distance]."""

    rays: ViewRays
    azimuths_deg: Floats
    eye_m: float  # The eye's height is measured from sea level.
    min_range_m: float
    k: float

    @cached_property
    def distances_m(self) -> Floats:
        """The distances sampled on each ray: closest near the eye, and at most a post apart."""
        posts = self.rays.range_m / self.rays.scene.grid.spacing_m
        steps = max(int(_DISTANCE_POWER * posts), _MIN_RAY_STEPS)
        shares = np.linspace(0, 1, steps + 1, dtype=np.float32)[1:]
        return self.rays.range_m * shares**_DISTANCE_POWER

    @cached_property
    def heights_m(self) -> Floats:
        """The heights, with voids filled, and NaN outside the data."""
        scene = self.rays.scene
        ground_m = np.where(scene.is_inside, scene.filled_m, np.nan)
        return self.rays.heights_m(ground_m, self.distances_m)

    @cached_property
    def is_void(self) -> Bools:
        """Whether each height was filled in from the rim of a void."""
        scene = self.rays.scene
        if not np.isnan(scene.heights_m[scene.is_inside]).any():
            return np.zeros(self.heights_m.shape, bool)
        known_m = self.rays.heights_m(scene.heights_m, self.distances_m)
        return np.isnan(known_m) & np.isfinite(self.heights_m)

    @cached_property
    def angles_deg(self) -> Floats:
        """The angle of each point above the horizontal."""
        return np.degrees(np.arctan(gradient(self.eye_m, self.heights_m, self.distances_m, self.k)))

    @cached_property
    def skyline_deg(self) -> Floats:
        """The greatest angle on each ray, or -90 if the ray meets no ground."""
        return np.asarray(np.fmax.reduce(self.angles_deg, axis=1, initial=-90))

    @property
    def findings(self) -> list[Finding]:
        """A warning, if any ray crosses a void or leaves the data."""
        share = (np.isnan(self.heights_m) | self.is_void).any(axis=1).mean()
        if not share:
            return []
        gap = f"{max(share, 0.01):.0%} of the view crosses a void or leaves the data"
        return [Finding.warning("partial-coverage", f"{gap}; the true skyline may be higher there")]

    def fitting_exaggeration(self) -> float:
        """Choose a round vertical exaggeration at which the ground nearly fills the frame."""
        low_deg, high_deg = self._ground_angles_deg
        room_deg = self._unstretched_height_deg * (1 - _SKY_SHARE)
        to_fill = room_deg / max(high_deg - low_deg, 1e-3)
        # A narrow field of view may be squeezed instead, until the frame spans 30 degrees.
        least = min(1, self._unstretched_height_deg / 30)
        exaggeration = min(max(to_fill * 0.85, least), _MAX_DEFAULT_EXAGGERATION)
        return round_number(exaggeration, (1, 1.5, 2, 3, 4, 5, 7))

    def frame_deg(self, exaggeration: float) -> tuple[float, float]:
        """Choose the angles of the frame's bottom and top."""
        low_deg, high_deg = self._ground_angles_deg
        height_deg = min(self._unstretched_height_deg / exaggeration, 180)
        sky_deg = max(_SKY_SHARE * height_deg, 0.75 * (height_deg - (high_deg - low_deg)))
        top_deg = min(max(high_deg + sky_deg, height_deg - 90), 90)
        return top_deg - height_deg, top_deg

    @property
    def _unstretched_height_deg(self) -> float:
        """The vertical angle that the frame would span with no exaggeration."""
        return float(np.ptp(self.azimuths_deg)) * FRAME_IN[1] / FRAME_IN[0]

    @cached_property
    def _ground_angles_deg(self) -> tuple[float, float]:
        """The lowest and highest angles to show. The ground at the viewer's feet is left out."""
        angles_deg, high_deg = self.angles_deg[::8], float(self.skyline_deg.max())
        is_far = self.distances_m >= max(self.min_range_m, self.rays.range_m / 12)
        seen_deg = angles_deg[is_seen(angles_deg) & is_far]
        low_deg = np.percentile(seen_deg, 1) if seen_deg.size else high_deg
        low_deg = min(low_deg, np.percentile(self.skyline_deg, 5))
        return float(low_deg - 0.12 * (high_deg - low_deg)), high_deg
