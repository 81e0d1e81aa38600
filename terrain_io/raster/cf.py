"""Reading NetCDF files and Zarr stores, placed by their coordinate variables as in CF.

GDAL is not used, since it prefers a GeoTransform attribute, which is out of date once xarray has
cropped the file.
"""

import math
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import xarray as xr
from affine import Affine

from terrain_io.geo.crs import frame_of
from terrain_io.geo.grid import Grid, lattice_place
from terrain_io.pagefile.journal import refuse_half_replaced
from terrain_io.raster.archives import FETCH_AGAIN, Address
from terrain_io.raster.band_choice import choose_heights
from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.cf_axes import (
    axes_of,
    conflicting_attributes,
    crs_of,
    even_axis,
    steps_from_transform,
)
from terrain_io.raster.geozarr import attributes_from_pyramid, lone_array, with_coordinates
from terrain_io.raster.height_units import (
    check_meaning,
    settled_encoding,
    stated_unit_m,
    unit_in_tags,
)
from terrain_io.raster.sidecars import plain_copy
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import DataError, FormatError, TerrainError
from terrain_io.support.findings import Finding
from terrain_io.support.paths import files_under
from terrain_io.support.units import metres_per, unit_in_name

# This file marks a Zarr array in which we wrote every chunk. An attribute would not do, since
# xarray would pass it on to its copies.
EVERY_CHUNK_MARK = ".crc-every-chunk"
NETCDF_LOCK = threading.RLock()  # The NetCDF library is not thread-safe.
VALID_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_MAX_AXIS_POSTS = 2**24
MAYBE_UNPACKED = Finding.warning(
    "assumed-unit",
    "its scale_factor and add_offset were applied, though arithmetic seems to have changed its"
    " values; if they are heights already, drop those attributes",
)


