"""Laying sources over each other, the later on top."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pipelines.sources.base import NO_ORIGIN, Patch, Source
from terrain_io.geo.lattice import Window
from terrain_io.geo.targets import Target
from terrain_io.support.arrays import Bools, Codes, Floats, Ints
from terrain_io.support.findings import Finding


@dataclass
class Laid:
    """A window of the mosaic, as [y, x] arrays with the southern row first.

    An origin is an index in `files`, or NO_ORIGIN. A void has the origin of the file that has it.
    """

    heights_m: Floats  # float32, NaN where unknown
    height_origins: Ints
    codes: Codes  # 0 where unknown
    code_origins: Ints | None = None  # None if no source has codes
    files: list[str] = field(default_factory=list)
    spacings_m: list[float] = field(default_factory=list)  # of each file's posts; 0 if it has none
    spans: dict[int, range] = field(default_factory=dict)  # each source's share of `files`
    findings: list[Finding] = field(default_factory=list)

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Laid":
        return cls(
            heights_m=np.full(shape, np.nan, np.float32),
            height_origins=np.full(shape, NO_ORIGIN, np.int32),
            codes=np.zeros(shape, np.uint8),
        )

    @property
    def is_covered(self) -> Bools:
        """Mark the nodes that a source gives a height, a void or a code."""
        is_known = ~np.isnan(self.heights_m) | (self.codes > 0)
        return np.asarray(is_known | (self.height_origins != NO_ORIGIN))

    def lay(self, number: int, files: Sequence[str], patch: Patch, is_filled: Bools) -> None:
        """Lay one source's patch on top, at the nodes that are filled."""
        first = len(self.files)
        self.files += files
        self.spacings_m += [*patch.spacings_m, *[0] * (len(files) - len(patch.spacings_m))]
        self.spans[number] = range(first, len(self.files))
        self.findings += patch.findings
        origins = patch.origins + first if first else patch.origins
        if patch.heights_m is not None:
            is_known = is_filled & np.isfinite(patch.heights_m)
            # A void is credited to the file that has it, but never hides a height.
            is_void = is_filled & (patch.origins != NO_ORIGIN) & (self.height_origins == NO_ORIGIN)
            np.copyto(self.heights_m, patch.heights_m, where=is_known)
            np.copyto(self.height_origins, origins, where=is_known | is_void)
        if patch.codes is not None:
            if self.code_origins is None:
                self.code_origins = np.full(is_filled.shape, NO_ORIGIN, np.int32)
            is_coded = is_filled & (patch.codes > 0)
            np.copyto(self.codes, patch.codes, where=is_coded)
            np.copyto(self.code_origins, origins, where=is_coded)


@dataclass(frozen=True)
class Mosaic:
    """Sources that were loaded for one target, numbered in the recipe's order.

    Like a source, it is pickled to workers, and no node depends on the window that asks for it.
    """

    target: Target
    sources: dict[int, Source]

    @property
    def files(self) -> list[str]:
        """Every file that can change what `read` gives."""
        return [file for source in self.sources.values() for file in source.files]

    def windows(self) -> list[Window]:
        """List windows that hold every node that it has a value for; they may be generous."""
        return [window for source in self.sources.values() for window in source.windows()]

    def within(self, window: Window) -> "Mosaic":
        """Return the same mosaic, without the sources and files that cannot affect this window."""
        narrowed = {number: source.within(window) for number, source in self.sources.items()}
        return Mosaic(
            self.target,
            {n: each for n, each in narrowed.items() if any(map(window.overlaps, each.windows()))},
        )

    def in_zone(self, zone: int) -> "Mosaic":
        """Narrow it to one zone of the lattice."""
        return self.within(Window(zone, 0, -(2**15), 2**11, 2**15))

    def read(self, window: Window) -> Laid:
        """Sample each source on the window, and lay it over those before it."""
        laid, is_filled = Laid.empty(window.shape), self.target.is_filled(window)
        for number, source in self.sources.items():
            laid.lay(number, source.files, source.sample(window), is_filled)
        return laid
