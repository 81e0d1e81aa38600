"""Ground whose heights span more than a word holds, kept as data bases one above another.

Each storey clamps the heights to its own 8,190 m, and its floor is the ceiling of the one below.
A true height is then the sum of all the storeys' less the floors between them, and since
interpolation is linear, so is a height between nodes.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.bilinear import Samples
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.words import HEIGHT_MASK, MAX_HEIGHT_M
from terrain_io.support.arrays import Ints

_DEEPEST_M = 12_000  # the largest offset, which is below any sea floor


def with_storeys(ground: Database, make: Callable[[int], Database]) -> "Storeys":
    """Add storeys where `ground` clamped heights. `make` gives the same data at another offset."""
    storeys = [ground]
    while _holds(storeys[0], 0) and (offset_m := storeys[0].elevation_offset_m) < _DEEPEST_M:
        if offset_m + MAX_HEIGHT_M > _DEEPEST_M:
            storeys = [make(_DEEPEST_M)]  # and up from there
        else:
            storeys.insert(0, make(offset_m + MAX_HEIGHT_M))
    while _holds(storeys[-1], MAX_HEIGHT_M):
        if (offset_m := storeys[-1].elevation_offset_m - MAX_HEIGHT_M) < -_DEEPEST_M:
            break
        storeys.append(make(offset_m))
    return Storeys(ground, storeys)


def _holds(database: Database, stored_m: int) -> bool:
    return any((file.open().records & HEIGHT_MASK == stored_m).any() for file in database.files)


class Storeys(Database):
    """The codes, voids and words of `ground`, with the heights of `storeys`, lowest first."""

    def __init__(self, ground: Database, storeys: Sequence[Database]) -> None:
        super().__init__(ground.path, ground.files, ground.manifest)
        self._ground, self._storeys = ground, storeys
        self._floors_m = -sum(storey.elevation_offset_m for storey in storeys[1:])

    def __reduce__(self) -> tuple[type[Database], tuple[object, ...]]:
        return Storeys, (self._ground, self._storeys)

    @property
    def is_clamped(self) -> bool:
        """Whether some heights are beyond even these storeys, and so beyond any on earth."""
        return _holds(self._storeys[0], 0) or _holds(self._storeys[-1], MAX_HEIGHT_M)

    def only_zone(self, zone: int) -> Database:
        return Storeys(self._ground.only_zone(zone), [s.only_zone(zone) for s in self._storeys])

    def read(self, window: Window) -> Samples:
        return self._sum([storey.read(window) for storey in self._storeys])

    def read_whole_metres(self, window: Window, nodata_m: int) -> Ints:
        return np.nan_to_num(self.read(window).elevation_m, nan=nodata_m).astype(np.int16)

    def lookup_utm(self, zone: ArrayLike, easting_m: ArrayLike, northing_m: ArrayLike) -> Samples:
        return self._sum([each.lookup_utm(zone, easting_m, northing_m) for each in self._storeys])

    def _sum(self, parts: Sequence[Samples]) -> Samples:
        heights_m = np.sum([part.elevation_m for part in parts], axis=0) - self._floors_m
        return Samples(np.asarray(heights_m), parts[0].surface)
