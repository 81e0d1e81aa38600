"""Compiling a loop with numba, which takes a quarter of a second to import: for large jobs only."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

_NUMBA_WITH_KNOWN_CACHE = (0, 68)


def compile_loop(function: Callable[..., Any]) -> Any:
    """Compile a function on its first call, and keep the machine code on disk for later runs.

    The function cannot allocate, so its caller gives it any working arrays. It then needs none of
    numba's runtime, which is slow to load and counts the references to every slice.
    """
    njit = partial(numba.njit, function, nogil=True, error_model="numpy", _nrt=False)
    try:
        dispatcher: Any = njit(cache=True)
    except RuntimeError:  # No folder can be written to keep the machine code in.
        return njit()
    if numba.version_info.short == _NUMBA_WITH_KNOWN_CACHE:
        dispatcher._cache.load_overload = partial(_load_without_compiler, dispatcher._cache)
    return dispatcher


def _load_without_compiler(cache: Any, signature: Any, context: Any) -> Any:
    """Load cached machine code as numba does, but without first importing all its compiler.

    That import is over half of the wait. This uses numba's internals, so it is done only on the
    version that it was written for.
    """
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)
