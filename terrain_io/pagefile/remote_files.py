"""Reading a data file at a URL by HTTP ranges: first its index, then only the pages asked for."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import numpy as np

from terrain_io.geo.lattice import PAGE_BYTES, PAGE_SHAPE
from terrain_io.pagefile import imw, zone
from terrain_io.pagefile.folders import SpanReader
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import FileRecord
from terrain_io.pagefile.pages import PageFile
from terrain_io.pagefile.records import looks_swapped, reverse_each_four
from terrain_io.pagefile.zone_index import MAX_PAGES, read_zone_index
from terrain_io.support.arrays import Ints, Words
from terrain_io.support.errors import ChangedError, FormatError, raise_first

_MAX_GAP_RECORDS = 2  # A gap this short between wanted records is fetched too, to save a request.
_BYTE_ORDER_RECORDS = 32  # These show the byte order of a ZONE file whose index does not state it.
_WORDS_PER_PAGE = PAGE_BYTES // 2


@dataclass(frozen=True, kw_only=True)
class RemoteDataFile(DataFile):
    """A data file in a folder at a URL.

    Attributes
    ----------
    folder : SpanReader
        The data base's folder.
    manifest_entries, archived : dict
        The entry in terrain.json, and the path in the history, of the file and any separate index.
    current_names : set of str
        Those of the two that the current release still uses.
    """

    folder: SpanReader = field(compare=False, repr=False)
    manifest_entries: dict[str, FileRecord] = field(compare=False, repr=False)
    archived: dict[str, str] = field(compare=False, repr=False)
    current_names: set[str] = field(compare=False, repr=False)

    @property
    def size_bytes(self) -> int:
        entry = self.manifest_entries.get(self.name)
        return entry.size_bytes if entry else self._bytes.size

    def open(self) -> PageFile:
        return self._opened

    def __getstate__(self) -> dict[str, Any]:
        """Leave the fetched bytes out of a pickle."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    @cached_property
    def _bytes(self) -> "_RemoteBytes":
        entry = self.manifest_entries.get(self.name)
        return _RemoteBytes(self.folder, self._present_path(self.path.name), entry)

    @cached_property
    def _opened(self) -> PageFile:
        return self._open_zone() if self.is_zone_file else self._open_imw()

    def _present_path(self, name: str) -> str:
        """Find a file in the folder, preferring its copy in the history.

        A commit archives a file before it replaces it, so the archived copy is the safer one.
        """
        if name not in self.archived:
            return name
        if name in self.current_names:
            self.folder.has(name)  # This pins the file's version, so that a later one is refused.
            if not self.folder.has(self.archived[name]):
                return name
        return self.archived[name]

    def _open_imw(self) -> PageFile:
        source = self._bytes
        if len(source.data) < imw.INDEX_RECORDS:
            raise _mismatch_error(self.folder, self.name)
        source.fetch(np.arange(imw.INDEX_RECORDS))
        contents = imw.parse_contents(self.path, source.data.ravel(), source.size)
        raise_first(imw.misplacing_faults(contents))
        records = _RemoteRecords(source, imw.INDEX_RECORDS, is_swapped=contents.is_swapped)
        return imw.indexed_pages(replace(contents, records=cast(Words, records)))

    def _open_zone(self) -> PageFile:
        name = self.name + zone.INDEX_SUFFIX
        source = self._bytes
        text = _read_whole(self.folder, self._present_path(name), self.manifest_entries.get(name))
        with TemporaryDirectory() as scratch:
            Path(scratch, name).write_bytes(text)
            index = read_zone_index(Path(scratch, name), self.zone)
        if (is_swapped := index.is_swapped) is None:
            source.fetch(np.arange(min(_BYTE_ORDER_RECORDS, len(source.data))))
            is_swapped = looks_swapped(source.data[:_BYTE_ORDER_RECORDS].ravel())
        contents = zone.ZoneContents(
            path=self.path,
            zone=self.zone,
            size_bytes=source.size,
            # Testing `check` would fetch 64 pages. The index's checksum in terrain.json stands in.
            index=replace(index, check=None),
            records=cast(Words, _RemoteRecords(source, 0, is_swapped=is_swapped)),
        )
        raise_first(zone.faults(contents))
        return zone.indexed_pages(contents)


