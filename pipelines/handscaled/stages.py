"""The stages as a worker runs them: each reads the last one's files and writes its own."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.build.findings import Suspect
from pipelines.handscaled.check import check_file
from pipelines.handscaled.discover import SheetFile
from pipelines.handscaled.handout import handout, sort
from pipelines.handscaled.nsgrid import nodes_of, nsgrid, surface
from pipelines.handscaled.tracks import TrackMethod
from pipelines.publish import stage
from terrain_io.errors import ErrorList
from terrain_io.formats.nsline import Gap
from terrain_io.formats.tagged import Entries
from terrain_io.geo.datums import Datum
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame


@dataclass(frozen=True)
class CheckJob:
    file: SheetFile
    datum: Datum  # the sheet's
    unit_m: float
    entries: Path


@dataclass(frozen=True)
class Verdict:
    """What the build remembers of a file that passed."""

    warnings: list[str]
    suspects: list[Suspect]
    interval: int
    gaps: list[Gap]


@dataclass(frozen=True)
class GridJob:
    """HANDOUT, SORT and NSGRID for one sheet."""

    frame: SheetFrame
    datum: Datum  # the data base's
    entries: dict[NtsSheet, Path]  # its own, and its neighbours'
    gaps: dict[NtsSheet, list[Gap]]
    method: TrackMethod
    interval: float
    unit_m: float
    tagged: Path
    sorted: Path
    heights: Path


@dataclass(frozen=True)
class SurfaceJob:
    frame: SheetFrame
    datum: Datum  # the data base's
    letters: Path
    codes: Path  # [the sheet's own nodes, all that it has letters for]


def run_check(job: CheckJob) -> Verdict:
    checked = check_file(job.file, job.datum, job.unit_m)
    result = checked.result
    if not result.ok:
        raise ErrorList(f"{job.file.path} fails the check:", result.errors)
    _save(job.entries, np.array(checked.entries, np.int32))
    return Verdict(list(map(str, result.warnings)), result.suspects, checked.interval, checked.gaps)


def run_handout(job: GridJob) -> None:
    entries = {sheet: Entries(*np.load(path)) for sheet, path in job.entries.items()}
    _save(job.tagged, handout(job.frame, entries))


def run_sort(job: GridJob) -> None:
    _save(job.sorted, sort(np.load(job.tagged)))


def run_nsgrid(job: GridJob) -> None:
    nodes = nodes_of(job.frame, job.datum)
    heights = nsgrid(job.frame, np.load(job.sorted), nodes, job.gaps, job.method, job.interval)
    _save(job.heights, (heights * job.unit_m).astype(np.float32))


def run_surface(job: SurfaceJob) -> None:
    nodes = nodes_of(job.frame, job.datum)
    codes = surface(Entries(*np.load(job.letters)), nodes)
    _save(job.codes, np.stack([codes * nodes.is_own, codes]))


def _save(path: Path, array: NDArray[Any]) -> None:
    content = io.BytesIO()
    np.save(content, array)
    stage(path.parent, path.name, content.getvalue())
