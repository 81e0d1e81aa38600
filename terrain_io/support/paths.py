"""What a file's name tells, and which files lie beside it or under a folder."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from terrain_io.support.errors import RecipeError

TIFF_SUFFIXES = (".tif", ".tiff")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
NETCDF_SUFFIXES = (".nc", ".nc4")
_SHAPEFILE_PARTS = ".shx", ".dbf", ".prj", ".cpg"
_OF_NO_FORMAT = re.compile(r"\.?(g?tiff?|geotiff|cog|php|aspx?|ashx|cgi|jsp|bin|\d.*|.{9,})?")
_SYSTEM_FOLDERS = ".", "__MACOSX", "lost+found", "$RECYCLE.BIN", "System Volume Information"


def may_be_tiff(name: str) -> bool:
    """Tell whether a name's suffix is a TIFF's, or tells nothing, as on many a web server."""
    return bool(_OF_NO_FORMAT.fullmatch(Path(name).suffix.lower()))


def files_in(folder: Path, pattern: str = "*") -> list[Path]:
    """List a folder's own files that match a lower-case glob, whatever their letter case."""
    with os.scandir(folder) as listing:
        names = [e.name for e in listing if fnmatchcase(e.name.lower(), pattern) and e.is_file()]
    return [folder / name for name in sorted(names)]


def beside(path: Path, *names: str) -> list[Path]:
    """List the files next to `path` that have these names, in that order and any letter case."""
    wanted = [name.lower() for name in names]
    found = [file for file in files_in(path.parent) if file.name.lower() in wanted]
    return sorted(found, key=lambda file: wanted.index(file.name.lower()))


def vector_parts(path: Path) -> list[Path]:
    """List a vector file, and those in which a shapefile keeps its fields and its CRS."""
    if path.suffix.lower() != ".shp" or not path.is_file():
        return [path]
    return [path, *beside(path, *(path.stem + part for part in _SHAPEFILE_PARTS))]


def is_in_system_folder(relative: Path) -> bool:
    """Tell whether `files_under` would pass over this file."""
    return any(name.startswith(_SYSTEM_FOLDERS) for name in relative.parent.parts)


def files_under(root: str, seen: set[str]) -> Iterator[str]:
    """Walk a folder, past hidden folders and the real paths in `seen`. Links are followed once."""
    if not Path(root).is_dir():
        yield root
        return
    if (real := os.path.realpath(root)) in seen:
        return
    seen.add(real)
    with os.scandir(root) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    for entry in entries:
        if entry.is_dir():
            if not entry.name.startswith(_SYSTEM_FOLDERS):
                yield from files_under(entry.path, seen)
        elif entry.is_file():
            yield entry.path
        elif entry.is_symlink() and not entry.name.startswith("."):
            remedy = "Check that its disk is mounted, or remove the link."
            raise RecipeError("is a link to nothing", remedy, path=entry.path, code="missing-file")
