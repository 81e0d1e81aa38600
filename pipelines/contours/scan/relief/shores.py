"""Telling the sea from lakes, and giving each its level. Heights are in intervals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pipelines.contours.scan.label.guide import Guide
from pipelines.contours.scan.mesh import Mesh
from pipelines.contours.scan.trace.network import Network
from terrain_io.support.arrays import Bools, Floats, Ints

_SEA_LEVEL_M = 1.05  # a guide within this of 0 shows the sea
_LEAST_SEA_SHARE = 0.005  # of the map, for water that only its shore shows to be the sea
_SEA_SHORE = 0.8  # the lowest tenth of a sea's shore lies below this level
_MAYBE_SEA_SHORE = 2.5  # and below this, large water is left void: it may be either
_LEVEL_SHORE = 2.0  # the spread of a lake's shore; more takes rivers for lakes
_LONG_LINE = 25  # line widths
_WIDE_CELLS = 25  # water this wide is void if it has no one level


@dataclass(frozen=True, eq=False)
class Shores:
    """The water, on a mesh finer than the surface's."""

    mesh: Mesh
    is_sea: Bools
    bodies: Ints  # the other waters, numbered from 1
    inside: Bools
    is_drawn: Bools  # as water, where the rest of the sea is only the guide's flat 0 m

    @classmethod
    def of(cls, network: Network, guide: Guide | None, fallback: Mesh, inside: Bools) -> "Shores":
        """Find the waters, and the sea as far as a guide shows it. `inside` is on `fallback`."""
        mesh, water = network.strokes.mesh, ndimage.uniform_filter(network.strokes.water, 3)
        inside = inside.ravel()[fallback.nearest(mesh.nodes)].reshape(mesh.shape)
        is_tinted = _bodies(opened(water > 0.6, 3) & inside)
        is_sea, is_wet = np.zeros(mesh.shape, bool), is_tinted | (water > 0.3)
        if guide and guide.sampled:
            is_sea = _guided_sea(network, guide, mesh, is_wet) & inside
        return cls(mesh, is_sea, ndimage.label(is_tinted & ~is_sea)[0], inside, is_wet)

    def on(self, mask: Bools, mesh: Mesh) -> Bools:
        return np.asarray(mask.ravel()[self.mesh.nearest(mesh.nodes)].reshape(mesh.shape))

    @property
    def large(self) -> list[int]:
        """The bodies that run off the map and are large enough to be the sea."""
        rim = self.inside & ~ndimage.minimum_filter(self.inside, 7, mode="constant")
        sizes = np.bincount(self.bodies.ravel()) / self.inside.sum()
        return [
            n for n in np.unique(self.bodies[rim]).tolist() if n and sizes[n] > _LEAST_SEA_SHARE
        ]

    def with_low_waters_as_sea(self, mesh: Mesh, surface: Floats, zero: float) -> "Shores":
        shores = self._shore_levels(mesh, surface)
        is_low = np.abs(shores[:, 0] - zero + _SEA_SHORE) < 2 * _SEA_SHORE
        has_sea = self.is_sea.any() or is_low[self.large].any()  # then low inlets are of it too
        adjoining = np.setdiff1d(self.bodies[ndimage.maximum_filter(self.is_sea, 3)], 0)
        is_low[adjoining] |= ~(shores[adjoining, 2] - zero > _MAYBE_SEA_SHORE)
        seas = np.flatnonzero(is_low & has_sea)
        is_new = np.isin(self.bodies, seas)
        return replace(self, is_sea=self.is_sea | is_new, bodies=self.bodies * ~is_new)

    def lake_levels(self, mesh: Mesh, surface: Floats, zero: float) -> tuple[Floats, Bools]:
        """Give each body its level, NaN if it is unknown, and mark the rivers, which have none."""
        lowest, low, high = self._shore_levels(mesh, surface).T
        is_level = high - low < _LEVEL_SHORE
        for body in self.large:
            is_level[body] &= abs(lowest[body] - zero) > _MAYBE_SEA_SHORE
        is_wide = np.isin(np.arange(len(low)), self.bodies[opened(self.bodies > 0, _WIDE_CELLS)])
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
    long = lines.points[(lines.lengths > _LONG_LINE * network.strokes.width_px)[lines.owners]]
    is_zero = opened(is_zero & ~opened(closed(mesh.totals(long) > 0, 9), 3), 5)
    if not is_zero.any():
        return is_zero
    spacing_px = coarse.step_px * np.sqrt(np.isfinite(heights_m).sum() / max(len(guide.posts), 1))
    is_near = ndimage.distance_transform_edt(~is_zero) * mesh.step_px < 3 * spacing_px
    return np.asarray(ndimage.binary_propagation(is_zero, mask=is_zero | (is_wet & is_near)))


def _bodies(is_wet: Bools) -> Bools:
    """Drop the puddles."""
    bodies = ndimage.label(is_wet)[0]
    return np.asarray(is_wet & (np.bincount(bodies.ravel()) >= 60)[bodies])


def closed(mask: Bools, size: int) -> Bools:
    return np.asarray(ndimage.minimum_filter(ndimage.maximum_filter(mask, size), size))


def opened(mask: Bools, size: int) -> Bools:
    return np.asarray(ndimage.maximum_filter(ndimage.minimum_filter(mask, size), size))
