"""Tuning the allocator of a process that is ours: a worker, or a command."""

import ctypes
from contextlib import suppress


def keep_freed_memory() -> None:
    """By default glibc hands each large array back, and faulting it in again costs a fifth more."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError):  # another C library
        tune = ctypes.CDLL(None).mallopt
        tune(trim_threshold, 128 * 2**20)
        tune(mmap_threshold, 32 * 2**20)
