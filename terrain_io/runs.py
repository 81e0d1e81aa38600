"""Runs of consecutive elements in a flat array."""

import numpy as np

from terrain_io.arrays import Bools, Ints


def true_runs(is_in: Bools) -> Ints:
    """[run, (start, stop)] of each run of true values."""
    return np.flatnonzero(np.diff(is_in, prepend=False, append=False)).reshape(-1, 2)


def owners_and_ranks(counts: Ints) -> tuple[Ints, Ints]:
    """For counts [2, 0, 3]: the owners [0, 0, 2, 2, 2] and the ranks [0, 1, 0, 1, 2]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
