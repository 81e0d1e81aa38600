"""`Raster`, the interface that every reader offers, and the options and errors that they share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.grid import Grid
from terrain_io.raster.sketch import Sketch, Texture, centre_block, value_range
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import FormatError
from terrain_io.support.findings import Finding

MAX_CLASS = 65_535


@dataclass(frozen=True)
class Overrides:
    """What a user says about a raster, in place of what the file says.

    `variable` names a NetCDF variable, a subdataset, a column or a band. With `overview_m`, the
    coarsest overview whose posts are at most that many metres apart is read.
    """

    crs: str | None = None
    unit: str | None = None
    nodata: float | None = None
    variable: str | None = None
    overview_m: float | None = None
    as_classes: ClassVar[bool] = False


@dataclass(frozen=True)
class ClassOverrides(Overrides):
    """Overrides for land cover, which has no unit, scale or fills, and may have a palette."""

    as_classes: ClassVar[bool] = True


class Raster(ABC):
    """An open raster. Its heights are float32 metres, with NaN for a void.

    Attributes
    ----------
    grid : Grid
        Where the posts lie.
    has_codes : bool
        Whether it holds surface codes as well as heights.
    vertical_datum : str or None
        The datum that the file names, as `geo.vertical` spells it.
    holds_bare_bytes : bool
        Whether its values are bytes with no unit or scale, which may be shading or a mask.
    has_float_tiles : bool
        Whether `float_tiles.py` can read the file.
    may_compile : bool
        A caller sets this if its job is large enough to repay the loading of numba.
    sketch : Sketch or None
        The summary that `check` makes. DTED gets none, since it can only hold heights.
    findings : set of Finding
        The warnings so far. Reading posts may add more.
    """

    grid: Grid
    has_codes = False
    vertical_datum: str | None = None
    holds_bare_bytes = False
    has_float_tiles = False
    may_compile = False
    sketch: Sketch | None = None

    def __init__(self) -> None:
        self.findings: set[Finding] = set()

    def warn(self, code: str, cause: str) -> None:
        """Record a warning once. The caller who opened the raster adds the file's name."""
        self.findings.add(Finding.warning(code, cause))

    @abstractmethod
    def read(self, rows: slice, columns: slice) -> Floats:
        """Read a block of heights. Each slice must have a start and a stop within the grid."""

    @abstractmethod
    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        """Read the square of `span` by `span` posts that starts at each (row, column).

        Returns one array, shaped like `rows`, for each post of the square, in row-major order.
        """

    @abstractmethod
    def check(self) -> None:
        """Read the whole file, and raise `FormatError` if any part is damaged."""

    def codes_at(self, rows: Ints, columns: Ints) -> Codes:
        """Read the surface codes of scattered posts. They are 0 if the raster has none."""
        return np.zeros(rows.shape, np.uint8)

    def read_samples(self, rows: slice, columns: slice) -> Samples:
        """Read a block of posts with their surface codes."""
        heights_m = self.read(rows, columns)
        if self.has_codes:
            return Samples(heights_m, self.read_codes(rows, columns))
        return Samples(heights_m, np.zeros(heights_m.shape, np.uint8))

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        """Read a block of surface codes."""
        return self.codes_at(*np.mgrid[rows, columns])

    def middle_posts(self) -> Floats:
        """Read the central block, which is large enough to show the raster's texture."""
        return self.read(*centre_block(self.grid.shape))

    def glance(self) -> Sketch:
        """Sketch the range and the texture of the central block alone."""
        heights_m = self.middle_posts()
        return Sketch((), *value_range(heights_m), Texture.of(heights_m))

    def refuse_vast(self) -> None:  # noqa: B027
        """Refuse a huge and almost empty raster, which would take hours to read through."""

    def overview_probes(self, rows: slice, columns: slice) -> list[tuple[slice, slice]]:
        """List the full-resolution blocks that reading this block of an overview will check."""
        return []

    def tags(self) -> dict[str, str]:
        """Return the metadata of the whole file."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Close the file, if the reader keeps it open."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class NotHeightsError(FormatError):
    """The raster is undamaged, but cannot be used as heights as it stands."""

    code = "not-heights"


class OtherLayerError(NotHeightsError):
    """The raster certainly holds something else, such as colours, shading, classes or angles."""
