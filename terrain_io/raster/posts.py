"""What every reader of elevation rasters offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.grid import Grid
from terrain_io.support.arrays import Codes, Floats, Ints

_DEEPEST_LAND_M, _HIGHEST_LAND_M = -500, 9000
_BEYOND_EARTH_M = 12_000
_NINES = -9999, -9999.9, -9999.99, -8888, -999, -999.9, -999.99, 9999, -99999, -999999
_FILL_PATTERNS = np.array([*_NINES, -32768, -32767, -32766, -32000, 32767, 65535], np.float32)
MAX_CLASS = 65_535


@dataclass(frozen=True)
class Overrides:
    """What a user says about a raster, in place of what the file says."""

    crs: str | None = None
    unit: str | None = None
    nodata: float | None = None
    variable: str | None = None  # a NetCDF variable, a subdataset, a column, or a band


class Raster(ABC):
    """An open raster. Heights are float32 metres, NaN for a void."""

    grid: Grid
    has_codes = False

    def __init__(self) -> None:
        self.warnings: set[str] = set()  # grows as posts are read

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

    def tags(self) -> dict[str, str]:
        return {}

    def close(self) -> None:  # noqa: B027 - a mapped file has nothing to close
        """Let go of the file."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def void_fills(self, stored: Floats | Ints, heights_m: Floats) -> None:
        """Blank the heights that no land has and whose stored value is a usual fill."""
        is_odd = (heights_m < _DEEPEST_LAND_M) | (heights_m > _HIGHEST_LAND_M)
        if not is_odd.any():
            return
        with np.errstate(over="ignore"):
            is_pattern = np.isin(stored[is_odd].astype(np.float32), _FILL_PATTERNS)
        is_odd[is_odd] = is_pattern | (np.abs(heights_m[is_odd]) > _BEYOND_EARTH_M)
        if is_odd.any():
            heights_m[is_odd] = np.nan
            self.warnings.add(
                "holds fill values that it does not declare, taken as voids; set `nodata` to"
                " declare one, or `unit` if they are heights in feet"
            )
