"""A terrain: a data base or any single DEM, behind one interface."""

from terrain_io.geo.bounds import Bounds
from terrain_io.terrain.base import MetricGrid, Terrain
from terrain_io.terrain.opening import TerrainLike, as_terrain, open_terrain

__all__ = ["Bounds", "MetricGrid", "Terrain", "TerrainLike", "as_terrain", "open_terrain"]
