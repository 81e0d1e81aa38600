"""The separate parts of a terrain. A map of two far-apart patches would show neither."""

import numpy as np
from scipy import ndimage

from terrain_io.geo.bounds import Bounds
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.terrain import Terrain
from terrain_io.terrain.of_database import DatabaseTerrain

_CELL_DEG = 4  # wider than the gaps between the points of a data base's outline


def regions_of(terrain: Terrain) -> list[Bounds]:
    """The largest first."""
    if not isinstance(terrain, DatabaseTerrain):
        return [terrain.bounds]
    lat, lon = terrain.outline
    lon = wrap_longitude(lon, terrain.bounds.centre[1])
    cells = tuple(((each - each.min()) // _CELL_DEG).astype(int) for each in (lat, lon))
    is_used = np.zeros([each.max() + 1 for each in cells], bool)
    is_used[cells] = True
    numbers = ndimage.label(is_used, np.ones((3, 3)))[0][cells]
    regions = [Bounds.of_points(lat[numbers == n], lon[numbers == n]) for n in np.unique(numbers)]
    return sorted(regions, key=lambda box: (box.west - box.east) * (box.north - box.south))