class CfRaster(BlockRaster):
    """A variable of heights over evenly spaced x and y, with any `surface` codes beside it."""

    def _describe(self) -> None:
        self._path = path = plain_copy(self.address, self._resources)
        with _reading(self.address):
            groups = _open_groups(path, self._resources, self.address.group)
            if _is_cut_short(path):
                raise self.refusal("is cut short", FETCH_AGAIN, code="damaged-file")
            group = self._describe_heights(groups)
            _require_every_chunk(path / group.strip("/"), self._dataset)

    def _describe_heights(self, groups: Mapping[str, xr.Dataset]) -> str:
        """Choose the heights, find their grid, unit and voids, and return their group's name."""
        group, name = self._choose_variable(groups)
        self._dataset = groups[group]
        dataset = self._dataset.assign_coords(self._with_coordinates(groups[group], name).coords)
        self._heights = self._first_slice(dataset[name])
        self.grid = self.checked_grid(self._post_grid)
        self.findings.update(
            conflicting_attributes(
                dataset, self._heights, self.grid, is_crs_given=bool(self.overrides.crs)
            )
        )
        chunks = self._heights.encoding.get("preferred_chunks", {})
        self.own_block_shape = chunks.get(self._axes[0], 1), chunks.get(self._axes[1], 1)
        may_have_codes = name != "surface" and not self.overrides.as_classes
        codes = dataset.get("surface") if may_have_codes else None
        self.has_codes = (
            codes is not None
            and _may_be_codes(codes)
            and set(codes.dims) == set(dataset[name].dims)
            and bool("flag_meanings" in codes.attrs or lattice_place(self.grid))
        )
        self._read_encoding(self._heights.attrs)
        self.is_seekable = not self.address.is_packed
        return group

    def _guarded(self) -> AbstractContextManager[None]:
        return _reading(self.address)

    def tags(self) -> dict[str, str]:
        return {str(key).upper(): str(value) for key, value in self._dataset.attrs.items()}

    def _choose_variable(self, groups: Mapping[str, xr.Dataset]) -> tuple[str, str]:
        """Return the group and name of the variable that holds the heights."""
        grids = self._find_grids(groups, min_posts=2) or self._find_grids(groups, min_posts=1)
        if not grids:
            self._refuse_unplaced(groups)
        variables = {path: groups[group][name] for path, (group, name) in grids.items()}
        if not self.overrides.variable:
            others = {path: each for path, each in variables.items() if not _may_be_codes(each)}
            variables = others or variables
        labels = {
            path: f"{each.attrs.get('standard_name', '')} {each.attrs.get('long_name', '')}".strip()
            for path, each in variables.items()
        }
        return grids[choose_heights(self, "variable", labels)]

    def _find_grids(
        self, groups: Mapping[str, xr.Dataset], min_posts: int
    ) -> dict[str, tuple[str, str]]:
        """Map the path of each numeric variable over x and y to its group and name."""
        return {
            f"{group}/{name}".strip("/"): (group, str(name))
            for group, dataset in groups.items()
            for name, variable in dataset.data_vars.items()
            if variable.dtype.kind in "iuf"
            and axes_of(self._with_coordinates(dataset, str(name)), min_posts)
        }

    def _with_coordinates(self, dataset: xr.Dataset, name: str) -> xr.DataArray:
        try:
            return with_coordinates(dataset[name], dataset.attrs)
        except DataError as error:
            raise self.refusal(error.cause, error.remedy, code=error.code) from error

    def _refuse_unplaced(self, groups: Mapping[str, xr.Dataset]) -> NoReturn:
        """Raise the error that best explains why no variable has x and y coordinates."""
        for dataset in groups.values():
            for name, variable in dataset.variables.items():
                if variable.ndim > 1 and str(name).lower().startswith(("lat", "xlat", "nav_lat")):
                    cause = "is placed by a table of latitudes and longitudes, not by even axes"
                    raise self.refusal(
                        cause, "Resample it with gdalwarp -geoloc.", code="uneven-grid"
                    )
                if variable.ndim > 1 and "spatial:bbox" in {**dataset.attrs, **variable.attrs}:
                    cause = "has a spatial:bbox, but no spatial:transform to place its rows"
                    raise self.refusal(cause, "Write one, or give it coordinates.", code="no-crs")
        raise self.refusal(
            "has no grid of numbers with coordinate variables",
            "Give its dimensions coordinates that are named like x and y, or lon and lat.",
            code="no-heights-field",
        )

    def _first_slice(self, variable: xr.DataArray) -> xr.DataArray:
        """Record which dimensions are y and x, and take the first step along every other."""
        axes = axes_of(variable) or axes_of(variable, min_posts=1) or ("y", "x")
        others = {dim: size for dim, size in variable.sizes.items() if dim not in axes}
        if longer_dims := [str(dim) for dim, size in others.items() if size > 1]:
            self.warn(
                "assumed-classes" if self.overrides.as_classes else "assumed-heights",
                f"the first {' and '.join(longer_dims)} of {variable.name} was used",
            )
        if max(variable.shape) > _MAX_AXIS_POSTS:
            raise self.refusal(
                "claims posts past the limit", "Cut it into tiles.", code="too-large"
            )
        self._axes = axes
        return variable.isel(dict.fromkeys(others, 0))

    def _post_grid(self) -> Grid:
        y, x = (self._heights[axis] for axis in self._axes)
        self._file_crs = crs_of(self._dataset, self._heights, x)
        if not (crs := self.overrides.crs or self._file_crs):
            raise DataError(
                "has no coordinate system",
                'Name it with `crs`, such as "EPSG:26918".',
                code="no-crs",
            )
        (x0, dx), (y0, dy) = even_axis(x, crs, is_x=True), even_axis(y, crs, is_x=False)
        if dx is None or dy is None:
            dx, dy = steps_from_transform(self._dataset, self._heights, dx, dy)
        return Grid(crs, Affine.translation(x0, y0) @ Affine.scale(dx, dy), (y.size, x.size))

    def _read_encoding(self, attributes: Mapping[Any, Any]) -> None:
        """Find the scale, offset, unit, fill values and valid range in the attributes."""
        names = " ".join(str(attributes.get(key, "")) for key in ("long_name", "standard_name"))
        tags = {key: value for key, value in self._dataset.attrs.items() if key != "positive"}
        check_meaning(
            self, names, str(self._heights.name), tags={**tags, **attributes}, crs=self._file_crs
        )
        unit_by_name = unit_in_name(names.strip()) or unit_in_name(str(self._heights.name))
        file_unit = unit_in_tags(self._dataset.attrs, of_band=False) or self._plain_global_unit()
        unit_m = stated_unit_m(
            self, unit_in_tags(attributes), unit_by_name, file_unit, crs=self._file_crs
        )
        self._is_unsigned = str(attributes.get("_Unsigned")).lower() == "true"
        fill_values = [
            float(value)
            for key in ("_FillValue", "missing_value", "nodata", "nodatavals")
            for value in self._unsigned(np.ravel(attributes.get(key, ())))
            if isinstance(value, np.number)
        ]
        scale = float(attributes.get("scale_factor", 1))
        offset = float(attributes.get("add_offset", 0))
        self._valid_range = self._stored_valid_range(attributes, scale, offset)
        nodata = tuple(value for value in fill_values if not math.isnan(value))
        self.encoding = settled_encoding(self, Encoding(scale, offset, unit_m or 0, nodata))

    def _stored_valid_range(
        self, attributes: Mapping[Any, Any], scale: float, offset: float
    ) -> Any:
        """Find the least and the greatest valid stored value. An unstated limit is NaN."""
        ends = [attributes.get(key, np.nan) for key in ("valid_min", "valid_max")]
        limits = self._unsigned(np.ravel(attributes.get("valid_range", ends)))
        stated = (np.asarray(attributes[key]) for key in VALID_RANGE_KEYS if key in attributes)
        has_float_limits = any(each.dtype.kind == "f" for each in stated)
        # Limits in floats, on a variable of packed integers, are in unpacked values.
        if has_float_limits and self._heights.dtype.kind in "iu" and scale:
            limits = np.round((limits - offset) / scale)
            return limits if scale > 0 else limits[::-1]
        return limits

    def _plain_global_unit(self) -> str:
        """Return the file's global `units`, if that is a length other than its axes' unit."""
        unit = unit_in_tags(self._dataset.attrs)
        axis_unit = str(self._heights[self._axes[1]].attrs.get("units", ""))
        axis_unit_m = metres_per(axis_unit) or frame_of(self.grid.crs).metres_per_unit or 0
        length_m = metres_per(unit)
        return unit if length_m and not math.isclose(length_m, axis_unit_m, rel_tol=1e-4) else ""

    def _unsigned(self, values: Any) -> Any:
        """Reinterpret signed integers if `_Unsigned` is set, as classic NetCDF has no others."""
        is_signed = values.dtype.kind == "i"
        return values.view(f"u{values.itemsize}") if self._is_unsigned and is_signed else values

    def stored(self, rows: slice, columns: slice) -> Floats | Ints:
        stored = self._unsigned(self._read_block(self._heights, rows, columns))
        # Packing makes whole numbers, so fractions have been unpacked once already.
        if self.encoding.is_scaled and stored.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                if (self.without_voids(stored) % 1 > 0).any():
                    self.findings.add(MAYBE_UNPACKED)
        if np.isnan(self._valid_range).all():
            return np.asarray(stored)
        is_invalid = (stored < self._valid_range[0]) | (stored > self._valid_range[-1])
        return np.where(is_invalid, np.nan, stored)

    def _stored_codes(self, rows: slice, columns: slice) -> Floats | Ints:
        codes = self._dataset["surface"]
        stored = self._read_block(codes, rows, columns)
        return np.where(stored == codes.attrs.get("_FillValue"), 0, stored)

    def _read_block(self, variable: xr.DataArray, rows: slice, columns: slice) -> Floats | Ints:
        y, x = self._axes
        spans: dict[Any, Any] = {**dict.fromkeys(variable.dims, 0), y: rows, x: columns}
        with self._guarded():
            return np.asarray(variable.variable.isel(spans).load().transpose(*self._axes).values)

    def _size_bytes(self) -> float:
        return sum(Path(file).stat().st_size for file in files_under(str(self._path), set()))


