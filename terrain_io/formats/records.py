"""What every layout of data file is underneath: a run of 1024-byte records."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from terrain_io.arrays import Ints
from terrain_io.errors import FormatError
from terrain_io.geo.lattice import PAGE_BYTES


def map_records(path: Path, kind: str, fewest: int, most: int) -> tuple[Ints, int]:
    """The bytes of its whole records, memory-mapped, and the file's size."""
    size = path.stat().st_size
    if not fewest * PAGE_BYTES <= size <= most * PAGE_BYTES:
        raise FormatError(
            f"is {size} bytes long, but {kind} has {fewest} to {most} records"
            f" of {PAGE_BYTES} bytes",
            "Restore it from a copy, or move it out of the data base.",
            path=path,
        )
    return np.asarray(np.memmap(path, np.uint8, "r", shape=size - size % PAGE_BYTES)), size


def size_faults(path: Path, size_bytes: int) -> Iterator[FormatError]:
    if extra := size_bytes % PAGE_BYTES:
        yield FormatError(
            f"its size, {size_bytes} bytes, is {extra} past a whole number of records",
            "It was cut short or copied as text. Restore it from a copy.",
            path=path,
        )
