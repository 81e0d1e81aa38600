"""A data base's folder on a web server or in a bucket. Only a bare one is ever listed."""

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
    NoRangesError,
    NotThereError,
    OtherVersionError,
    RemoteFile,
    Store,
    changed,
    not_there,
)
from pipelines.runtime.network.transfers import PassingError, Transfers
from pipelines.runtime.remote import base_name, plain_url, without_secrets
from terrain_io.pagefile.folders import SpanReader
from terrain_io.pagefile.journal import JOURNAL, half_replaced
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.support.errors import FormatError

_MAX_READ_BYTES = 2**27


class RemoteFolder(SpanReader):
    """Each file is held to the version that was first seen of it."""

    def __init__(self, url: str) -> None:
        self.url = plain_url(url)
        self.path = Path(self.shown())
        self._versions: dict[str, tuple[int | None, str]] = {}
        self._manifest: bytes | None = None
        self._stores: dict[int, Store] = {}  # by process, since a connection is not to be shared

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stores": {}}

    def shown(self, name: str = "") -> str:
        return f"{without_secrets(self.url).rstrip('/')}/{name}".rstrip("/")

    def has(self, name: str) -> bool:
        return name in self._versions or self._pinned(name) is not None

    def size_bytes(self, name: str) -> int | None:
        return self._file(name).size_bytes

    def read(self, name: str) -> bytes | None:
        data = self._read(self._file(name), 0, None) if self.has(name) else None
        if name == MANIFEST_NAME:
            self._manifest = data
        return data

    def read_spans(self, name: str, spans: Sequence[tuple[int, int]]) -> list[bytes] | None:
        file = self._file(name)
        try:
            return Transfers().each(lambda span: self._read(file, *span), spans)
        except NoRangesError:
            return None

    def copy(self, name: str, target: Path) -> None:
        try:
            download(self._file(name), target, target.with_name(f".{target.name}.partial"))
        except OtherVersionError:
            raise changed(self.shown(name)) from None

    def names(self) -> list[str]:
        def is_data(url: str) -> bool:
            return DataFile.named(Path(base_name(url))) is not None

        try:
            listed = self._store.listing(self._store.below(self.url, ""), is_data).files
        except FormatError as error:
            if error.code not in ("missing-file", "bad-catalogue"):
                raise
            remedy = "Check the address. A DEM at a URL is read by `terrain convert` or a recipe."
            raise NotThereError("is no data base's folder", remedy, path=self.shown()) from None
        return [name for name, file in listed.items() if file and "/" not in name]

    def refuse_if_changing(self, names: Sequence[str]) -> None:
        """Look for the journal first: a commit removes it only after replacing terrain.json."""
        if journal := self._described(JOURNAL):
            with suppress(ValueError, TypeError, KeyError, NotThereError):
                promised = json.loads(self._read(journal, 0, None))
                if not set(names).isdisjoint([*promised["put"], *promised["remove"]]):
                    raise half_replaced(self.shown())
        if pinned := self._versions.get(MANIFEST_NAME):
            now = self._described(MANIFEST_NAME)
            is_same = now and now.version and (now.size_bytes, now.version) == pinned
            if not (is_same or (now and self._read(now, 0, None) == self._manifest)):
                raise changed(self.shown())

    @property
    def _store(self) -> Store:
        if os.getpid() not in self._stores:
            store = self._stores.setdefault(os.getpid(), open_store(self.url, Transfers()))
            weakref.finalize(self, store.close)
        return self._stores[os.getpid()]

    def _described(self, name: str) -> RemoteFile | None:
        """Describe a file. A bucket that may not be listed refuses a name that it lacks."""
        try:
            return self._store.describe(self._store.below(self.url, name))
        except FormatError as error:
            is_let_in = error.code == "access-refused" and bool(self._versions)
            if isinstance(error, NotThereError) or is_let_in:
                return None
            raise

    def _pinned(self, name: str) -> RemoteFile | None:
        if name not in self._versions and (file := self._described(name)):
            self._versions.setdefault(name, (file.size_bytes, file.version))
        if name not in self._versions:
            return None
        return RemoteFile(self._store, self._store.below(self.url, name), *self._versions[name])

    def _file(self, name: str) -> RemoteFile:
        if file := self._pinned(name):
            return file
        raise not_there(self.shown(name))

    def _read(self, file: RemoteFile, start: int, stop: int | None) -> bytes:
        def attempt() -> bytes:
            data, length = bytearray(), None if stop is None else stop - start
            with closing(file.store.read(file, start, stop)) as chunks:
                for chunk in chunks:
                    data += chunk
                    if len(data) > _MAX_READ_BYTES:
                        cause = f"is larger than the limit of {_MAX_READ_BYTES >> 20} MiB"
                        raise FormatError(
                            cause, "Check the address.", path=file.shown, code="too-large"
                        )
            file.store.confirm(file)
            if len(data) < (length or 0):
                raise PassingError("it was cut short")
            return bytes(data[:length])

        try:
            return file.store.transfers.retrying(file.url, attempt)
        except OtherVersionError:
            raise changed(file.url) from None
