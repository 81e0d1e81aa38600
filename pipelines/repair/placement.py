"""`Placement`, the proposed index of one data file, which the stages of `reindex` pass along."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pipelines.repair.recovery.unplaced import UnplacedRecords
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError


@dataclass(frozen=True)
class Placement:
    """A proposed index for one file. It holds no records, so it is quick to send to a worker.

    Attributes
    ----------
    file : DataFile
        The file whose records are placed.
    layout : str
        The layout in which to write it.
    first_row, table : int and ndarray
        The new index, in the form that `PageFile` has.
    faults : list of FormatError
        The faults that the file had.
    evidence : dict of str to int
        How many records each kind of evidence placed. It is empty if the old index was kept.
    overruled_entries : int
        How many entries of the old index were wrong.
    lost_records : int
        How many records were lost when the file was cut short.
    unplaced : UnplacedRecords
        The records for which no place was found.
    is_proven : bool
        Whether this index gives exactly the file whose checksum is in terrain.json.
    """

    file: DataFile
    layout: str
    first_row: int
    table: Ints
    faults: list[FormatError] = field(default_factory=list)
    evidence: dict[str, int] = field(default_factory=dict)
    overruled_entries: int = 0
    lost_records: int = 0
    unplaced: UnplacedRecords = field(default_factory=UnplacedRecords)
    is_proven: bool = False

    @property
    def page_count(self) -> int:
        return int(np.count_nonzero(self.table != NO_RECORD))

    def open(self) -> PageFile:
        """Open the file's records under the proposed index."""
        opened = examine(self.file)[0]
        return replace(opened, layout=self.layout, first_row=self.first_row, table=self.table)


def neighbours_of(file: DataFile, placements: Iterable[Placement]) -> list[Placement]:
    """Pick the placements of the files next to `file`, to its north and south."""
    return [each for each in placements if file.adjoins(each.file)]


def examine(file: DataFile) -> tuple[PageFile, list[FormatError]]:
    """Open a file however faulty its index is. Raises `FormatError` only if it is unreadable."""
    opened, faults = file.examine()
    if opened is None:
        raise faults[0]
    return opened, faults
