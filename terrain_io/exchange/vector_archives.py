"""Finding vector data in folders and archives, and the sidecar files that go with it.

Archives are unpacked, because GDAL does not search their folders, nor read names with backslashes.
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
_SIDECAR_SUFFIXES = {".tab": (".dat", ".map", ".id"), ".mif": (".mid",), ".gml": (".xsd", ".gfs")}


def vector_inputs(path: Path) -> list[Path]:
    """List every file that reading `path` depends on."""
    if path.is_dir():
        return [Path(file) for file in files_under(str(path), set()) if not file.endswith(".lock")]
    if not path.is_file():
        return [path]
    sidecars = (
        path.stem + part for part in (".prj", *_SIDECAR_SUFFIXES.get(path.suffix.lower(), ()))
    )
    return list(dict.fromkeys([*vector_parts(path), *beside(path, *sidecars)]))


def dataset_of(file: Path) -> Path | None:
    """Return the vector data set that a file is, or is part of, or None if there is none."""
    if file.parent.suffix.lower() == ".gdb":
        return file.parent
    return file if file.suffix.lower() in VECTOR_SUFFIXES and file.name[0] != "." else None


def may_hold_vectors(archive: Path) -> bool:
    """Tell whether a zip archive has members that are named like vector data.

    A damaged archive counts as having them, so that reading it reports the damage.
    """
    if archive.name[0] == "." or not archive.name.lower().endswith(_ZIP_SUFFIXES):
        return False
    try:
        members = addresses_in(str(archive), _ZIP_SUFFIXES)
    except FormatError:
        return True
    return any(dataset_of(Path(*_safe_path_parts(member.inside[-1]))) for member in members)


@contextmanager
def datasets_in(path: StrPath) -> Iterator[dict[Path, str]]:
    """Yield the data sets at `path` that GDAL can open, each with its name for messages."""
    absolute = Path(path).absolute()
    if not absolute.exists():
        raise FormatError("does not exist", "Check the path.", path=path, code="missing-file")
    if absolute.suffix.lower() in (".7z", ".rar"):
        raise FormatError(
            "is an archive of a kind that is not read",
            "Unpack it first.",
            path=path,
            code="unsupported-format",
        )
    is_compressed = absolute.name.lower().endswith((*_ZIP_SUFFIXES, ".gz"))
    if absolute.is_dir() and absolute.suffix.lower() != ".gdb":
        # The folder may itself be a data set, such as an ArcInfo coverage.
        yield _find_datasets(absolute, path) or {absolute: str(path)}
    elif absolute.is_file() and (is_compressed or is_other_archive(absolute.name)):
        with TemporaryDirectory(prefix="terrain-") as scratch:
            # A .gdb.zip may hold its tables with no folder, and GDAL needs one that ends in .gdb.
            is_gdb = absolute.stem.lower().endswith(".gdb")
            folder = Path(scratch, absolute.stem if is_gdb else "files")
            _unpack(absolute, folder)
            if not (found := _find_datasets(folder, path)):
                remedy = f"It was searched for {', '.join(VECTOR_SUFFIXES)}. Unpack any other kind."
                raise FormatError("holds no vector file", remedy, path=path, code="empty-source")
            yield found
    else:
        yield {absolute: str(path)}


def _find_datasets(folder: Path, shown_path: StrPath) -> dict[Path, str]:
    files = [Path(file) for file in files_under(str(folder), set())]
    found = [dataset for file in files if (dataset := dataset_of(file))]
    found = found or [file for file in files if file.suffix.lower() == ".json"]
    return {each: str(Path(shown_path, each.relative_to(folder))) for each in found}


def _safe_path_parts(member: str) -> list[str]:
    """Split a member's name into parts that stay inside a folder. macOS's metadata gets none."""
    parts = [part for part in re.split(r"[/\\:]", member) if part.strip(". ")]
    return [] if any(part == "__MACOSX" or part.startswith("._") for part in parts) else parts


def _unpack(archive: Path, folder: Path) -> None:
    """Unpack an archive into `folder`, and each archive inside it into a subfolder."""
    members = addresses_in(str(archive), _ZIP_SUFFIXES)
    if len(members) > _MAX_MEMBERS:
        cause = f"holds more than the limit of {_MAX_MEMBERS:,} files"
        raise FormatError(cause, "Unpack the files that you need.", path=archive, code="too-large")
    folder.mkdir()
    size_bytes = 0
    for member in members:
        *archives, file = map(_safe_path_parts, member.inside or [member.name])
        if file and all(archives):
            target = folder.joinpath(*(part for parts in archives for part in parts), *file[:-1])
            size_bytes = member.unpack(target / _safe_path_parts(member.name)[-1], size_bytes)
