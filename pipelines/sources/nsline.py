"""The `nsline` source: hand-scaled sheets, gridded by the stages of `pipelines.handscaled`.

The stages are CHECK, HANDOUT, SORT and NSGRID for heights, and CHECK and SURFACE for codes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from pipelines.handscaled import stages
from pipelines.handscaled.check import FILES_PER_BATCH, sheet_unit_m
from pipelines.handscaled.discover import Discovery, discover
from pipelines.handscaled.edges import EdgeStep, SheetRim, compare_edges
from pipelines.handscaled.handout import sheets_handed_out
from pipelines.handscaled.nsgrid import node_window
from pipelines.handscaled.stages import CheckJob, GridJob, SurfaceJob, Verdict, keep_stages
from pipelines.handscaled.tracks import TrackMethod
from pipelines.sources.base import NO_ORIGIN, Patch
from pipelines.sources.context import SourceContext
from pipelines.sources.options import DatumText, Paths, PathText, SheetNumber, SourceOptions
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import Window
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.errors import FormatError, RecipeError, UsageError

_Slices = tuple[slice, slice]
_Job = TypeVar("_Job")


@dataclass(frozen=True)
class SheetGrid:
    """One sheet's heights or codes at its nodes, saved in the cache."""

    window: Window
    array: Path
    files: tuple[str, ...]
    """The files that it was made from: the sheet's own, and then its neighbours'."""


@dataclass(frozen=True)
class GriddedSheets:
    """A source of sheets that have been gridded."""

    heights: tuple[SheetGrid, ...]
    codes: tuple[SheetGrid, ...]
    catalogues: tuple[str, ...]
    edge_steps: tuple[EdgeStep, ...] = ()
    """The steps in height between its sheets and their neighbours, in it or earlier sources."""

    @cached_property
    def files(self) -> list[str]:
        read = [file for grid in (*self.heights, *self.codes) for file in grid.files]
        return list(dict.fromkeys([*read, *self.catalogues])) if read else []

    def windows(self) -> list[Window]:
        return [grid.window for grid in (*self.heights, *self.codes)]

    def within(self, window: Window) -> "GriddedSheets":
        return replace(
            self,
            heights=tuple(grid for grid in self.heights if grid.window.overlaps(window)),
            codes=tuple(grid for grid in self.codes if grid.window.overlaps(window)),
            edge_steps=(),
        )

    def sample(self, window: Window) -> Patch:
        heights_m = np.full(window.shape, np.nan, np.float32)
        codes = np.zeros(window.shape, np.uint8)
        origins = np.full(window.shape, NO_ORIGIN, np.int32)
        origin_of = {file: place for place, file in enumerate(self.files)}
        for grid, in_grid, in_window in _overlapping_grids(self.codes, window):
            own, typed = np.load(grid.array)[:, *in_grid]
            # `own` has the codes inside the sheet, and `typed` also those typed past its edge.
            # The latter count only where the sheet beyond has none.
            is_taken = (own > 0) | ((typed > 0) & (codes[in_window] == 0))
            np.copyto(codes[in_window], typed, where=is_taken)
            np.copyto(origins[in_window], origin_of[grid.files[0]], where=is_taken)
        for grid, in_grid, in_window in _overlapping_grids(self.heights, window):
            own = np.load(grid.array)[in_grid]
            np.copyto(heights_m[in_window], own, where=np.isfinite(own))
            np.copyto(origins[in_window], origin_of[grid.files[0]], where=np.isfinite(own))
        return Patch(heights_m if self.heights else None, codes if self.codes else None, origins)


def _overlapping_grids(
    grids: tuple[SheetGrid, ...], window: Window
) -> Iterator[tuple[SheetGrid, _Slices, _Slices]]:
    """Yield each grid that meets the window, with their common part as slices of each."""
    for grid in grids:
        if grid.window.overlaps(window):
            common = grid.window.intersection(window)
            yield grid, common.slices_in(grid.window), common.slices_in(window)


def _check_sheet_unit(unit: str) -> str:
    try:
        sheet_unit_m(unit)
    except UsageError as error:
        raise ValueError(error.remedy) from error
    return unit


