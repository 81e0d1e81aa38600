"""Changing a folder so that, whenever we stop, each file is wholly old or wholly new.

New files are staged in a hidden folder inside it, on the same disk. A commit first writes a journal
of what it will do; whoever next takes the lock finishes a journal that is left.
"""

import filecmp
import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath

from filelock import FileLock, Timeout

from pipelines.runtime.workers import Workers
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.support.errors import OutputError, TerrainError
from terrain_io.support.writer import sync, write_atomically

STATE_FOLDER = ".terrain"

_STAGING, _JOURNAL, _LOCK = "staging", "commit.json", "lock"
_SYNCS_AT_ONCE = 16  # a file system commits them together
_LOCK_PATIENCE_S = 0.5  # the workers of a killed build need a moment to follow it


class Publication:
    """One change to `folder`. Get it from `publishing`. Names are relative to the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state = folder / STATE_FOLDER
        self.staging = self.state / _STAGING

    def commit(self, names: Iterable[str], removals: Iterable[str] = ()) -> list[str]:
        """Put the staged `names` in place and delete `removals`. Returns the names that changed.

        A file whose bytes are already there is left alone, time stamp and all.
        """
        changed = [name for name in names if not self._is_in_place(name)]
        changed.sort(key=lambda name: name == MANIFEST_NAME)
        removals = [name for name in removals if (self.folder / name).exists()]
        if changed or removals:
            staged = [self.staging / name for name in changed]
            Workers(_SYNCS_AT_ONCE).map_threads(sync, [*staged, *{path.parent for path in staged}])
            write_atomically(
                self.state / _JOURNAL, json.dumps({"put": changed, "remove": removals})
            )
            self.finish_commit()
        self.discard()
        return changed

    def finish_commit(self) -> None:
        journal = self.state / _JOURNAL
        if not journal.exists():
            return
        put, remove = _read_journal(journal)
        for name in put:
            if (self.staging / name).exists():
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                (self.staging / name).replace(self.folder / name)
        for name in remove:
            # Where letter case is ignored, "nl18" is now the new "NL18".
            twins = [self.folder / new for new in put if new.lower() == name.lower()]
            with suppress(FileNotFoundError):
                if not any(twin.samefile(self.folder / name) for twin in twins):
                    (self.folder / name).unlink()
        for parent in {(self.folder / name).parent for name in put + remove}:
            sync(parent)
        journal.unlink()
        sync(self.state)

    def discard(self, *, everything: bool = False) -> None:
        """Forget what is staged, and perhaps what is cached, unless a commit has promised it."""
        if not (self.state / _JOURNAL).exists():
            for path in list(self.state.glob("*/")) if everything else [self.staging]:
                shutil.rmtree(path, ignore_errors=True)

    def _is_in_place(self, name: str) -> bool:
        target = self.folder / name
        filecmp.clear_cache()
        return target.is_file() and filecmp.cmp(self.staging / name, target, shallow=False)


def stage(staging: Path, name: str, data: bytes) -> None:
    """Write a staged file. Safe from any worker, even if two are given the same task."""
    write_atomically(staging / name, data, durable=False)


@contextmanager
def publishing(folder: Path) -> Iterator[Publication]:
    """Lock a folder for change. After bad data nothing stays; after a crash, staged work does."""
    if folder.exists() and not folder.is_dir():
        raise OutputError(
            "is a file, and the output must be a folder", "Name another.", path=folder
        )
    publication = Publication(folder)
    created = [path for path in (publication.state, folder, *folder.parents) if not path.exists()]
    publication.state.mkdir(parents=True, exist_ok=True)
    # The system drops this lock when its process ends, however that happens.
    lock = FileLock(publication.state / _LOCK, thread_local=False)
    try:
        lock.acquire(timeout=_LOCK_PATIENCE_S)
    except Timeout:
        raise OutputError(
            "is locked: another build, convert or reindex is writing to it",
            "Wait for that run to end. The lock goes with its process.",
            path=folder,
        ) from None
    try:
        publication.finish_commit()
        for leftover in publication.state.glob(".*.partial*"):
            leftover.unlink()
        publication.staging.mkdir(exist_ok=True)
        yield publication
    except TerrainError as error:
        # The bare root stands for a lost worker or scheduler, after which work is worth keeping.
        if type(error) is not TerrainError:
            publication.discard(everything=publication.state in created)
        raise
    finally:
        with suppress(OSError), ExitStack() as unlocking:
            unlocking.callback(lock.release)
            (publication.state / _LOCK).unlink()  # while it is held; a waiter notices
            publication.staging.rmdir()
        for path in (publication.state, *created):
            with suppress(OSError):  # it fails, rightly, if there is anything to keep
                path.rmdir()


def _read_journal(path: Path) -> tuple[list[str], list[str]]:
    try:
        journal = json.loads(path.read_bytes())
        put, remove = list(journal["put"]), list(journal["remove"])
        names = [PurePosixPath(name) for name in put + remove]
        if any(name.is_absolute() or ".." in name.parts for name in names):
            raise ValueError(names)
    except (ValueError, KeyError, TypeError):
        raise OutputError(
            "is damaged", "Delete it, then build again with --full.", path=path
        ) from None
    return put, remove
