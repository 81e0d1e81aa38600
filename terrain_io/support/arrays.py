"""Type aliases for the arrays that pass between modules, and small tools for any array."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.floating[Any]]
# Surface codes take a byte each.
Codes: TypeAlias = NDArray[np.uint8]
# A word of a page holds one node's height and surface code.
Words: TypeAlias = NDArray[np.uint16]


def true_runs(mask: Bools) -> Ints:
    """Find each run of true values, as one row of (start, stop) indices."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def groups_and_ranks(counts: Ints) -> tuple[Ints, Ints]:
    """Expand counts into items, and give each item's group and its rank in that group.

    >>> [each.tolist() for each in groups_and_ranks(np.array([2, 0, 3]))]
    [[0, 0, 2, 2, 2], [0, 1, 0, 1, 2]]
    """
    groups = np.repeat(np.arange(len(counts)), counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]


def call_flat(
    function: Callable[..., Any], *arguments: ArrayLike, **options: object
) -> list[Floats]:
    """Call a function on flat arrays, and give each result the arguments' broadcast shape."""
    arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in arguments))
    # pyproj takes a one-element array for a scalar, which numpy deprecates.
    flat = (each.item() if each.size == 1 else each.ravel() for each in arrays)
    return [np.reshape(result, arrays[0].shape) for result in function(*flat, **options)]
