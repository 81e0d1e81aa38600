"""Tuning glibc's memory allocator, in a process that is ours: a worker, or a command."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # These are mallopt's parameters, from malloc.h.
_KEPT_FREE_BYTES = 128 * 2**20  # More would save page faults, but each process holds it idle.
_LARGEST_REUSED_BYTES = 32 * 2**20  # A larger array goes straight back to the system.


def keep_freed_memory() -> None:
    """Make glibc reuse the memory of freed arrays. Faulting in new pages takes a fifth longer."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # Other C libraries lack the function.
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)


def return_freed_memory() -> None:
    """Return freed memory to the system, so that workers that are forked later do not copy it."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # Other C libraries lack the function.
            ctypes.CDLL(None).malloc_trim(0)
