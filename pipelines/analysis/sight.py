"""The straight line between two antennas, and how the ground stands to it."""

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


class Worst(NamedTuple):
    value: float  # NaN if no known ground lies between the ends
    distance_m: float

    @property
    def where(self) -> str:
        return f"at {self.distance_m / 1000:.2f} km"


@dataclass(frozen=True, eq=False)
class SightLine:
    """Everything is NaN if the ground under either antenna is unknown."""

    distance_m: Floats
    ray_m: Floats  # above sea level
    clearance_m: Floats  # of the ray over the ground; negative where it is blocked
    fresnel_m: Floats  # the first zone's radius; NaN without a frequency
    least_rx_height_m: float  # for a clear line; NaN if a void is in the way

    @property
    def worst_clearance_m(self) -> Worst:
        return self._least(self.clearance_m[1:-1])

    @property
    def worst_fresnel_ratio(self) -> Worst:
        """The clearance as a share of the first zone's radius. Planners ask for 0.6."""
        return self._least(self.clearance_m[1:-1] / self.fresnel_m[1:-1])

    @property
    def is_clear(self) -> bool | None:
        """None if no known ground blocks it, but some ground is unknown."""
        if self.worst_clearance_m.value < -GRAZING_M:
            return False
        return None if np.isnan(self.clearance_m).any() else True

    def headlines(self, link: Link) -> list[tuple[str, str]]:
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

    def _least(self, between_ends: Floats) -> Worst:
        if np.isnan(between_ends).all():
            return Worst(math.nan, math.nan)
        at = np.nanargmin(between_ends)
        return Worst(float(between_ends[at]), float(self.distance_m[at + 1]))


def sight_line(distance_m: Floats, elevation_m: Floats, link: Link) -> SightLine:
    """Draw the line over these heights, which include any clutter between the ends."""
    length_m, eye_m = float(distance_m[-1]), float(elevation_m[0]) + link.tx_height_m
    aim = gradient(eye_m, elevation_m[-1:] + link.rx_height_m, length_m, link.k)
    ray_m = height_at_gradient(eye_m, aim, distance_m, link.k)
    skyline = skyline_before(gradient(eye_m, elevation_m[1:], distance_m[1:], link.k))[-1:]
    shadow_m = (height_at_gradient(eye_m, skyline, length_m, link.k) - elevation_m[-1]).item()
    return SightLine(
        distance_m,
        ray_m,
        ray_m - elevation_m,
        fresnel_radius_m(distance_m, length_m, link.frequency_mhz or math.nan),
        math.nan if np.isnan(elevation_m).any() else max(shadow_m, 0),
    )
