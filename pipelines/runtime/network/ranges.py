"""Fetching parts of a remote TIFF with range requests: first its header, and later some tiles.

The local copy is a small stand-in file and a folder of parts. The folder has data files, which hold
the fetched bytes, and an index of where those bytes belong in the TIFF.
`terrain_io.raster.stand_in` defines that format, and lets GDAL read it.
"""

import io
import shutil
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from pipelines.runtime.ledger import Ledger, take_stamp
from pipelines.runtime.network.store import RangesUnsupportedError, RemoteFile
from pipelines.runtime.network.transfers import Transfers, TransientError
from terrain_io.raster.stand_in import (
    FetchedSpan,
    StandIn,
    TiledImage,
    merge_spans,
    newest_index,
    read_pieces,
    spans_of,
    subtract_spans,
    write_images,
    write_index,
)
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import ChangedError, FormatError, TerrainError
from terrain_io.support.writer import rename, replacing, sync, write_atomically

# A TIFF with a larger header or more images than this is fetched whole.
MAX_HEADER_BYTES = 256 * 2**20
MAX_IMAGES = 256

# libtiff reads its tables in whole pages of 4,096 bytes, so this must be a multiple of that.
_BLOCK_BYTES = 2**14
_MAX_GAP_BYTES = 2**12  # A gap this small between two spans is fetched too, to save a request.
# Larger requests would be fewer, but would spread a file over fewer connections.
_MAX_REQUEST_BYTES = 4 * 2**20
_MIN_DATA_FILE_BYTES = 64 * 2**20  # A killed run loses its unfinished data files.
_MAX_DATA_FILES = 32  # GDAL keeps each data file open.


def make_stand_in(file: RemoteFile, path: Path, stand_in: StandIn) -> bool:
    """Fetch a TIFF's header and write its stand-in, or return False if it must be fetched whole."""
    header = _HeaderReader(file, stand_in.size_bytes)
    try:
        images = _read_images(header)
    except Exception as error:
        # tifffile raises many kinds of error. GDAL will explain the fault, given the whole file.
        header.failure = header.failure or error
        images = []
    if isinstance(header.failure, ChangedError):
        return False  # A file whose version keeps changing can be fetched only in one response.
    if isinstance(header.failure, TerrainError | OSError):
        raise header.failure
    if header.failure or not images:
        return False
    file.store.check_unchanged(file)
    folder, name = stand_in.parts_folder(path), _temporary_name()
    shutil.rmtree(folder, ignore_errors=True)
    blocks = sorted(header.blocks.items())
    write_atomically(folder / name, b"".join(data for _, data in blocks))
    spans = merge_spans(np.array([(start, start + len(data)) for start, data in blocks]))
    write_images(folder, images)
    pieces = _rename_to_digest(folder, _lay_end_to_end(spans.tolist(), name))
    write_index(folder, stand_in.size_bytes, pieces)
    write_atomically(path, stand_in.encode())
    return True


