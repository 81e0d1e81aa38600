"""The ERL report's visibility diagrams: radial lines, drawn where the ground is seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipelines.analysis.geometry import (
    STANDARD_K,
    KFactor,
    check_height,
    check_range,
    describe_k,
    gradient,
    is_seen,
    parse_k,
)
from pipelines.analysis.paths import DEFAULT_HEIGHT_M
from pipelines.analysis.sea_surface import lookup_without_sea_floor
from pipelines.analysis.sites import terrain_height_m
from pipelines.runtime.arguments import check_within
from pipelines.views.picture import INK, LABEL_PT, round_number
from terrain_io.geo.geodesics import rays
from terrain_io.geo.places import Place, PlaceLike, parse_place
from terrain_io.support.arrays import Bools, Floats
from terrain_io.terrain import MetricGrid, Terrain

MAX_FANS = 26

_COLOURS = ("#111111", "#b5179e", "#6b3d12", "#4a1fb8")
_DOUBT_COLOUR = "#8d8d8d"
_STEPS = 30, 2000  # the fewest and the most along a ray


class Fan(NamedTuple):
    """Its arrays are [ray, step]."""

    place: Place
    lat: Floats
    lon: Floats
    is_seen: Bools
    is_doubtful: Bools  # nothing known hides it, but a void is in the way


@dataclass(frozen=True)
class Fans:
    """Viewpoints whose rays `draw_contours` draws wherever the ground is seen.

    The eye is `height_m` above each of `places`. Rays are `azimuth_step_deg` apart, all round or
    clockwise between the true azimuths of `sector_deg`. They reach `range_km`: by default about 30
    posts, and at least 3 km. `k` multiplies the earth's radius.
    """

    places: Sequence[PlaceLike]
    height_m: float = DEFAULT_HEIGHT_M
    range_km: float | None = None  # by default 30 posts, as in the report, and at least 3 km
    sector_deg: tuple[float, float] | None = None
    azimuth_step_deg: float = 3
    k: KFactor = STANDARD_K

    def __post_init__(self) -> None:
        if isinstance(self.places, str):
            object.__setattr__(self, "places", [self.places])
        check_within("the number of viewpoints", len(self.places), 1, MAX_FANS)
        check_within("the angle between rays", self.azimuth_step_deg, 0.25, 180)
        for azimuth_deg in self.sector_deg or ():
            check_within("a sector's azimuth", azimuth_deg, -360, 360)
        check_height(self.height_m)

    def reach_km(self, terrain: Terrain) -> float:
        """Give `range_km`, or the default that suits `terrain`."""
        if self.range_km is not None:
            return check_range(self.range_km)
        return round_number(max(30 * terrain.spacing_m / 1000, 3), (1, 1.5, 2, 3, 5))

    def trace(self, terrain: Terrain) -> list[Fan]:
        """Find what each viewpoint sees of `terrain` along its rays."""
        range_m, k = self.reach_km(terrain) * 1000, parse_k(self.k)
        steps = int(np.clip(round(range_m / terrain.spacing_m), *_STEPS))
        distances_m = np.linspace(0, range_m, steps + 1)[1:]
        start_deg, end_deg = self.sector_deg or (0, 360)
        sweep_deg = (end_deg - start_deg) % 360 or 360
        turns_deg = np.arange(0, min(sweep_deg + 1e-9, 360 - 1e-9), self.azimuth_step_deg)
        fans = []
        for place in (parse_place(each, terrain) for each in self.places):
            eye_m = terrain_height_m(terrain, place) + self.height_m
            lat, lon = rays(place.lat, place.lon, start_deg + turns_deg, distances_m)
            heights_m = lookup_without_sea_floor(terrain, lat, lon).elevation_m
            is_open = is_seen(gradient(eye_m, heights_m, distances_m, k))
            is_past_void = np.logical_or.accumulate(np.isnan(heights_m), axis=1)
            fans.append(Fan(place, lat, lon, is_open & ~is_past_void, is_open & is_past_void))
        return fans

    def options(self, terrain: Terrain) -> dict[str, object]:
        """Give the command-line options that name them again."""
        places = [parse_place(each, terrain) for each in self.places]
        return {
            "fan": [place.text or str(place) for place in places],
            "height": self.height_m,
            "range-km": self.reach_km(terrain),
            "sector": self.sector_deg and tuple(self.sector_deg),
            "azimuth-step": self.azimuth_step_deg,
            "k": describe_k(parse_k(self.k)),
        }


def draw_fans(axes: Axes, grid: MetricGrid, fans: Sequence[Fan]) -> list[Artist]:
    """Draw the fans on axes in the grid's kilometres, and return the entries for the key."""
    entries: list[Artist] = []
    for number, fan in enumerate(fans):
        colour, letter = _COLOURS[number % len(_COLOURS)], chr(ord("A") + number)
        site_km = np.array(grid.to_xy(fan.place.lat, fan.place.lon)) / 1000
        points_km = np.array(grid.to_xy(fan.lat, fan.lon)) / 1000
        axes.plot(*_stretches(site_km, points_km, fan.is_seen), color=colour, lw=0.65, zorder=4)
        doubts = _stretches(site_km, points_km, fan.is_doubtful)
        axes.plot(*doubts, color=_DOUBT_COLOUR, lw=0.8, ls=":", zorder=4)
        axes.plot(*points_km[..., -1], ".", color=colour, ms=1.2, zorder=4)
        axes.plot(*site_km, "o", mfc="white", mec=colour, ms=11, zorder=5)
        label = axes.text(site_km[0], site_km[1], letter, zorder=6, clip_on=True)
        label.set(ha="center", va="center_baseline", size=LABEL_PT, color=INK, weight="bold")
        entries.append(Line2D([], [], color=colour, lw=1, label=f"Seen from {letter}"))
    if any(fan.is_doubtful.any() for fan in fans):
        entries.append(Line2D([], [], color=_DOUBT_COLOUR, ls=":", label="Beyond a void"))
    return entries


def _stretches(site: Floats, points: Floats, is_drawn: Bools) -> Floats:
    """Make strokes [(x, y), vertex], NaN between. A point stands for half a step either way."""
    path = np.concatenate([np.broadcast_to(site[:, None, None], (*points.shape[:2], 1)), points], 2)
    joints = np.concatenate(
        [path[..., :1], (path[..., 1:-1] + path[..., 2:]) / 2, path[..., -1:]], 2
    )
    changes = np.diff(is_drawn.astype(int), prepend=0, append=0)
    starts, ends = joints[:, changes > 0], joints[:, changes < 0]
    return np.stack([starts, ends, np.full_like(starts, np.nan)], axis=-1).reshape(2, -1)
