"""Turning the paths, globs and URLs that people write into the files that they mean."""

import glob
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from pipelines.runtime.remote import is_url, without_secrets
from terrain_io.pagefile.journal import refuse_half_replaced
from terrain_io.support.errors import RecipeError
from terrain_io.support.paths import files_under, is_in_system_folder, vector_parts

if TYPE_CHECKING:
    from pipelines.runtime.cache import Cache
    from pipelines.runtime.workers import Workers


class FoundFile(NamedTuple):
    path: str  # It is absolute if the finder's folder is.
    is_named: bool  # A file that the user named must be a source, but a folder may hold others too.


@dataclass(frozen=True)
class Finder:
    """Paths are relative to `folder`. A search passes over `output`; URLs are copied to `cache`."""

    folder: Path = field(default_factory=Path)
    output: Path | None = None
    cache: "Cache | None" = None
    workers: "Workers | None" = None

    def files(
        self,
        paths: Sequence[str],
        *,
        by_range: bool = False,
        wanted: Callable[[str], bool] | None = None,
    ) -> list[FoundFile]:
        """List the files of these paths in the order written. A file found twice comes last.

        Nothing is fetched of a remote file whose URL is not `wanted`. With `by_range`, a remote
        TIFF may come as a stand-in, whose tiles `Cache.fetch_posts` fetches.
        """
        remote = self._fetch(paths, by_range, wanted)
        found: dict[str, FoundFile] = {}
        for written in paths:
            for file in remote[written] if written in remote else self._search(written):
                found.pop(file.path, None)
                found[file.path] = file
        self._watch(list(found))
        return list(found.values())

    def file(self, written: str) -> Path:
        """Find the one file that a key names."""
        if self.cache and is_url(written):
            (mirrored,) = self.cache.mirror.fetch([written], self.workers)
            if not mirrored.is_single:
                raise RecipeError(
                    "is not a file", "Name one.", path=without_secrets(written), code="missing-file"
                )
            return mirrored.path.absolute()
        path = resolve_path(self.folder, written)
        if not path.is_file():
            raise RecipeError(
                "is not a file", "Paths are relative to the recipe.", path=path, code="missing-file"
            )
        self._watch(list(map(str, vector_parts(path))))
        return path

    def _watch(self, paths: Sequence[str]) -> None:
        """Refuse files that a commit is replacing, and let the cache notice any later change."""
        if self.cache:
            self.cache.ledger.watch(paths)
        refuse_half_replaced(paths)

    def _fetch(
        self, paths: Sequence[str], by_range: bool, wanted: Callable[[str], bool] | None
    ) -> dict[str, list[FoundFile]]:
        urls = list(filter(is_url, paths))
        if not (self.cache and urls):
            return {}
        copies = self.cache.mirror.fetch(urls, self.workers, by_range=by_range, wanted=wanted)
        return {
            url: [
                FoundFile(str(path.absolute()), copy.is_single)
                for path in sorted(copy.files, key=str)
                if copy.is_single or not is_in_system_folder(path.relative_to(copy.path))
            ]
            for url, copy in zip(urls, copies, strict=True)
        }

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
            raise RecipeError("does not exist", remedy, path=path, code="missing-file")
        roots = [path]
        if is_glob:
            pattern = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111
            roots = [folder / m for m in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207
        # The output folder is passed over, unless it is the very folder that was asked for.
        seen = {os.path.realpath(self.output)} if self.output else set()
        seen.discard(os.path.realpath(path))
        found = sorted({file for root in roots for file in files_under(str(root), seen)})
        if not found:
            remedy = "Check that its disk is mounted, or take it out of the recipe."
            raise RecipeError(
                "matches no file" if is_glob else "is an empty folder",
                remedy,
                path=path,
                code="empty-source",
            )
        return [FoundFile(file, False) for file in found]


def resolve_path(folder: Path, written: str) -> Path:
    """Resolve a path as a recipe writes it. One from Windows may use backslashes."""
    path = folder / Path(written).expanduser()
    return path if path.exists() else folder / Path(written.replace("\\", "/")).expanduser()
