"""One interface, `Terrain`, to a data base, a single DEM or an xarray grid.

The analyses and views take a terrain, and so never see a file format. A terrain gives heights at
points, and a `MetricGrid` of heights over an area.

Start at `open_terrain` in `opening.py`, then read the interface in `base.py`. Each `of_*.py` module
implements it for one kind of input.
"""

from terrain_io.geo.bounds import Bounds
from terrain_io.terrain.base import MetricGrid, Terrain
from terrain_io.terrain.opening import TerrainLike, as_terrain, open_terrain

__all__ = ["Bounds", "MetricGrid", "Terrain", "TerrainLike", "as_terrain", "open_terrain"]
