"""Changing a folder so that, whenever we stop, each file is wholly old or wholly new.

New files are staged in a hidden folder inside it, on the same disk. A commit first writes a journal
of what it will do. If it is interrupted, whoever next takes the lock finishes it from the journal.
"""

import filecmp
import logging
import os
import posixpath
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from filelock import BaseFileLock, FileLock, Timeout

from pipelines.runtime.workers import Workers
from terrain_io.pagefile.journal import JOURNAL, STATE_FOLDER, Journal, read_journal
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.support.errors import OutputError, TerrainError
from terrain_io.support.writer import check_outputs, rename, sync, write_atomically

_STAGING, _LOCK = "staging", "lock"
_SYNCS_AT_ONCE = 16  # A file system commits simultaneous syncs together.
_LOCK_TIMEOUT_S = 0.5  # The workers of a killed build hold its lock for a moment longer.


class Publication:
    """One change to `folder`. Get it from `publishing`. Names are relative to the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state = folder / STATE_FOLDER
        self.staging = self.state / _STAGING
        self.keeps_staged = False  # Once verified, staged files are kept even after an error.
        # The names in the journal of a commit that failed part way, and that may be tried again.
        self._journalled: set[str] = set()
        self._committed: set[str] = set()

    def differing(self, names: Iterable[str]) -> list[str]:
        """List the staged names that a commit would change, even if it is being tried again."""
        names = [n for n in names if n not in self._committed or (self.staging / n).exists()]
        return [name for name in names if name in self._journalled or not self._is_in_place(name)]

    def commit(self, names: Iterable[str], removals: Iterable[str] = ()) -> list[str]:
        """Put the staged `names` in place and delete `removals`. Returns the names that changed.

        A file whose bytes are already there is left alone, time stamp and all.
        """
        names = list(names)
        changed = self.differing(names)
        # The manifest goes last, so that it never lists a file that is not yet in place.
        changed.sort(key=lambda name: name == MANIFEST_NAME)
        removals = [name for name in removals if (self.folder / name).exists()]
        if changed or removals or self._journalled:
            self._refuse_obstacles(changed)
            staged = [path for name in changed if (path := self.staging / name).exists()]
            staged += _folders_of(self.staging, changed)
            Workers(_SYNCS_AT_ONCE).map_threads(sync, staged)
            write_atomically(self.folder / JOURNAL, Journal(changed, removals).encode())
            self._journalled.update(changed, removals)
            self.finish_commit()
            self._journalled.clear()
        self._committed.update(names)
        self.discard()
        return changed

    def resume(self) -> bool:
        """Finish a commit of ours that failed after its journal was written; False if none did."""
        if not self._journalled:
            return False
        self.finish_commit()
        self._journalled.clear()
        self.discard()
        return True

    def finish_commit(self) -> None:
        """Do what the folder's journal lists, if there is one. It is safe to repeat."""
        journal = read_journal(self.folder)
        if journal is None:
            return
        put, remove = journal
        for name in put:
            if (self.staging / name).exists():
                (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
                rename(self.staging / name, self.folder / name)
        for name in remove:
            # Where letter case is ignored, "nl18" is now the new "NL18".
            namesakes = [self.folder / new for new in put if new.lower() == name.lower()]
            with suppress(FileNotFoundError):
                if not any(each.samefile(self.folder / name) for each in namesakes):
                    (self.folder / name).unlink()
        for parent in sorted(set(_folders_of(self.folder, remove)) - {self.folder}, reverse=True):
            with suppress(OSError):
                parent.rmdir()  # This fails, as it should, unless the folder is empty.
        for parent in _folders_of(self.folder, put + remove):
            sync(parent)
        (self.folder / JOURNAL).unlink()
        sync(self.state)

    def discard(self, *, everything: bool = False) -> None:
        """Delete what is staged, or with `everything` the cache too, unless a journal needs it."""
        if not (self.folder / JOURNAL).exists():
            for path in list(self.state.glob("*/")) if everything else [self.staging]:
                shutil.rmtree(path, ignore_errors=True)

    def _refuse_obstacles(self, names: list[str]) -> None:
        """Refuse a name that cannot be written, as its journal would block every later run."""
        for name in names:
            check_outputs(self.folder / name, overwrite=True)
        for folder in set(map(posixpath.dirname, names)):
            refuse_file_as_folder(self.folder / folder)

    def _is_in_place(self, name: str) -> bool:
        target = self.folder / name
        filecmp.clear_cache()
        return target.is_file() and filecmp.cmp(self.staging / name, target, shallow=False)


def _folders_of(root: Path, names: Iterable[str]) -> list[Path]:
    """List the folders that exist on the way from `root` to these files."""
    folders = {Path(folder) for folder in set(map(posixpath.dirname, names))}
    parents = {root / parent for folder in folders for parent in (folder, *folder.parents)}
    return [parent for parent in parents if parent.is_dir()]


def stage(staging: Path, name: str, data: bytes) -> None:
    """Write a staged file. Safe from any worker, even if two are given the same task."""
    write_atomically(staging / name, data, durable=False)
    if sys.platform == "linux":
        # This starts the writing to disk, so that the commit's sync finds little left to wait for.
        with (staging / name).open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def publishing(folder: Path) -> Iterator[Publication]:
    """Lock a folder, and yield a `Publication` for changing it.

    After an error in the data, the staged files are deleted. After a crash they are kept, so that
    the next run can resume.
    """
    refuse_file_as_folder(folder)
    publication = Publication(folder)
    created = [path for path in (publication.state, folder, *folder.parents) if not path.exists()]
    publication.state.mkdir(parents=True, exist_ok=True)
    lock = _lock(folder)
    try:
        if (folder / JOURNAL).exists():
            logging.getLogger(__name__).info("finishing an interrupted change to %s", folder)
        publication.finish_commit()
        for leftover in publication.state.glob(".*.partial*"):
            leftover.unlink()
        publication.staging.mkdir(exist_ok=True)
        yield publication
    except TerrainError as error:
        # A plain TerrainError means a lost worker or scheduler, after which work is worth keeping.
        if type(error) is not TerrainError and not publication.keeps_staged:
            publication.discard(everything=publication.state in created)
        raise
    finally:
        with suppress(OSError):
            _unlock(lock)
        for path in (publication.staging, publication.state, *created):
            with suppress(OSError):  # Only empty folders are removed.
                path.rmdir()


@contextmanager
def publishing_dry_run(folder: Path) -> Iterator[Publication]:
    """Do `publishing` for a dry run: raise the same errors, but stage in a temporary folder."""
    refuse_file_as_folder(folder)
    read_journal(folder)
    publication = Publication(folder)
    with suppress(OSError):
        if (publication.state / _LOCK).exists():
            _lock(folder).release()
    with TemporaryDirectory() as scratch:
        publication.staging = Path(scratch)
        yield publication


def folder_after_recovery(folder: Path, name: str) -> Path:
    """Find the folder that has `name` as it will be once any interrupted commit is finished."""
    journal, staging = read_journal(folder), Publication(folder).staging
    return staging if journal and name in journal.put and (staging / name).exists() else folder


def refuse_file_as_folder(folder: Path) -> None:
    nearest = next((path for path in (folder, *folder.parents) if path.exists()), None)
    if nearest and not nearest.is_dir():
        cause = "is a file, and the output must be a folder"
        raise OutputError(cause, "Name another.", path=nearest)


def _lock(folder: Path) -> BaseFileLock:
    """Take the lock, which the system drops when its process ends, however that happens."""
    lock = FileLock(folder / STATE_FOLDER / _LOCK, thread_local=False)
    try:
        lock.acquire(timeout=_LOCK_TIMEOUT_S)
    except Timeout:
        raise OutputError(
            "is locked: another build or command is writing to it",
            "Wait for that run to end. The lock goes with its process.",
            path=folder,
            code="output-locked",
        ) from None
    return lock


def _unlock(lock: BaseFileLock) -> None:
    """Delete the lock's file before releasing it, which a process that waits for it notices."""
    try:
        Path(lock.lock_file).unlink()
    finally:
        lock.release()
