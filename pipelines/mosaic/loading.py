"""Loading a recipe's sources into a mosaic.

Each source is one step, and a flow may run several at once, in *lanes* that share no resource.
Their findings and errors are reported in the recipe's order all the same.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from pipelines.mosaic.blended import with_margin
from pipelines.mosaic.mosaic import Mosaic
from pipelines.mosaic.stacking import Layer, stack
from pipelines.runtime.remote import is_url
from pipelines.runtime.steps import run_directly, side_by_side
from pipelines.sources.base import Seam
from pipelines.sources.clip import AreaValue, Clip
from pipelines.sources.context import SourceContext
from pipelines.sources.kinds import LATTICE_KINDS
from pipelines.sources.options import SourceOptions
from terrain_io.geo.targets import GridTarget, Target, ZoneTarget
from terrain_io.support.errors import DataError, TerrainError, each_error, raise_any
from terrain_io.support.findings import Finding, marked_known

_MAX_LOADS_AT_ONCE = 4  # Each load may hold a whole scanned map in memory.

_log = logging.getLogger(__name__)


def load_mosaic(
    tables: Sequence[SourceOptions],
    areas: Sequence[AreaValue | None],
    context: SourceContext,
    target: Target,
) -> Mosaic:
    """Load the sources for a target, trying every one so that one run lists every bad file.

    The mosaic keeps to the ground that is in all of `areas`. The first is the recipe's own: on any
    target, a shift is fitted over that area, and on the 500 m lattice.
    """
    context.area = area_clip(areas, context, target)
    layers = _load_layers(tables, context)
    fitted = [number for number, options in enumerate(tables) if options.shift_m == "fit"]
    fitted_adjustments = None
    lattice = ZoneTarget(context.datum)
    if fitted and (target != lattice or any(areas[1:])):
        # The sources are loaded again just for the fit, so what they report this time is dropped.
        quiet = replace(context, errors=[], findings=[], seams=[], step=run_directly)
        fitted_adjustments = load_mosaic(
            tables[: fitted[-1] + 1], areas[:1], quiet, lattice
        ).adjustments
    return stack(layers, context, areas[:1], fitted_adjustments)


def _load_layers(tables: Sequence[SourceOptions], context: SourceContext) -> list[Layer]:
    kinds = [options.kind for options in tables]
    loads, lanes = [], defaultdict(list)
    for number, (options, lane) in enumerate(zip(tables, _lanes(tables), strict=True), 1):
        name = options.kind.upper() + (f" {number}" if kinds.count(options.kind) > 1 else "")
        # Only the network's lane may touch the mirror of remote files, which opens on first use.
        cache = context.cache if lane == "network" else replace(context.cache, used_names=set())
        own = replace(context, cache=cache, errors=[], findings=[], seams=[])
        loads.append(_Load(number, name, options, own))
        lanes[lane].append(loads[-1])
    width = min(_MAX_LOADS_AT_ONCE, context.workers.local_count)
    # The network's lane goes first, because Ctrl-C stops the first lane soonest.
    names = sorted(lanes, key=lambda lane: lane != "network")
    side_by_side(context.step, [partial(_run_lane, lanes[name]) for name in names], width)
    for load in loads:
        context.errors += load.context.errors
        seams = sorted(load.context.seams, key=lambda seam: -seam.worst_m)
        found = [*load.context.findings, *map(_seam_finding, seams)]
        if context.vertical_datum:  # Heights above the ellipsoid will be moved to that datum.
            found = [each for each in found if each.code != "ellipsoidal-heights"]
        context.findings += marked_known(found, load.options.known)
        context.seams += load.context.seams
        context.cache.used_names |= load.context.cache.used_names
    fatal = [error for load in loads for error in load.fatal]
    errors = [*context.errors, *fatal]
    if fatal or (errors and not context.skips_bad_files):
        raise_any(errors, f"the sources have {len(errors)} problems, so nothing was changed:")
    return [load.layer for load in loads if load.layer]


def area_clip(areas: Sequence[AreaValue | None], context: SourceContext, target: Target) -> Clip:
    """Clip a target to some areas.

    On the lattice the clip is one node wider, so that every place inside has its four nodes.
    """
    clip = Clip(target)
    for area in filter(None, areas):
        clip = clip.narrowed(area, None, context.finder.file)
        context.findings += clip.findings
    return clip.widened() if isinstance(target, ZoneTarget) else clip


def _load_layer(options: SourceOptions, context: SourceContext) -> Layer:
    """Load a source for the context's target, as far as the mosaic's area and its own need."""
    own_limits = options.area, options.exclude, context.finder.file
    clip = reach = context.clip.narrowed(*own_limits)
    context.findings += clip.findings
    if options.blend_m:
        reach = with_margin(context.clip, options.blend_m).narrowed(*own_limits)
    is_resampled = options.kind in LATTICE_KINDS and isinstance(clip.target, GridTarget)
    own = replace(context, area=reach.on_lattice() if is_resampled else reach, stated_datums={})
    return Layer(
        options=options,
        source=options.load(own),
        clip=clip,
        reach=reach,
        is_resampled=is_resampled,
        stated_datums=own.stated_datums,
    )


@dataclass
class _Load:
    """The loading of one source, with a context of its own that collects what it reports."""

    number: int
    name: str
    options: SourceOptions
    context: SourceContext
    layer: Layer | None = None
    fatal: list[TerrainError] = field(default_factory=list)  # These errors cannot be skipped.

    def attempt(self) -> Layer:
        context = self.context
        context.errors, context.findings, context.seams = [], [], []  # A retry starts afresh.
        layer = _load_layer(self.options, context)
        context.stop_if_bad()
        if context.errors and not layer.unadjusted(layer.clip, context.datum).windows():
            raise DataError(
                f"source {self.number} has no good file left, so it is not skipped",
                code="empty-source",
            )
        files = len(layer.source.files)
        _log.info("source %d (%s): files: %d", self.number, self.options.kind, files)
        return layer


def _seam_finding(seam: Seam) -> Finding:
    cause = f"differs by {seam.worst_m:,.0f} m from {seam.second} on the edge that they share"
    return Finding("seam", "note", cause, path=seam.first, lat=seam.lat, lon=seam.lon)


def _run_lane(loads: list[_Load]) -> None:
    for load in loads:
        try:
            load.layer = load.context.step(load.name, load.attempt)
        except TerrainError as failure:
            rejected = set(map(id, load.context.errors))
            load.fatal = [error for error in each_error(failure) if id(error) not in rejected]


def _lanes(tables: Sequence[SourceOptions]) -> list[str]:
    """Assign each source to a lane. Lanes run side by side, and a lane's sources load in turn.

    Remote sources share their connections, and sheets the working files between their stages.
    """
    remote = [_is_remote(options) for options in tables]
    sheets = [number for number, options in enumerate(tables) if options.kind == "nsline"]
    lanes = ["network" if is_remote else str(number) for number, is_remote in enumerate(remote)]
    for number in sheets:
        lanes[number] = "network" if any(remote[each] for each in sheets) else "sheets"
    return lanes


def _is_remote(options: SourceOptions) -> bool:
    values = dict(options)
    texts = [v for each in values.values() for v in (each if isinstance(each, list) else [each])]
    return bool(values.get("dataset") or values.get("stac")) or any(
        isinstance(text, str) and is_url(text) for text in texts
    )