class NslineOptions(SourceOptions):
    """Heights from hand-scaled NS-line sheets, and surface codes from their X files."""

    kind: Literal["nsline"] = "nsline"
    path: Paths
    """A sheet's file, a folder, a glob or a URL, or a list of them. The X file beside each sheet is
    read too."""
    interpolation: TrackMethod = "linear"
    """How a node's height is found between two entries on a line: along a straight line, along a
    cubic curve, or as the middle of the contour band."""
    unit: Annotated[str, AfterValidator(_check_sheet_unit)] = "ft"
    """The unit of the heights, "ft" or "m", on sheets whose titles state none."""
    datum: DatumText = "NAD27"
    """The horizontal datum of the maps that were scaled."""
    interval: Annotated[float, Field(gt=0, le=1000)] | None = None
    """The contour interval in `unit`, which "quantized" interpolation uses. Unset, it is found from
    each sheet's heights."""
    catalogue: PathText | None = None
    """The path of a catalogue that lists the sheets' names. Unset, a `MAPSN` file beside the sheets
    is used, if there is one."""
    sheet: SheetNumber | None = None
    """The NTS number of a single sheet, such as "41H-13". Unset, each file's name gives its
    number."""
    surface: bool = True
    """Whether to read the X files, which hold the surface letters."""

    def load(self, context: SourceContext) -> GriddedSheets:
        discovery = self._discover(context)
        near = {file.sheet for file in discovery.files if self._is_in_area(file.sheet, context)}
        near |= {other for sheet in near for other in sheet.neighbours()}
        discovery.files = [file for file in discovery.files if file.sheet in near]
        sheet_datum = Datum(self.datum, context.datum.shift)
        run = _Stages(self, context, sheet_datum, sheet_unit_m(self.unit))
        check = partial(run.check, discovery, len(context.errors), len(context.findings))
        passed = context.step("CHECK", check)
        height_sheets = {job: verdict for job, verdict in passed.items() if not job.file.is_surface}
        edge_steps = run.compare_edges(height_sheets)
        heights = run.grid(height_sheets)
        codes = run.lay_surface([job for job in passed if job.file.is_surface])
        return GriddedSheets(heights, codes, tuple(discovery.catalogues), edge_steps)

    def _is_in_area(self, sheet: NtsSheet, context: SourceContext) -> bool:
        if context.clip.windows is None:
            return True
        frame = SheetFrame(sheet, Datum(self.datum, context.datum.shift))
        return context.clip.reaches([node_window(frame)])

    def _discover(self, context: SourceContext) -> Discovery:
        catalogue = context.finder.file(self.catalogue) if self.catalogue else None
        sheet = NtsSheet.parse(self.sheet) if self.sheet else None
        found = context.finder.files(self.path)
        discovery = discover(found, catalogue, sheet, with_surface=self.surface)
        discovery.files = sorted(discovery.files)
        if not discovery.files and all(f.severity != "error" for f in discovery.findings):
            remedy = "Their names look like 41H-13 and X41H-13."
            path = context.finder.folder / self.path[0]
            raise RecipeError("holds no hand-scaled sheet", remedy, path=path, code="empty-source")
        return discovery


