"""What every layout of data file is underneath: a run of 1024-byte records.

Files that a PC wrote as 32-bit integers have every four bytes reversed: abcd became dcba.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.pagefile.words import EMPTY_WORD, HEIGHT_MASK
from terrain_io.support import writer
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError

_RECORDS_SAMPLED = 128
_LIKELY_STEP_M = 128  # with its bytes exchanged, a step of 1 m reads as 256 m


def map_records(path: Path, kind: str, fewest: int, most: int) -> tuple[Ints, int]:
    """Map its whole records into memory, and give their bytes and the file's size."""
    size = path.stat().st_size
    if not fewest * PAGE_BYTES <= size <= most * PAGE_BYTES:
        raise FormatError(
            f"is {size} bytes long, but {kind} has {fewest} to {most} records"
            f" of {PAGE_BYTES} bytes",
            "Restore it from a copy, or move it out of the data base.",
            path=path,
            code="damaged-file",
        )
    whole_bytes = size - size % PAGE_BYTES
    if writer.IS_WINDOWS:  # where nobody can replace a file for as long as it is mapped
        return np.fromfile(path, np.uint8, whole_bytes), size
    return np.asarray(np.memmap(path, np.uint8, "r", shape=whole_bytes)), size


def size_faults(path: Path, size_bytes: int) -> Iterator[FormatError]:
    if extra := size_bytes % PAGE_BYTES:
        yield FormatError(
            f"its size, {size_bytes} bytes, is {extra} past a whole number of records",
            "It was cut short or copied as text. Restore it from a copy.",
            path=path,
            code="damaged-file",
        )


def reverse_each_four(data: Ints) -> Ints:
    return data.view(np.uint32).byteswap().view(np.uint8)


def likeness_to_terrain(record_bytes: Ints) -> tuple[int, int]:
    """Score how like terrain whole records are: as they are, and with each four bytes reversed."""
    records = record_bytes.reshape(-1, PAGE_BYTES)
    sample = records[:: 1 + len(records) // _RECORDS_SAMPLED].flatten()
    return _likeness(sample), _likeness(reverse_each_four(sample))


def _likeness(data: Ints) -> int:
    words = data.view(">u2").astype(np.int32)
    is_gentle = np.abs(np.diff(words & HEIGHT_MASK)) < _LIKELY_STEP_M
    return int(np.count_nonzero(is_gentle) + np.count_nonzero(words == EMPTY_WORD))
