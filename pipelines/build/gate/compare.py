"""Comparing a staged data base with the published one, reading only the files that differ."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from pipelines.build.gate.figures import (
    CHANGE_LABELS,
    CHANGE_STEPS_M,
    ChangedNode,
    Changes,
    SheetChange,
)
from pipelines.runtime.workers import Workers
from pipelines.store.pairing import paired_windows, read_pair_quickly
from terrain_io.geo.datums import Datum
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.layouts import DataFile, data_files_in
from terrain_io.pagefile.manifest import FileRecord, Manifest
from terrain_io.pagefile.resample import shares_lattice
from terrain_io.support.arrays import Codes
from terrain_io.support.errors import DataError, FormatError, UsageError
from terrain_io.support.units import FOOT_M

# A *mark* says what happened to a node, for the map of changes, and is 0 if nothing did. Graver
# changes have higher marks, so a block of nodes is drawn with its highest.
_RECODED = 1
_CHANGED = 2  # This and the next three marks are the classes of CHANGE_LABELS.
_GAINED = _CHANGED + len(CHANGE_LABELS)
_LOST = _GAINED + 1

_BLOCKS_ACROSS = 600  # This is about the map's width in pixels. More would only cost memory.
_WORST_NODES = 10
_MAX_SHEETS_WITHOUT_WORKERS = 4  # So few are compared sooner than workers start.
# A sheet's changes look like a wrong unit if so many heights are scaled by a foot, to within this
# share. Looser limits would take a new survey for one.
_MIN_NODES_FOR_FEET = 100
_FEET_TOLERANCE = 0.03


@dataclass(frozen=True)
class ChangeMarks:
    """Where a sheet changed: one mark for each square block of nodes, southern row first."""

    window: Window
    datum: Datum
    block_nodes: int
    blocks: Codes

    def coarser(self, factor: int) -> "ChangeMarks":
        """Join `factor` blocks each way into one, which has the highest of their marks."""
        blocks = self.blocks
        for axis, length in enumerate(blocks.shape):
            blocks = np.maximum.reduceat(blocks, np.arange(0, length, factor), axis=axis)
        return replace(self, block_nodes=self.block_nodes * factor, blocks=blocks)


@dataclass
class Comparison:
    """The result of comparing two data bases.

    Attributes
    ----------
    published
        The old data base, with only those of its intact files that are replaced or removed.
    marks
        Where each sheet changed, for the map.
    in_other_unit
        The sheets whose new heights are to the old as feet are to metres, or the reverse.
    """

    changes: Changes
    published: Database
    marks: list[ChangeMarks] = field(default_factory=list)
    in_other_unit: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _ComparedSheet:
    change: SheetChange
    by_size: list[int]
    worst: ChangedNode | None
    marks: ChangeMarks
    is_in_other_unit: bool
    codes_gained: int
    codes_lost: int


@dataclass(frozen=True)
class _Windows:
    by_sheet: dict[ImwSheet, Window]
    is_on_new_lattice: bool


def compare(
    staged: Database, previous: Manifest, nodes: int, coded_nodes: int, workers: Workers
) -> Comparison | None:
    """Compare the staged heights and codes with the published ones; None if no file differs.

    `nodes` and `coded_nodes` are the numbers of heights and of codes in the staged data base.
    """
    manifest = staged.manifest or Manifest()
    if not (names := _differing_files(manifest, previous)):
        return None
    old, damaged = _intact_files(staged.path, previous, names, workers)
    new = _only_files(staged, names - set(damaged))
    block_nodes = max(1, math.isqrt(nodes) // _BLOCKS_ACROSS)
    try:
        windows = _windows_to_compare(new, old)
    except (FormatError, UsageError):
        # The old datum's shift grid may be gone, for one, and that must not stop every build.
        return not_compared(old.path, previous.files.keys() & names)
    sheets = _compare_sheets(new, old, windows, block_nodes, workers)
    changes = _total(sheets, nodes, coded_nodes)
    changes.not_compared = damaged
    changes.is_interpolated = not shares_lattice(new.datum, old.datum)
    in_other_unit = [sheet.change.sheet for sheet in sheets if sheet.is_in_other_unit]
    marks = [sheet.marks for sheet in sheets]
    return Comparison(changes, published=old, marks=marks, in_other_unit=in_other_unit)


def compare_releases(new: Database, old: Database, workers: Workers) -> Comparison:
    """Compare two releases, with a mark for every node. The percentages are not meaningful."""
    names = _differing_files(new.manifest or Manifest(), old.manifest or Manifest())
    new, old = _only_files(new, names), _only_files(old, names)
    sheets = _compare_sheets(new, old, _windows_to_compare(new, old), 1, workers)
    changes = _total(sheets, nodes=0, coded_nodes=0)
    changes.is_interpolated = not shares_lattice(new.datum, old.datum)
    return Comparison(changes, old, [sheet.marks for sheet in sheets])


def not_compared(folder: Path, names: Collection[str]) -> Comparison:
    return Comparison(Changes(not_compared=sorted(names)), Database(folder, [], None))


def damaged_files(folder: Path, manifest: Manifest, workers: Workers) -> list[str]:
    """List the published data files that are missing, or do not match their checksums."""
    return _intact_files(folder, manifest, {n.split(".")[0] for n in manifest.files}, workers)[1]


def _differing_files(new: Manifest, old: Manifest) -> set[str]:
    names = {*new.files, *old.files}
    if shares_lattice(new.datum, old.datum) and new.elevation_offset_m == old.elevation_offset_m:
        names = {name for name in names if _checksum(new, name) != _checksum(old, name)}
    return {name.split(".")[0] for name in names}  # A ZONE file's index counts as that file.


def _only_files(database: Database, names: Collection[str]) -> Database:
    manifest = replace(database.manifest or Manifest(), files={}, provenance={})
    return Database(database.path, [f for f in database.files if f.name in names], manifest)


def _windows_to_compare(new: Database, old: Database) -> _Windows:
    try:
        return _Windows(paired_windows(new, old), is_on_new_lattice=True)
    except DataError:  # The old ground reaches beyond where the new datum is defined.
        return _Windows(paired_windows(old, new), is_on_new_lattice=False)


def _compare_sheets(
    new: Database, old: Database, windows: _Windows, block_nodes: int, workers: Workers
) -> list[_ComparedSheet]:
    pair = (new, old) if windows.is_on_new_lattice else (old, new)
    work = partial(_compare_sheet, *pair, windows.is_on_new_lattice, block_nodes)
    jobs = list(windows.by_sheet.items())
    found = workers.map(
        "compare", work, jobs, batch_size=4, alone_up_to=_MAX_SHEETS_WITHOUT_WORKERS
    )
    return [sheet for sheet in found if sheet]


def _checksum(manifest: Manifest, name: str) -> str | None:
    return manifest.files[name].sha256 if name in manifest.files else None


def _intact_files(
    folder: Path, previous: Manifest, names: Collection[str], workers: Workers
) -> tuple[Database, list[str]]:
    """Open those of the named files that are as they were published, and list the rest."""

    def is_intact(file: DataFile) -> bool:
        try:
            found = {name: FileRecord.of_file(path).sha256 for name, path in file.paths.items()}
        except OSError:
            return False
        return all(checksum == _checksum(previous, name) for name, checksum in found.items())

    files = [file for file in data_files_in(folder) if file.name in names]
    verdicts = workers.map_threads(is_intact, files)
    files = [file for file, verdict in zip(files, verdicts, strict=True) if verdict]
    damaged = sorted((previous.files.keys() & names) - {file.name for file in files})
    return Database(folder, files, replace(previous, files={}, provenance={})), damaged


def _compare_sheet(
    first: Database,
    second: Database,
    is_first_new: bool,
    block_nodes: int,
    job: tuple[ImwSheet, Window],
) -> _ComparedSheet | None:
    """Compare one sheet at the nodes of `first`; None if nothing in it differs."""
    sheet, window = job
    pair = read_pair_quickly(first, second, window)
    (new_m, new_codes), (old_m, old_codes) = pair if is_first_new else pair[::-1]
    was_known, is_known = ~np.isnan(old_m), ~np.isnan(new_m)
    is_lost, is_gained = was_known & ~is_known, is_known & ~was_known
    is_changed = was_known & is_known & (new_m != old_m)
    is_recoded = new_codes != old_codes
    before_m, after_m = old_m[is_changed].astype(float), new_m[is_changed].astype(float)
    sizes_m = np.abs(after_m - before_m)
    change = SheetChange(
        sheet=sheet.name,
        lost=int(np.count_nonzero(is_lost)),
        gained=int(np.count_nonzero(is_gained)),
        changed=sizes_m.size,
        recoded=int(np.count_nonzero(is_recoded)),
        mean_m=round(float(after_m.sum() - before_m.sum()) / max(sizes_m.size, 1), 2),
        rms_m=round(math.sqrt(np.square(sizes_m).sum() / max(sizes_m.size, 1)), 2),
        largest_m=float(sizes_m.max(initial=0)),
    )
    if not (change.lost or change.gained or change.changed or change.recoded):
        return None
    classes = np.searchsorted(CHANGE_STEPS_M, sizes_m, side="right")
    marks = np.zeros(window.shape, np.uint8)
    marks[is_recoded] = _RECODED
    marks[is_changed] = _CHANGED + classes
    marks[is_gained] = _GAINED
    marks[is_lost] = _LOST
    worst = None
    if sizes_m.size:
        at = sizes_m.argmax()
        row, column = divmod(np.flatnonzero(is_changed)[at], window.shape[1])
        place = first.datum.utm_to_latlon(
            window.zone, window.eastings_m[column], window.northings_m[row]
        )
        lat, lon = (round(float(degrees), 6) for degrees in place)
        worst = ChangedNode(sheet.name, lat, lon, float(before_m[at]), float(after_m[at]))
    # A wrong unit multiplies the sum of the heights that changed.
    low_m, high_m = sorted((float(before_m.sum()), float(after_m.sum())))
    is_scaled = math.isclose(high_m, low_m / FOOT_M, rel_tol=_FEET_TOLERANCE)
    return _ComparedSheet(
        change=change,
        by_size=np.bincount(classes, minlength=len(CHANGE_LABELS)).tolist(),
        worst=worst,
        marks=ChangeMarks(window, first.datum, 1, marks).coarser(block_nodes),
        is_in_other_unit=is_scaled and sizes_m.size >= _MIN_NODES_FOR_FEET,
        codes_gained=int(np.count_nonzero(new_codes[old_codes == 0])) if change.recoded else 0,
        codes_lost=int(np.count_nonzero(old_codes[new_codes == 0])) if change.recoded else 0,
    )


def _total(sheets: list[_ComparedSheet], nodes: int, coded_nodes: int) -> Changes:
    """Add up the sheets. The old totals are worked back from the new `nodes` and `coded_nodes`."""
    counts = [sheet.change for sheet in sheets]
    lost = sum(each.lost for each in counts)
    gained = sum(each.gained for each in counts)
    changed = sum(each.changed for each in counts)
    recoded = sum(each.recoded for each in counts)
    codes_gained = sum(sheet.codes_gained for sheet in sheets)
    published = nodes - gained + lost
    worst = sorted((sheet.worst for sheet in sheets if sheet.worst), key=lambda n: -n.size_m)
    published_codes = coded_nodes - codes_gained + sum(s.codes_lost for s in sheets)
    return Changes(
        published_nodes=published,
        lost=lost,
        gained=gained,
        changed=changed,
        recoded=recoded,
        recoded_percent=100 * (recoded - codes_gained) / max(published_codes, 1),
        lost_percent=100 * lost / max(published, 1),
        rms_m=round(math.sqrt(sum(s.rms_m**2 * s.changed for s in counts) / max(changed, 1)), 2),
        largest_m=worst[0].size_m if worst else 0.0,
        by_size={
            label: sum(sheet.by_size[index] for sheet in sheets)
            for index, label in enumerate(CHANGE_LABELS)
        },
        worst=worst[:_WORST_NODES],
        sheets=counts,
    )
