"""The stages of a build as jobs for workers, each of which reads and writes files in the cache.

`keep_stages` also saves their results in forms that a person can look at.
"""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pipelines.handscaled.check_file import check_file
from pipelines.handscaled.discover import SheetFile
from pipelines.handscaled.handout import RECORD_FILE_DTYPE, Entries, handout, local_origin_m, sort
from pipelines.handscaled.nsgrid import node_window, nodes_of, nsgrid, surface
from pipelines.handscaled.tracks import TrackMethod
from pipelines.runtime.publish import stage
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import SPACING_M
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.sheet_frame import SheetFrame
from terrain_io.support.errors import ErrorList, FormatError
from terrain_io.support.findings import Finding
from terrain_io.support.tables import format_csv
from terrain_io.typed.nsline import Gap

STAGES_VERSION = 1


@dataclass(frozen=True)
class CheckJob:
    """CHECK or XCHECK of one file, on its map's datum.

    `entries` and `rim` are where to save those results. Only a file of heights has a rim.
    """

    file: SheetFile
    datum: Datum
    unit_m: float
    entries: Path
    rim: Path


@dataclass(frozen=True)
class Verdict:
    """What the cache keeps of a file that passed its check, under these field names.

    The fields are those of `CheckedLines`.
    """

    findings: list[Finding]
    interval: int
    gaps: list[Gap]
    unit_m: float
    unit_query: Finding | None


@dataclass(frozen=True)
class GridJob:
    """HANDOUT, SORT and NSGRID for one sheet, onto the nodes of a data base on `datum`.

    `entries`, `units_m` and `gaps` cover the sheet and its neighbours. `tagged`, `sorted` and
    `heights` are where the three stages save their results.
    """

    frame: SheetFrame
    datum: Datum
    entries: dict[NtsSheet, Path]
    units_m: dict[NtsSheet, float]
    gaps: dict[NtsSheet, list[Gap]]
    method: TrackMethod
    interval: float
    tagged: Path
    sorted: Path
    heights: Path

    @property
    def unit_m(self) -> float:
        """The unit of the records, which is the sheet's own."""
        return self.units_m[self.frame.sheet]


@dataclass(frozen=True)
class SurfaceJob:
    """SURFACE for one sheet, onto the nodes of a data base on `datum`.

    It reads `letters`, and saves two layers in `codes`: one of the nodes inside the sheet, and one
    of every node that has a letter.
    """

    frame: SheetFrame
    datum: Datum
    letters: Path
    codes: Path


def run_check(job: CheckJob) -> Verdict:
    """Check a file and save what it holds, or raise an `ErrorList` of its errors."""
    checked = check_file(job.file, job.datum, job.unit_m)
    if errors := [FormatError.of(each) for each in checked.findings if each.severity == "error"]:
        raise ErrorList(f"{job.file.path} fails the check:", errors)
    _save(job.entries, np.array(checked.entries, np.int32))
    if not (rim := checked.rim):
        return Verdict(checked.findings, interval=0, gaps=[], unit_m=job.unit_m, unit_query=None)
    _save(job.rim, rim.rim)
    return Verdict(
        checked.findings,
        interval=checked.interval,
        gaps=checked.gaps,
        unit_m=rim.unit_m,
        unit_query=rim.unit_query,
    )


def run_handout(job: GridJob) -> None:
    entries = {
        sheet: Entries(*np.load(path)).rescaled(job.units_m[sheet] / job.unit_m)
        for sheet, path in job.entries.items()
    }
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


def keep_stages(folder: Path, job: GridJob) -> None:
    """Save the sheet's parameters, HANDOUT's and SORT's records, and NSGRID's heights."""
    sheet, window = job.frame.sheet, node_window(job.frame)
    parameters = {
        "version": STAGES_VERSION,
        "sheet": str(sheet),
        "zone": sheet.zone,
        "datum": job.frame.datum.name,
        "bounds_deg": [sheet.west, sheet.south, sheet.east, sheet.north],
        "origin_m": local_origin_m(job.frame),
        "unit_m": job.unit_m,
        "sheets_read": list(map(str, job.entries)),
    }
    heights_m = np.load(job.heights).T
    nodes = np.argwhere(np.isfinite(heights_m))
    places_m = (nodes + np.array([window.x0, window.y0])) * SPACING_M
    known_m = heights_m[np.isfinite(heights_m)].astype(float).round(2)
    rows = zip(*places_m.T.tolist(), known_m.tolist(), strict=True)
    contents = {
        "parameters.json": json.dumps(parameters, indent=2).encode(),
        "handout": np.load(job.tagged).astype(RECORD_FILE_DTYPE).tobytes(),
        "sorted": np.load(job.sorted).astype(RECORD_FILE_DTYPE).tobytes(),
        "nsgrid.csv": format_csv(("easting_m", "northing_m", "elevation_m"), rows).encode(),
    }
    for ending, content in contents.items():
        stage(folder, f"{sheet}.{ending}", content)