def height_groups(path: Path) -> list[Address]:
    """List the groups that have `elevation`."""
    with ExitStack() as stack, _reading(path):
        groups = _open_groups(path, stack, None)
        return [
            Address(str(path), group=name) for name in sorted(groups) if "elevation" in groups[name]
        ]


def _may_be_codes(variable: xr.DataArray) -> bool:
    """Tell our surface codes from the heights of a surface, which have a unit or are not bytes."""
    if variable.name != "surface" or metres_per(str(variable.attrs.get("units", ""))):
        return False
    is_bare = not {"standard_name", "long_name"} & set(variable.attrs)
    is_whole = variable.dtype.kind in "iu"
    return (
        "flag_meanings" in variable.attrs or variable.dtype.itemsize == 1 or (is_bare and is_whole)
    )


def _open_groups(path: Path, stack: ExitStack, only: str | None) -> dict[str, xr.Dataset]:
    refuse_half_replaced([path])
    store: Any = path
    # These options load no values, so that a claimed size can be checked first.
    options: dict[str, Any] = {
        "engine": "zarr" if path.is_dir() else "netcdf4",
        "create_default_indexes": False,
        "decode_times": False,
        "mask_and_scale": False,
    }
    if path.is_dir():
        from zarr.storage import LocalStore

        if (single_array := lone_array(path)) is not None:
            return {"/": single_array}
        # A bare path with "::" in it would be taken for chained URLs.
        store = LocalStore(path, read_only=True)
    if only is None:
        groups = xr.open_groups(store, **options)
    else:
        groups = {only: xr.open_dataset(store, group=only, **options)}
    for name, dataset in groups.items():
        stack.callback(_close, dataset)
        if name != "/" and "/" in groups:
            dataset.attrs = attributes_from_pyramid(groups["/"].attrs, name) | dataset.attrs
    return groups


