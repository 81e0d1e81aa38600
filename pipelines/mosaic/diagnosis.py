"""Diagnosing a source from its differences with the ground under it: a unit, a datum or a bias."""

import math
from collections.abc import Sequence

from pipelines.mosaic.overlap import Overlap, PooledDifference
from terrain_io.geo.vertical import rough_geoid_m
from terrain_io.raster.height_units import UNIT_RATIOS
from terrain_io.support.findings import Finding
from terrain_io.support.wording import counted

# These allowances were set on real DEMs over DTED level 0: see docs/reference/builds.md.
_MIN_BIAS_M = 15  # Forests and old surveys make smaller differences than this.
_BIAS_PER_SPACING = 0.005  # Coarse posts cut the summits off, and fill the valleys.
_STANDARD_ERRORS = 12  # So many are allowed because neighbouring nodes err together.
_MAX_SPREADS = 4  # However few the nodes, chance explains no more than this many spreads.
_MIN_NODES_FOR_SPREAD = 30
_SPREAD_PER_SPACING = 0.1  # Too few nodes to measure a spread are given this one, of mountains.
_RATIO_TOLERANCE = 0.1
_GEOID_TOLERANCE_M = 7  # The rough geoid is better than this at 99 places in 100.
# A bias of only this share of the minimum is still reported, if the geoid predicts it.
_GEOID_BIAS_SHARE = 2 / 3
_DEEPEST_GEOID_M = 107
_FLAT_RELIEF_M = 1


def _chance_error_m(own: PooledDifference, whole: PooledDifference, spacing_m: float) -> float:
    """Bound how far the median difference may stray because of rough ground alone.

    A few nodes say little of their own spread, so they take that of the `whole` source.
    """
    spread_m = own.spread_m
    if whole.nodes < _MIN_NODES_FOR_SPREAD:
        spread_m = max(spread_m, _SPREAD_PER_SPACING * spacing_m)
    elif own.nodes < _MIN_NODES_FOR_SPREAD:
        spread_m = max(spread_m, whole.spread_m)
    return spread_m * min(_STANDARD_ERRORS / math.sqrt(own.nodes), _MAX_SPREADS)


def diagnose_overlaps(
    overlaps: Sequence[Overlap], own: PooledDifference, whole: PooledDifference, name: str
) -> Finding | None:
    """Warn if a file or a source differs from an earlier source by a unit, the geoid or a bias.

    `own` is its `overlaps` with that source, pooled, and `whole` pools those of all its source's
    files. `name` is what the warning calls it.
    """
    largest = max(overlaps, key=lambda each: each.nodes)
    min_bias_m = _MIN_BIAS_M + _BIAS_PER_SPACING * largest.spacing_m
    chance_m = _chance_error_m(own, whole, largest.spacing_m)
    size_m = abs(own.median_m)
    if size_m <= _GEOID_BIAS_SHARE * min_bias_m:
        return None
    geoid_m = rough_geoid_m(largest.lat, largest.lon)

    def is_like_geoid(sign: int) -> bool:
        """Tell whether the upper (1) or the lower (-1) source seems to be on the ellipsoid."""
        slack_m = max(_GEOID_TOLERANCE_M, chance_m / 2)
        return geoid_m is not None and abs(sign * own.median_m - geoid_m) <= slack_m

    def warning(code: str, cause: str, remedy: str) -> Finding:
        return Finding.warning(code, cause, remedy, path=name, lat=largest.lat, lon=largest.lon)

    under = f"{largest.under_file} under it"
    unit = _suggested_unit(own.ratio, largest, is_like_geoid(1) or is_like_geoid(-1))
    # Chance errors come from misplaced posts, which cannot multiply the heights. So less is
    # allowed for chance when the ratio suggests a unit.
    if unit and size_m > min_bias_m + min(chance_m, own.spread_m, size_m / 2):
        is_too_high = (own.ratio or 0) > 1
        cause = f"is {own.ratio:.3g} times as high as {under}, over {counted(own.nodes, 'node')}"
        which = "it" if is_too_high else "the source under it"
        return warning(
            "mixed-units",
            f"{cause}, so {which} seems to be in {unit}",
            f"If so, set `unit` for {which}.",
        )
    cause = (
        f"lies {size_m:,.0f} m {'above' if own.median_m > 0 else 'below'} {under}"
        f" (the median of {counted(own.nodes, 'node')}, with a spread of {own.spread_m:,.0f} m)"
    )
    if is_like_geoid(1) and size_m > _GEOID_BIAS_SHARE * min_bias_m + chance_m:
        return warning(
            "ellipsoidal-heights",
            f"{cause}, which is like the geoid's height there, so it may be measured from the"
            " ellipsoid",
            'If so, give it vertical_datum = "ellipsoid", and the recipe a vertical_datum.',
        )
    if size_m <= min_bias_m + chance_m:
        return None
    check = "both units and datums"
    if is_like_geoid(-1):
        check = "whether the source under it is measured from the ellipsoid, as the geoid suggests"
    elif geoid_m is None and size_m <= _DEEPEST_GEOID_M:
        check = "both units, and whether either is measured from the ellipsoid and not the geoid"
    remedy = f"Check {check}; or remove a true bias with `shift_m`."
    return warning("bias", f"{cause}, more than their errors explain", remedy)


def _suggested_unit(ratio: float | None, overlap: Overlap, is_like_geoid: bool) -> str | None:
    """Name the unit that a ratio of heights suggests. On low ground a mere bias gives one too."""
    for factor, name in UNIT_RATIOS.items():
        for expected in (factor, 1 / factor):
            if ratio and abs(ratio / expected - 1) <= _RATIO_TOLERANCE:
                reliefs_m = overlap.relief_m, overlap.under_relief_m
                if min(reliefs_m) < _FLAT_RELIEF_M or overlap.nodes < _MIN_NODES_FOR_SPREAD:
                    return None if is_like_geoid else name
                # A wrong unit stretches the relief as well, and a bias does not.
                stretch = math.log(reliefs_m[0] / reliefs_m[1]) / math.log(expected)
                return name if stretch > 0.5 else None
    return None
