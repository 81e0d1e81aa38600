"""A proposed index for one data file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pipelines.repair.recovery.left_over import LeftOver
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError


@dataclass(frozen=True)
class Placement:
    """A file's new index. It is small, and holds none of the records."""

    file: DataFile
    layout: str  # in which to write it
    first_row: int
    table: Ints
    faults: list[FormatError] = field(default_factory=list)  # that the file had
    evidence: dict[str, int] = field(default_factory=dict)  # how many records each kind placed
    overruled: int = 0  # index entries that were wrong
    lost: int = 0  # records that went with the end of the file
    left_over: LeftOver = field(default_factory=LeftOver)
    is_proven: bool = False  # to be the file that terrain.json records

    @property
    def page_count(self) -> int:
        return int(np.count_nonzero(self.table != NO_RECORD))

    def open(self) -> PageFile:
        opened = examine(self.file)[0]
        return replace(opened, layout=self.layout, first_row=self.first_row, table=self.table)


def neighbours_of(file: DataFile, placements: Iterable[Placement]) -> list[Placement]:
    return [each for each in placements if file.adjoins(each.file)]


def examine(file: DataFile) -> tuple[PageFile, list[FormatError]]:
    opened, faults = file.examine()
    if opened is None:
        raise faults[0]
    return opened, faults
