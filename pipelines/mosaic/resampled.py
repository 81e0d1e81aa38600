"""Resampling a source that exists only on the 500 m lattice, such as sheets, to another target."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np

from pipelines.sources.base import NO_ORIGIN, Patch, Source
from terrain_io.geo.approximate import approximate
from terrain_io.geo.bilinear import blend_heights, corner_weights, vote_codes
from terrain_io.geo.bounds import Bounds, box_outline
from terrain_io.geo.datums import Datum, Pair, in_north_america, is_grid_shift
from terrain_io.geo.lattice import CENTRAL_X, Window
from terrain_io.geo.positions import TOLERANCE_M
from terrain_io.geo.targets import Target, ZoneTarget
from terrain_io.geo.zones import outside_nad27
from terrain_io.support.arrays import Floats, Ints

_CORNERS_X, _CORNERS_Y = np.array([[0], [1], [0], [1]]), np.array([[0], [0], [1], [1]])


class _WindowPair(NamedTuple):
    """A window of the lattice, and one of the target that holds the nodes lying on it."""

    on_lattice: Window
    on_target: Window


class _Zone(NamedTuple):
    source: Source  # It is narrowed to the zone.
    pairs: tuple[_WindowPair, ...]


@dataclass(frozen=True)
class ResampledSource:
    """A `Source` that gives a bilinear height, and the code with most weight, as a lookup does.

    Each node is taken from the zone with the nearest central meridian, so zones meet with no seam.
    """

    lattice: ZoneTarget
    target: Target
    zones: tuple[_Zone, ...]

    @classmethod
    def of(cls, source: Source, datum: Datum, target: Target) -> Self:
        """Adapt a source that is sampled on the lattice of `datum`."""
        lattice, by_zone = ZoneTarget(datum), defaultdict[int, list[_WindowPair]](list)
        for window in source.windows():
            rim = box_outline(window.x0 - 1, window.y0 - 1, window.x1, window.y1)
            lon, lat = lattice.to_crs(window.zone, *rim, target.datum.geographic_crs)
            if target.datum.is_nad27 and not (datum.is_nad27 or in_north_america(lon, lat).any()):
                raise outside_nad27(float(lon[0]), float(lat[0]))
            (found,) = target.windows_covering(np.array([Bounds.of_points(lat, lon)]))
            by_zone[window.zone] += [_WindowPair(window, each) for each in found]
        zones = (_narrowed(source, by_zone[zone]) for zone in sorted(by_zone) if by_zone[zone])
        return cls(lattice, target, tuple(zones))

    @property
    def files(self) -> list[str]:
        return [file for zone in self.zones for file in zone.source.files]

    def windows(self) -> list[Window]:
        return [pair.on_target for zone in self.zones for pair in zone.pairs]

    def within(self, window: Window) -> Self:
        zones = (
            _narrowed(zone.source, near)
            for zone in self.zones
            if (near := [pair for pair in zone.pairs if pair.on_target.overlaps(window)])
        )
        return replace(self, zones=tuple(zones))

    def sample(self, window: Window) -> Patch:
        found = Patch(None, None, np.full(window.shape, NO_ORIGIN, np.int32))
        found.spacings_m = [self.lattice.spacing_m] * len(self.files)
        # This is how far each node lies from the meridian of the zone that gave it a height.
        best_offsets = np.full(window.shape, np.inf)
        files_before = 0
        for zone in self.zones:
            if near := [pair for pair in zone.pairs if pair.on_target.overlaps(window)]:
                extent = reduce(Window.union, (pair.on_lattice for pair in near))
                x, y = self._on_lattice(window, extent.zone)
                is_on_extent = (x > extent.x0 - 1) & (x < extent.x1)
                is_on_extent &= (y > extent.y0 - 1) & (y < extent.y1)
                offsets = np.abs(x - CENTRAL_X)
                if (at := np.flatnonzero(is_on_extent & (offsets < best_offsets))).size:
                    patch = _interpolate(zone.source, extent.zone, x.take(at), y.take(at))
                    _put(found, at, patch, files_before)
                    if patch.heights_m is not None:
                        known = at[np.isfinite(patch.heights_m)]
                        best_offsets.put(known, offsets.take(known))
            files_before += len(zone.source.files)
        return found

    def _on_lattice(self, window: Window, zone: int) -> Pair:
        """Find the places of the target's nodes in one zone, as node numbers with fractions."""
        lattice, crs = self.lattice, self.lattice.datum.geographic_crs

        def exact(x: Floats, y: Floats) -> Pair:
            return lattice.from_crs(zone, *self.target.to_crs(window.zone, x, y, crs), crs)

        spans = range(window.x0, window.x1), range(window.y0, window.y1)
        # A shift grid has kinks that the middle of a patch may not show, so none is approximated.
        tolerance_m = -1 if is_grid_shift(self.target.datum.shift) else TOLERANCE_M
        return approximate(exact, *spans, tolerance_m / lattice.spacing_m)


def _narrowed(source: Source, pairs: Sequence[_WindowPair]) -> _Zone:
    extent = reduce(Window.union, (pair.on_lattice for pair in pairs))
    return _Zone(source.within(extent.padded(1)), tuple(pairs))


def _interpolate(source: Source, zone: int, x: Floats, y: Floats) -> Patch:
    """Interpolate a source between its nodes. The patch's arrays have one value a point."""
    west, south = np.floor(x).astype(np.intp), np.floor(y).astype(np.intp)
    window = Window(
        zone, int(west.min()), int(south.min()), int(west.max()) + 2, int(south.max()) + 2
    )
    patch, weights = source.sample(window), corner_weights(x - west, y - south)
    corners = (south - window.y0 + _CORNERS_Y) * window.shape[1] + west - window.x0 + _CORNERS_X
    heights_m, codes = patch.heights_m, patch.codes
    nearest = np.take_along_axis(corners, weights.argmax(axis=0)[None], axis=0)[0]
    return Patch(
        None if heights_m is None else blend_heights(heights_m.take(corners), weights),
        None if codes is None else vote_codes(codes.take(corners), weights),
        patch.origins.take(nearest),
        patch.findings,
    )


def _put(found: Patch, at: Ints, patch: Patch, files_before: int) -> None:
    """Put a zone's known values at these flat indexes."""
    has_value = np.zeros(at.size, bool)
    if patch.heights_m is not None:
        if found.heights_m is None:
            found.heights_m = np.full(found.origins.shape, np.nan, np.float32)
        has_value = np.isfinite(patch.heights_m)
        found.heights_m.put(at[has_value], patch.heights_m[has_value])
    if patch.codes is not None:
        if found.codes is None:
            found.codes = np.zeros(found.origins.shape, np.uint8)
        found.codes.put(at[patch.codes > 0], patch.codes[patch.codes > 0])
        has_value |= patch.codes > 0
    has_value &= patch.origins != NO_ORIGIN
    found.origins.put(at[has_value], patch.origins[has_value] + files_before)
    found.findings += patch.findings
