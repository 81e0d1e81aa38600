"""Placing Zarr arrays that have no coordinates, by GeoZarr's `spatial:` and `proj:` attributes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from terrain_io.support.errors import DataError

# A box may run between the outer pixels' centres or their edges, and its numbers may be rounded.
_BOX_TOLERANCE_PIXELS = 1.6
_KEYS_FORMERLY_UNDER_PROJ = "transform", "shape", "bbox"


def with_coordinates(array: xr.DataArray, group: Mapping[Any, Any]) -> xr.DataArray:
    """Give an array the coordinates that its transform implies, unless it has its own."""
    attributes = {**group, **array.attrs}
    if "spatial:transform" not in attributes:
        # An earlier draft of GeoZarr kept these under `proj:`, as STAC does.
        for key in _KEYS_FORMERLY_UNDER_PROJ:
            if f"proj:{key}" in attributes:
                attributes.setdefault(f"spatial:{key}", attributes[f"proj:{key}"])
    dims = list(attributes.get("spatial:dimensions", array.dims))[-2:]
    is_grid = len(dims) == 2 and set(dims) <= set(array.dims)
    if "spatial:transform" not in attributes or not is_grid or set(dims) & set(array.coords):
        return array
    y, x = sorted(dims, key=lambda dim: str(dim).lower() in ("x", "lon", "longitude", "easting"))
    a, b, c, d, e, f = map(float, attributes["spatial:transform"][:6])
    if b or d or attributes.get("spatial:transform_type", "affine") != "affine":
        remedy = "Resample it to even steps along x and y, with gdalwarp."
        raise DataError("its transform is rotated, or not affine", remedy, code="uneven-grid")
    is_node = attributes.get("spatial:registration") == "node"
    shape = [array.sizes[y], array.sizes[x]]
    box = attributes.get("spatial:bbox", ())
    is_stale = list(attributes.get("spatial:shape", shape))[-2:] not in (shape, shape[::-1])
    if len(box) == 4:
        box_shape = np.abs([(box[3] - box[1]) / e, (box[2] - box[0]) / a]) + is_node
        is_stale |= np.abs(box_shape - shape).max() > _BOX_TOLERANCE_PIXELS
    if is_stale:
        raise DataError(
            f"its {array.name} is not the size that its spatial:shape or spatial:bbox says, so its"
            " transform is out of date",
            "Write the transform again, or give it coordinates.",
            code="conflicting-place",
        )
    first = 0 if is_node else 0.5
    return array.assign_coords(
        {
            y: (y, f + e * (first + np.arange(shape[0])), {"axis": "Y"}),
            x: (x, c + a * (first + np.arange(shape[1])), {"axis": "X"}),
        }
    )


def attributes_from_pyramid(root: Mapping[Any, Any], group: str) -> dict[str, Any]:
    """Return the attributes that a pyramid's root gives one level: its CRS and its transform."""
    pyramid = root.get("multiscales")
    layout = pyramid.get("layout", ()) if isinstance(pyramid, dict) else ()
    for level in layout:
        if level.get("asset") == group.strip("/"):
            shared = ("proj:", "spatial:dimensions", "spatial:registration")
            own = {key: value for key, value in level.items() if key.startswith("spatial:")}
            return {key: value for key, value in root.items() if key.startswith(shared)} | own
    return {}


def lone_array(path: Path) -> xr.Dataset | None:
    """Open a store that is a bare array, which xarray cannot. Return None for any other store."""
    header = path / "zarr.json"
    if not header.is_file() or json.loads(header.read_bytes()).get("node_type") != "array":
        return None
    import dask.array
    import zarr
    from zarr.storage import LocalStore

    array: Any = zarr.open_array(LocalStore(path, read_only=True), mode="r")
    dims = array.metadata.dimension_names or array.attrs.get("spatial:dimensions", ("y", "x"))
    lazy = dask.array.from_array(array, array.chunks, name=False)
    return xr.Dataset({"values": (dims, lazy, dict(array.attrs))})