class _RemoteBytes:
    """A local copy of a remote file. `data` is [record, byte], and zero until it is fetched."""

    def __init__(self, folder: SpanReader, name: str, entry: FileRecord | None) -> None:
        self._folder, self._name, self._entry = folder, name, entry
        size = folder.size_bytes(name)
        whole = _read_whole(folder, name, entry) if size is None else None
        self.size = size or len(whole or b"")
        if entry and entry.size_bytes != self.size:
            raise _mismatch_error(folder, name)
        if not PAGE_BYTES <= self.size <= MAX_PAGES * PAGE_BYTES:
            cause, remedy = f"is {self.size} bytes long", "Restore it from a copy."
            raise FormatError(cause, remedy, path=folder.shown(name), code="damaged-file")
        self.data = np.zeros((self.size // PAGE_BYTES, PAGE_BYTES), np.uint8)
        self._is_fetched = np.zeros(len(self.data), bool)
        if whole:
            self._store(0, whole)

    def fetch(self, numbers: Ints) -> None:
        """Fill in these records of `data`, counted from 0, with one range for each run of them."""
        numbers = np.unique(numbers)
        if not (missing := numbers[~self._is_fetched[numbers]]).size:
            return
        runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1 + _MAX_GAP_RECORDS) + 1)
        spans = [(int(run[0]) * PAGE_BYTES, (int(run[-1]) + 1) * PAGE_BYTES) for run in runs]
        parts = self._folder.read_spans(self._name, spans)
        if parts is None:
            self._store(0, _read_whole(self._folder, self._name, self._entry))
            return
        # Part of a file has no checksum, so it is trusted only if nothing was published meanwhile.
        self._folder.refuse_if_changing([self._name])
        for (start, _), part in zip(spans, parts, strict=True):
            self._store(start // PAGE_BYTES, part)

    def _store(self, first: int, part: bytes) -> None:
        count = min(len(part) // PAGE_BYTES, len(self.data) - first)
        records = np.frombuffer(part, np.uint8, count * PAGE_BYTES).reshape(count, PAGE_BYTES)
        self.data[first : first + count] = records
        self._is_fetched[first : first + count] = True


class _RemoteRecords:
    """A stand-in for the array `PageFile.records`, which fetches records as they are indexed.

    It has only the operations that readers use. `first` is the number of index records to skip.
    """

    def __init__(self, source: _RemoteBytes, first: int, *, is_swapped: bool) -> None:
        self._source, self._first, self._is_swapped = source, first, is_swapped

    def __len__(self) -> int:
        return max(len(self._source.data) - self._first, 0)

    def __getitem__(self, key: Any) -> Words:
        # The first index picks records, and any others apply within each page.
        chosen, *within = key if isinstance(key, tuple) else (key,)
        numbers = np.arange(len(self))[chosen] + self._first
        self._source.fetch(np.ravel(numbers))
        data = self._source.data[numbers]
        words = (reverse_each_four(data) if self._is_swapped else data).view(">u2")
        pages = words.reshape(*np.shape(numbers), *PAGE_SHAPE)
        return cast(Words, pages[*(slice(None),) * np.ndim(numbers), *within])

    def take(self, flat_indices: Ints) -> Words:
        records, within = np.divmod(flat_indices, _WORDS_PER_PAGE)
        wanted, inverse = np.unique(records, return_inverse=True)
        return self[wanted].take(inverse * _WORDS_PER_PAGE + within)


def _read_whole(folder: SpanReader, name: str, entry: FileRecord | None) -> bytes:
    data = folder.read(name)
    if data is None:
        raise FormatError(
            "does not exist", "Publish it.", path=folder.shown(name), code="missing-file"
        )
    if entry and FileRecord.of(data).sha256 != entry.sha256:
        raise _mismatch_error(folder, name)
    return data


def _mismatch_error(folder: SpanReader, name: str) -> ChangedError:
    return ChangedError(
        "is not the file that terrain.json lists: it is being replaced, or is damaged",
        "Try again. If that does not help, run `terrain verify`.",
        path=folder.shown(name),
    )
