"""A source on the 500 m lattice, with corrections made to its nodes before it is resampled."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipelines.mosaic.mosaic import corrected_m
from pipelines.sources.base import Patch, Source
from terrain_io.geo.lattice import Window


@dataclass(frozen=True)
class CorrectedSource:
    """A `Source` with corrections applied to it.

    Resampling spreads a wrong node to all the finer grid's nodes round it, so the correction must
    be made first. Only nodes that already have a height or a code are changed.
    """

    source: Source
    corrections: Source

    @property
    def files(self) -> list[str]:
        return [*self.source.files, *self.corrections.files]

    def windows(self) -> list[Window]:
        return list(self.source.windows())

    def within(self, window: Window) -> Self:
        return replace(
            self, source=self.source.within(window), corrections=self.corrections.within(window)
        )

    def sample(self, window: Window) -> Patch:
        patch = self.source.sample(window)
        heights_m, codes = patch.heights_m, patch.codes
        for edit in self.corrections.sample(window).edits:
            if heights_m is not None:
                nodes = edit.nodes[np.isfinite(heights_m.take(edit.nodes))]
                heights_m.put(nodes, corrected_m(edit.correction, heights_m.take(nodes)))
            if codes is not None and edit.correction.surface:
                codes.put(edit.nodes[codes.take(edit.nodes) > 0], edit.correction.surface)
        return patch
