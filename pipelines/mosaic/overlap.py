"""Measuring how each source file differs from the ground that was laid before it."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from pipelines.mosaic.mosaic import MosaicWindow
from pipelines.sources.base import NO_ORIGIN, Patch
from terrain_io.geo.crs import WGS84
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.support.arrays import Bools, Floats, Ints

_QUANTILES = 15  # The number is odd, so that the median is one of them.
_QUANTILE_LEVELS = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
_QUARTILE_GAP_PER_SD = 2 * NormalDist().inv_cdf(0.75)
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
_MAX_SAMPLES = 2048  # So many of a file's nodes give its median difference to 3% of the spread.
_SHORE_M = 5  # A source at 0 m over ground lower than this is taken to show the sea.
_MIN_HEIGHT_FOR_RATIO_M = 3
_MAP_BLOCKS_PER_WINDOW = 2500  # More blocks would be finer than the report's map.
_SAMPLES_PER_BLOCK_SIDE = 3


@dataclass(frozen=True)
class Overlap:
    """One file compared with one earlier source, in one window.

    A difference is the height in the file minus the height under it.
    """

    source: int
    file: str
    under_source: int
    under_file: str  # The earlier source's file that has most of the nodes.
    nodes: int
    quantiles_m: list[float]  # Each is the middle difference of an equal share of the nodes.
    ratio: float | None  # The median ratio of the heights, or None on ground near sea level.
    relief_m: float  # The interquartile range of the file's heights.
    under_relief_m: float
    spacing_m: float  # The post spacing of the coarser of the two.
    lat: float  # The place is the middle of the nodes.
    lon: float


class PooledDifference(NamedTuple):
    """The figures of several overlaps together."""

    nodes: int
    median_m: float
    spread_m: float  # The standard deviation that the quartiles imply, which outliers do not move.
    ratio: float | None


@dataclass(frozen=True)
class DifferenceMap:
    """The mean difference in each square block of nodes, southern row first; NaN for none."""

    window: Window
    block_nodes: int
    blocks_m: Floats


def pool_overlaps(overlaps: Sequence[Overlap]) -> PooledDifference:
    """Join overlaps, each weighted by its nodes."""
    low_m, median_m, high_m = _weighted_quantiles(
        np.ravel([each.quantiles_m for each in overlaps]),
        np.repeat([each.nodes for each in overlaps], _QUANTILES),
        [0.25, 0.5, 0.75],
    )
    ratio = None
    if with_ratio := [(each.ratio, each.nodes) for each in overlaps if each.ratio]:
        ratios, nodes = np.transpose(with_ratio)
        ratio = round(_weighted_quantiles(ratios, nodes, [0.5])[0], 3)
    return PooledDifference(
        nodes=sum(each.nodes for each in overlaps),
        median_m=round(median_m, 2) + 0.0,  # Adding 0.0 turns -0.0 into 0.0.
        spread_m=round((high_m - low_m) / _QUARTILE_GAP_PER_SD, 2),
        ratio=ratio,
    )


def _weighted_quantiles(values: Floats, weights: Floats, shares: list[float]) -> list[float]:
    order = np.argsort(values, kind="stable")
    middles = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return [float(each) for each in np.interp(shares, middles, values[order])]


@dataclass
class OverlapMeter:
    """Compares each source with what lies under it, as `Mosaic.read` lays it on `window`.

    The sources in `uncompared`, such as fills, are not measurements, and are left out whether they
    lie over or under. So is the sea, on which any two sources agree whatever their units.
    """

    target: Target
    window: Window
    is_counted: Bools
    uncompared: Collection[int]
    max_samples: int
    overlaps: list[Overlap] = field(default_factory=list)
    maps: list[DifferenceMap] = field(default_factory=list)

    @classmethod
    def of_block(
        cls,
        target: Target,
        window: Window,
        uncompared: Collection[int],
        max_samples: int = _MAX_SAMPLES,
    ) -> Self:
        """Make the meter for a block of pages, whose last row and column are its neighbours'."""
        is_counted = target.is_filled(window)
        is_counted[-1], is_counted[:, -1] = False, False
        return cls(target, window, is_counted, uncompared, max_samples)

    def __call__(
        self, under: MosaicWindow, number: int, files: Sequence[str], patch: Patch
    ) -> None:
        over_m, under_m = patch.heights_m, under.heights_m
        under_spans = {n: span for n, span in under.spans.items() if n not in self.uncompared}
        if over_m is None or number in self.uncompared or not under_spans:
            return
        is_shared = np.isfinite(over_m) & self.is_counted
        # Low ground is taken for sea if either source has exactly 0 m. NaN fails both comparisons.
        is_shared &= (under_m > _SHORE_M) | ((under_m <= _SHORE_M) & (under_m != 0) & (over_m != 0))
        for other in under.spans.keys() - under_spans.keys():
            span = under.spans[other]
            is_shared &= (under.height_origins < span.start) | (under.height_origins >= span.stop)
        if not is_shared.any():
            return
        self.maps.append(_difference_map(self.window, over_m, under_m, is_shared))
        source_of_file = np.full(len(under.files) + 1, NO_ORIGIN)  # NO_ORIGIN indexes the last.
        for other, span in under_spans.items():
            source_of_file[span.start : span.stop] = other
        groups = list(
            self._sample_by_file(is_shared, patch.origins, under.height_origins, source_of_file)
        )
        width = self.window.shape[1]
        # A group is placed at its middle row, and the mean column of every 16th sampled node.
        middles = [(at[at.size // 2] // width, (at[::16] % width).mean()) for *_, at in groups]
        rows, columns = np.reshape(middles, (-1, 2)).T
        lons, lats = self.target.to_crs(
            self.window.zone, columns + float(self.window.x0), rows + float(self.window.y0), WGS84
        )
        for (origin, under_source, nodes, at), lat, lon in zip(groups, lats, lons, strict=True):
            under_origin = int(np.bincount(under.height_origins.take(at)).argmax())
            own_spacing_m = patch.spacings_m[origin] if origin < len(patch.spacings_m) else 0
            spacings_m = own_spacing_m, under.spacings_m[under_origin]
            upper_m, lower_m = over_m.take(at), under_m.take(at)
            self.overlaps.append(
                Overlap(
                    source=number,
                    file=files[origin],
                    under_source=under_source,
                    under_file=under.files[under_origin],
                    nodes=nodes,
                    quantiles_m=_quantiles_m(upper_m - lower_m),
                    ratio=_ratio(upper_m, lower_m),
                    relief_m=_relief_m(upper_m),
                    under_relief_m=_relief_m(lower_m),
                    spacing_m=round(max(each or self.target.spacing_m for each in spacings_m)),
                    lat=round(float(lat), 4),
                    lon=round((float(lon) + 180) % 360 - 180, 4),
                )
            )

    def _sample_by_file(
        self, is_shared: Bools, origins: Ints, under_origins: Ints, source_of_file: Ints
    ) -> Iterator["_SampledNodes"]:
        """Sample the shared nodes of each pair of a file and an earlier source.

        Origins change seldom along a row, so the nodes are grouped as runs and not one by one.
        """
        layers = [each.ravel() for each in (is_shared, origins, under_origins)]
        is_start = np.zeros(is_shared.size + 1, bool)
        is_start[[0, -1]] = True
        for layer in layers:
            is_start[1:-1] |= layer[1:] != layer[:-1]
        edges = np.flatnonzero(is_start)
        is_shared_run, files, under_files = (layer[edges[:-1]] for layer in layers)
        sources = source_of_file[under_files]
        runs = np.flatnonzero(is_shared_run & (files != NO_ORIGIN) & (sources != NO_ORIGIN))
        keys = files[runs].astype(np.int64) * (source_of_file.max() + 1) + sources[runs]
        order = np.argsort(keys, kind="stable")
        # Multiples of the golden ratio spread evenly, and fall into step with no row's length.
        shares = np.sort(np.arange(self.max_samples) * _GOLDEN_RATIO % 1)
        for own in np.split(runs[order], np.flatnonzero(np.diff(keys[order])) + 1):
            if own.size:
                ends = np.cumsum(edges[own + 1] - edges[own])
                nodes = int(ends[-1])
                ranks = np.arange(nodes) if nodes <= shares.size else (shares * nodes).astype(int)
                run = np.searchsorted(ends, ranks, side="right")
                at = edges[own[run] + 1] - (ends[run] - ranks)
                yield _SampledNodes(int(files[own[0]]), int(sources[own[0]]), nodes, at)


class _SampledNodes(NamedTuple):
    origin: int
    under_source: int
    nodes: int
    at: Ints  # The flat indexes of the nodes that were sampled.


def _quantiles_m(differences_m: Floats) -> list[float]:
    """Find the quantiles, each as the mean of the two values nearest its rank."""
    ranks, ordered_m = _QUANTILE_LEVELS * differences_m.size - 0.5, np.sort(differences_m)
    below, above = ranks.astype(int), np.minimum(np.ceil(ranks), ordered_m.size - 1).astype(int)
    return list(((ordered_m[below] + ordered_m[above].astype(float)) / 2).round(2).tolist())


def _relief_m(heights_m: Floats) -> float:
    ordered_m, quarter = np.sort(heights_m), heights_m.size // 4
    return round(float(ordered_m[-1 - quarter] - ordered_m[quarter]), 1)


def _ratio(upper_m: Floats, lower_m: Floats) -> float | None:
    """Find the median ratio of the heights, or None if most of them are too low to give one."""
    is_high = np.minimum(upper_m, lower_m) > _MIN_HEIGHT_FOR_RATIO_M
    ratios = np.sort(upper_m[is_high] / lower_m[is_high])
    return round(float(ratios[ratios.size // 2]), 4) if 2 * ratios.size >= is_high.size else None


def _difference_map(
    window: Window, over_m: Floats, under_m: Floats, is_shared: Bools
) -> DifferenceMap:
    """Average a few of the differences in each block, over the box that bounds the shared nodes."""
    (y0, y1), (x0, x1) = (
        (np.flatnonzero(is_shared.any(axis=axis))[[0, -1]] + [0, 1]).tolist() for axis in (1, 0)
    )
    least_block_nodes = math.ceil(math.sqrt((y1 - y0) * (x1 - x0) / _MAP_BLOCKS_PER_WINDOW))
    samples = min(least_block_nodes, _SAMPLES_PER_BLOCK_SIDE)
    step = math.ceil(least_block_nodes / samples)
    at = np.s_[y0:y1:step, x0:x1:step]
    sums_m = np.where(is_shared[at], over_m[at] - under_m[at], 0)
    counts = is_shared[at].astype(np.float32)
    for axis, length in enumerate(counts.shape):
        starts = np.arange(0, length, samples)
        sums_m, counts = (np.add.reduceat(each, starts, axis) for each in (sums_m, counts))
    with np.errstate(invalid="ignore"):
        blocks_m = sums_m / counts
    extent = Window(window.zone, window.x0 + x0, window.y0 + y0, window.x0 + x1, window.y0 + y1)
    return DifferenceMap(extent, samples * step, blocks_m)
