"""Work out which sheet each file holds, and whether it has the heights or the surface letters."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import TypeAlias

from pipelines.runtime.finder import FoundFile
from terrain_io.geo.nts import SHEET_NUMBER, NtsSheet
from terrain_io.support.errors import FormatError, StrPath, UsageError
from terrain_io.support.findings import Finding
from terrain_io.support.paths import PICTURE_SUFFIXES, TIFF_SUFFIXES, files_in
from terrain_io.typed.catalogue import CATALOGUE_NAMES, NamedSheet, name_key, read_catalogue
from terrain_io.typed.nsline import has_heading
from terrain_io.typed.sheet_file import read_sheet_text
from terrain_io.typed.surface import has_record

_SUFFIXES = re.compile(r"(?i)(\.(txt|dat|csv|tsv|prn|xls[xmb]?|ods))+$")
_MAP_SUFFIXES = (*PICTURE_SUFFIXES, *TIFF_SUFFIXES, ".pdf", ".points", ".tfw", ".pgw", ".jgw")
_NUMBER_IN_NAME = re.compile(rf"(?i)((?<![a-z])x[ _-]?)?(?<!\d)({SHEET_NUMBER.pattern})(?!\d)")
# In 1982 a file's name was cut to this many characters.
_MAX_NAME_LENGTH = 11

# A file's content is identified by its sheet, and by whether it is that sheet's surface file.
_Content: TypeAlias = tuple[NtsSheet, bool]


@dataclass(frozen=True, order=True)
class SheetFile:
    """A file that holds one sheet's heights or, if `is_surface`, its surface letters."""

    sheet: NtsSheet
    is_surface: bool
    path: str


@dataclass
class Discovery:
    """The sheets' files, the catalogues that named them, and findings about the other files."""

    files: list[SheetFile] = field(default_factory=list)
    catalogues: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)


def discover(
    found: Sequence[FoundFile],
    catalogue: Path | None = None,
    sheet: NtsSheet | None = None,
    *,
    with_surface: bool | None = None,
) -> Discovery:
    """Identify the sheet of each file, and report the files that are not sheets.

    Without a `catalogue`, a MAPSN, MAPSA or MAPSM beside a file is used. A `sheet` is taken to be
    the sheet of every file, whatever its name. `with_surface=True` adds the X file beside each file
    of heights, False leaves out every X file, and None keeps just the files that were given.
    """
    classifier = _FileClassifier(catalogue, sheet)
    for file in found:
        classifier.add(file)
    if with_surface:
        classifier.add_surface_files()
    classifier.warn_of_left_out(is_surface_wanted=with_surface is not False)
    if with_surface is False:
        classifier.result.files = [file for file in classifier.result.files if not file.is_surface]
    return classifier.result


def neighbours_beside(files: Sequence[SheetFile], catalogue: Path | None) -> list[SheetFile]:
    """Find the files of heights that adjoin some of `files` and lie in the same folder."""
    height_files = [file for file in files if not file.is_surface]
    wanted = {other for file in height_files for other in file.sheet.neighbours()}
    wanted -= {file.sheet for file in height_files}
    classifier = _FileClassifier(catalogue, None)
    found = {}
    known_paths = {Path(file.path) for file in files}
    for folder in sorted({Path(file.path).parent for file in height_files}):
        # The user did not ask for these files, so a bad folder or catalogue is no error.
        with suppress(OSError, FormatError):
            for path in sorted(set(files_in(folder)) - known_paths):
                match list(classifier.identify(path)):
                    case [(sheet, False)] if sheet in wanted:
                        found[sheet] = SheetFile(sheet, False, str(path))
    return list(found.values())


