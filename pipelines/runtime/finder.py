"""The one finder: from the paths, globs and URLs that people write to the files that they mean."""

import glob
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pipelines.runtime.remote import is_url
from terrain_io.support.errors import RecipeError
from terrain_io.support.paths import files_under


class FoundFile(NamedTuple):
    path: str  # absolute, if the finder's folder is
    is_named: bool  # by the user, so it must be a source; a folder or glob may hold strays


@dataclass(frozen=True)
class Finder:
    """Paths are relative to `folder`. A search passes over `output`; `fetch` copies a URL here."""

    folder: Path = field(default_factory=Path)
    output: Path | None = None
    fetch: Callable[[str], Path] | None = None

    def files(self, paths: Sequence[str]) -> list[FoundFile]:
        """List the files of these paths in the order written. A file found twice comes last."""
        found: dict[str, FoundFile] = {}
        for written in paths:
            for file in self._search(self._local(written)):
                found.pop(file.path, None)
                found[file.path] = file
        return list(found.values())

    def file(self, written: str) -> Path:
        """Find the one file that a key names."""
        path = resolve_path(self.folder, self._local(written))
        if not path.is_file():
            raise RecipeError("is not a file", "Paths are relative to the recipe.", path=path)
        return path

    def _local(self, written: str) -> str:
        return str(self.fetch(written)) if self.fetch and is_url(written) else written

    def _search(self, written: str) -> list[FoundFile]:
        """Search for files. Finding nothing is an error: the disk may not be mounted."""
        folder, path = self.folder, resolve_path(self.folder, written)
        if path.is_file():
            return [FoundFile(str(path), True)]
        is_glob = not path.exists() and glob.has_magic(written)
        if not path.exists() and not is_glob:
            remedy = (
                "Check the path, which is relative to the recipe, and that its disk is mounted."
            )
            raise RecipeError("does not exist", remedy, path=path)
        roots = [path]
        if is_glob:
            pattern = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111
            roots = [folder / m for m in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        seen = {os.path.realpath(self.output)} - {os.path.realpath(path)} if self.output else set()
        found = sorted({file for root in roots for file in files_under(str(root), seen)})
        if not found:
            remedy = "Check that its disk is mounted, or take it out of the recipe."
            raise RecipeError(
                "matches no file" if is_glob else "is an empty folder", remedy, path=path
            )
        return [FoundFile(file, False) for file in found]


def resolve_path(folder: Path, written: str) -> Path:
    """Resolve a path as a recipe writes it. One from Windows may use backslashes."""
    path = folder / Path(written).expanduser()
    return path if path.exists() else folder / Path(written.replace("\\", "/")).expanduser()
