"""The visibility diagrams of the ERL report: fans of rays, drawn wherever the ground is seen."""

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

MAX_FANS = 26  # Each fan is marked with a letter.

_COLOURS = ("#111111", "#b5179e", "#6b3d12", "#4a1fb8")
_PAST_VOID_COLOUR = "#8d8d8d"
_MIN_RAY_STEPS, _MAX_RAY_STEPS = 30, 2000
# The default range is the longer of these two, and 3 km is the range in the report.
_DEFAULT_RANGE_POSTS, _MIN_DEFAULT_RANGE_KM = 30, 3


class Fan(NamedTuple):
    """The rays from one viewpoint. Each array is indexed [ray, step]."""

    place: Place
    lat: Floats
    lon: Floats
    is_seen: Bools
    is_doubtful: Bools  # No known ground hides the point, but a void is in the way.


@dataclass(frozen=True)
class Fans:
    """Viewpoints for `draw_contours`, which draws rays from each wherever the ground is seen.

    Parameters
    ----------
    places : sequence of Place, str or (lat, lon)
        The viewpoints, up to 26 of them.
    height_m : float, default 10
        The height of the eye above the ground, in metres.
    range_km : float, optional
        The length of the rays, in kilometres. By default, it is about 30 posts, and at least 3 km.
    sector_deg : (float, float), optional
        The azimuths between which to draw rays, clockwise from the first to the second, in degrees
        from true north. By default, the rays go all round.
    azimuth_step_deg : float, default 3
        The angle between rays, from 0.25 to 180 degrees.
    k : float or str, default 4/3
        The effective earth-radius factor, which allows for refraction. Give a number, or text such
        as "4/3" or "flat".

    Raises
    ------
    UsageError
        If a value is out of range.

    Examples
    --------
    >>> fans = Fans(["49.37,-123.08"], height_m=30, range_km=10)
    >>> draw_contours("sample/db", fans=fans, dpi=60).save("fan.png")
    """

    places: Sequence[PlaceLike]
    height_m: float = DEFAULT_HEIGHT_M
    range_km: float | None = None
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
        """Return the length of the rays.

        Parameters
        ----------
        terrain : Terrain
            The terrain whose spacing sets the default length.

        Returns
        -------
        float
            `range_km` if it was given, or else the default, in kilometres.
        """
        if self.range_km is not None:
            return check_range(self.range_km)
        range_km = max(_DEFAULT_RANGE_POSTS * terrain.spacing_m / 1000, _MIN_DEFAULT_RANGE_KM)
        return round_number(range_km, (1, 1.5, 2, 3, 5))

    def trace(self, terrain: Terrain) -> list[Fan]:
        """Find which points of each ray can be seen.

        Parameters
        ----------
        terrain : Terrain
            The terrain to look over.

        Returns
        -------
        list of Fan
            One named tuple for each viewpoint. It has the `place`, and the arrays `lat`, `lon`,
            `is_seen` and `is_doubtful`, indexed [ray, step]. A doubtful point lies past a void.

        Raises
        ------
        DataError
            If the terrain has no height at a viewpoint.
        """
        range_m, k = self.reach_km(terrain) * 1000, parse_k(self.k)
        steps = int(np.clip(round(range_m / terrain.spacing_m), _MIN_RAY_STEPS, _MAX_RAY_STEPS))
        distances_m = np.linspace(0, range_m, steps + 1)[1:]
        start_deg, end_deg = self.sector_deg or (0, 360)
        sweep_deg = (end_deg - start_deg) % 360 or 360
        turns_deg = np.arange(0, min(sweep_deg + 1e-9, 360 - 1e-9), self.azimuth_step_deg)
        fans = []
        for place in (parse_place(each, terrain) for each in self.places):
            eye_m = terrain_height_m(terrain, place) + self.height_m
            lat, lon = rays(place.lat, place.lon, start_deg + turns_deg, distances_m)
            heights_m = lookup_without_sea_floor(terrain, lat, lon).elevation_m
            is_unblocked = is_seen(gradient(eye_m, heights_m, distances_m, k))
            is_past_void = np.logical_or.accumulate(np.isnan(heights_m), axis=1)
            fans.append(
                Fan(place, lat, lon, is_unblocked & ~is_past_void, is_unblocked & is_past_void)
            )
        return fans

    def options(self, terrain: Terrain) -> dict[str, object]:
        """Express the fans as options of `terrain view contour`.

        Parameters
        ----------
        terrain : Terrain
            The terrain whose datum and spacing settle the places and the default range.

        Returns
        -------
        dict
            The value of each option, by its name without the leading dashes.
        """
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
    """Draw the fans on axes that are in kilometres, and return their legend entries."""
    entries: list[Artist] = []
    for number, fan in enumerate(fans):
        colour, letter = _COLOURS[number % len(_COLOURS)], chr(ord("A") + number)
        site_km = np.array(grid.to_xy(fan.place.lat, fan.place.lon)) / 1000
        points_km = np.array(grid.to_xy(fan.lat, fan.lon)) / 1000
        axes.plot(*_line_segments(site_km, points_km, fan.is_seen), color=colour, lw=0.65, zorder=4)
        past_void = _line_segments(site_km, points_km, fan.is_doubtful)
        axes.plot(*past_void, color=_PAST_VOID_COLOUR, lw=0.8, ls=":", zorder=4)
        axes.plot(*points_km[..., -1], ".", color=colour, ms=1.2, zorder=4)
        axes.plot(*site_km, "o", mfc="white", mec=colour, ms=11, zorder=5)
        label = axes.text(site_km[0], site_km[1], letter, zorder=6, clip_on=True)
        label.set(ha="center", va="center_baseline", size=LABEL_PT, color=INK, weight="bold")
        entries.append(Line2D([], [], color=colour, lw=1, label=f"Seen from {letter}"))
    if any(fan.is_doubtful.any() for fan in fans):
        entries.append(Line2D([], [], color=_PAST_VOID_COLOUR, ls=":", label="Beyond a void"))
    return entries


def _line_segments(site: Floats, points: Floats, is_drawn: Bools) -> Floats:
    """Make one segment for each run of points to draw, as x and y rows with NaN between segments.

    Each point stands for the ray from half a step before it to half a step after it.
    """
    path = np.concatenate([np.broadcast_to(site[:, None, None], (*points.shape[:2], 1)), points], 2)
    joints = np.concatenate(
        [path[..., :1], (path[..., 1:-1] + path[..., 2:]) / 2, path[..., -1:]], 2
    )
    changes = np.diff(is_drawn.astype(int), prepend=0, append=0)
    starts, ends = joints[:, changes > 0], joints[:, changes < 0]
    return np.stack([starts, ends, np.full_like(starts, np.nan)], axis=-1).reshape(2, -1)
