"""Writing Zarr stores and NetCDF files that follow the CF conventions, through xarray."""

import posixpath
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import xarray as xr

from terrain_io.exchange.datasets import GLOBAL_ATTRIBUTES, GRID_MAPPING
from terrain_io.geo.crs import parse_crs
from terrain_io.raster.cf import EVERY_CHUNK_MARK, NETCDF_LOCK

_CHUNK_SIDE_POSTS = 512
_ZARR_METADATA = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json", EVERY_CHUNK_MARK)
_GDAL_SIDECAR = "pam.aux.xml"
_ZARR_CHUNK_NAME = re.compile(r"(c[./]?)?(\d+([./]\d+)*)?")


def write_netcdf(groups: Mapping[str, xr.Dataset], path: Path) -> None:
    """Write datasets from `read_dataset`, by group; the root group's name is empty.

    A variable is written whole: with dask the order of its chunks, and so the bytes, would vary.
    """
    with NETCDF_LOCK:
        xr.Dataset(attrs=GLOBAL_ATTRIBUTES).to_netcdf(path, engine="netcdf4")
        for group, dataset in groups.items():
            compression = {
                "zlib": True,
                "complevel": 1,
                "shuffle": True,
                "chunksizes": _chunk_shape(dataset),
            }
            encoding = _encoding(dataset, compression)
            dataset.to_netcdf(path, "a", group=group or None, engine="netcdf4", encoding=encoding)


def is_whole_netcdf(groups: Mapping[str, xr.Dataset], path: Path) -> bool:
    """Tell whether the file gives back the values that `write_netcdf` was given."""
    try:
        for group, dataset in groups.items():
            with (
                NETCDF_LOCK,
                xr.open_dataset(
                    path, engine="netcdf4", group=group or None, decode_cf=False
                ) as saved,
            ):
                if not _has_same_values(saved, dataset):
                    return False
    except (OSError, RuntimeError, KeyError):
        return False
    return True


def _has_same_values(saved: xr.Dataset, original: xr.Dataset) -> bool:
    """Compare two Datasets a strip of rows at a time, to save memory."""
    for top in range(0, original.sizes["y"], _CHUNK_SIDE_POSTS):
        rows = slice(top, top + _CHUNK_SIDE_POSTS)
        for name in original.data_vars:
            if not np.array_equal(saved[name][rows], original[name][rows], equal_nan=True):
                return False
    return True


def write_zarr_group(dataset: xr.Dataset, folder: Path) -> None:
    """Write Zarr format 2 with zlib, which every release of GDAL's driver reads."""
    from numcodecs import Zlib
    from zarr.storage import LocalStore

    dataset = dataset.chunk(y=2 * _CHUNK_SIDE_POSTS)
    encoding = _encoding(dataset, {"chunks": _chunk_shape(dataset)})
    for name in (*map(str, dataset.data_vars), "x", "y"):
        encoding[name]["compressors"] = [Zlib(1)]
    encoding[GRID_MAPPING] = {"compressors": None}
    options: dict[str, Any] = {"zarr_format": 2, "consolidated": False, "write_empty_chunks": True}
    store: Any = LocalStore(folder)  # A bare path with "::" in it would be taken for chained URLs.
    delayed_write = dataset.to_zarr(store, mode="w", encoding=encoding, compute=False, **options)
    delayed_write.compute(scheduler="synchronous")
    for array in dataset.data_vars:
        (folder / str(array) / EVERY_CHUNK_MARK).touch()
        crs = {f"/{array}": dataset[GRID_MAPPING].attrs["crs_wkt"]}
        _write_gdal_sidecar(folder / str(array), crs)


def finish_zarr(store: Path, crs_by_group: Mapping[str, str]) -> None:
    """Make the store's root a group, if it is not one, and consolidate the metadata there."""
    import zarr
    from zarr.storage import LocalStore

    zarr.open_group(LocalStore(store), mode="a", zarr_format=2)
    zarr.consolidate_metadata(LocalStore(store), zarr_format=2)
    arrays = {
        posixpath.join("/", group, name): crs
        for group, crs in crs_by_group.items()
        for name in ("elevation", "surface")
        if (store / group / name).is_dir()
    }
    _write_gdal_sidecar(store, arrays)


def _write_gdal_sidecar(folder: Path, crs_by_array: Mapping[str, str]) -> None:
    """Write the CRS in a sidecar, for releases of GDAL that do not find the grid mapping.

    GDAL also reads a `_CRS` attribute, but xarray cannot save that dict again as NetCDF.
    """
    arrays = "".join(
        f'<Array name="{name}"><SRS dataAxisToSRSAxisMapping="{_dimensions_of_axes(crs)}">'
        f"{escape(crs)}</SRS></Array>\n"
        for name, crs in crs_by_array.items()
    )
    (folder / _GDAL_SIDECAR).write_bytes(f"<PAMDataset>\n{arrays}</PAMDataset>\n".encode())


def _dimensions_of_axes(crs: str) -> str:
    """Number the dimension, 1 for y or 2 for x, that each of the CRS's axes runs along."""
    first_axis = parse_crs(crs).axis_info[0].name.lower()
    return "1,2" if "latitude" in first_axis or "northing" in first_axis else "2,1"


def zarr_files(store: Path) -> list[str]:
    """List a store's metadata and chunks by name, leaving out any other files in its folder."""
    if not any((store / name).is_file() for name in _ZARR_METADATA):
        return []
    names = [name for name in (*_ZARR_METADATA, _GDAL_SIDECAR) if (store / name).is_file()]
    folders = [path for path in sorted(store.iterdir()) if path.is_dir() and not path.is_symlink()]
    nested = [f"{path.name}/{name}" for path in folders for name in zarr_files(path)]
    if nested or (store / ".zgroup").is_file():
        return names + nested
    files = (path.relative_to(store).as_posix() for path in store.rglob("*") if path.is_file())
    return names + sorted(filter(_ZARR_CHUNK_NAME.fullmatch, files))


def _chunk_shape(dataset: xr.Dataset) -> tuple[int, ...]:
    return tuple(min(_CHUNK_SIDE_POSTS, size) for size in (dataset.sizes["y"], dataset.sizes["x"]))


def _encoding(dataset: xr.Dataset, compression: Mapping[str, object]) -> dict[str, dict[str, Any]]:
    """Choose each variable's encoding. CF allows no missing value in a coordinate."""
    axes: dict[str, dict[str, Any]] = {axis: {"_FillValue": None} for axis in "xy"}
    return axes | {str(name): dict(compression) for name in dataset.data_vars}
