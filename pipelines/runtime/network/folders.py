"""Reading a data base in place, on a web server or in a bucket.

The folder is listed only if it has no terrain.json, so the server needs no index page.
"""

import json
import os
import weakref
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pipelines.runtime.network.downloads import download
from pipelines.runtime.network.opening import open_store
from pipelines.runtime.network.store import (
    NotFoundError,
    RangesUnsupportedError,
    RemoteFile,
    Store,
    VersionMismatchError,
    changed_error,
    not_found_error,
)
from pipelines.runtime.network.transfers import Transfers, TransientError
from pipelines.runtime.remote import base_name, plain_url, without_secrets
from terrain_io.pagefile.folders import SpanReader
from terrain_io.pagefile.journal import JOURNAL, half_replaced
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.support.errors import FormatError

_MAX_READ_BYTES = 128 * 2**20  # A wrong address must not fill the memory.


class RemoteFolder(SpanReader):
    """A data base's folder at a URL.

    Each file is pinned to the version that was seen first. Reading it after it has changed is an
    error, so that a query never mixes two releases.
    """

    def __init__(self, url: str) -> None:
        self.url = plain_url(url)
        self.path = Path(self.shown())
        self._versions: dict[str, tuple[int | None, str]] = {}
        self._manifest: bytes | None = None
        # Stores are kept by process id, because a forked worker must not share a connection.
        self._stores: dict[int, Store] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stores": {}}

    def shown(self, name: str = "") -> str:
        return f"{without_secrets(self.url).rstrip('/')}/{name}".rstrip("/")

    def has(self, name: str) -> bool:
        return name in self._versions or self._pinned_file(name) is not None

    def size_bytes(self, name: str) -> int | None:
        return self._require_file(name).size_bytes

    def read(self, name: str) -> bytes | None:
        data = self._read(self._require_file(name), 0, None) if self.has(name) else None
        if name == MANIFEST_NAME:
            self._manifest = data
        return data

    def read_spans(self, name: str, spans: Sequence[tuple[int, int]]) -> list[bytes] | None:
        file = self._require_file(name)
        try:
            return Transfers().map(lambda span: self._read(file, *span), spans)
        except RangesUnsupportedError:
            return None

    def copy(self, name: str, target: Path) -> None:
        try:
            download(self._require_file(name), target, target.with_name(f".{target.name}.partial"))
        except VersionMismatchError:
            raise changed_error(self.shown(name)) from None

    def names(self) -> list[str]:
        def is_data(url: str) -> bool:
            return DataFile.named(Path(base_name(url))) is not None

        try:
            listed = self._store.listing(self._store.child_url(self.url, ""), is_data).files
        except FormatError as error:
            if error.code not in ("missing-file", "bad-catalogue"):
                raise
            remedy = "Check the address. A DEM at a URL is read by `terrain convert` or a recipe."
            raise NotFoundError("is no data base's folder", remedy, path=self.shown()) from None
        return [name for name, file in listed.items() if file and "/" not in name]

    def refuse_if_changing(self, names: Sequence[str]) -> None:
        """Raise an error if a commit is replacing these files, or has been made since opening.

        The journal is read first, because a commit removes it only after replacing terrain.json.
        """
        if journal := self._describe(JOURNAL):
            with suppress(ValueError, TypeError, KeyError, NotFoundError):
                changes = json.loads(self._read(journal, 0, None))
                if not set(names).isdisjoint([*changes["put"], *changes["remove"]]):
                    raise half_replaced(self.shown())
        if pinned_version := self._versions.get(MANIFEST_NAME):
            current = self._describe(MANIFEST_NAME)
            if current is None:
                raise changed_error(self.shown())
            has_same_version = (
                current.version and (current.size_bytes, current.version) == pinned_version
            )
            if not has_same_version and self._read(current, 0, None) != self._manifest:
                raise changed_error(self.shown())

    @property
    def _store(self) -> Store:
        if os.getpid() not in self._stores:
            store = self._stores.setdefault(os.getpid(), open_store(self.url, Transfers()))
            weakref.finalize(self, store.close)
        return self._stores[os.getpid()]

    def _describe(self, name: str) -> RemoteFile | None:
        """Describe a file, or return None if there is none."""
        try:
            return self._store.describe(self._store.child_url(self.url, name))
        except FormatError as error:
            # A bucket that forbids listing answers "access denied" for a missing file. That is
            # taken to mean missing once another file has shown that we do have access.
            is_denied = error.code == "access-refused"
            if isinstance(error, NotFoundError) or (is_denied and self._versions):
                return None
            raise

    def _pinned_file(self, name: str) -> RemoteFile | None:
        """Return a file at the version that was seen first, or None if there is none."""
        if name not in self._versions and (file := self._describe(name)):
            self._versions.setdefault(name, (file.size_bytes, file.version))
        if name not in self._versions:
            return None
        return RemoteFile(self._store, self._store.child_url(self.url, name), *self._versions[name])

    def _require_file(self, name: str) -> RemoteFile:
        if file := self._pinned_file(name):
            return file
        raise not_found_error(self.shown(name))

    def _read(self, file: RemoteFile, start: int, stop: int | None) -> bytes:
        def attempt() -> bytes:
            data, length = bytearray(), None if stop is None else stop - start
            with closing(file.store.read(file, start, stop)) as chunks:
                for chunk in chunks:
                    data += chunk
                    if len(data) > _MAX_READ_BYTES:
                        cause = f"is larger than the limit of {_MAX_READ_BYTES >> 20} MiB"
                        raise FormatError(
                            cause, "Check the address.", path=file.safe_url, code="too-large"
                        )
            file.store.check_unchanged(file)
            if len(data) < (length or 0):
                raise TransientError("it was cut short")
            return bytes(data[:length])

        try:
            return file.store.transfers.retrying(file.url, attempt)
        except VersionMismatchError:
            raise changed_error(file.url) from None
