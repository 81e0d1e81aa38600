"""The sight line between two antennas, and its clearance over the ground."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipelines.analysis.geometry import (
    GRAZING_M,
    fresnel_radius_m,
    gradient,
    height_at_gradient,
    skyline_before,
)
from pipelines.analysis.paths import Link
from terrain_io.support.arrays import Floats

_VERDICTS = {True: "clear", False: "blocked", None: "unknown, as ground is missing"}


class PathMinimum(NamedTuple):
    """The least value between a path's ends. It is NaN if no known ground lies between them."""

    value: float
    distance_m: float

    @property
    def where(self) -> str:
        """The distance from the transmitter, in words."""
        return f"at {self.distance_m / 1000:.2f} km"


@dataclass(frozen=True, eq=False)
class SightLine:
    """The ray between two antennas. Its heights are NaN if the ground under either is unknown.

    Attributes
    ----------
    distance_m : ndarray
        The distance of each point from the transmitter.
    ray_m : ndarray
        The height of the ray above sea level.
    clearance_m : ndarray
        The height of the ray above the ground. It is negative where the ray is blocked.
    fresnel_m : ndarray
        The radius of the first Fresnel zone, or NaN if there is no frequency.
    least_rx_height_m : float
        The lowest receiving antenna that would have a clear line, or NaN if a void is in the way.
    """

    distance_m: Floats
    ray_m: Floats
    clearance_m: Floats
    fresnel_m: Floats
    least_rx_height_m: float

    @property
    def worst_clearance_m(self) -> PathMinimum:
        """The least clearance between the two ends."""
        return self._minimum(self.clearance_m[1:-1])

    @property
    def worst_fresnel_ratio(self) -> PathMinimum:
        """The least clearance as a share of the Fresnel radius. Planners ask for 0.6."""
        return self._minimum(self.clearance_m[1:-1] / self.fresnel_m[1:-1])

    @property
    def is_clear(self) -> bool | None:
        """Whether the line is clear, or None if only unknown ground could block it."""
        if self.worst_clearance_m.value < -GRAZING_M:
            return False
        return None if np.isnan(self.clearance_m).any() else True

    def headlines(self, link: Link) -> list[tuple[str, str]]:
        """Describe the line in words, as (label, text) pairs."""
        clearance, fresnel = self.worst_clearance_m, self.worst_fresnel_ratio
        verdict = _VERDICTS[self.is_clear]
        if math.isfinite(clearance.value):
            verdict += f"; worst clearance {clearance.value:.1f} m {clearance.where}"
        if self.is_clear is False and math.isfinite(self.least_rx_height_m):
            verdict += f"; the receiver needs {math.ceil(self.least_rx_height_m * 10) / 10} m"
        lines = [("line of sight", verdict)]
        if math.isfinite(fresnel.value):
            share = f"worst clearance {fresnel.value:.2f} of its radius {fresnel.where}"
            lines.append(("Fresnel zone", f"{share}, for {link.frequency_mhz:g} MHz"))
        return lines

    def _minimum(self, between_ends: Floats) -> PathMinimum:
        if np.isnan(between_ends).all():
            return PathMinimum(math.nan, math.nan)
        at = np.nanargmin(between_ends)
        return PathMinimum(float(between_ends[at]), float(self.distance_m[at + 1]))


def sight_line(distance_m: Floats, elevation_m: Floats, link: Link) -> SightLine:
    """Compute the sight line over some heights, which must already include any clutter."""
    length_m, eye_m = float(distance_m[-1]), float(elevation_m[0]) + link.tx_height_m
    ray_gradient = gradient(eye_m, elevation_m[-1:] + link.rx_height_m, length_m, link.k)
    ray_m = height_at_gradient(eye_m, ray_gradient, distance_m, link.k)
    skyline = skyline_before(gradient(eye_m, elevation_m[1:], distance_m[1:], link.k))[-1:]
    shadow_m = (height_at_gradient(eye_m, skyline, length_m, link.k) - elevation_m[-1]).item()
    return SightLine(
        distance_m=distance_m,
        ray_m=ray_m,
        clearance_m=ray_m - elevation_m,
        fresnel_m=fresnel_radius_m(distance_m, length_m, link.frequency_mhz or math.nan),
        least_rx_height_m=math.nan if np.isnan(elevation_m).any() else max(shadow_m, 0),
    )
