"""Zarr stores and NetCDF files that follow the CF conventions, through xarray."""

import math
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from terrain_io.exchange.datasets import GRID_MAPPING
from terrain_io.geo.grid import Grid
from terrain_io.geo.imw_sheets import LIMIT_Y
from terrain_io.pagefile.words import Surface
from terrain_io.raster.lattice_tile import LatticeTile, as_lattice_tile
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import FormatError, TerrainError
from terrain_io.support.units import metres_per

NETCDF_SUFFIXES = (".nc", ".nc4")
ZARR_SUFFIX = ".zarr"

_CHUNK_NODES = 512
_MAX_SIDE, _MAX_CHUNK_NODES = 2 * LIMIT_Y + 1, 2**27
_EVERY_CHUNK_MARK = ".crc-every-chunk"  # a file, as an attribute would pass into xarray's copies
_ZARR_METADATA = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json", _EVERY_CHUNK_MARK)
_ZARR_CHUNK = re.compile(r"(c[./]?)?(\d+([./]\d+)*)?")
_ONE_AT_A_TIME = threading.RLock()  # the NetCDF library is not safe among threads


def write_netcdf(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    """Datasets from `read_dataset`, by group; the root group's name is empty.

    A variable is written whole: with dask the order of its chunks, and so the bytes, would vary.
    """
    with _ONE_AT_A_TIME:
        xr.Dataset(attrs={"Conventions": "CF-1.9"}).to_netcdf(path, engine="netcdf4")
        for group, dataset in groups.items():
            packing = {
                "zlib": True,
                "complevel": 1,
                "shuffle": True,
                "chunksizes": _chunks(dataset),
            }
            encoding = _encoding(dataset, packing)
            dataset.to_netcdf(path, "a", group=group or None, engine="netcdf4", encoding=encoding)


def write_zarr_group(dataset: xr.Dataset, folder: Path) -> None:
    """Zarr format 2 with zlib, which every release of GDAL's driver reads."""
    from numcodecs import Zlib

    dataset = dataset.chunk(y=2 * _CHUNK_NODES)
    for variable in dataset.data_vars.values():
        variable.attrs["_CRS"] = {"wkt": dataset[GRID_MAPPING].attrs["crs_wkt"]}  # for GDAL
    encoding = _encoding(dataset, {"chunks": _chunks(dataset)})
    for name in ("elevation", "surface", "x", "y"):
        encoding[name]["compressors"] = [Zlib(1)]
    encoding[GRID_MAPPING] = {"compressors": None}
    options: dict[str, Any] = {"zarr_format": 2, "consolidated": False, "write_empty_chunks": True}
    writing = dataset.to_zarr(folder, mode="w", encoding=encoding, compute=False, **options)
    writing.compute(scheduler="synchronous")
    for array in dataset.data_vars:
        (folder / str(array) / _EVERY_CHUNK_MARK).touch()


def finish_zarr(store: Path) -> None:
    """Make the root a group, if it is not one, and gather all the metadata there."""
    import zarr

    zarr.open_group(store, mode="a", zarr_format=2)
    zarr.consolidate_metadata(store, zarr_format=2)


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def zarr_files(store: Path) -> list[str]:
    """The names in a store that are its metadata and chunks, and so not somebody's notes."""
    if not any((store / name).is_file() for name in _ZARR_METADATA):
        return []
    names = [name for name in _ZARR_METADATA if (store / name).is_file()]
    below = sorted(store.iterdir())
    groups = [path for path in below if path.is_dir() and not path.is_symlink()]
    nested = [f"{path.name}/{name}" for path in groups for name in zarr_files(path)]
    if nested or (store / ".zgroup").is_file():
        return names + nested
    files = (path.relative_to(store).as_posix() for path in store.rglob("*") if path.is_file())
    return names + sorted(filter(_ZARR_CHUNK.fullmatch, files))


def cf_tiles(path: Path, overrides: Overrides) -> list[LatticeTile]:
    """Every group that has `elevation` over y and x; or none, if any is not on the lattice."""
    with _reading(path):
        groups = xr.open_groups(path, **_opening(path))
        try:
            tiles = [
                _tile(path, name, dataset, overrides)
                for name, dataset in sorted(groups.items())
                if "elevation" in dataset
            ]
        finally:
            for dataset in groups.values():
                dataset.close()
    return [] if None in tiles else list(filter(None, tiles))


def _chunks(dataset: xr.Dataset) -> tuple[int, ...]:
    return tuple(min(_CHUNK_NODES, size) for size in dataset.elevation.shape)


def _encoding(dataset: xr.Dataset, packing: Mapping[str, object]) -> dict[str, dict[str, Any]]:
    """CF allows no missing value in a coordinate."""
    axes: dict[str, dict[str, Any]] = {axis: {"_FillValue": None} for axis in "xy"}
    return axes | {str(name): dict(packing) for name in dataset.data_vars}


def _opening(path: Path) -> dict[str, Any]:
    """Without indexes nothing is loaded, so a size can be checked before it is believed."""
    engine = "zarr" if path.is_dir() else "netcdf4"
    return {"engine": engine, "create_default_indexes": False, "decode_times": False}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Each codec and each library has errors of its own."""
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore"):
            yield
    except TerrainError:
        raise
    except Exception as error:
        cause = f"is cut short or damaged ({error})"
        raise FormatError(cause, "Restore it from a copy.", path=path) from error


def _tile(path: Path, group: str, dataset: xr.Dataset, overrides: Overrides) -> LatticeTile | None:
    elevation = dataset.elevation
    mapping = dataset.get(elevation.attrs.get("grid_mapping", GRID_MAPPING))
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
    grid = Grid(crs, Affine(dx, 0, x[0], 0, dy, y[0]), (y.size, x.size))
    read_posts = partial(_read_posts, path, group, overrides)
    return as_lattice_tile(str(path), grid, dataset.attrs, read_posts)


def _require_every_chunk(group_folder: Path, dataset: xr.Dataset) -> None:
    """Zarr reads a lost chunk as voids. We write every chunk, so in our stores that is damage."""
    for name, variable in dataset.data_vars.items():
        folder = group_folder / str(name)
        if (folder / _EVERY_CHUNK_MARK).is_file():
            count = int(np.ceil(np.divide(variable.shape, variable.encoding["chunks"])).prod())
            if (lost := count - len(list(folder.glob("[0-9]*")))) > 0:
                remedy = f"Restore it; or if you emptied them, delete {_EVERY_CHUNK_MARK} there."
                raise FormatError(f"lacks {lost} of the chunks of {name}", remedy, path=folder)


def _read_posts(
    path: Path, group: str, overrides: Overrides, rows: slice, columns: slice
) -> xr.Dataset:
    with _reading(path), xr.open_dataset(path, group=group, **_opening(path)) as dataset:
        part = dataset.isel(y=rows, x=columns).transpose("y", "x", ...)
        unit = overrides.unit or part.elevation.attrs.get("units", "m")
        heights = part.elevation.values.astype(np.float32)
        codes = np.nan_to_num(part.surface.values) if "surface" in part else np.zeros_like(heights)
    if (unit_m := metres_per(unit)) is None:
        raise FormatError(f"gives its heights in {unit!r}", "Pass --unit m or ft.", path=path)
    if codes.min() < 0 or codes.max() > max(Surface):
        raise FormatError("its `surface` holds values that are not codes", "Use 0 to 7.", path=path)
    heights[np.isinf(heights) | (heights == overrides.nodata)] = np.nan
    variables = {"elevation": heights * unit_m, "surface": codes.astype(np.uint8)}
    return xr.Dataset({name: (("y", "x"), values) for name, values in variables.items()})
