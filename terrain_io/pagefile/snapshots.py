"""Detecting that a file has been replaced since its data base was opened.

Data files are opened lazily, but the datum and the height offset are read at the start. A file that
a later build wrote need not agree with them, so reading it could give wrong heights.
"""

import hashlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Self

from terrain_io.support.errors import ChangedError, ChecksumError


@dataclass(frozen=True)
class FileSnapshot:
    """The state of a file at one moment.

    Attributes
    ----------
    path : Path
        The file.
    state : tuple of int or None
        Its size in bytes, modification time and inode. None if there was no such file.
    sha256 : str or None
        Its checksum in terrain.json, if it has one.
    must_match_checksum : bool
        Whether to test the checksum even if the file is unchanged, as for the release `db@3`.
    """

    path: Path
    state: tuple[int, ...] | None
    sha256: str | None = None
    must_match_checksum: bool = False

    @classmethod
    def of(
        cls, path: Path, sha256: str | None = None, *, must_match_checksum: bool = False
    ) -> Self:
        return cls(path, _file_state(path, with_inode=bool(sha256)), sha256, must_match_checksum)

    @property
    def is_untouched(self) -> bool:
        return _file_state(self.path, with_inode=bool(self.sha256)) == self.state

    def refuse_if_changed(self) -> None:
        """Raise an error if the file has been touched and no checksum shows it to be the same."""
        if not (self.is_untouched or self.matches_checksum()):
            cause = "has been replaced or removed since its data base was opened"
            raise ChangedError(cause, "Open the data base again.", path=self.path)
        if self.must_match_checksum:
            _refuse_if_damaged(self)

    def matches_checksum(self) -> bool:
        try:
            return self.sha256 is not None and file_sha256(self.path) == self.sha256
        except FileNotFoundError:
            return False


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@lru_cache(maxsize=4096)  # A file is opened again for each window, but is hashed only once.
def _refuse_if_damaged(snapshot: FileSnapshot) -> None:
    if not snapshot.matches_checksum():
        cause, remedy = "does not match its checksum in the release", "Restore it from a copy."
        raise ChecksumError(cause, remedy, path=snapshot.path, code="damaged-history")


def _file_state(path: Path, *, with_inode: bool) -> tuple[int, ...] | None:
    """Return a file's size, modification time and inode, or None if it cannot be found.

    Two machines may give a shared file different inodes. The inode therefore counts only for a
    file with a checksum, which can show that the alarm was false.
    """
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino if with_inode else 0