class _FileClassifier:
    """Builds a `Discovery` one file at a time, reading each catalogue only once."""

    def __init__(self, catalogue: Path | None, sheet: NtsSheet | None) -> None:
        self.result = Discovery()
        self._catalogue, self._sheet = catalogue, sheet
        self._path_by_content: dict[_Content, str] = {}
        self._seen: set[str] = set()
        self._names_in = cache(self._read_folder_catalogue)
        self._read_catalogue = cache(lambda path: _index_by_name(read_catalogue(path)))

    def add(self, file: FoundFile) -> None:
        """Accept a file as a sheet, refuse it, or record it as a stray."""
        path = Path(file.path)
        self._seen.add(file.path)
        if _stem(path).upper() in CATALOGUE_NAMES or path == self._catalogue:
            return
        matches = self.identify(path)
        if len(matches) == 1:
            self._accept(SheetFile(*matches.pop(), file.path))
        elif matches:
            numbers = " or ".join(sorted(str(sheet) for sheet, _ in matches))
            self._refuse(path, f"could be sheet {numbers}", "Name the file after its number.")
        elif file.is_named or (not _is_backup(path) and _holds_surface(path) is not None):
            remedy = "Name it like 41H-13 or X41H-13, list it in a catalogue, or give its sheet."
            self._refuse(path, "its name does not tell which sheet it is", remedy)
        else:
            self.result.findings.append(
                Finding("stray-file", "stray", "is not a sheet", path=file.path)
            )

    def add_surface_files(self) -> None:
        """Add the X files that lie beside the files of heights, and were not given."""
        height_files = [file for file in self.result.files if not file.is_surface]
        wanted = {
            file.sheet for file in height_files if (file.sheet, True) not in self._path_by_content
        }
        paired_names = {
            name_key("X" + _stem(Path(file.path)))[:_MAX_NAME_LENGTH] for file in height_files
        }
        folders = {Path(file.path).parent for file in height_files if file.sheet in wanted}
        for folder in sorted(folders):
            for path in sorted(folder.glob("[xX]*")):
                is_paired = name_key(_stem(path))[:_MAX_NAME_LENGTH] in paired_names
                if self._sheet and not is_paired:
                    continue
                contents = self._suggested_by_name(path)
                if self._sheet and not contents:
                    contents = {(self._sheet, True)}
                if contents.isdisjoint((sheet, True) for sheet in wanted) or path.is_dir():
                    continue
                if not path.exists():
                    remedy = "Check that its disk is mounted, or remove the link."
                    self._refuse(path, "is a link to nothing", remedy, code="missing-file")
                elif path.is_file() and str(path) not in self._seen:
                    self.add(FoundFile(str(path), is_named=False))

    def warn_of_left_out(self, *, is_surface_wanted: bool) -> None:
        """Warn of each stray file that is named like a sheet.

        The backup or the scanned map of a sheet that was read needs no warning.
        """
        for stray in [each for each in self.result.findings if each.severity == "stray"]:
            path = Path(stray.path or "")
            is_accessory = _is_backup(path) or path.suffix.lower() in _MAP_SUFFIXES
            if not (contents := self._suggested_by_name(path)):
                continue
            sheet, is_surface = min(contents)
            is_read = (sheet, is_surface) in self._path_by_content
            if (is_read and is_accessory) or (is_surface and not is_surface_wanted):
                continue
            name = f"X{sheet}" if is_surface else str(sheet)
            cause = f"is named like {name}, and was not read"
            remedy = f"Save it as text or a workbook named {name}, or move it away."
            self.result.findings.append(Finding.warning("left-out-file", cause, remedy, path=path))

    def _suggested_by_name(self, path: Path) -> set[_Content]:
        """Find what a file's name hints at, even with words or suffixes added to it."""
        found = _NUMBER_IN_NAME.search(path.name)
        if found and (sheet := NtsSheet.numbered(found[2])):
            return {(sheet, bool(found[1]))}
        first_part = name_key(path.name.lstrip(".").partition(".")[0])
        names = self._names_in(path.parent)
        return set(names.get(name_key(_stem(path))) or names.get(first_part) or ())

    def identify(self, path: Path) -> set[_Content]:
        """Find what a file may hold. A name that was cut short can stand for several sheets."""
        stem = _stem(path)
        if self._sheet:
            is_surface = None if _is_backup(path) else _holds_surface(path)
            return set() if is_surface is None else {(self._sheet, is_surface)}
        is_surface = stem.startswith(("X", "x"))
        if sheet := NtsSheet.numbered(stem[1:].lstrip("_-") if is_surface else stem):
            return {(sheet, is_surface)}
        if _is_backup(path):
            return set()
        return set(self._names_in(path.parent).get(name_key(stem), ()))

    def _read_folder_catalogue(self, folder: Path) -> dict[str, set[_Content]]:
        beside = (path for path in files_in(folder) if _stem(path).upper() in CATALOGUE_NAMES)
        if not (path := self._catalogue or next(beside, None)):
            return {}
        if str(path) not in self.result.catalogues:
            self.result.catalogues.append(str(path))
        return self._read_catalogue(path)

    def _accept(self, file: SheetFile) -> None:
        first = self._path_by_content.setdefault((file.sheet, file.is_surface), file.path)
        if first == file.path:
            self.result.files.append(file)
        elif self._sheet:
            raise UsageError(f"{first} and {file.path} cannot both be {file.sheet}", "Name one.")
        elif not os.path.samefile(first, file.path):  # noqa: PTH121
            self._refuse(file.path, f"is sheet {file.sheet}, and so is {first}", "Remove one.")

    def _refuse(self, path: StrPath, cause: str, remedy: str, code: str = "unknown-sheet") -> None:
        self.result.findings.append(Finding(code, "error", cause, remedy, path=str(path)))


def _index_by_name(entries: Iterable[NamedSheet]) -> dict[str, set[_Content]]:
    """Map each file name to what it can hold. A name in full beats one that was cut short."""
    full_names, cut_names = defaultdict(set), defaultdict(set)
    for name, sheet in entries:
        if key := name_key(name):
            for spelling, is_surface in ((key, False), (f"X{key}", True)):
                full_names[spelling].add((sheet, is_surface))
                cut_names[spelling[:_MAX_NAME_LENGTH]].add((sheet, is_surface))
    return {**cut_names, **full_names}


def _stem(path: Path) -> str:
    return _SUFFIXES.sub("", path.name)


def _is_backup(path: Path) -> bool:
    is_hidden = path.name.startswith((".", "~", "#"))
    return is_hidden or path.name.lower().endswith(("~", ".bak", ".old", ".orig", ".md"))


def _holds_surface(path: Path) -> bool | None:
    """Tell by its content whether a file holds letters or heights. Return None if neither."""
    with suppress(FormatError):
        text, _ = read_sheet_text(str(path), lambda each: has_heading(each) or has_record(each))
        if has_heading(text):
            return False
        if has_record(text):
            return True
    return None
