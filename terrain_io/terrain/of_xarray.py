"""The `Terrain` interface to an xarray Dataset or DataArray."""

from functools import cached_property
from pathlib import Path
from typing import Any

from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.xarray_input import XarrayInput, datasets_in, origins_of
from terrain_io.raster.xarray_raster import XarrayRaster
from terrain_io.support.errors import UsageError
from terrain_io.terrain.of_raster import RasterTerrain


class XarrayTerrain(RasterTerrain):
    """An xarray grid as a terrain. Of a lazy grid, only the blocks that are read are computed."""

    def __init__(self, grid: object) -> None:
        if not isinstance(grid, XarrayInput):
            remedy = "Give a path, a Database, a Terrain, or an xarray Dataset or DataArray."
            raise UsageError(f"a {type(grid).__name__} is not a terrain", remedy)
        (label, self._dataset), *others = datasets_in(grid).items()
        if others:
            remedy = "Give one of its nodes, or the data base that it was opened from."
            raise UsageError("holds several grids", remedy, path=type(grid).__name__)
        self._xarray_grid = grid
        super().__init__(Path(label), Overrides())

    def __reduce__(self) -> tuple[type[RasterTerrain], Any]:
        return XarrayTerrain, (self._xarray_grid,)

    @cached_property
    def files(self) -> list[str]:
        return sorted(map(str, origins_of(self._xarray_grid)))

    def _open(self, path: Path) -> Raster:
        return XarrayRaster(self._dataset, str(self.path), self._overrides)
