"""Downloading one whole file, resuming where an earlier attempt or an earlier run stopped."""

import os
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

import xxhash

from pipelines.runtime.network.store import RangesUnsupportedError, RemoteFile
from pipelines.runtime.network.transfers import TransientError
from terrain_io.support.errors import ChangedError
from terrain_io.support.writer import remove, rename, sync

_READ_BYTES = 2**20


def download(file: RemoteFile, target: Path, partial: Path) -> None:
    """Download a file into `partial`, and rename that to `target` once it is complete.

    What `partial` already holds is kept, so its name must be unique to this version of the file.
    """
    store, transfers = file.store, file.store.transfers
    can_resume = bool(file.version and file.size_bytes)
    checkpoint = partial.with_name(f"{partial.name}.mark")
    for path in (partial, checkpoint):
        # A scratch copy of the cache links to the real cache's files, which must not be written.
        if path.is_symlink() or not path.is_file() or not can_resume:
            remove(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    target.parent.mkdir(parents=True, exist_ok=True)
    with partial.open("r+b") as data, checkpoint.open("r+b", buffering=0) as checkpoint_file:
        received = _PartialFile(data, checkpoint_file)

        def copy_from(start: int) -> None:
            transfers.add_expected(data.tell() - start)  # Discarded bytes have to come again.
            if not start:
                received.clear()
            with closing(store.read(file, start, None)) as chunks:
                for chunk in chunks:
                    received.append(chunk)
                    transfers.add_received(len(chunk))

        def attempt() -> None:
            is_resumable = can_resume and data.tell() < (file.size_bytes or 0)
            try:
                copy_from(data.tell() if is_resumable else 0)
            except RangesUnsupportedError:
                copy_from(0)
            if file.size_bytes not in (None, data.tell()):
                store.check_unchanged(file)
                raise TransientError("it was cut short")

        transfers.add_expected(-data.tell())  # The caller counted the whole file as still to come.
        try:
            transfers.retrying(file.url, attempt, data.tell)
            store.check_unchanged(file)
        except ChangedError:
            received.clear()
            raise
    sync(partial)
    rename(partial, target)
    checkpoint.unlink()


class _PartialFile:
    """The bytes received so far, with a checkpoint file that holds their count and digest.

    A power cut can damage the bytes, so they are kept only if they match the checkpoint.
    """

    def __init__(self, data: BinaryIO, checkpoint: BinaryIO) -> None:
        self._data, self._checkpoint, self._digest = data, checkpoint, xxhash.xxh3_128()
        saved = checkpoint.read(_READ_BYTES)
        with suppress(ValueError, OSError):
            saved_size_bytes = int(saved.partition(b" ")[0])
            data.truncate(min(saved_size_bytes, data.seek(0, os.SEEK_END)))
        data.seek(0)
        while part := data.read(_READ_BYTES):
            self._digest.update(part)
        if saved != self._encode_checkpoint():
            self.clear()

    def clear(self) -> None:
        self._data.seek(0)
        self._data.truncate()
        self._checkpoint.truncate(0)
        self._digest.reset()

    def append(self, chunk: bytes) -> None:
        self._data.write(chunk)
        self._data.flush()
        self._digest.update(chunk)
        self._checkpoint.seek(0)
        self._checkpoint.write(self._encode_checkpoint())

    def _encode_checkpoint(self) -> bytes:
        return f"{self._data.tell():020d} {self._digest.hexdigest()}".encode()
