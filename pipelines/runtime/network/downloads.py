"""Fetching one whole file, from where an earlier attempt or an earlier run left off."""

from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import xxhash

from pipelines.runtime.network.store import NoRangesError, RemoteFile
from pipelines.runtime.network.transfers import PassingError
from terrain_io.support.errors import ChangedError
from terrain_io.support.writer import remove, rename, sync

_READ_BYTES = 2**20


def download(file: RemoteFile, target: Path, partial: Path) -> None:
    """Fetch a file by way of `partial`, which must be named for this version of it."""
    store, transfers = file.store, file.store.transfers
    can_resume = bool(file.version and file.size_bytes)
    mark = partial.with_name(f"{partial.name}.mark")
    for path in (partial, mark):
        # A link is lent by a cache that must not change.
        if path.is_symlink() or not path.is_file() or not can_resume:
            remove(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    target.parent.mkdir(parents=True, exist_ok=True)
    with partial.open("r+b") as data, mark.open("r+b", buffering=0) as marking:
        received = _Received(data, marking)

        def copy(start: int) -> None:
            transfers.expect(data.tell() - start)
            if not start:
                received.restart()
            with closing(store.read(file, start, None)) as chunks:
                for chunk in chunks:
                    received.add(chunk)
                    transfers.count(len(chunk))

        def attempt() -> None:
            is_begun = can_resume and data.tell() < (file.size_bytes or 0)
            try:
                copy(data.tell() if is_begun else 0)
            except NoRangesError:
                copy(0)
            if file.size_bytes not in (None, data.tell()):
                store.confirm(file)
                raise PassingError("it was cut short")

        transfers.expect(-data.tell())
        try:
            transfers.retrying(file.url, attempt, data.tell)
            store.confirm(file)
        except ChangedError:
            received.restart()
            raise
    sync(partial)
    rename(partial, target)
    mark.unlink()


class _Received:
    """The bytes so far, with their count and digest in a mark, as a power cut may spoil them."""

    def __init__(self, data: BinaryIO, mark: BinaryIO) -> None:
        self._data, self._mark, self._digest = data, mark, xxhash.xxh3_128()
        saved = mark.read(_READ_BYTES)
        with suppress(ValueError, OSError):
            data.truncate(min(int(saved.partition(b" ")[0]), data.seek(0, 2)))
        data.seek(0)
        while part := data.read(_READ_BYTES):
            self._digest.update(part)
        if saved != self._marking():
            self.restart()

    def restart(self) -> None:
        self._data.truncate(self._data.seek(0))
        self._mark.truncate(0)
        self._digest.reset()

    def add(self, chunk: bytes) -> None:
        self._data.write(chunk)
        self._data.flush()
        self._digest.update(chunk)
        self._mark.seek(0)
        self._mark.write(self._marking())

    def _marking(self) -> bytes:
        return f"{self._data.tell():020d} {self._digest.hexdigest()}".encode()
