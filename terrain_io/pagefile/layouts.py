"""One interface to the IMW and ZONE layouts, and `DataFile`, which names a file of either.

To add a layout, subclass `Layout` and add it to `LAYOUTS`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, TypeAlias

from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.pagefile import imw, zone
from terrain_io.pagefile.pages import PageFile, Pages
from terrain_io.pagefile.snapshots import FileSnapshot
from terrain_io.pagefile.zone_index import PAGE_ROWS
from terrain_io.support.errors import FormatError, UsageError, raise_first
from terrain_io.support.paths import files_in

LayoutName: TypeAlias = Literal["imw", "imw-pre1992", "zone"]


class Layout(ABC):
    """A way of storing pages in files."""

    # If rows have no gaps, a page's order in the file gives both its place and its number.
    has_unbroken_rows = False

    @abstractmethod
    def name_for(self, sheet: ImwSheet) -> str:
        """Name the data file that holds a sheet's pages."""

    @abstractmethod
    def file_named(self, path: Path) -> "DataFile | None":
        """Return the `DataFile` for a path that has one of this layout's names, or else None."""

    @abstractmethod
    def encode(self, name: str, pages: Pages) -> dict[str, bytes]:
        """Encode the data file `name` and any separate index. Returns their bytes by file name."""

    @abstractmethod
    def open(self, file: "DataFile") -> PageFile:
        """Open a file, refusing one whose index could put a page in the wrong place."""

    @abstractmethod
    def examine(self, file: "DataFile") -> tuple[PageFile, list[FormatError]]:
        """Open a file however faulty, and return the pages that can be placed and the faults."""

    def paths(self, file: "DataFile") -> dict[str, Path]:
        """Return the paths of a data file and any separate index, by their canonical names."""
        return {file.name: file.path}


@dataclass(frozen=True)
class ImwLayout(Layout):
    """One file for each IMW sheet. `swapped` affects only writing, as reading detects it."""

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
        contents = imw.read_contents(file.path)
        raise_first(imw.misplacing_faults(contents))
        return imw.indexed_pages(contents)

    def examine(self, file: "DataFile") -> tuple[PageFile, list[FormatError]]:
        contents = imw.read_contents(file.path)
        faults = [*imw.misplacing_faults(contents), *imw.bookkeeping_faults(contents)]
        return imw.indexed_pages(contents), faults


class ZoneLayout(Layout):
    """One file for each UTM zone, with its index in a text file beside it."""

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
        opened, faults = self.examine(file)
        raise_first(faults)
        return opened

    def examine(self, file: "DataFile") -> tuple[PageFile, list[FormatError]]:
        contents = zone.read_contents(file.path, file.zone)
        return zone.indexed_pages(contents), list(zone.faults(contents))

    def paths(self, file: "DataFile") -> dict[str, Path]:
        return {file.name: file.path, file.name + zone.INDEX_SUFFIX: zone.index_beside(file.path)}


LAYOUTS: dict[str, Layout] = {
    "imw": ImwLayout(swapped=False),
    "imw-pre1992": ImwLayout(swapped=True),
    "zone": ZoneLayout(),
}


@dataclass(frozen=True)
class DataFile:
    """A data file that has been found but not opened.

    Attributes
    ----------
    path : Path
        Where it lies.
    name : str
        Its canonical name, such as "NL18" for a file called nl18.
    zone : int
        Its UTM zone.
    page_rows : range
        The rows of pages, counted from the equator, that a file of this name may hold.
    layout_name : str
        The key in `LAYOUTS` that reads it.
    snapshots : tuple
        The state of each of its `paths` when the data base was opened.
    """

    path: Path
    name: str
    zone: int
    page_rows: range
    layout_name: LayoutName = "imw"
    snapshots: tuple[FileSnapshot, ...] = field(default=(), compare=False, repr=False)

    @classmethod
    def named(cls, path: Path) -> "DataFile | None":
        """Recognise a data file by its name alone. Returns None for any other name."""
        return next(filter(None, (layout.file_named(path) for layout in LAYOUTS.values())), None)

    @classmethod
    def identify(cls, path: Path) -> "DataFile | None":
        """Recognise a data file by its name or, if it was renamed, by the name stored in it."""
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
        """Whether the file covers a whole zone."""
        return self.page_rows == PAGE_ROWS

    @property
    def paths(self) -> dict[str, Path]:
        """The file and any separate index, whether or not they exist, by canonical name."""
        return self.layout.paths(self)

    @property
    def size_bytes(self) -> int:
        return self.path.stat().st_size

    def adjoins(self, other: "DataFile") -> bool:
        """Tell whether `other` is the next file north or south, and so shares a row of nodes."""
        ours, theirs = self.page_rows, other.page_rows
        return self.zone == other.zone and (ours.stop == theirs.start or ours.start == theirs.stop)

    def with_snapshots(
        self, checksums: Mapping[str, str], *, must_match_checksum: bool = False
    ) -> "DataFile":
        """Record the file's present state, so that `open` refuses a later file of this name."""
        file = replace(self, path=self.path.absolute())
        snapshots = tuple(
            FileSnapshot.of(path, checksums.get(name), must_match_checksum=must_match_checksum)
            for name, path in file.paths.items()
        )
        return replace(file, snapshots=snapshots)

    def open(self) -> PageFile:
        """Open the file, refusing one with a faulty index or one that has been replaced."""
        try:
            return self.layout.open(self)
        finally:  # Checking after the read also catches a file that was replaced during it.
            for snapshot in self.snapshots:
                snapshot.refuse_if_changed()

    def examine(self) -> tuple[PageFile | None, list[FormatError]]:
        """Return the pages that can be placed (None if it is unreadable) and the file's faults."""
        try:
            return self.layout.examine(self)
        except FormatError as fault:
            return None, [fault]
        except OSError as error:
            cause = f"cannot be read ({error.strerror})"
            remedy = "Check its disk and permissions."
            return None, [FormatError(cause, remedy, path=self.path, code="unreadable-file")]


def overlap_faults(files: Sequence[DataFile]) -> Iterator[FormatError]:
    """Yield an error for each IMW file whose ground a ZONE file also covers."""
    zone_files = {file.zone: file for file in files if file.is_zone_file}
    for file in files:
        if not file.is_zone_file and file.zone in zone_files:
            cause = f"is for the same zone as {zone_files[file.zone].path.name}"
            yield FormatError(cause, "Keep each layout in a folder of its own.", path=file.path)


def data_files_in(folder: Path) -> Iterator[DataFile]:
    return filter(None, map(DataFile.named, files_in(folder)))
