"""Fitting the shift that makes a source agree with the ground under it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from pipelines.mosaic.diagnosis import diagnose_overlaps
from pipelines.mosaic.mosaic import Mosaic
from pipelines.mosaic.overlap import Overlap, OverlapMeter, PooledDifference, pool_overlaps
from pipelines.sources.context import SourceContext
from pipelines.sources.kinds import STATED_KINDS
from pipelines.sources.options import SourceOptions
from pipelines.store.outdata import sheet_blocks
from terrain_io.geo.lattice import Window
from terrain_io.support.errors import DataError, TerrainError
from terrain_io.support.findings import Finding, marked_known
from terrain_io.support.wording import counted

MIN_FITTED_NODES = 30

# For normal errors, the standard error of a median is this many times that of a mean.
_MEDIAN_ERROR_RATIO = math.sqrt(math.pi / 2)
_MAX_STANDARD_ERROR_M = 3
# So many of a file's nodes are sampled in each window. More would move no fit by a decimetre.
_MAX_SAMPLES = 2**16


@dataclass(frozen=True)
class _Job:
    """One window to measure. Its repr and the contents of its files are its key in the cache."""

    window: Window
    number: int
    uncompared: tuple[int, ...]
    options: str
    mosaic: Mosaic = field(repr=False, compare=False)


def fit_shift(
    mosaic: Mosaic, tables: Sequence[SourceOptions], area: object, context: SourceContext
) -> PooledDifference:
    """Find the median difference of a mosaic's last source from the rest, on the lattice."""
    number = max(mosaic.sources)
    name = f"source {number + 1}"
    overlaps = _overlaps(mosaic, tables, area, context)
    nodes = sum(each.nodes for each in overlaps)
    if nodes < MIN_FITTED_NODES:
        raise DataError(
            f'{name} has shift_m = "fit", but too little overlap: it shares'
            f" {counted(nodes, 'node')} of land with the sources before it, and a fit needs"
            f" {MIN_FITTED_NODES}",
            "Put a source that covers the same ground before it, or give shift_m in metres.",
            path=context.recipe_path.name,
            code="too-little-overlap",
        )
    fit = pool_overlaps(overlaps)
    largest = max(overlaps, key=lambda each: each.nodes)
    # A wrong unit must be caught now, because the shift will make the median difference 0.
    found = diagnose_overlaps(overlaps, fit, fit, largest.file)
    if found and found.code == "mixed-units":
        raise DataError(
            f"{found.cause}, which no shift can mend",
            found.remedy,
            path=found.path,
            code=found.code,
        )
    if (error_m := _MEDIAN_ERROR_RATIO * fit.spread_m / math.sqrt(nodes)) > _MAX_STANDARD_ERROR_M:
        cause = (
            f"the shift fitted to {name}, {-fit.median_m:+.1f} m, is uncertain by {error_m:.0f} m"
            f" or more: it rests on {nodes:,} nodes that scatter by {fit.spread_m:,.0f} m"
        )
        remedy = "Put a finer source before it, or give shift_m in metres."
        warning = Finding.warning("too-little-overlap", cause, remedy)
        context.findings += marked_known([warning], tables[number].known)
    return fit


def _overlaps(
    mosaic: Mosaic, tables: Sequence[SourceOptions], area: object, context: SourceContext
) -> list[Overlap]:
    """Measure a sheet at a time, so that only those whose files change are measured again."""
    number, jobs = max(mosaic.sources), {}
    uncompared = tuple(n for n in mosaic.sources if tables[n].kind in STATED_KINDS)
    for window in sheet_blocks(mosaic.sources[number].windows(), context.datum).values():
        near = mosaic.within(window)
        if number in near.sources and len(near.sources) > 1:
            chosen = [(n, tables[n].for_the_record()) for n in near.sources]
            options = repr((chosen, near.figures, near.files, area, context.datum_key))
            jobs[_Job(window, number, uncompared, options, near)] = near.files
    overlaps = []
    outcomes = context.cache.results("fit", _measure, jobs, list[Overlap], context.workers)
    for outcome in outcomes.values():
        if isinstance(outcome, TerrainError):
            raise outcome
        overlaps += outcome
    return overlaps


def _measure(job: _Job) -> list[Overlap]:
    meter = OverlapMeter.of_block(job.mosaic.target, job.window, job.uncompared, _MAX_SAMPLES)
    job.mosaic.read(job.window, meter)
    return [each for each in meter.overlaps if each.source == job.number]
