"""The angles of the ground seen from a place, and how they are fitted into a frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipelines.analysis.geometry import gradient, is_seen
from pipelines.views.picture import round_number
from pipelines.views.sector import Sector
from terrain_io.arrays import Bools, Floats

FRAME_IN = 8.8, 4.0

_SKY_SHARE = 0.22  # of the frame, above the highest ground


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
    def warnings(self) -> list[str]:
        share = (np.isnan(self.heights_m) | self.is_void).any(axis=1).mean()
        gap = f"{max(share, 0.01):.0%} of the view crosses a void or leaves the data"
        return [f"{gap}; the true skyline may be higher there"] if share else []

    def filling_exaggeration(self) -> float:
        low_deg, high_deg = self._span_deg
        fill = self._true_height_deg * (1 - _SKY_SHARE) / max(high_deg - low_deg, 1e-3)
        least = min(1, self._true_height_deg / 30)  # a narrow field may squeeze, to show enough
        return round_number(min(max(fill * 0.85, least), 20), (1, 1.5, 2, 3, 4, 5, 7))

    def frame_deg(self, exaggeration: float) -> tuple[float, float]:
        """The angles of the frame's bottom and top."""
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
