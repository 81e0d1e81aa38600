"""Loading a recipe's sources, a step each, with what they report kept in the recipe's order."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pipelines.mosaic.mosaic import Mosaic
from pipelines.mosaic.resampled import Resampled
from pipelines.runtime.remote import is_url
from pipelines.runtime.steps import side_by_side
from pipelines.sources.base import Seam, Source
from pipelines.sources.clip import AreaValue, Clip
from pipelines.sources.context import SourceContext
from pipelines.sources.kinds import LATTICE_KINDS
from pipelines.sources.options import SourceOptions
from terrain_io.geo.targets import GridTarget, Target, ZoneTarget
from terrain_io.support.errors import DataError, TerrainError, each_error, raise_any
from terrain_io.support.findings import Finding, marked_known

_MOST_AT_ONCE = 4  # more overlap more waiting, but each may hold a whole scan in memory

_log = logging.getLogger(__name__)


def load_mosaic(
    tables: Sequence[SourceOptions],
    areas: Sequence[AreaValue | None],
    context: SourceContext,
    target: Target,
) -> Mosaic:
    """Load the sources for a target, trying every one so that one run lists every bad file.

    The mosaic keeps to the ground that is in all of `areas`.
    """
    context.area = area_clip(areas, context, target)
    kinds = [options.kind for options in tables]
    loads, lanes = [], defaultdict(list)
    for number, (options, lane) in enumerate(zip(tables, _lanes(tables), strict=True), 1):
        name = options.kind.upper() + (f" {number}" if kinds.count(options.kind) > 1 else "")
        # Only the network's lane may touch the mirror, which a cache opens on first use.
        cache = context.cache if lane == "network" else replace(context.cache, used_names=set())
        own = replace(context, cache=cache, errors=[], findings=[], seams=[])
        loads.append(_Load(number, name, options, own))
        lanes[lane].append(loads[-1])
    width = min(_MOST_AT_ONCE, context.workers.local_count)
    names = sorted(lanes, key=lambda lane: lane != "network")  # Ctrl-C stops the first soonest
    side_by_side(context.step, [partial(_run_lane, lanes[name]) for name in names], width)
    for load in loads:
        context.errors += load.context.errors
        seams = sorted(load.context.seams, key=lambda seam: -seam.worst_m)
        found = [*load.context.findings, *map(_seam_finding, seams)]
        context.findings += marked_known(found, load.options.known)
        context.seams += load.context.seams
        context.cache.used_names |= load.context.cache.used_names
    fatal = [error for load in loads for error in load.fatal]
    errors = [*context.errors, *fatal]
    if fatal or (errors and not context.skips_bad_files):
        raise_any(errors, f"the sources have {len(errors)} problems, so nothing was changed:")
    sources = [load.source for load in loads if load.source is not None]
    return Mosaic(target, dict(enumerate(sources)))


def area_clip(areas: Sequence[AreaValue | None], context: SourceContext, target: Target) -> Clip:
    """Clip a target. The lattice takes in a node more, so that every place inside has a height."""
    clip = Clip(target)
    for area in filter(None, areas):
        clip = clip.narrowed(area, None, context.finder.file)
        context.findings += clip.findings
    return clip.widened() if isinstance(target, ZoneTarget) else clip


def _open(options: SourceOptions, context: SourceContext) -> Source:
    """Load a source for the context's target, kept to the mosaic's area and to its own."""
    clip = context.clip.narrowed(options.area, options.exclude, context.finder.file)
    context.findings += clip.findings
    if options.kind in LATTICE_KINDS and isinstance(clip.target, GridTarget):
        source = options.load(replace(context, area=clip.on_lattice()))
        return clip.apply(Resampled.of(source, context.datum, clip.target))
    return clip.apply(options.load(replace(context, area=clip)))


@dataclass
class _Load:
    number: int
    name: str
    options: SourceOptions
    context: SourceContext
    source: Source | None = None
    fatal: list[TerrainError] = field(default_factory=list)

    def attempt(self) -> Source:
        context = self.context
        context.errors, context.findings, context.seams = [], [], []  # a retry starts afresh
        source = _open(self.options, context)
        context.stop_if_bad()
        if context.errors and not source.windows():
            raise DataError(
                f"source {self.number} has no good file left, so it is not skipped",
                code="empty-source",
            )
        _log.info("source %d (%s): files: %d", self.number, self.options.kind, len(source.files))
        return source


def _seam_finding(seam: Seam) -> Finding:
    cause = f"differs by {seam.worst_m:,.0f} m from {seam.second} on the edge that they share"
    return Finding("seam", "note", cause, path=seam.first, lat=seam.lat, lon=seam.lon)


def _run_lane(loads: list[_Load]) -> None:
    for load in loads:
        try:
            load.source = load.context.step(load.name, load.attempt)
        except TerrainError as failure:
            rejected = set(map(id, load.context.errors))
            load.fatal = [error for error in each_error(failure) if id(error) not in rejected]


def _lanes(tables: Sequence[SourceOptions]) -> list[str]:
    """Name each source's lane. Those in one lane share something, and so load in turn.

    Remote sources share their connections, and sheets the working files between their stages.
    """
    remote = [_is_remote(options) for options in tables]
    pairs = list(zip(tables, remote, strict=True))
    sheets = "network" if any(far and s.kind == "nsline" for s, far in pairs) else "sheets"
    return [
        "network" if is_remote else sheets if options.kind == "nsline" else str(number)
        for number, (options, is_remote) in enumerate(pairs)
    ]


def _is_remote(options: SourceOptions) -> bool:
    values = dict(options)
    texts = [v for each in values.values() for v in (each if isinstance(each, list) else [each])]
    return bool(values.get("dataset") or values.get("stac")) or any(
        isinstance(text, str) and is_url(text) for text in texts
    )
