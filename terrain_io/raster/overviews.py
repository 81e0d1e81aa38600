"""Checking an overview against the posts that it claims to stand for.

It may be older than they are, never have been filled, or have been made with other voids.
"""

import math

import numpy as np

from terrain_io.raster.blocks import BlockRaster
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import FormatError

Block = tuple[slice, slice]  # rows, columns

_KERNEL_PIXELS = 3  # of the overview: how far the widest of GDAL's kernels reaches
_SLACK_M = 1  # for rounding, and for lossy compression
_OVERSHOOT_SHARE = 0.3  # of the relief within a kernel's reach
_SPREAD_VOIDS_SHARE = 0.25  # of a probe: each level of a pyramid spreads an undeclared NaN
_PROBE_POSTS = 128, 1024  # a side, at least and at most, whatever the file's own blocks
_CHECKED_WHOLE_POSTS = 2**18  # so few cost about as much as the probes do


def probes(overview: BlockRaster, full: BlockRaster, values: Floats, block: Block) -> list[Block]:
    """Choose the full-resolution blocks under an overview's lowest value, its highest and a void.

    Voids that were blended in, and parts that were never filled, show there. A small raster is
    also checked whole, for a local edit.
    """
    shape, tile = full.grid.shape, full.own_block_shape
    ratios = np.divide(shape, overview.grid.shape)
    voids = np.flatnonzero(np.isnan(values))
    places = voids[voids.size // 2 :][:1].tolist()
    if voids.size < values.size:
        places += [np.nanargmin(values), np.nanargmax(values)]
    is_small = math.prod(shape) <= _CHECKED_WHOLE_POSTS
    found = [(slice(0, shape[0]), slice(0, shape[1]))] if is_small else []
    for place in places:
        spans = []
        for at, part, ratio, size, side in zip(
            np.unravel_index(place, values.shape), block, ratios, shape, tile, strict=True
        ):
            side, post = int(np.clip(side, *_PROBE_POSTS)), (part.start + at + 0.5) * ratio
            start, reach = post - post % side, (_KERNEL_PIXELS + 1) * ratio
            ends = min(start, post - reach), math.ceil(max(start + side, post + reach))
            spans.append(slice(max(int(ends[0]), 0), min(int(ends[1]), size)))
        if (spans[0], spans[1]) not in found:
            found.append((spans[0], spans[1]))
    return found


def check_probe(
    overview: BlockRaster, full: BlockRaster, values: Floats, block: Block, probe: Block
) -> None:
    """Refuse an overview whose `values`, those of `block`, contradict the posts of a probe."""
    if fault := _fault(overview, full, values, block, probe):
        rows, columns = probe
        raise FormatError(
            f"its overview {fault}",
            "Make its overviews again with gdaladdo, or drop `overview_m`.",
            path=str(overview.address),
            place=f"rows {rows.start} to {rows.stop}, columns {columns.start} to {columns.stop}",
            code="stale-overview",
        )


def _fault(
    overview: BlockRaster, full: BlockRaster, values: Floats, block: Block, probe: Block
) -> str | None:
    """Whatever its resampling, an overview's pixel lies near the range of the posts under it."""
    from scipy.ndimage import maximum_filter, minimum_filter

    shape, posts = full.grid.shape, full.read_alone(*probe)
    ratios, pixels, centres = np.divide(shape, overview.grid.shape), [], []
    for part, span, ratio, size in zip(block, probe, ratios, shape, strict=True):
        at = (np.arange(part.start, part.stop) + 0.5) * ratio
        reach = _KERNEL_PIXELS * ratio
        is_inside = np.maximum(at - reach, 0) >= span.start
        is_inside &= np.minimum(at + reach, size) <= span.stop
        pixels.append(np.flatnonzero(is_inside))
        centres.append(at[is_inside].astype(int) - span.start)
    values, under = values[np.ix_(*pixels)], np.ix_(*centres)
    own, wide = (
        tuple(math.ceil(n * ratio) + 2 for ratio in ratios) for n in (1, 2 * _KERNEL_PIXELS)
    )
    is_known, is_void = ~np.isnan(values), np.isnan(posts)

    def is_any(is_so: Bools, size: tuple[int, ...]) -> Bools:
        return np.asarray(maximum_filter(is_so, size)[under])

    if (is_known & ~is_any(~is_void, wide)).any():
        return "has values where the raster has voids or a mask"
    if (~is_known & ~is_any(is_void, wide)).sum() > _SPREAD_VOIDS_SHARE * values.size:
        return "has voids where the raster has values"
    if overview.overrides.as_classes:
        near = tuple(2 * side for side in own)
        for number in np.unique(values[is_known]):
            if ((values == number) & ~is_any(posts == number, near)).any():
                return f"has the class {number:g} where the raster has none, as if it were averaged"
        return None
    for_least, for_most = np.where(is_void, np.inf, posts), np.where(is_void, -np.inf, posts)
    (low_m, high_m), (wide_low_m, wide_high_m) = (
        (minimum_filter(for_least, size)[under], maximum_filter(for_most, size)[under])
        for size in (own, wide)
    )
    is_compared = is_known & np.isfinite(low_m)
    beyond_m = np.maximum(low_m - values, values - high_m)[is_compared]
    overshoot_m = np.maximum(wide_low_m - values, values - wide_high_m)[is_compared]
    allowed_m = _SLACK_M + _OVERSHOOT_SHARE * (wide_high_m - wide_low_m)[is_compared]
    if beyond_m.size and (np.median(beyond_m) > _SLACK_M or (overshoot_m > allowed_m).any()):
        return f"is up to {beyond_m.max():,.0f} m from the raster's own heights"
    return None