@dataclass(frozen=True)
class _Stages:
    """Runs the stages for one source. Each result is cached by the content of its inputs."""

    options: NslineOptions
    context: SourceContext
    datum: Datum
    """The datum of the sheets, which may differ from the lattice's."""
    unit_m: float

    def check(
        self, discovery: Discovery, errors_before: int, findings_before: int
    ) -> dict[CheckJob, Verdict]:
        """Run CHECK on each file, and return the verdicts on those that could be read."""
        context = self.context
        # Prefect may retry this step, so drop whatever an earlier attempt reported.
        del context.errors[errors_before:], context.findings[findings_before:]
        jobs = {}
        for file in discovery.files:
            entries, rim = (
                context.cache_path(suffix, [file.path], self._key(file.sheet))
                for suffix in (".entries", ".rim")
            )
            jobs[CheckJob(file, self.datum, self.unit_m, entries, rim)] = [file.path]
        passed = context.examine(
            "CHECK", stages.run_check, jobs, Verdict, batch_size=FILES_PER_BATCH
        )
        # A verdict may come from the cache although the files that CHECK writes are gone from it.
        uncached = [
            job
            for job in passed
            if not (job.entries.exists() and (job.file.is_surface or job.rim.exists()))
        ]
        context.workers.map("CHECK", stages.run_check, uncached, batch_size=FILES_PER_BATCH)
        for finding in chain(discovery.findings, *(each.findings for each in passed.values())):
            if finding.severity == "error":
                context.reject(FormatError.of(finding))
            else:
                context.findings.append(finding)
        context.stop_if_bad()
        return passed

    def compare_edges(self, passed: dict[CheckJob, Verdict]) -> tuple[EdgeStep, ...]:
        rims = self.context.sheet_rims
        for job, verdict in passed.items():
            rims[job.file.sheet] = SheetRim(
                path=job.file.path,
                rim=np.load(job.rim),
                unit_m=verdict.unit_m,
                interval_m=verdict.interval * verdict.unit_m,
                unit_query=verdict.unit_query,
            )
        steps, findings = compare_edges(rims, {job.file.sheet for job in passed})
        self.context.findings += findings
        return tuple(steps)

    def grid(self, passed: dict[CheckJob, Verdict]) -> tuple[SheetGrid, ...]:
        """Run HANDOUT, SORT and NSGRID on each sheet whose heights are not in the cache."""
        by_sheet = {job.file.sheet: job for job in passed}
        grids, jobs = [], []
        for sheet, own in by_sheet.items():
            near = sheets_handed_out(sheet, by_sheet.keys() & sheet.neighbours())
            read = [own, *(by_sheet[other] for other in near)]
            jobs.append(self._grid_job({job: passed[job] for job in read}))
            files = tuple(job.file.path for job in read)
            grids.append(SheetGrid(node_window(jobs[-1].frame), jobs[-1].heights, files))
        folder = self.context.keep_stages
        pending = [job for job in jobs if folder or not job.heights.exists()]
        if jobs:
            self._step("HANDOUT", stages.run_handout, pending)
            self._step("SORT", stages.run_sort, pending)
            self._step("NSGRID", stages.run_nsgrid, pending)
        if folder:
            self._step("KEEP STAGES", partial(keep_stages, folder), pending)
        for job in pending:
            job.tagged.unlink()
            job.sorted.unlink()
        return tuple(grids)

    def lay_surface(self, passed: Sequence[CheckJob]) -> tuple[SheetGrid, ...]:
        """Run SURFACE on each X file whose codes are not in the cache."""
        grids, pending = [], []
        for job in passed:
            frame, files = SheetFrame(job.file.sheet, self.datum), (job.file.path,)
            codes = self.context.cache_path(".codes", files, self._key(frame.sheet))
            grids.append(SheetGrid(node_window(frame), codes, files))
            if not codes.exists():
                pending.append(SurfaceJob(frame, self.context.datum, job.entries, codes))
        if passed:
            self._step("SURFACE", stages.run_surface, pending)
        return tuple(grids)

    def _grid_job(self, read: dict[CheckJob, Verdict]) -> GridJob:
        """Make the job that grids a sheet. The first of `read` is the sheet itself."""
        own = next(iter(read))
        method = self.options.interpolation
        unit_m = read[own].unit_m
        # The interval is the recipe's if that is in the sheet's unit, or else the first one that
        # the sheet or a neighbour shows.
        given = self.options.interval if unit_m == self.unit_m else None
        intervals = [given, *(each.interval * (each.unit_m / unit_m) for each in read.values())]
        interval = next(filter(None, intervals), 1)
        key = (self._key(*(job.file.sheet for job in read)), method, interval)
        heights = self.context.cache_path(".heights", [job.file.path for job in read], key)
        return GridJob(
            frame=SheetFrame(own.file.sheet, self.datum),
            datum=self.context.datum,
            entries={job.file.sheet: job.entries for job in read},
            units_m={job.file.sheet: verdict.unit_m for job, verdict in read.items()},
            gaps={job.file.sheet: verdict.gaps for job, verdict in read.items()},
            method=method,
            interval=interval,
            tagged=heights.with_suffix(".tagged"),
            sorted=heights.with_suffix(".sorted"),
            heights=heights,
        )

    def _key(self, *sheets: NtsSheet) -> object:
        return sheets, self.datum.name, self.unit_m

    def _step(self, name: str, function: Callable[[_Job], None], jobs: Sequence[_Job]) -> None:
        work = partial(self.context.workers.map, name, function, jobs, batch_size=FILES_PER_BATCH)
        self.context.step(name, work)
