"""Reading a data file of any layout as a run of 1024-byte records, and detecting its byte order.

A "swapped" file was written by a PC as 32-bit integers, so the bytes abcd are stored as dcba.
"""

import mmap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.pagefile.words import EMPTY_WORD, HEIGHT_MASK
from terrain_io.support import writer
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError

_RECORDS_SAMPLED = 128
# Neighbouring heights seldom differ by this much. In the wrong byte order, 1 m reads as 256 m.
_LIKELY_STEP_M = 128


def map_records(path: Path, kind: str, min_records: int, max_records: int) -> tuple[Ints, int]:
    """Memory-map a file's whole records, and return their bytes and the file's size in bytes.

    `kind` names the layout in an error, as in "an IMW file".
    """
    size = path.stat().st_size
    if not min_records * PAGE_BYTES <= size <= max_records * PAGE_BYTES:
        raise FormatError(
            f"is {size} bytes long, but {kind} has {min_records} to {max_records} records"
            f" of {PAGE_BYTES} bytes",
            "Restore it from a copy, or move it out of the data base.",
            path=path,
            code="damaged-file",
        )
    whole_bytes = size - size % PAGE_BYTES
    if writer.IS_WINDOWS:  # Windows does not let a build replace a file that is mapped.
        return np.fromfile(path, np.uint8, whole_bytes), size
    with path.open("rb", buffering=0) as file:
        mapped = mmap.mmap(file.fileno(), whole_bytes, access=mmap.ACCESS_READ)
    return np.frombuffer(mapped, np.uint8), size


def size_faults(path: Path, size_bytes: int) -> Iterator[FormatError]:
    """Yield an error if the file is not a whole number of records."""
    if extra := size_bytes % PAGE_BYTES:
        yield FormatError(
            f"its size, {size_bytes} bytes, is {extra} past a whole number of records",
            "It was cut short or copied as text. Restore it from a copy.",
            path=path,
            code="damaged-file",
        )


def reverse_each_four(data: Ints) -> Ints:
    """Turn the bytes abcd into dcba, throughout."""
    return data.view(np.uint32).byteswap().view(np.uint8)


def looks_swapped(record_bytes: Ints) -> bool:
    """Tell whether records are more like terrain with every four bytes reversed."""
    as_stored, when_reversed = smoothness_scores(record_bytes)
    return when_reversed > as_stored


def smoothness_scores(record_bytes: Ints) -> tuple[int, int]:
    """Score a sample of records for smoothness: as stored, and with every four bytes reversed."""
    records = record_bytes.reshape(-1, PAGE_BYTES)
    sample = records[:: 1 + len(records) // _RECORDS_SAMPLED].flatten()
    return _smoothness(sample), _smoothness(reverse_each_four(sample))


def _smoothness(data: Ints) -> int:
    """Count the small steps between consecutive heights, and the empty words."""
    words = data.view(">u2").astype(np.int32)
    is_gentle = np.abs(np.diff(words & HEIGHT_MASK)) < _LIKELY_STEP_M
    return int(np.count_nonzero(is_gentle) + np.count_nonzero(words == EMPTY_WORD))
