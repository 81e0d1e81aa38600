"""Zarr arrays that are placed by the `spatial:` and `proj:` conventions, with no coordinates."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from terrain_io.support.errors import DataError

_BOX_SLACK_PIXELS = 0.6
_MOVED = "transform", "shape", "bbox"


def with_coordinates(array: xr.DataArray, group: Mapping[Any, Any]) -> xr.DataArray:
    """Give an array the coordinates that its transform implies, unless it has its own."""
    said = {**group, **array.attrs}
    if "spatial:transform" not in said:  # an earlier draft kept these under `proj:`, as STAC does
        said = {f"spatial:{k}": said[f"proj:{k}"] for k in _MOVED if f"proj:{k}" in said} | said
    dims = list(said.get("spatial:dimensions", array.dims))[-2:]
    is_grid = len(dims) == 2 and set(dims) <= set(array.dims)
    if "spatial:transform" not in said or not is_grid or set(dims) & set(array.coords):
        return array
    y, x = sorted(dims, key=lambda dim: str(dim).lower() in ("x", "lon", "longitude", "easting"))
    a, b, c, d, e, f = map(float, said["spatial:transform"][:6])
    if b or d or said.get("spatial:transform_type", "affine") != "affine":
        remedy = "Resample it to even steps along x and y, with gdalwarp."
        raise DataError("its transform is rotated, or not affine", remedy, code="uneven-grid")
    is_node = said.get("spatial:registration") == "node"
    shape = [array.sizes[y], array.sizes[x]]
    box = said.get("spatial:bbox", ())
    spans = np.abs([(box[3] - box[1]) / e, (box[2] - box[0]) / a]) if len(box) == 4 else None
    if list(said.get("spatial:shape", shape))[-2:] not in (shape, shape[::-1]) or (
        spans is not None and np.abs(spans + is_node - shape).max() > 1 + _BOX_SLACK_PIXELS
    ):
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


def inherited(root: Mapping[Any, Any], group: str) -> dict[str, Any]:
    """Find what a pyramid's root says of one level: its CRS, and that level's own transform."""
    pyramid = root.get("multiscales")
    layout = pyramid.get("layout", ()) if isinstance(pyramid, dict) else ()
    for level in layout:
        if level.get("asset") == group.strip("/"):
            shared = ("proj:", "spatial:dimensions", "spatial:registration")
            own = {key: value for key, value in level.items() if key.startswith("spatial:")}
            return {key: value for key, value in root.items() if key.startswith(shared)} | own
    return {}


def lone_array(path: Path) -> xr.Dataset | None:
    """Open a store that is one array and no group, which xarray cannot; None for any other."""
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
