"""The three judges: small perceptrons that weigh measurements of lines, gaps and neighbours.

The line network sees a few dozen pixels at once. A judge sees a whole line, or the ground between
two, as a row of numbers. Each module that asks a judge says what it measures.
"""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path

import numpy as np

from pipelines.contours.scan.networks import run_network
from terrain_io.support.arrays import Bools, Floats

_ROWS_AT_ONCE = 20_000  # A whole sheet's rays at once would take a gigabyte.


class Judge(StrEnum):
    """The judges, each named as its file is."""

    BRIDGES = "bridge_judge"
    KINDS = "kind_judge"
    RAYS = "ray_judge"

    @property
    def path(self) -> Path:
        return Path(__file__).with_name(f"{self}.onnx")

    def probabilities(self, measures: Floats) -> Floats:
        """Give each row's probability of each class."""
        batches = np.array_split(measures, 1 + len(measures) // _ROWS_AT_ONCE)
        return np.concatenate([run_network(self.path, batch)[0] for batch in batches])


def as_rows(measures: Iterable[Floats | Bools]) -> Floats:
    """Lay measures side by side, with a row for each case. Some may have several columns."""
    return np.column_stack([each.astype(np.float32) for each in measures])
