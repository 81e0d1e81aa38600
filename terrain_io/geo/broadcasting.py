"""Calling pyproj, which takes flat arrays of one length, on arrays of any shape."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.arrays import Floats


def call_flat(
    function: Callable[..., Any], *arguments: ArrayLike, **options: object
) -> list[Floats]:
    """Each of its results, in the shape that the arguments broadcast to."""
    arrays = np.broadcast_arrays(*(np.asarray(each, float) for each in arguments))
    # pyproj takes a one-element array for a scalar, which numpy deprecates.
    flat = (each.item() if each.size == 1 else each.ravel() for each in arrays)
    return [np.reshape(result, arrays[0].shape) for result in function(*flat, **options)]
