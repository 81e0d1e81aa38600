"""A data file as its changes from an older one, record by record, in any layout.

The encoding is a byte of flags; a little-endian int32 for each record; then the changed records.
An int32 of 0 or more is the number of an equal record in the old file. A negative n marks a changed
record, which replaces old record -1 - n, or a record of zeros if the old file is shorter. Changed
records are 16-bit words, less what the flags predict, with all the high bytes before the low ones.
"""

import numpy as np

from terrain_io.geo.lattice import PAGE_BYTES
from terrain_io.support.arrays import Ints

_LESS_OLD, _LESS_PREVIOUS_WORD, _LITTLE_ENDIAN = 1, 2, 4
_RECORDS_SAMPLED = 64


def encode_changes(old: bytes, new: bytes) -> bytes:
    """Encode `new`, in a form that deflates well."""
    before, after = _records(old), _records(new)
    known = {record.tobytes(): number for number, record in enumerate(before[:-1])}
    sources, next_old = [], 0
    for record in after[:-1]:
        is_in_step = next_old < len(before) - 1 and record.tobytes() == before[next_old].tobytes()
        sources.append(next_old if is_in_step else known.get(record.tobytes(), -1 - next_old))
        next_old = (sources[-1] if sources[-1] >= 0 else next_old) + 1
    table = np.array(sources, "<i4")
    changed, replaced = after[:-1][table < 0], _replaced(before, table)
    sample = np.s_[:: 1 + len(changed) // _RECORDS_SAMPLED]
    flags = min(range(8), key=lambda f: _bits(_residuals(changed[sample], replaced[sample], f)))
    planes = _residuals(changed, replaced, flags).astype(">u2").view(np.uint8).reshape(-1, 2).T
    return bytes([flags]) + table.tobytes() + planes.tobytes()


def apply_changes(old: bytes, changes: bytes, size_bytes: int) -> bytes:
    """Make the new file. Raises `ValueError` or `IndexError` if the changes do not fit."""
    before, flags, count = _records(old), changes[0], -(-size_bytes // PAGE_BYTES)
    table = np.frombuffer(changes, "<i4", count, 1)
    high, low = np.frombuffer(changes, np.uint8, offset=1 + table.nbytes).reshape(2, -1)
    folded = (high.astype(np.uint16) << 8 | low).reshape(-1, PAGE_BYTES // 2)
    words, order = (folded >> 1) ^ -(folded & 1), _word_type(flags)
    if flags & _LESS_PREVIOUS_WORD:
        words = np.cumsum(words, axis=1, dtype=np.uint16)
    if flags & _LESS_OLD:
        words = words + _replaced(before, table).view(order)
    after = before[table.clip(0)]
    after[table < 0] = words.astype(order).view(np.uint8)
    return bytes(after.tobytes()[:size_bytes])


def _records(data: bytes) -> Ints:
    """Cut bytes into [record, byte], filled out with zeros, and add one record of zeros."""
    padded = data + bytes(-len(data) % PAGE_BYTES + PAGE_BYTES)
    return np.frombuffer(padded, np.uint8).reshape(-1, PAGE_BYTES)


def _replaced(before: Ints, table: Ints) -> Ints:
    return before[np.minimum(-1 - table[table < 0], len(before) - 1)]


def _word_type(flags: int) -> str:
    return "<u2" if flags & _LITTLE_ENDIAN else ">u2"


def _residuals(changed: Ints, replaced: Ints, flags: int) -> Ints:
    """Subtract the prediction, and fold the sign into the lowest bit so that small stays small."""
    words = changed.view(_word_type(flags)).astype(np.uint16)
    if flags & _LESS_OLD:
        words -= replaced.view(_word_type(flags))
    if flags & _LESS_PREVIOUS_WORD:
        words = np.diff(words, axis=1, prepend=np.uint16(0))
    return (words << 1) ^ -(words >> 15)


def _bits(residuals: Ints) -> float:
    """Estimate their compressed size, as the entropy of their values."""
    counts = np.unique(residuals, return_counts=True)[1]
    return float(-(counts * np.log2(counts / residuals.size)).sum())
