"""Checking an overview against the full-resolution posts that it stands for.

An overview may be older than those posts, may never have been filled, or may have been made with
another nodata value. Reading every post would defeat its purpose, so only a few blocks are
compared. These are called probes.
"""

import math

import numpy as np

from terrain_io.raster.blocks import BlockRaster
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import FormatError

Block = tuple[slice, slice]  # It is (rows, columns).

_KERNEL_REACH_PIXELS = 3  # GDAL's widest resampling kernel reaches this many overview pixels.
_TOLERANCE_M = 1  # This allows for rounding and for lossy compression.
_OVERSHOOT_FRACTION = 0.3  # A kernel may overshoot by this fraction of the relief within its reach.
# Each level of a pyramid spreads an undeclared NaN, so a probe may have this many extra voids.
_MAX_EXTRA_VOID_FRACTION = 0.25
_PROBE_SIDE_LIMITS_POSTS = 128, 1024  # A probe is a tile of the file, within these limits.
_CHECKED_WHOLE_POSTS = 2**18  # So few posts cost about as much to read as the probes do.


def choose_probes(
    overview: BlockRaster, full: BlockRaster, values: Floats, block: Block
) -> list[Block]:
    """Choose the full-resolution blocks under a block's lowest value, its highest, and one void.

    Blended-in voids and unfilled parts show at those pixels. A small raster is also checked whole,
    which catches a local edit. `values` are the overview's, at `block`.
    """
    shape, tile = full.grid.shape, full.own_block_shape
    ratios = np.divide(shape, overview.grid.shape)
    voids = np.flatnonzero(np.isnan(values))
    suspects = voids[voids.size // 2 :][:1].tolist()
    if voids.size < values.size:
        suspects += [np.nanargmin(values), np.nanargmax(values)]
    is_small = math.prod(shape) <= _CHECKED_WHOLE_POSTS
    probes = [(slice(0, shape[0]), slice(0, shape[1]))] if is_small else []
    for suspect in suspects:
        row, column = divmod(int(suspect), values.shape[1])
        probe = (
            _probe_span(block[0].start + row, ratios[0], tile[0], shape[0]),
            _probe_span(block[1].start + column, ratios[1], tile[1], shape[1]),
        )
        if probe not in probes:
            probes.append(probe)
    return probes


def _probe_span(pixel: int, posts_per_pixel: float, tile_posts: int, size: int) -> slice:
    """Along one axis, span the tile under an overview's pixel and all that a kernel may reach."""
    side = int(np.clip(tile_posts, *_PROBE_SIDE_LIMITS_POSTS))
    centre = (pixel + 0.5) * posts_per_pixel
    reach = (_KERNEL_REACH_PIXELS + 1) * posts_per_pixel
    tile_start = centre - centre % side
    start = int(min(tile_start, centre - reach))
    stop = math.ceil(max(tile_start + side, centre + reach))
    return slice(max(start, 0), min(stop, size))


def check_probe(
    overview: BlockRaster, full: BlockRaster, values: Floats, block: Block, probe: Block
) -> None:
    """Refuse an overview whose `values`, read at `block`, contradict the posts of a probe."""
    if fault := _find_fault(overview, full, values, block, probe):
        rows, columns = probe
        raise FormatError(
            f"its overview {fault}",
            "Make its overviews again with gdaladdo, or drop `overview_m`.",
            path=str(overview.address),
            place=f"rows {rows.start} to {rows.stop}, columns {columns.start} to {columns.stop}",
            code="stale-overview",
        )


def _find_fault(
    overview: BlockRaster, full: BlockRaster, values: Floats, block: Block, probe: Block
) -> str | None:
    """Describe how an overview contradicts a probe, or return None if it does not.

    Whatever the resampling, an overview's pixel lies near the range of the posts under it.
    """
    from scipy.ndimage import maximum_filter, minimum_filter

    shape, posts = full.grid.shape, full.read_without_margin(*probe)
    # Only the pixels whose whole kernel lies inside the probe are compared.
    ratios = np.divide(shape, overview.grid.shape)
    pixels, centres = [], []
    for part, span, ratio, size in zip(block, probe, ratios, shape, strict=True):
        positions = (np.arange(part.start, part.stop) + 0.5) * ratio
        reach = _KERNEL_REACH_PIXELS * ratio
        is_inside = np.maximum(positions - reach, 0) >= span.start
        is_inside &= np.minimum(positions + reach, size) <= span.stop
        pixels.append(np.flatnonzero(is_inside))
        centres.append(positions[is_inside].astype(int) - span.start)
    values, at_centres = values[np.ix_(*pixels)], np.ix_(*centres)
    pixel_size, kernel_size = (
        tuple(math.ceil(n * ratio) + 2 for ratio in ratios) for n in (1, 2 * _KERNEL_REACH_PIXELS)
    )
    is_known, is_void = ~np.isnan(values), np.isnan(posts)

    def any_within(mask: Bools, size: tuple[int, ...]) -> Bools:
        return np.asarray(maximum_filter(mask, size)[at_centres])

    if (is_known & ~any_within(~is_void, kernel_size)).any():
        return "has values where the raster has voids or a mask"
    is_extra_void = ~is_known & ~any_within(is_void, kernel_size)
    if is_extra_void.sum() > _MAX_EXTRA_VOID_FRACTION * values.size:
        return "has voids where the raster has values"
    if overview.overrides.as_classes:
        near = tuple(2 * side for side in pixel_size)
        for number in np.unique(values[is_known]):
            if ((values == number) & ~any_within(posts == number, near)).any():
                return f"has the class {number:g} where the raster has none, as if it were averaged"
        return None
    voids_high, voids_low = np.where(is_void, np.inf, posts), np.where(is_void, -np.inf, posts)
    (low_m, high_m), (wide_low_m, wide_high_m) = (
        (minimum_filter(voids_high, size)[at_centres], maximum_filter(voids_low, size)[at_centres])
        for size in (pixel_size, kernel_size)
    )
    is_compared = is_known & np.isfinite(low_m)
    beyond_m = np.maximum(low_m - values, values - high_m)[is_compared]
    overshoot_m = np.maximum(wide_low_m - values, values - wide_high_m)[is_compared]
    allowed_m = _TOLERANCE_M + _OVERSHOOT_FRACTION * (wide_high_m - wide_low_m)[is_compared]
    if beyond_m.size and (np.median(beyond_m) > _TOLERANCE_M or (overshoot_m > allowed_m).any()):
        return f"is up to {beyond_m.max():,.0f} m from the raster's own heights"
    return None
