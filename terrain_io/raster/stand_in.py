"""A stand-in is a small local file that represents a remote TIFF that is only partly fetched.

A hidden folder beside it holds the fetched bytes in data files, a table of where the TIFF keeps its
tiles, and an index through which GDAL's /vsisparse/ sees the TIFF. No file there is ever changed:
more bytes make a new data file and a new index, whose names end in the digests of their bytes.

A span is a (start, stop) range of the TIFF's bytes. Arrays of spans have the shape (n, 2).
"""

import json
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import xxhash

from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError
from terrain_io.support.writer import replacing, write_atomically

PARTS_PREFIX = ".parts-"
TABLE_NAME = "tiles.npz"

_MAGIC = b"\0crc-terrain stand-in 1\n"
_SPARSE = "/vsisparse/"
_FRAME_BYTES = 4  # A COG stores each tile's size before it, and repeats its last bytes after it.
_CACHED_FILES = 64
_BUILD_AFRESH = "Build again with --full."


class StandIn(NamedTuple):
    """The content of a stand-in file."""

    url: str  # Any secret has been removed from it.
    size_bytes: int
    version: str  # This is a digest of what the server says about the file.

    def encode(self) -> bytes:
        return _MAGIC + json.dumps(self._asdict()).encode()

    def parts_folder(self, path: Path) -> Path:
        return path.with_name(PARTS_PREFIX + self.version)


class FetchedSpan(NamedTuple):
    """A fetched span of the TIFF, which the data file `file` holds from its byte `offset`."""

    start: int
    stop: int
    file: str
    offset: int


class TiledImage(NamedTuple):
    """The full image, an overview or a mask. A strip counts as a tile as wide as the image.

    `spans` is indexed by [plane, tile row, tile column]. A tile that the file omits has an empty
    span.
    """

    shape: tuple[int, int]
    tile_shape: tuple[int, int]
    is_mask: bool
    spans: Ints


def read_stand_in(path: Path) -> StandIn | None:
    """Read a stand-in. Return None if the file is anything else, or is missing."""
    try:
        with path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                return None
            stand_in = StandIn(**json.load(file))
        # The version becomes part of a folder's name, so it must be safe in a path.
        return stand_in if stand_in.version.isalnum() else None
    except (OSError, ValueError, TypeError, AttributeError):
        return None


def gdal_name(path: Path) -> str:
    """Name the TIFF for GDAL. A dataset sees only what had been fetched when it was opened."""
    return f"{_SPARSE}{newest_index(_parts_folder(path)).absolute()}"


def remote_size_bytes(path: Path) -> int:
    return _require_stand_in(path).size_bytes


def require_fetched(path: Path, dataset: Any, rows: slice, columns: slice) -> None:
    """Refuse to read a block that has an unfetched tile, which GDAL would read as zeros."""
    index = Path(dataset.name.removeprefix(_SPARSE))
    wanted = tile_spans(_read_images(index.parent), tuple(dataset.shape), [(rows, columns)])
    if len(subtract_spans(wanted, _fetched_spans(index))):
        place = f"rows {rows.start} to {rows.stop}, columns {columns.start} to {columns.stop}"
        cause = "was read where it has not been fetched"
        raise FormatError(
            cause,
            _BUILD_AFRESH,
            path=_require_stand_in(path).url,
            place=place,
            code="damaged-cache",
        )


def missing_spans(path: Path, level: int | None, boxes: Sequence[tuple[slice, slice]]) -> Ints:
    """List the spans that must still be fetched to read these boxes of an overview level."""
    folder = _parts_folder(path)
    images = _read_images(folder)
    shape = [each.shape for each in images if not each.is_mask][0 if level is None else level + 1]
    framed = tile_spans(images, shape, boxes) + np.array([-_FRAME_BYTES, _FRAME_BYTES])
    return subtract_spans(
        framed.clip(0, remote_size_bytes(path)), _fetched_spans(newest_index(folder))
    )


def tile_spans(
    images: Iterable[TiledImage], shape: tuple[int, ...], boxes: Sequence[tuple[slice, slice]]
) -> Ints:
    """List the spans of the tiles under these boxes, in the image of this shape and in its mask."""
    matching = [image for image in images if image.shape == shape]
    if not matching:
        raise FormatError(f"has no image of {shape[0]} by {shape[1]} posts", _BUILD_AFRESH)
    found = []
    for image in matching:
        is_under = np.zeros(image.spans.shape[1:3], bool)
        for box in boxes:
            is_under[tuple(map(_tiles_under, box, shape, image.tile_shape))] = True
        found.append(image.spans[:, is_under].reshape(-1, 2))
    spans = np.concatenate(found)
    return spans[spans[:, 1] > spans[:, 0]]


