"""Which files hold shapes: in a folder, in an archive, or beside one another.

Archives are unpacked, because GDAL does not look into their folders, nor past backslashes.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from terrain_io.raster.archives import addresses_in, is_other_archive
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.paths import beside, files_under, vector_parts

VECTOR_SUFFIXES = (
    *(".gpkg", ".geojson", ".shp", ".fgb", ".gml", ".kml"),
    *(".dxf", ".dgn", ".gdb", ".tab", ".mif"),
)
_MAX_MEMBERS = 100_000
_ZIP_SUFFIXES = (".zip", ".kmz", ".shz")
_PARTS = {".tab": (".dat", ".map", ".id"), ".mif": (".mid",), ".gml": (".xsd", ".gfs")}


def is_archive(path: Path) -> bool:
    return path.name.lower().endswith((*_ZIP_SUFFIXES, ".gz")) or is_other_archive(path.name)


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
    if archive.name[0] == "." or not archive.name.lower().endswith(_ZIP_SUFFIXES):
        return False
    try:
        members = addresses_in(str(archive), _ZIP_SUFFIXES)
    except FormatError:
        return True
    return any(dataset_of(Path(*_parts(member.inside[-1]))) for member in members)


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
            _unpack(given, folder)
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


def _unpack(archive: Path, folder: Path) -> None:
    """Unpack an archive, and those in it, each into a folder of its own."""
    members, size_bytes = addresses_in(str(archive), _ZIP_SUFFIXES), 0
    if len(members) > _MAX_MEMBERS:
        cause = f"holds more than the limit of {_MAX_MEMBERS:,} files"
        raise FormatError(cause, "Unpack the files that you need.", path=archive, code="too-large")
    folder.mkdir()
    for member in members:
        *outer, own = map(_parts, member.inside or [member.name])
        if own and all(outer):
            target = folder.joinpath(*(part for parts in outer for part in parts), *own[:-1])
            size_bytes = member.unpack(target / _parts(member.name)[-1], size_bytes)
