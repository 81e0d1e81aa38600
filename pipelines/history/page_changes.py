"""Delta encoding of a data file against an older one, record by record, in any layout.

The encoding has three parts:

1. One byte of flags, which says how changed words are predicted.
2. A little-endian int32 for each record of the new file. A value of 0 or more is the number of an
   equal record in the old file. A negative value n marks a changed record, which replaces old
   record -1 - n, or a record of zeros if the old file is shorter.
3. The changed records, as 16-bit residuals from the prediction. They are zigzag-encoded, and all
   the high bytes come before all the low ones, so that they deflate well.
"""

import math

import numpy as np

from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.support.arrays import Ints

_SUBTRACT_OLD, _SUBTRACT_PREVIOUS_WORD, _LITTLE_ENDIAN = 1, 2, 4
_ALL_FLAG_SETS = range(8)
_RECORDS_SAMPLED = 64  # Each set of flags is tried on at most this many of the changed records.


def encode_changes(old: bytes, new: bytes) -> bytes:
    """Encode the file `new` as its changes from the file `old`."""
    old_records, new_records = _padded_records(old), _padded_records(new)[:-1]
    table = _match_records(old_records[:-1], new_records)
    changed, replaced = new_records[table < 0], _replaced_records(old_records, table)
    sample = np.s_[:: 1 + len(changed) // _RECORDS_SAMPLED]
    flags = min(
        _ALL_FLAG_SETS,
        key=lambda flags: _entropy_bits(_residuals(changed[sample], replaced[sample], flags)),
    )
    residuals = _residuals(changed, replaced, flags)
    byte_planes = residuals.astype(">u2").view(np.uint8).reshape(-1, 2).T
    return bytes([flags]) + table.tobytes() + byte_planes.tobytes()


def apply_changes(old: bytes, changes: bytes, size_bytes: int) -> bytes:
    """Decode the new file. Raises `ValueError` or `IndexError` if the changes are malformed."""
    old_records, flags = _padded_records(old), changes[0]
    table = np.frombuffer(changes, "<i4", count=math.ceil(size_bytes / PAGE_BYTES), offset=1)
    high, low = np.frombuffer(changes, np.uint8, offset=1 + table.nbytes).reshape(2, -1)
    zigzag = (high.astype(np.uint16) << 8 | low).reshape(-1, PAGE_BYTES // 2)
    words = (zigzag >> 1) ^ -(zigzag & 1)
    if flags & _SUBTRACT_PREVIOUS_WORD:
        words = np.cumsum(words, axis=1, dtype=np.uint16)
    if flags & _SUBTRACT_OLD:
        words = words + _replaced_records(old_records, table).view(_word_type(flags))
    new_records = old_records[table.clip(0)]
    new_records[table < 0] = words.astype(_word_type(flags)).view(np.uint8)
    return bytes(new_records.tobytes()[:size_bytes])


def _padded_records(data: bytes) -> Ints:
    """Cut bytes into [record, byte], padded with zeros, and add one whole record of zeros."""
    padded = data + bytes(-len(data) % PAGE_BYTES + PAGE_BYTES)
    return np.frombuffer(padded, np.uint8).reshape(-1, PAGE_BYTES)


def _match_records(old_records: Ints, new_records: Ints) -> Ints:
    """Make the table of part 2. Of equal old records, the next in order is preferred."""
    old_numbers = {record.tobytes(): number for number, record in enumerate(old_records)}
    table, next_old = [], 0
    for record in map(np.ndarray.tobytes, new_records):
        if next_old < len(old_records) and record == old_records[next_old].tobytes():
            table.append(next_old)
        elif record in old_numbers:
            next_old = old_numbers[record]
            table.append(next_old)
        else:
            table.append(-1 - next_old)
        next_old += 1
    return np.array(table, "<i4")


def _replaced_records(old_records: Ints, table: Ints) -> Ints:
    """Pick the old record that each changed record replaces."""
    return old_records[np.minimum(-1 - table[table < 0], len(old_records) - 1)]


def _word_type(flags: int) -> str:
    return "<u2" if flags & _LITTLE_ENDIAN else ">u2"


def _residuals(changed: Ints, replaced: Ints, flags: int) -> Ints:
    """Subtract the prediction, and zigzag-encode the rest: 0, -1, 1, -2 become 0, 1, 2, 3."""
    words = changed.view(_word_type(flags)).astype(np.uint16)
    if flags & _SUBTRACT_OLD:
        words -= replaced.view(_word_type(flags))
    if flags & _SUBTRACT_PREVIOUS_WORD:
        words = np.diff(words, axis=1, prepend=np.uint16(0))
    return (words << 1) ^ -(words >> 15)


def _entropy_bits(residuals: Ints) -> float:
    """Estimate the compressed size of the residuals, as the Shannon entropy of their values."""
    counts = np.unique(residuals, return_counts=True)[1]
    return float(-(counts * np.log2(counts / residuals.size)).sum())
