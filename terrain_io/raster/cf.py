"""Reading Zarr stores and NetCDF files that follow the CF conventions, through xarray."""

import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from terrain_io.geo.grid import Grid
from terrain_io.geo.imw_sheets import LIMIT_Y
from terrain_io.pagefile.words import Surface
from terrain_io.raster.archives import Address
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.arrays import Codes, Floats, Ints
from terrain_io.support.errors import FormatError, NotARasterError, TerrainError
from terrain_io.support.units import metres_per

EVERY_CHUNK_MARK = ".crc-every-chunk"  # a file, as an attribute would pass into xarray's copies
NETCDF_LOCK = threading.RLock()  # the NetCDF library is not safe among threads
_MAX_SIDE, _MAX_CHUNK_NODES = 2 * LIMIT_Y + 1, 2**27


class CfRaster(Raster):
    """The `elevation` of one group, over evenly spaced x and y, with any `surface` beside it."""

    def __init__(self, address: Address, overrides: Overrides) -> None:
        super().__init__()
        self._path, self._overrides = Path(address.path), overrides
        with _reading(self._path):
            self._dataset = xr.open_dataset(self._path, group=address.group, **_opening(self._path))
            grid = _grid_of(self._path, address.group or "", self._dataset, overrides)
        if grid is None:
            self.close()
            raise NotARasterError("has no `elevation` over even x and y", path=self._path)
        self.grid, self.has_codes = grid, "surface" in self._dataset

    def read(self, rows: slice, columns: slice) -> Floats:
        heights = self._values("elevation", rows, columns).astype(np.float32)
        unit = self._overrides.unit or self._dataset.elevation.attrs.get("units", "m")
        if (unit_m := metres_per(unit)) is None:
            remedy = "Pass --unit m or ft."
            raise FormatError(f"gives its heights in {unit!r}", remedy, path=self._path)
        heights[np.isinf(heights) | (heights == self._overrides.nodata)] = np.nan
        return heights * unit_m

    def read_codes(self, rows: slice, columns: slice) -> Codes:
        codes = np.nan_to_num(self._values("surface", rows, columns))
        if codes.min() < 0 or codes.max() > max(Surface):
            cause = "its `surface` holds values that are not codes"
            raise FormatError(cause, "Use 0 to 7.", path=self._path)
        return codes.astype(np.uint8)

    def gather(self, rows: Ints, columns: Ints, span: int = 1) -> list[Floats]:
        whole = self.read(slice(0, self.grid.rows), slice(0, self.grid.columns))
        return [whole[rows + j, columns + i] for j, i in np.ndindex(span, span)]

    def check(self) -> None:
        self.read_samples(slice(0, self.grid.rows), slice(0, self.grid.columns))

    def tags(self) -> dict[str, str]:
        return {str(key).upper(): str(value) for key, value in self._dataset.attrs.items()}

    def close(self) -> None:
        with NETCDF_LOCK:
            self._dataset.close()

    def _values(self, name: str, rows: slice, columns: slice) -> Floats:
        with _reading(self._path):
            part = self._dataset[name].isel(y=rows, x=columns)
            return np.asarray(part.transpose("y", "x", ...).values)


def height_groups(path: Path) -> list[Address]:
    """List the groups that have `elevation`."""
    with _reading(path):
        groups = xr.open_groups(path, **_opening(path))
        for dataset in groups.values():
            dataset.close()
    return [
        Address(str(path), group=name) for name in sorted(groups) if "elevation" in groups[name]
    ]


def _grid_of(path: Path, group: str, dataset: xr.Dataset, overrides: Overrides) -> Grid | None:
    elevation = dataset.elevation
    mapping = dataset.get(elevation.attrs.get("grid_mapping", "spatial_ref"))
    crs = overrides.crs or (None if mapping is None else mapping.attrs.get("crs_wkt"))
    if not crs or set(elevation.dims) != {"x", "y"} or not {"x", "y"} <= set(dataset.variables):
        return None
    chunks = [each.encoding.get("preferred_chunks", {}) for each in dataset.variables.values()]
    if max(math.prod(sizes.values()) for sizes in chunks) > _MAX_CHUNK_NODES:
        raise FormatError("claims chunks past the limit", "Save it in smaller ones.", path=path)
    if not all(1 < size <= _MAX_SIDE for size in elevation.shape):
        return None
    _require_every_chunk(path / group.strip("/"), dataset)
    x, y = dataset.x.values.astype(float), dataset.y.values.astype(float)
    dx, dy = x[1] - x[0], y[1] - y[0]
    if not (np.allclose(np.diff(x), dx) and np.allclose(np.diff(y), dy)):
        return None
    return Grid(crs, Affine(dx, 0, x[0], 0, dy, y[0]), (y.size, x.size))


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def _opening(path: Path) -> dict[str, Any]:
    """Open without indexes, which loads nothing, so a size can be checked before it is believed."""
    engine = "zarr" if path.is_dir() else "netcdf4"
    return {"engine": engine, "create_default_indexes": False, "decode_times": False}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Translate the errors of each codec and each library, which all have their own."""
    try:
        with NETCDF_LOCK, warnings.catch_warnings(action="ignore"):
            yield
    except TerrainError:
        raise
    except Exception as error:
        cause = f"is cut short or damaged ({error})"
        raise FormatError(cause, "Restore it from a copy.", path=path) from error


def _require_every_chunk(group_folder: Path, dataset: xr.Dataset) -> None:
    """Refuse a store of ours that lacks a chunk: we write them all, and Zarr reads it as voids."""
    for name, variable in dataset.data_vars.items():
        folder = group_folder / str(name)
        if (folder / EVERY_CHUNK_MARK).is_file():
            count = int(np.ceil(np.divide(variable.shape, variable.encoding["chunks"])).prod())
            if (lost := count - len(list(folder.glob("[0-9]*")))) > 0:
                remedy = f"Restore it; or if you emptied them, delete {EVERY_CHUNK_MARK} there."
                raise FormatError(f"lacks {lost} of the chunks of {name}", remedy, path=folder)
