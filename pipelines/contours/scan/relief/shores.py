"""Tell the sea from lakes, and give each lake its level."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Bools, Floats, Ints

_SEA_LEVEL_M = 1.05  # A guide that is this near to 0 m shows the sea.
_LEAST_SEA_SHARE = 0.005  # Without a guide, the sea must cover this share of the map.
_SEA_SHORE_LEVELS = (-3, 1)  # The lowest tenth of a sea's shore is fitted between these.
_AMBIGUOUS_SHORE_LEVEL = 2.5  # Water below this level that runs off the map may be the sea.
_LAKE_SHORE_SPREAD = 2.0  # A shore that spans more intervals is a river's.
_LONG_LINE_WIDTHS = 25  # Lines this long are contours, so the ground among them is not sea.
_WIDE_WATER_NODES = 25  # Water this wide is no river, and is void if it has no one level.


@dataclass(frozen=True, eq=False)
class Shores:
    """The water, on a mesh finer than the surface's."""

    mesh: Mesh
    is_sea: Bools
    bodies: Ints  # The other waters are numbered from 1.
    inside: Bools
    is_drawn: Bools  # The map shows water here. The rest of the sea is only the guide's 0 m.

    @classmethod
    def of(
        cls, network: Network, guide: Guide | None, surface_mesh: Mesh, inside: Bools
    ) -> "Shores":
        """Find the waters, and the sea as far as a guide shows it.

        `inside` marks the map area on `surface_mesh`.
        """
        mesh, is_wet = network.strokes.mesh, network.strokes.water
        inside = inside.ravel()[surface_mesh.nearest(mesh.nodes)].reshape(mesh.shape)
        is_sea = np.zeros(mesh.shape, bool)
        if guide and guide.sampled:
            is_sea = _guided_sea(network, guide, mesh, is_wet) & inside
        return cls(mesh, is_sea, ndimage.label(is_wet & inside & ~is_sea)[0], inside, is_wet)

    def on(self, mask: Bools, mesh: Mesh) -> Bools:
        """Resample a mask from the water's mesh to another."""
        return np.asarray(mask.ravel()[self.mesh.nearest(mesh.nodes)].reshape(mesh.shape))

    @property
    def possible_seas(self) -> list[int]:
        """The bodies that run off the map and are large enough to be the sea."""
        rim = self.inside & ~ndimage.minimum_filter(self.inside, 7, mode="constant")
        sizes = np.bincount(self.bodies.ravel()) / self.inside.sum()
        return [
            n for n in np.unique(self.bodies[rim]).tolist() if n and sizes[n] > _LEAST_SEA_SHARE
        ]

    def with_low_waters_as_sea(self, mesh: Mesh, surface: Floats, zero: float) -> "Shores":
        """Add to the sea the waters whose shores are near `zero`, which is the level of 0 m."""
        shores = self._shore_levels(mesh, surface)
        lowest = shores[:, 0] - zero
        is_low = (lowest > _SEA_SHORE_LEVELS[0]) & (lowest < _SEA_SHORE_LEVELS[1])
        # If there is any sea, small and low inlets are part of it too.
        has_sea = self.is_sea.any() or is_low[self.possible_seas].any()
        adjoining = np.setdiff1d(self.bodies[ndimage.maximum_filter(self.is_sea, 3)], 0)
        is_low[adjoining] |= ~(shores[adjoining, 2] - zero > _AMBIGUOUS_SHORE_LEVEL)
        seas = np.flatnonzero(is_low & has_sea)
        is_new = np.isin(self.bodies, seas)
        return replace(self, is_sea=self.is_sea | is_new, bodies=self.bodies * ~is_new)

    def lake_levels(
        self, mesh: Mesh, surface: Floats, zero: float, interval_m: float, is_below_sea: bool
    ) -> tuple[Floats, Bools]:
        """Give each body its level, NaN if it is unknown, and mark the rivers, which have none.

        A lake that runs off the map lies below the sea only if a known height `is_below_sea`.
        """
        lowest, low, high = self._shore_levels(mesh, surface).T
        is_level = high - low < _LAKE_SHORE_SPREAD
        # A steep coast hides its lowest lines, so the sea's shore can seem to be 25 m high.
        lowest_lake = max(_AMBIGUOUS_SHORE_LEVEL, 25 / interval_m)
        for body in self.possible_seas:
            above = lowest[body] - zero
            is_level[body] &= (abs(above) if is_below_sea else above) > lowest_lake
        wide = self.bodies[ndimage.grey_opening(self.bodies > 0, _WIDE_WATER_NODES)]
        is_wide = np.isin(np.arange(len(low)), wide)
        return np.where(is_level, low, np.nan), ~is_level & ~is_wide

    def _shore_levels(self, mesh: Mesh, surface: Floats) -> Floats:
        """List for each body three quantiles of the surface along its shore."""
        is_dry = self.inside & (self.bodies == 0) & ~self.is_sea
        is_shore = ((self.bodies > 0) & ndimage.maximum_filter(is_dry, 3)).ravel()
        owners, levels = self.bodies.ravel()[is_shore], mesh.at(surface, self.mesh.nodes[is_shore])
        found = np.full((self.bodies.max() + 1, 3), np.nan)
        for body in np.unique(owners):
            found[body] = np.quantile(levels[owners == body], [0.1, 0.25, 0.75])
        return found


def _guided_sea(network: Network, guide: Guide, mesh: Mesh, is_wet: Bools) -> Bools:
    """Take the guide's flat 0 m where no contour runs, and carry it over the water to the shore."""
    assert guide.sampled
    coarse, heights_m = guide.sampled
    is_zero = np.abs(coarse.at(heights_m, mesh.nodes)).reshape(mesh.shape) < _SEA_LEVEL_M
    lines = network.lines
    is_long = lines.lengths > _LONG_LINE_WIDTHS * network.strokes.width_px
    has_lines = mesh.totals(lines.points[is_long[lines.owners]]) > 0
    is_contoured = ndimage.grey_opening(ndimage.grey_closing(has_lines, 9), 3)
    is_zero = ndimage.grey_opening(is_zero & ~is_contoured, 5)
    if not is_zero.any():
        return np.asarray(is_zero)
    spacing_px = coarse.step_px * np.sqrt(np.isfinite(heights_m).sum() / max(len(guide.posts), 1))
    is_near = ndimage.distance_transform_edt(~is_zero) * mesh.step_px < 3 * spacing_px
    return np.asarray(ndimage.binary_propagation(is_zero, mask=is_zero | (is_wet & is_near)))
