"""From the paths in a recipe to the files that they mean."""

import glob
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from terrain_io.support.errors import RecipeError

_SYSTEM_FOLDERS = ".", "__MACOSX", "lost+found", "$RECYCLE.BIN", "System Volume Information"


class FoundFile(NamedTuple):
    path: str  # absolute
    is_named: bool  # by the recipe itself, so it must be a source; a folder or glob may hold strays


def find_files(folder: Path, written: str, output: Path) -> list[FoundFile]:
    """The files of one path, sorted. Finding none is an error: the disk may not be mounted."""
    path = resolve_path(folder, written)
    if path.is_file():
        return [FoundFile(str(path), True)]
    is_glob = not path.exists() and glob.has_magic(written)
    if not path.exists() and not is_glob:
        raise RecipeError(
            "does not exist",
            "Check the path, which is relative to the recipe, and that its disk is mounted.",
            path=path,
        )
    roots = [path]
    if is_glob:
        pattern = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111
        roots = [folder / m for m in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
    seen = {os.path.realpath(output)} - {os.path.realpath(path)}
    found = sorted({file for root in roots for file in _files_under(str(root), seen)})
    if not found:
        raise RecipeError(
            "matches no file" if is_glob else "is an empty folder",
            "Check that its disk is mounted, or take it out of the recipe.",
            path=path,
        )
    return [FoundFile(file, False) for file in found]


def _files_under(root: str, seen: set[str]) -> Iterator[str]:
    """Links are followed, once each. Hidden folders and the build's own output are passed over."""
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
                yield from _files_under(entry.path, seen)
        elif entry.is_file():
            yield entry.path
        elif entry.is_symlink() and not entry.name.startswith("."):
            remedy = "Check that its disk is mounted, or remove the link."
            raise RecipeError("is a link to nothing", remedy, path=entry.path)


def resolve_path(folder: Path, written: str) -> Path:
    """A path as a recipe writes it; a recipe from Windows may use backslashes."""
    path = folder / Path(written).expanduser()
    return path if path.exists() else folder / Path(written.replace("\\", "/")).expanduser()