def _close(dataset: xr.Dataset) -> None:
    with NETCDF_LOCK:
        dataset.close()


def _is_cut_short(path: Path) -> bool:
    """Ask scipy whether a classic NetCDF is truncated. The NetCDF library would read zeros."""
    if path.is_dir() or Address(str(path)).head(4) not in (b"CDF\x01", b"CDF\x02"):
        return False
    from scipy.io import netcdf_file

    try:
        netcdf_file(path, mmap=True).close()
    except (ValueError, TypeError, IndexError):
        return True
    return False


@contextmanager
def _reading(path: object) -> Iterator[None]:
    """Hold the NetCDF lock, and report any error as damage. Each codec has errors of its own."""
    try:
        with NETCDF_LOCK, warnings.catch_warnings(action="ignore"):
            yield
    except TerrainError:
        raise
    except Exception as error:
        cause = f"is cut short or damaged ({error})"
        raise FormatError(
            cause, "Restore it from a copy.", path=str(path), code="damaged-file"
        ) from error


def _require_every_chunk(group_folder: Path, dataset: xr.Dataset) -> None:
    """Refuse a store of ours that has lost a chunk, which Zarr would read as voids."""
    for name, variable in dataset.data_vars.items():
        folder = group_folder / str(name)
        if (folder / EVERY_CHUNK_MARK).is_file():
            count = int(np.ceil(np.divide(variable.shape, variable.encoding["chunks"])).prod())
            if (missing_count := count - len(list(folder.glob("[0-9]*")))) > 0:
                remedy = f"Restore it; or if you emptied them, delete {EVERY_CHUNK_MARK} there."
                raise FormatError(
                    f"lacks {missing_count} of the chunks of {name}",
                    remedy,
                    path=folder,
                    code="damaged-file",
                )
