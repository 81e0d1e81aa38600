"""What every reader of elevation rasters offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.grid import Grid
from terrain_io.raster.sketch import PATCH_POSTS, Sketch, Texture
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding

MAX_CLASS = 65_535


@dataclass(frozen=True)
class Overrides:
    """What a user says about a raster, in place of what the file says."""

    crs: str | None = None
    unit: str | None = None
    nodata: float | None = None
    variable: str | None = None  # a NetCDF variable, a subdataset, a column, or a band
    overview_m: float | None = None  # read the coarsest overview that is at least this fine
    as_classes: ClassVar[bool] = False


@dataclass(frozen=True)
class ClassOverrides(Overrides):
    """The raster is land cover: it has no unit, scale or fill values, and may have a palette."""

    as_classes: ClassVar[bool] = True


class Raster(ABC):
    """An open raster. Heights are float32 metres, NaN for a void."""

    grid: Grid
    has_codes = False
    vertical_datum: str | None = None  # if the file says, as `geo.vertical` spells it
    holds_bare_bytes = False  # with no unit or scale, so they may be shading or a mask
    has_float_tiles = False  # Its file is of the kind that `float_tiles.py` reads.
    may_compile = False  # A job that is large enough to repay loading numba sets this.
    sketch: Sketch | None = None  # after `check`; DTED, which can only be ground, has none

    def __init__(self) -> None:
        self.findings: set[Finding] = set()  # grows as posts are read

    def warn(self, code: str, cause: str) -> None:
        """Note a doubt, once. Whoever opened the raster names its file."""
        self.findings.add(Finding.warning(code, cause))

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Floats:
        """Read a block of posts. The slices have a start and a stop, within the grid."""

    @abstractmethod
    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        """Read the `span` by `span` posts from each (row, column), one array each, by rows."""

    @abstractmethod
    def check(self) -> None:
        """Raise FormatError if any part of the file is damaged."""

    def codes_at(self, rows: Ints, columns: Ints) -> Codes:
        return np.zeros(rows.shape, np.uint8)

    def read_samples(self, rows: slice, columns: slice) -> Samples:
        """Read a block of posts with their surface codes."""
        heights_m = self.read(rows, columns)
        if self.has_codes:
            return Samples(heights_m, self.read_codes(rows, columns))
        return Samples(heights_m, np.zeros(heights_m.shape, np.uint8))

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        return self.codes_at(*np.mgrid[rows, columns])

    def middle_posts(self) -> Floats:
        """Read enough of its middle to judge its texture."""
        starts = (max(size - PATCH_POSTS, 0) // 2 for size in self.grid.shape)
        return self.read(
            *(
                slice(start, min(start + PATCH_POSTS, size))
                for start, size in zip(starts, self.grid.shape, strict=True)
            )
        )

    def glance(self) -> Sketch:
        """Sketch its middle alone, for its range and its texture."""
        patch = self.middle_posts()
        low_m, high_m = (float(each.reduce(patch, None)) for each in (np.fmin, np.fmax))
        return Sketch((), low_m, high_m, Texture.of(patch))

    def refuse_vast(self) -> None:  # noqa: B027 - most are never too large
        """Refuse to read through a raster that would take hours and give almost nothing."""

    def overview_probes(self, rows: slice, columns: slice) -> list[tuple[slice, slice]]:
        """List the full-resolution blocks that reading this block of an overview will check."""
        return []

    def tags(self) -> dict[str, str]:
        return {}

    def close(self) -> None:  # noqa: B027 - a mapped file has nothing to close
        """Let go of the file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class NotHeightsError(FormatError):
    """A raster that is sound, but cannot be used as heights as it stands."""

    code = "not-heights"


class OtherLayerError(NotHeightsError):
    """A raster that certainly holds something else: colours, shading, classes or angles."""
