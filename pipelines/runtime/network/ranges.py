"""Fetching part of a remote TIFF: first its header, as a stand-in, and later some tiles."""

import io
import shutil
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from pipelines.runtime.ledger import Ledger, take_stamp
from pipelines.runtime.network.store import NoRangesError, RemoteFile
from pipelines.runtime.network.transfers import PassingError, Transfers
from terrain_io.raster.stand_in import (
    HeldSpan,
    StandIn,
    TiledImage,
    joined,
    lacking,
    newest_index,
    read_pieces,
    spans_of,
    write_images,
    write_index,
)
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import ChangedError, FormatError, TerrainError
from terrain_io.support.writer import rename, replacing, sync, write_atomically

MAX_HEADER_BYTES = 256 * 2**20
MAX_IMAGES = 256

# libtiff reads its tables in whole pages of 4,096 bytes, so this must be a multiple of that.
_BLOCK_BYTES = 2**14
_GAP_BYTES = 2**12  # fetched needlessly, to save a request
_REQUEST_BYTES = 4 * 2**20  # more saves requests, but shares a file among fewer connections
_DATA_FILE_BYTES = 64 * 2**20  # at least; a killed run loses those that it has not finished
_MOST_DATA_FILES = 32  # GDAL keeps each one open


def make_stand_in(file: RemoteFile, path: Path, stand_in: StandIn) -> bool:
    """Fetch a TIFF's header, and write its stand-in. False if it must be fetched whole."""
    header = _HeaderReader(file, stand_in.size_bytes)
    try:
        images = _read_images(header)
    except Exception as error:  # tifffile has many; GDAL will say what is wrong with the whole
        header.failure = header.failure or error
        images = []
    is_unsteady = isinstance(header.failure, ChangedError)  # so it can only be fetched whole
    if isinstance(header.failure, TerrainError | OSError) and not is_unsteady:
        raise header.failure
    if header.failure or not images:
        return False
    file.store.confirm(file)
    folder, name = stand_in.parts_folder(path), _data_name()
    shutil.rmtree(folder, ignore_errors=True)
    blocks = sorted(header.blocks.items())
    write_atomically(folder / name, b"".join(data for _, data in blocks))
    spans = joined(np.array([(start, start + len(data)) for start, data in blocks]))
    write_images(folder, images)
    write_index(
        folder, stand_in.size_bytes, _named_by_digest(folder, _packed(spans.tolist(), name))
    )
    write_atomically(path, stand_in.encode())
    return True


