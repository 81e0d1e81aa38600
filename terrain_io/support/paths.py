"""Tell files by their names, and list those beside a file or under a folder."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from terrain_io.support.errors import RecipeError

TIFF_SUFFIXES = (".tif", ".tiff")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
NETCDF_SUFFIXES = (".nc", ".nc4")
_SHAPEFILE_SIDECARS = ".shx", ".dbf", ".prj", ".cpg"
# Besides a TIFF's own, this matches suffixes that name no format: a web script's, a number, a very
# long one, or none.
_POSSIBLE_TIFF_SUFFIX = re.compile(
    r"\.?(g?tiff?|geotiff|cog|php|aspx?|ashx|cgi|jsp|bin|\d.*|.{9,})?"
)
_SYSTEM_FOLDER_PREFIXES = ".", "__MACOSX", "lost+found", "$RECYCLE.BIN", "System Volume Information"


def may_be_tiff(name: str) -> bool:
    """Tell whether a name has a TIFF's suffix, or one that names no format, as many URLs do."""
    return bool(_POSSIBLE_TIFF_SUFFIX.fullmatch(Path(name).suffix.lower()))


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
    return [path, *beside(path, *(path.stem + part for part in _SHAPEFILE_SIDECARS))]


def is_in_system_folder(relative: Path) -> bool:
    """Tell whether a file lies in a hidden or system folder, which `files_under` passes over."""
    return any(name.startswith(_SYSTEM_FOLDER_PREFIXES) for name in relative.parent.parts)


def files_under(root: str, visited: set[str]) -> Iterator[str]:
    """Yield the files under a folder in order of name, skipping hidden and system folders.

    Links are followed. The real path of each folder is added to `visited`, and a folder that is
    already there is skipped. If `root` is a file, it is the only one yielded.
    """
    if not Path(root).is_dir():
        yield root
        return
    if (real := os.path.realpath(root)) in visited:
        return
    visited.add(real)
    with os.scandir(root) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    for entry in entries:
        if entry.is_dir():
            if not entry.name.startswith(_SYSTEM_FOLDER_PREFIXES):
                yield from files_under(entry.path, visited)
        elif entry.is_file():
            yield entry.path
        elif entry.is_symlink() and not entry.name.startswith("."):
            remedy = "Check that its disk is mounted, or remove the link."
            raise RecipeError("is a link to nothing", remedy, path=entry.path, code="missing-file")
