"""A data file at a URL, of which only the index and the pages that are asked for are fetched."""

from collections.abc import Callable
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
from terrain_io.pagefile.records import likeness_to_terrain, reverse_each_four
from terrain_io.pagefile.zone_index import MAX_PAGES, read_zone_index
from terrain_io.support.arrays import Ints, Words
from terrain_io.support.errors import ChangedError, FormatError

_GAP_RECORDS = 2  # fetched needlessly, to save a request
_RECORDS_JUDGED = 32  # tell the byte order of a ZONE file whose index does not


@dataclass(frozen=True, kw_only=True)
class RemoteDataFile(DataFile):
    folder: SpanReader = field(compare=False, repr=False)
    records: dict[str, FileRecord] = field(compare=False, repr=False)  # its own and its index's
    find: Callable[[str], str] = field(compare=False, repr=False)  # a name's place in the folder

    @property
    def size_bytes(self) -> int:
        own = self.records.get(self.name)
        return own.size_bytes if own else self._bytes.size

    def open(self) -> PageFile:
        return self._opened

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    @cached_property
    def _bytes(self) -> "_RemoteBytes":
        return _RemoteBytes(self.folder, self.find(self.path.name), self.records.get(self.name))

    @cached_property
    def _opened(self) -> PageFile:
        return self._open_zone() if self.is_zone_file else self._open_imw()

    def _open_imw(self) -> PageFile:
        held = self._bytes
        if len(held.data) < imw.INDEX_RECORDS:
            raise _not_as_listed(self.folder, self.name)
        held.require(np.arange(imw.INDEX_RECORDS))
        contents = imw.parse_contents(self.path, held.data.ravel(), held.size)
        for fault in imw.misplacing_faults(contents):
            raise fault
        records = _RemoteRecords(held, imw.INDEX_RECORDS, is_swapped=contents.is_swapped)
        return imw.trusted_pages(replace(contents, records=cast(Words, records)))

    def _open_zone(self) -> PageFile:
        name, held = self.name + zone.INDEX_SUFFIX, self._bytes
        with TemporaryDirectory() as scratch:
            Path(scratch, name).write_bytes(
                _whole(self.folder, self.find(name), self.records.get(name))
            )
            index = read_zone_index(Path(scratch, name), self.zone)
        if (is_swapped := index.is_swapped) is None:
            held.require(np.arange(min(_RECORDS_JUDGED, len(held.data))))
            as_it_is, reversed_ = likeness_to_terrain(held.data[:_RECORDS_JUDGED].ravel())
            is_swapped = reversed_ > as_it_is
        records = cast(Words, _RemoteRecords(held, 0, is_swapped=is_swapped))
        # The index's own check samples 64 pages. Its checksum in terrain.json serves instead.
        contents = zone.ZoneContents(
            self.path, self.zone, held.size, replace(index, check=None), records
        )
        for fault in zone.faults(contents):
            raise fault
        return zone.trusted_pages(contents)


class _RemoteBytes:
    """A file's records as [record, byte], which are zero until they are required."""

    def __init__(self, folder: SpanReader, name: str, record: FileRecord | None) -> None:
        self._folder, self._name, self._record = folder, name, record
        size = folder.size_bytes(name)
        whole = _whole(folder, name, record) if size is None else None
        self.size = size or len(whole or b"")
        if record and record.size_bytes != self.size:
            raise _not_as_listed(folder, name)
        if not PAGE_BYTES <= self.size <= MAX_PAGES * PAGE_BYTES:
            cause, remedy = f"is {self.size} bytes long", "Restore it from a copy."
            raise FormatError(cause, remedy, path=folder.shown(name), code="damaged-file")
        self.data = np.zeros((self.size // PAGE_BYTES, PAGE_BYTES), np.uint8)
        self._is_held = np.zeros(len(self.data), bool)
        if whole:
            self._hold(0, whole)

    def require(self, numbers: Ints) -> None:
        numbers = np.unique(numbers)
        if not (due := numbers[~self._is_held[numbers]]).size:
            return
        runs = np.split(due, np.flatnonzero(np.diff(due) > 1 + _GAP_RECORDS) + 1)
        spans = [(int(run[0]) * PAGE_BYTES, (int(run[-1]) + 1) * PAGE_BYTES) for run in runs]
        parts = self._folder.read_spans(self._name, spans)
        if parts is None:
            self._hold(0, _whole(self._folder, self._name, self._record))
            return
        # A few pages have no checksum, so they count only if nothing was published meanwhile.
        self._folder.refuse_if_changing([self._name])
        for (start, _), part in zip(spans, parts, strict=True):
            self._hold(start // PAGE_BYTES, part)

    def _hold(self, first: int, part: bytes) -> None:
        count = min(len(part) // PAGE_BYTES, len(self.data) - first)
        records = np.frombuffer(part, np.uint8, count * PAGE_BYTES).reshape(count, PAGE_BYTES)
        self.data[first : first + count] = records
        self._is_held[first : first + count] = True


class _RemoteRecords:
    """Stands for `PageFile.records`, as far as readers use it."""

    def __init__(self, held: _RemoteBytes, first: int, *, is_swapped: bool) -> None:
        self._held, self._first, self._is_swapped = held, first, is_swapped

    def __len__(self) -> int:
        return max(len(self._held.data) - self._first, 0)

    def __getitem__(self, key: Any) -> Words:
        chosen, *within = key if isinstance(key, tuple) else (key,)
        numbers = np.arange(len(self))[chosen] + self._first
        self._held.require(np.ravel(numbers))
        data = self._held.data[numbers]
        words = (reverse_each_four(data) if self._is_swapped else data).view(">u2")
        pages = words.reshape(*np.shape(numbers), *PAGE_SHAPE)
        return cast(Words, pages[*(slice(None),) * np.ndim(numbers), *within])

    def take(self, places: Ints) -> Words:
        records, within = np.divmod(places, PAGE_BYTES // 2)
        wanted, which = np.unique(records, return_inverse=True)
        return self[wanted].take(which * (PAGE_BYTES // 2) + within)


def _whole(folder: SpanReader, name: str, record: FileRecord | None) -> bytes:
    data = folder.read(name)
    if data is None:
        raise FormatError(
            "does not exist", "Publish it.", path=folder.shown(name), code="missing-file"
        )
    if record and FileRecord.of(data).sha256 != record.sha256:
        raise _not_as_listed(folder, name)
    return data


def _not_as_listed(folder: SpanReader, name: str) -> ChangedError:
    return ChangedError(
        "is not the file that terrain.json lists: it is being replaced, or is damaged",
        "Try again. If that does not help, run `terrain verify`.",
        path=folder.shown(name),
    )