def fetch_spans(jobs: Mapping[Path, tuple[RemoteFile, Ints]], transfers: Transfers) -> None:
    """Fetch byte spans. `jobs` maps each folder of parts to its file and the spans wanted."""
    requests, lock = [], threading.Lock()
    for folder, (file, spans) in jobs.items():
        spans = subtract_spans(merge_spans(spans, _MAX_GAP_BYTES), spans_of(read_pieces(folder)))
        total_bytes = int(np.diff(spans).sum())
        transfers.add_expected(total_bytes)
        # One call adds at most half of the data files that a folder may have.
        group_bytes = max(_MIN_DATA_FILE_BYTES, 2 * total_bytes // _MAX_DATA_FILES)
        for group in _group_requests(spans, group_bytes):
            data = _DataFile(file, folder, _lay_end_to_end(group, _temporary_name()), lock)
            requests += [partial(data.fetch, piece) for piece in data.pieces]
    try:
        transfers.map(lambda request: request(), requests)
    finally:
        for folder, (file, _) in jobs.items():
            _compact(folder, file.size_bytes or 0)


def parts_are_intact(folder: Path, ledger: Ledger) -> bool:
    """Tell whether a folder's index and data files still match the digests in their names."""
    try:
        files = {newest_index(folder), *(folder / piece.file for piece in read_pieces(folder))}
    except FormatError:
        return False
    return all(ledger.digest_output(path) == path.stem.rpartition("-")[2] for path in files)


def _rename_to_digest(folder: Path, pieces: Sequence[FetchedSpan]) -> list[FetchedSpan]:
    """Name the finished data file of these pieces by its digest, and return the pieces updated."""
    path = folder / pieces[0].file
    name = f"{take_stamp(str(path)).digest}.bin"
    rename(path, folder / name)
    return [piece._replace(file=name) for piece in pieces]


@dataclass
class _DataFile:
    """A data file being filled. The index lists it once it has every piece."""

    file: RemoteFile
    folder: Path
    pieces: list[FetchedSpan]
    lock: threading.Lock
    fetched: list[FetchedSpan] = field(default_factory=list)

    def fetch(self, piece: FetchedSpan) -> None:
        path = self.folder / piece.file
        path.touch()
        with path.open("r+b") as data:
            data.seek(piece.offset)
            try:
                _copy_range(self.file, piece.start, piece.stop, data.write)
            except RangesUnsupportedError:
                cause, remedy = "is no longer served in parts", "Build again with --full."
                raise FormatError(cause, remedy, path=self.file.safe_url) from None
        with self.lock:
            self.fetched.append(piece)
            if len(self.fetched) < len(self.pieces):
                return
        self.file.store.check_unchanged(self.file)
        sync(path)
        with self.lock:
            pieces = [*read_pieces(self.folder), *_rename_to_digest(self.folder, self.pieces)]
            write_index(self.folder, self.file.size_bytes or 0, pieces)


def _copy_range(file: RemoteFile, start: int, stop: int, write: Callable[[bytes], object]) -> None:
    """Pass a range of a file's bytes to `write`, resuming after any broken connection."""
    transfers, position = file.store.transfers, start

    def attempt() -> None:
        nonlocal position
        with closing(file.store.read(file, position, stop)) as chunks:
            for chunk in chunks:
                wanted = chunk[: stop - position]
                write(wanted)
                position += len(wanted)
                transfers.add_received(len(wanted))
        if position < stop:
            file.store.check_unchanged(file)
            raise TransientError("it was cut short")

    transfers.retrying(file.url, attempt, lambda: position)


def _temporary_name() -> str:
    return f"{uuid4().hex[:16]}.bin"


def _group_requests(spans: Ints, group_bytes: int) -> Iterator[list[tuple[int, int]]]:
    """Cut spans into requests, and gather those into data files."""
    group, size_bytes = [], 0
    for first, last in spans.tolist():
        for start in range(first, last, _MAX_REQUEST_BYTES):
            stop = min(start + _MAX_REQUEST_BYTES, last)
            group.append((start, stop))
            size_bytes += stop - start
            if size_bytes >= group_bytes:
                yield group
                group, size_bytes = [], 0
    if group:
        yield group


def _lay_end_to_end(spans: Sequence[Sequence[Any]], name: str) -> list[FetchedSpan]:
    """Give each span its offset in the data file `name`."""
    pieces, offset = [], 0
    for start, stop, *_ in spans:
        pieces.append(FetchedSpan(start, stop, name, offset))
        offset += stop - start
    return pieces


def _compact(folder: Path, size_bytes: int) -> None:
    """Join the smaller data files if there are too many, and delete those not in the index."""
    pieces, sizes = list(read_pieces(folder)), Counter[str]()
    for piece in pieces:
        sizes[piece.file] += piece.stop - piece.start
    if len(sizes) > _MAX_DATA_FILES:
        large = dict(sizes.most_common(_MAX_DATA_FILES // 2))
        moved, name = [piece for piece in pieces if piece.file not in large], _temporary_name()
        with replacing(folder / name) as temporary, temporary.open("wb") as target:
            for piece in moved:
                with (folder / piece.file).open("rb") as source:
                    source.seek(piece.offset)
                    target.write(source.read(piece.stop - piece.start))
        pieces = [piece for piece in pieces if piece.file in large]
        pieces += _rename_to_digest(folder, _lay_end_to_end(moved, name))
        write_index(folder, size_bytes, pieces)
    for path in set(folder.glob("*.bin")) - {folder / piece.file for piece in pieces}:
        path.unlink()


class _HeaderReader(io.RawIOBase):
    """A remote file for tifffile to read, which keeps the blocks that were read by their offsets.

    It also keeps any `failure`, because tifffile takes some errors for damage and reads on.
    """

    def __init__(self, file: RemoteFile, size_bytes: int) -> None:
        self.blocks: dict[int, bytes] = {}
        self.failure: Exception | None = None
        self.size_bytes = size_bytes
        self._file, self._position = file, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size_bytes}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        starts = self.fetch_blocks(self._position, self._position + len(view))
        skipped = self._position % _BLOCK_BYTES
        data = b"".join(self.blocks[start] for start in starts)[skipped : skipped + len(view)]
        view[: len(data)] = data
        self._position += len(data)
        return len(data)

    def fetch_blocks(self, start: int, stop: int) -> range:
        """Fetch the blocks that hold these bytes, and return the blocks' offsets."""
        starts = range(start - start % _BLOCK_BYTES, min(stop, self.size_bytes), _BLOCK_BYTES)
        if self.failure or (len(starts) + len(self.blocks)) * _BLOCK_BYTES > MAX_HEADER_BYTES:
            raise self.failure or RangesUnsupportedError
        if missing := [each for each in starts if each not in self.blocks]:
            data, end = bytearray(), min(missing[-1] + _BLOCK_BYTES, self.size_bytes)
            self._file.store.transfers.add_expected(end - missing[0])
            try:
                _copy_range(self._file, missing[0], end, data.extend)
            except Exception as error:
                self.failure = error
                raise
            for each in missing:
                offset = each - missing[0]
                self.blocks[each] = bytes(data[offset : offset + _BLOCK_BYTES])
        return starts


def _read_images(header: Any) -> list[TiledImage]:
    """Describe a TIFF's image, overviews and masks. The list is empty if it holds anything else."""
    import tifffile

    images: list[TiledImage] = []
    with tifffile.TiffFile(header, name="remote.tif", size=header.size_bytes) as tiff:
        for page in tiff.pages:
            if not isinstance(page, tifffile.TiffPage) or page.subifds or len(images) > MAX_IMAGES:
                return []
            if bool(images) != bool(page.is_reduced or page.is_mask):
                return []  # The first page, and only the first, must be a full image.
            for tag in page.tags:
                header.fetch_blocks(tag.valueoffset, tag.valueoffset + tag.valuebytecount)
            rows, columns = page.imagelength, page.imagewidth
            strip = page.rowsperstrip, columns
            tile = (page.tilelength, page.tilewidth) if page.is_tiled else strip
            starts = np.array(page.dataoffsets, np.int64)
            spans = np.stack([starts, starts + np.array(page.databytecounts, np.int64)], axis=1)
            if spans.max() > header.size_bytes:
                return []  # The file is truncated, and will be refused as a local one is.
            spans = spans.reshape(-1, -(-rows // tile[0]), -(-columns // tile[1]), 2)
            images.append(TiledImage((rows, columns), tile, page.is_mask, spans))
    return images
