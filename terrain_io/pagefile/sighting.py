"""A file as it was when its data base was opened, so that a later one is never read in its place.

The datum and the height offset were read then, and need not hold for a file written since.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

from terrain_io.support.errors import ChangedError, ChecksumError


@dataclass(frozen=True)
class Sighting:
    path: Path
    state: tuple[int, ...] | None
    sha256: str | None = None  # as terrain.json gave it
    is_of_release: bool = False  # it was asked for as `db@3`, so only the recorded bytes will do

    @classmethod
    def of(cls, path: Path, sha256: str | None = None, *, is_of_release: bool = False) -> Self:
        return cls(path, _state(path, with_inode=bool(sha256)), sha256, is_of_release)

    @property
    def is_untouched(self) -> bool:
        return _state(self.path, with_inode=bool(self.sha256)) == self.state

    def refuse_if_changed(self) -> None:
        """Refuse other bytes. They are read if the file has been touched, or once for a release."""
        if not self.is_untouched and not (self.sha256 and self.sha256 == _sha256(self.path)):
            cause = "has been replaced or removed since its data base was opened"
            raise ChangedError(cause, "Open the data base again.", path=self.path)
        if self.is_of_release:
            _refuse_if_damaged(self)


@lru_cache(maxsize=4096)  # a file is opened for each window that is read
def _refuse_if_damaged(sighting: Sighting) -> None:
    if _sha256(sighting.path) != sighting.sha256:
        cause, remedy = "does not match its checksum in the release", "Restore it from a copy."
        raise ChecksumError(cause, remedy, path=sighting.path, code="damaged-history")


def _state(path: Path, *, with_inode: bool) -> tuple[int, ...] | None:
    """Two machines may number a shared file differently, which only a checksum can excuse."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino if with_inode else 0


def _sha256(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None
