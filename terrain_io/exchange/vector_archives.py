"""Which files hold shapes: in a folder, in an archive, or beside one another.

Archives are unpacked, because GDAL does not look into their folders, nor past backslashes.
"""

import gzip
import re
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.paths import beside, files_under, vector_parts

VECTOR_SUFFIXES = (
    *(".gpkg", ".geojson", ".shp", ".fgb", ".gml", ".kml"),
    *(".dxf", ".dgn", ".gdb", ".tab", ".mif"),
)
MAX_UNPACKED_BYTES = 16 * 2**30
_MAX_MEMBERS = 100_000
_MAX_DEPTH = 2  # a download is often an archive of archives
_ZIP = re.compile(r"\.(zip|kmz|shz)$", re.IGNORECASE)
_TAR = re.compile(r"\.(tar|tgz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
_PARTS = {".tab": (".dat", ".map", ".id"), ".mif": (".mid",), ".gml": (".xsd", ".gfs")}


def is_archive(path: Path) -> bool:
    return bool(_ZIP.search(path.name) or _TAR.search(path.name) or path.suffix.lower() == ".gz")


def vector_inputs(path: Path) -> list[Path]:
    """List every file that reading `path` depends on."""
    if path.is_dir():
        return [Path(file) for file in files_under(str(path), set()) if not file.endswith(".lock")]
    if not path.is_file():
        return [path]
    others = (path.stem + part for part in (".prj", *_PARTS.get(path.suffix.lower(), ())))
    return list(dict.fromkeys([*vector_parts(path), *beside(path, *others)]))


def dataset_of(file: Path) -> Path | None:
    """Name the vector data that a file found by a search is, or is part of; None if neither."""
    if file.parent.suffix.lower() == ".gdb":
        return file.parent
    return file if file.suffix.lower() in VECTOR_SUFFIXES and file.name[0] != "." else None


def may_hold_vectors(archive: Path) -> bool:
    """Tell from its members' names whether a zip archive is worth unpacking. A broken one is."""
    if archive.name[0] == "." or not _ZIP.search(archive.name):
        return False
    try:
        with zipfile.ZipFile(archive) as opened:
            return any(dataset_of(Path(*_parts(name))) for name in opened.namelist())
    except zipfile.BadZipFile:
        return True


@contextmanager
def datasets_in(path: StrPath) -> Iterator[dict[Path, str]]:
    """Yield the files that GDAL can open for `path`, each with what to call it in a message."""
    given = Path(path).absolute()
    if not given.exists():
        raise FormatError("does not exist", "Check the path.", path=path, code="missing-file")
    if given.suffix.lower() in (".7z", ".rar"):
        raise FormatError(
            "is an archive of a kind that is not read",
            "Unpack it first.",
            path=path,
            code="unsupported-format",
        )
    if given.is_dir() and given.suffix.lower() != ".gdb":
        yield _search(given, path) or {given: str(path)}  # such as an ArcInfo coverage
    elif given.is_file() and is_archive(given):
        with TemporaryDirectory(prefix="terrain-") as scratch:
            # Named as the archive is, since a .gdb.zip may hold its tables with no folder.
            folder = Path(scratch, given.stem if given.stem.lower().endswith(".gdb") else "files")
            _Unpacker(str(path)).unpack(given, folder, _MAX_DEPTH)
            if not (found := _search(folder, path)):
                remedy = f"It was searched for {', '.join(VECTOR_SUFFIXES)}. Unpack any other kind."
                raise FormatError("holds no vector file", remedy, path=path, code="empty-source")
            yield found
    else:
        yield {given: str(path)}


def _search(folder: Path, shown: StrPath) -> dict[Path, str]:
    files = [Path(file) for file in files_under(str(folder), set())]
    found = [dataset for file in files if (dataset := dataset_of(file))]
    found = found or [file for file in files if file.suffix.lower() == ".json"]
    return {each: str(Path(shown, each.relative_to(folder))) for each in found}


def _parts(member: str) -> list[str]:
    """Split a member's name so that it stays inside the folder; a Mac's leavings have no parts."""
    parts = [part for part in re.split(r"[/\\:]", member) if part.strip(". ")]
    return [] if any(part == "__MACOSX" or part.startswith("._") for part in parts) else parts


class _Unpacker:
    def __init__(self, shown: str) -> None:
        self._shown = shown
        self._bytes = self._members = 0

    def unpack(self, archive: Path, folder: Path, depth: int) -> None:
        folder.mkdir()
        try:
            for name, content in _members(archive):
                if (parts := _parts(name)) and not name.endswith(("/", "\\")):
                    self._copy(content, file := folder.joinpath(*parts))
                    if depth > 1 and _ZIP.search(file.name):
                        self.unpack(file, file.with_name(f"{file.name} unpacked"), depth - 1)
        except (zipfile.BadZipFile, tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError) as e:
            cause = f"is a damaged archive ({e})"
            raise FormatError(
                cause, "Fetch or copy it again.", path=self._shown, code="damaged-file"
            ) from e
        except (NotImplementedError, RuntimeError) as error:  # encrypted, or an unknown method
            cause = f"cannot be unpacked ({error})"
            raise FormatError(
                cause, "Unpack it first.", path=self._shown, code="unreadable-file"
            ) from error

    def _copy(self, content: IO[bytes] | gzip.GzipFile, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        self._members += 1
        with file.open("wb") as copy:
            while self._members <= _MAX_MEMBERS and self._bytes <= MAX_UNPACKED_BYTES:
                if not (block := content.read(2**22)):
                    return
                self._bytes += copy.write(block)
        cause = f"unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB or {_MAX_MEMBERS} files"
        raise FormatError(
            cause, "Unpack the files that you need.", path=self._shown, code="too-large"
        )


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes] | gzip.GzipFile]]:
    if _ZIP.search(archive.name):
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                with zipped.open(entry) as content:
                    yield entry.filename, content
    elif _TAR.search(archive.name):
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.isfile() and (stored := tar.extractfile(member)):
                    yield member.name, stored
    else:
        with gzip.open(archive) as unpacked:
            yield archive.stem, unpacked