def fetch_spans(jobs: Mapping[Path, tuple[RemoteFile, Ints]], transfers: Transfers) -> None:
    """Add these spans of each file to its folder of parts."""
    requests, lock = [], threading.Lock()
    for folder, (file, spans) in jobs.items():
        spans = lacking(joined(spans, _GAP_BYTES), spans_of(read_pieces(folder)))
        total_bytes = int(np.diff(spans).sum())
        transfers.expect(total_bytes)
        for group in _groups(spans, max(_DATA_FILE_BYTES, 2 * total_bytes // _MOST_DATA_FILES)):
            data = _DataFile(file, folder, _packed(group, _data_name()), lock)
            requests += [(data, piece) for piece in data.pieces]
    try:
        transfers.each(lambda request: request[0].fetch(request[1]), requests)
    finally:
        for folder, (file, _) in jobs.items():
            _tidy(folder, file.size_bytes or 0)


def is_sound(folder: Path, ledger: Ledger) -> bool:
    """Tell whether a folder's index, and each data file that it lists, has its name's digest."""
    try:
        files = {newest_index(folder), *(folder / piece.file for piece in read_pieces(folder))}
    except FormatError:
        return False
    return all(ledger.digest_output(path) == path.stem.rpartition("-")[2] for path in files)


def _named_by_digest(folder: Path, pieces: Sequence[HeldSpan]) -> list[HeldSpan]:
    """Rename the finished data file that holds these pieces."""
    path = folder / pieces[0].file
    name = f"{take_stamp(str(path)).digest}.bin"
    rename(path, folder / name)
    return [piece._replace(file=name) for piece in pieces]


@dataclass
class _DataFile:
    """A data file being filled. The index lists it once it has every piece."""

    file: RemoteFile
    folder: Path
    pieces: list[HeldSpan]
    lock: threading.Lock
    fetched: list[HeldSpan] = field(default_factory=list)

    def fetch(self, piece: HeldSpan) -> None:
        path = self.folder / piece.file
        path.touch()
        with path.open("r+b") as data:
            data.seek(piece.offset)
            try:
                _copy_range(self.file, piece.start, piece.stop, data.write)
            except NoRangesError:
                cause, remedy = "is no longer served in parts", "Build again with --full."
                raise FormatError(cause, remedy, path=self.file.shown) from None
        with self.lock:
            self.fetched.append(piece)
            if len(self.fetched) < len(self.pieces):
                return
        self.file.store.confirm(self.file)
        sync(path)
        with self.lock:
            pieces = [*read_pieces(self.folder), *_named_by_digest(self.folder, self.pieces)]
            write_index(self.folder, self.file.size_bytes or 0, pieces)


def _copy_range(file: RemoteFile, start: int, stop: int, write: Callable[[bytes], object]) -> None:
    transfers, at = file.store.transfers, start

    def attempt() -> None:
        nonlocal at
        with closing(file.store.read(file, at, stop)) as chunks:
            for chunk in chunks:
                write(kept := chunk[: stop - at])
                at += len(kept)
                transfers.count(len(kept))
        if at < stop:
            file.store.confirm(file)
            raise PassingError("it was cut short")

    transfers.retrying(file.url, attempt, lambda: at)


def _data_name() -> str:
    return f"{uuid4().hex[:16]}.bin"


def _groups(spans: Ints, group_bytes: int) -> Iterator[list[tuple[int, int]]]:
    """Cut spans into requests, and gather those into data files."""
    group, size_bytes = [], 0
    for first, last in spans.tolist():
        for start in range(first, last, _REQUEST_BYTES):
            group.append((start, stop := min(start + _REQUEST_BYTES, last)))
            size_bytes += stop - start
            if size_bytes >= group_bytes:
                yield group
                group, size_bytes = [], 0
    if group:
        yield group


def _packed(spans: Sequence[Sequence[Any]], name: str) -> list[HeldSpan]:
    pieces, offset = [], 0
    for start, stop, *_ in spans:
        pieces.append(HeldSpan(start, stop, name, offset))
        offset += stop - start
    return pieces


def _tidy(folder: Path, size_bytes: int) -> None:
    """Join the smaller data files if there are too many, and delete those not in the index."""
    pieces, sizes = list(read_pieces(folder)), Counter[str]()
    for piece in pieces:
        sizes[piece.file] += piece.stop - piece.start
    if len(sizes) > _MOST_DATA_FILES:
        large = dict(sizes.most_common(_MOST_DATA_FILES // 2))
        moved, name = [piece for piece in pieces if piece.file not in large], _data_name()
        with replacing(folder / name) as temporary, temporary.open("wb") as target:
            for piece in moved:
                with (folder / piece.file).open("rb") as source:
                    source.seek(piece.offset)
                    target.write(source.read(piece.stop - piece.start))
        pieces = [piece for piece in pieces if piece.file in large]
        pieces += _named_by_digest(folder, _packed(moved, name))
        write_index(folder, size_bytes, pieces)
    for path in set(folder.glob("*.bin")) - {folder / piece.file for piece in pieces}:
        path.unlink()


class _HeaderReader(io.RawIOBase):
    """The remote file, as tifffile reads it. It keeps the blocks that were read."""

    def __init__(self, file: RemoteFile, size_bytes: int) -> None:
        self.blocks: dict[int, bytes] = {}  # by their first byte
        self.failure: Exception | None = None  # tifffile takes some for damage, and reads on
        self.size_bytes = size_bytes
        self._file, self._at = file, 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self.size_bytes)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        starts = self.require(self._at, self._at + len(view))
        skipped = self._at % _BLOCK_BYTES
        data = b"".join(self.blocks[start] for start in starts)[skipped : skipped + len(view)]
        view[: len(data)] = data
        self._at += len(data)
        return len(data)

    def require(self, start: int, stop: int) -> range:
        """Fetch the blocks that hold these bytes, and list them."""
        starts = range(start - start % _BLOCK_BYTES, min(stop, self.size_bytes), _BLOCK_BYTES)
        if self.failure or (len(starts) + len(self.blocks)) * _BLOCK_BYTES > MAX_HEADER_BYTES:
            raise self.failure or NoRangesError
        if due := [each for each in starts if each not in self.blocks]:
            data, end = bytearray(), min(due[-1] + _BLOCK_BYTES, self.size_bytes)
            self._file.store.transfers.expect(end - due[0])
            try:
                _copy_range(self._file, due[0], end, data.extend)
            except Exception as error:
                self.failure = error
                raise
            for each in due:
                self.blocks[each] = bytes(data[each - due[0] : each - due[0] + _BLOCK_BYTES])
        return starts


def _read_images(header: Any) -> list[TiledImage]:
    """Describe an image with its overviews and masks; nothing, for a TIFF that holds more."""
    import tifffile

    images: list[TiledImage] = []
    with tifffile.TiffFile(header, name="remote.tif", size=header.size_bytes) as tiff:
        for page in tiff.pages:
            if not isinstance(page, tifffile.TiffPage) or page.subifds or len(images) > MAX_IMAGES:
                return []
            if bool(images) != bool(page.is_reduced or page.is_mask):
                return []
            for tag in page.tags:
                header.require(tag.valueoffset, tag.valueoffset + tag.valuebytecount)
            rows, columns = page.imagelength, page.imagewidth
            strip = page.rowsperstrip, columns
            tile = (page.tilelength, page.tilewidth) if page.is_tiled else strip
            starts = np.array(page.dataoffsets, np.int64)
            spans = np.stack([starts, starts + np.array(page.databytecounts, np.int64)], axis=1)
            if spans.max() > header.size_bytes:
                return []  # it is cut short, and is refused as a local file would be
            spans = spans.reshape(-1, -(-rows // tile[0]), -(-columns // tile[1]), 2)
            images.append(TiledImage((rows, columns), tile, page.is_mask, spans))
    return images
