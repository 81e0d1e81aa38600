"""Tuning the allocator of a process that is ours: a worker, or a command."""

import ctypes
import sys
from contextlib import suppress

_KEPT_FREE_BYTES = 128 * 2**20  # more saves page faults, but each process holds it idle
_LARGEST_REUSED_BYTES = 32 * 2**20  # a larger array goes straight back to the system


def keep_freed_memory() -> None:
    """Stop glibc handing each large array back: faulting it in again costs a fifth more."""
    if sys.platform != "linux":
        return
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError):  # another C library
        tune = ctypes.CDLL(None).mallopt
        tune(trim_threshold, _KEPT_FREE_BYTES)
        tune(mmap_threshold, _LARGEST_REUSED_BYTES)


def return_freed_memory() -> None:
    """Hand back what is kept, such as by threads that have ended, before forks inherit it."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
