"""The layouts of data file, behind one interface. A new layout is one class and one row here."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias

from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.pagefile import imw, zone
from terrain_io.pagefile.pages import PageFile, Pages
from terrain_io.pagefile.sighting import Sighting
from terrain_io.pagefile.zone_index import PAGE_ROWS
from terrain_io.support.errors import FormatError, UsageError
from terrain_io.support.paths import files_in

LayoutName: TypeAlias = Literal["imw", "imw-pre1992", "zone"]


class Layout(ABC):
    # A row has no gaps, so a page is placed, and numbered, by its order in the file.
    has_unbroken_rows = False

    @abstractmethod
    def name_for(self, sheet: ImwSheet) -> str:
        """Name the data file that holds a sheet's pages."""

    @abstractmethod
    def file_named(self, path: Path) -> "DataFile | None":
        """Describe a file if it has one of this layout's names."""

    @abstractmethod
    def encode(self, name: str, pages: Pages) -> dict[str, bytes]:
        """Make that data file, and any file that must lie beside it, by name."""

    @abstractmethod
    def open(self, file: "DataFile") -> PageFile:
        """Open a file, refusing one whose index could put a page in the wrong place."""

    @abstractmethod
    def examine(self, file: "DataFile") -> tuple[PageFile, list[FormatError]]:
        """Find whatever pages can be placed, and every fault in the file's own structure."""

    def paths(self, file: "DataFile") -> dict[str, Path]:
        return {file.name: file.path}

    def name_faults(self, file: "DataFile") -> list[FormatError]:
        """Find whether the file says that it is another."""
        return []


@dataclass(frozen=True)
class ImwLayout(Layout):
    """Both byte orders are read alike."""

    swapped: bool

    def name_for(self, sheet: ImwSheet) -> str:
        return sheet.name

    def file_named(self, path: Path) -> "DataFile | None":
        return DataFile.of_sheet(path, ImwSheet.from_name(path.name))

    def encode(self, name: str, pages: Pages) -> dict[str, bytes]:
        sheet = ImwSheet.from_name(name)
        if sheet is None:
            raise UsageError(f"{name!r} is not the name of an IMW sheet")
        return {name: imw.encode_imw(sheet, pages, swapped=self.swapped)}

    def open(self, file: "DataFile") -> PageFile:
        return imw.read_imw(file.path)

    def examine(self, file: "DataFile") -> tuple[PageFile, list[FormatError]]:
        contents = imw.read_contents(file.path)
        faults = [*imw.misplacing_faults(contents), *imw.bookkeeping_faults(contents)]
        return imw.trusted_pages(contents), faults

    def name_faults(self, file: "DataFile") -> list[FormatError]:
        return list(imw.name_faults(imw.read_contents(file.path)))


class ZoneLayout(Layout):
    has_unbroken_rows = True

    def name_for(self, sheet: ImwSheet) -> str:
        return zone.zone_name(sheet.zone)

    def file_named(self, path: Path) -> "DataFile | None":
        number = zone.zone_named(path.name)
        return DataFile(path, zone.zone_name(number), number, PAGE_ROWS, "zone") if number else None

    def encode(self, name: str, pages: Pages) -> dict[str, bytes]:
        data, index = zone.encode_zone(pages)
        return {name: data, name + zone.INDEX_SUFFIX: index.encode()}

    def open(self, file: "DataFile") -> PageFile:
        return zone.read_zone(file.path, file.zone)

    def examine(self, file: "DataFile") -> tuple[PageFile, list[FormatError]]:
        contents = zone.read_contents(file.path, file.zone)
        return zone.trusted_pages(contents), list(zone.faults(contents))

    def paths(self, file: "DataFile") -> dict[str, Path]:
        return {file.name: file.path, file.name + zone.INDEX_SUFFIX: zone.index_beside(file.path)}


LAYOUTS: dict[str, Layout] = {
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
    layout_name: LayoutName = "imw"
    sightings: tuple[Sighting, ...] = field(default=(), compare=False, repr=False)  # of `paths`

    @classmethod
    def named(cls, path: Path) -> "DataFile | None":
        return next(filter(None, (layout.file_named(path) for layout in LAYOUTS.values())), None)

    @classmethod
    def sniffed(cls, path: Path) -> "DataFile | None":
        """Describe a file by its name or, if it was renamed, by the name stored in it."""
        if found := cls.named(path):
            return found
        with path.open("rb") as file:
            return cls.of_sheet(path, imw.sheet_stored_in(file.read(4)))

    @classmethod
    def of_sheet(cls, path: Path, sheet: ImwSheet | None) -> "DataFile | None":
        return None if sheet is None else cls(path, sheet.name, sheet.zone, sheet.page_rows)

    @property
    def layout(self) -> Layout:
        return LAYOUTS[self.layout_name]

    @property
    def is_zone_file(self) -> bool:
        """Whether it answers for a whole zone."""
        return self.page_rows == PAGE_ROWS

    @property
    def paths(self) -> dict[str, Path]:
        """The file and any that must lie beside it, there or not, by their proper names."""
        return self.layout.paths(self)

    @property
    def size_bytes(self) -> int:
        return self.path.stat().st_size

    def adjoins(self, other: "DataFile") -> bool:
        """Tell whether it is the next file north or south, and so shares a row of nodes."""
        ours, theirs = self.page_rows, other.page_rows
        return self.zone == other.zone and (ours.stop == theirs.start or ours.start == theirs.stop)

    def open(self) -> PageFile:
        try:
            return self.layout.open(self)
        finally:  # afterwards, so that it vouches for what was read
            for sighting in self.sightings:
                sighting.refuse_if_changed()

    def examine(self) -> tuple[PageFile | None, list[FormatError]]:
        """Find whatever pages can be placed, and every fault in the file's own structure."""
        try:
            return self.layout.examine(self)
        except FormatError as fault:
            return None, [fault]
        except OSError as error:
            cause = f"cannot be read ({error.strerror})"
            return None, [
                FormatError(
                    cause, "Check its disk and permissions.", path=self.path, code="unreadable-file"
                )
            ]


def overlap_faults(files: Sequence[DataFile]) -> Iterator[FormatError]:
    """Report a ZONE file and an IMW file of one zone, as both would answer for the same ground."""
    zone_files = {file.zone: file for file in files if file.is_zone_file}
    for file in files:
        if not file.is_zone_file and file.zone in zone_files:
            cause = f"is for the same zone as {zone_files[file.zone].path.name}"
            yield FormatError(cause, "Keep each layout in a folder of its own.", path=file.path)


def data_files_in(folder: Path) -> Iterator[DataFile]:
    return filter(None, map(DataFile.named, files_in(folder)))
