"""The layouts of data file, behind one interface. A new layout is one class here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.pagefile import imw, zone
from terrain_io.pagefile.pages import LayoutName, PageFile, Pages
from terrain_io.pagefile.zone_index import PAGE_ROWS
from terrain_io.support.errors import FormatError, UsageError


class Layout(Protocol):
    def name_for(self, sheet: ImwSheet) -> str:
        """The name of the data file that holds a sheet's pages."""

    def encode(self, name: str, pages: Pages) -> dict[str, bytes]:
        """That data file, and any file that must lie beside it, by name."""


@dataclass(frozen=True)
class ImwLayout:
    swapped: bool

    def name_for(self, sheet: ImwSheet) -> str:
        return sheet.name

    def encode(self, name: str, pages: Pages) -> dict[str, bytes]:
        sheet = ImwSheet.from_name(name)
        if sheet is None:
            raise UsageError(f"{name!r} is not the name of an IMW sheet")
        return {name: imw.encode_imw(sheet, pages, swapped=self.swapped)}


class ZoneLayout:
    def name_for(self, sheet: ImwSheet) -> str:
        return zone.zone_name(sheet.zone)

    def encode(self, name: str, pages: Pages) -> dict[str, bytes]:
        data, index = zone.encode_zone(pages)
        return {name: data, name + zone.INDEX_SUFFIX: index.encode()}


LAYOUTS: dict[LayoutName, Layout] = {
    "imw": ImwLayout(swapped=False),
    "imw-pre1992": ImwLayout(swapped=True),
    "zone": ZoneLayout(),
}


@dataclass(frozen=True)
class DataFile:
    """A data file that has been found but not opened: what its name alone tells."""

    path: Path
    name: str  # in its proper letter case
    zone: int
    page_rows: range  # that it may hold

    @classmethod
    def named(cls, path: Path) -> "DataFile | None":
        if number := zone.zone_named(path.name):
            return cls(path, zone.zone_name(number), number, PAGE_ROWS)
        sheet = ImwSheet.from_name(path.name)
        return None if sheet is None else cls._of_sheet(path, sheet)

    @classmethod
    def sniffed(cls, path: Path) -> "DataFile | None":
        """By its name or, for a file that was renamed, by the name stored in it."""
        if found := cls.named(path):
            return found
        with path.open("rb") as file:
            sheet = imw.sheet_stored_in(file.read(4))
        return None if sheet is None else cls._of_sheet(path, sheet)

    @classmethod
    def _of_sheet(cls, path: Path, sheet: ImwSheet) -> "DataFile":
        return cls(path, sheet.name, sheet.zone, sheet.page_rows)

    @property
    def is_zone_file(self) -> bool:
        return self.page_rows == PAGE_ROWS

    @property
    def paths(self) -> dict[str, Path]:
        """The file and any that must lie beside it, there or not, by their proper names."""
        if not self.is_zone_file:
            return {self.name: self.path}
        return {self.name: self.path, self.name + zone.INDEX_SUFFIX: zone.index_beside(self.path)}

    def adjoins(self, other: "DataFile") -> bool:
        """Whether it is the next file north or south, and so shares a row of nodes."""
        ours, theirs = self.page_rows, other.page_rows
        return self.zone == other.zone and (ours.stop == theirs.start or ours.start == theirs.stop)

    def open(self) -> PageFile:
        if self.is_zone_file:
            return zone.read_zone(self.path, self.zone)
        return imw.read_imw(self.path)

    def examine(self) -> tuple[PageFile | None, list[FormatError]]:
        """Whatever pages can be placed, and every fault in the file's own structure."""
        try:
            if self.is_zone_file:
                bare = zone.read_contents(self.path, self.zone)
                return zone.trusted_pages(bare), list(zone.faults(bare))
            contents = imw.read_contents(self.path)
        except FormatError as fault:
            return None, [fault]
        except OSError as error:
            cause = f"cannot be read ({error.strerror})"
            return None, [FormatError(cause, "Check its disk and permissions.", path=self.path)]
        faults = [*imw.misplacing_faults(contents), *imw.bookkeeping_faults(contents)]
        return imw.trusted_pages(contents), faults


def overlap_faults(files: Sequence[DataFile]) -> Iterator[FormatError]:
    """A ZONE file and an IMW file of one zone would each answer for the same ground."""
    zone_files = {file.zone: file for file in files if file.is_zone_file}
    for file in files:
        if not file.is_zone_file and file.zone in zone_files:
            cause = f"is for the same zone as {zone_files[file.zone].path.name}"
            yield FormatError(cause, "Keep each layout in a folder of its own.", path=file.path)


def data_files_in(folder: Path) -> Iterator[DataFile]:
    for path in sorted(folder.iterdir()):
        if (found := DataFile.named(path)) and path.is_file():
            yield found