def merge_spans(spans: Ints, gap_bytes: int = 0) -> Ints:
    """Sort spans, and merge those that overlap or are at most `gap_bytes` apart."""
    if not len(spans):
        return spans
    starts, stops = spans[spans[:, 0].argsort()].T
    stops = np.maximum.accumulate(stops)
    is_break = starts[1:] > stops[:-1] + gap_bytes
    return np.stack([starts[np.r_[True, is_break]], stops[np.r_[is_break, True]]], axis=1)


def subtract_spans(wanted: Ints, fetched: Ints) -> Ints:
    """Subtract the fetched spans, which must be sorted and merged, from the wanted ones."""
    wanted = merge_spans(wanted)
    edges = np.union1d(wanted, fetched)
    # An interval is inside a span if an odd number of the spans' ends lie at or before its start.
    is_wanted, is_fetched = (
        np.searchsorted(spans.ravel(), edges[:-1], "right") % 2 == 1 for spans in (wanted, fetched)
    )
    is_missing = is_wanted & ~is_fetched
    return np.stack([edges[:-1][is_missing], edges[1:][is_missing]], axis=1)


def spans_of(pieces: Iterable[FetchedSpan]) -> Ints:
    """Return the spans that these pieces cover, sorted and merged."""
    return merge_spans(np.array([piece[:2] for piece in pieces], np.int64).reshape(-1, 2))


def read_pieces(folder: Path) -> tuple[FetchedSpan, ...]:
    """List the fetched pieces, from the newest index in a stand-in's folder."""
    return _parse_index(newest_index(folder))


def write_index(folder: Path, size_bytes: int, pieces: Sequence[FetchedSpan]) -> None:
    """Replace the index, so that GDAL sees these pieces. Their data files must be complete."""
    older = sorted(folder.glob("[0-9]*.xml"))
    number = int(older[-1].name.partition("-")[0]) + 1 if older else 0
    regions = [
        f'<SubfileRegion><Filename relative="1">{piece.file}</Filename>'
        f"<DestinationOffset>{piece.start}</DestinationOffset>"
        f"<SourceOffset>{piece.offset}</SourceOffset>"
        f"<RegionLength>{piece.stop - piece.start}</RegionLength></SubfileRegion>"
        for piece in sorted(pieces)
    ]
    lines = ["<VSISparseFile>", f"<Length>{size_bytes}</Length>", *regions, "</VSISparseFile>"]
    text = "\n".join(lines).encode()
    write_atomically(folder / f"{number:08d}-{xxhash.xxh3_128_hexdigest(text)}.xml", text)
    for path in older:
        path.unlink()


def write_images(folder: Path, images: Sequence[TiledImage]) -> None:
    """Save the table of where each image of the TIFF keeps its tiles."""
    forms = np.array([(*each.shape, *each.tile_shape, each.is_mask) for each in images])
    with replacing(folder / TABLE_NAME) as temporary:
        np.savez(temporary, *(image.spans for image in images), forms=forms)


def _tiles_under(posts: slice, size: int, tile_size: int) -> slice:
    start = max(posts.start or 0, 0)
    stop = size if posts.stop is None else min(posts.stop, size)
    return slice(start // tile_size, -(-stop // tile_size)) if start < stop else slice(0)


def _require_stand_in(path: Path) -> StandIn:
    if not (stand_in := read_stand_in(Path(path))):
        raise FormatError(
            "is missing from the cache, or damaged", _BUILD_AFRESH, path=path, code="damaged-cache"
        )
    return stand_in


def _parts_folder(path: Path) -> Path:
    return _require_stand_in(path).parts_folder(Path(path))


def newest_index(folder: Path) -> Path:
    if not (newest := max(folder.glob("[0-9]*.xml"), default=None)):
        raise FormatError(
            "is missing from the cache", _BUILD_AFRESH, path=folder, code="damaged-cache"
        )
    return newest


@lru_cache(_CACHED_FILES)
def _parse_index(index: Path) -> tuple[FetchedSpan, ...]:
    try:
        regions = ElementTree.parse(index).iter("SubfileRegion")
        rows = [[field.text or "" for field in region] for region in regions]
        return tuple(
            FetchedSpan(int(start), int(start) + int(length), file, int(offset))
            for file, start, offset, length in rows
        )
    except (OSError, ValueError, ElementTree.ParseError) as error:
        raise FormatError(
            "is out of date or damaged", _BUILD_AFRESH, path=index, code="damaged-cache"
        ) from error


@lru_cache(_CACHED_FILES)
def _fetched_spans(index: Path) -> Ints:
    return spans_of(_parse_index(index))


@lru_cache(_CACHED_FILES)
def _read_images(folder: Path) -> tuple[TiledImage, ...]:
    from zipfile import BadZipFile

    try:
        with np.load(folder / TABLE_NAME) as table:
            return tuple(
                TiledImage(tuple(form[:2]), tuple(form[2:4]), bool(form[4]), table[f"arr_{at}"])
                for at, form in enumerate(table["forms"].tolist())
            )
    except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
        raise FormatError(
            "is missing or damaged", _BUILD_AFRESH, path=folder, code="damaged-cache"
        ) from error
