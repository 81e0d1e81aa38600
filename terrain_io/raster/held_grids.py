"""A user's xarray object as plain Datasets, which say of themselves what a CF file would."""

import json
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from affine import Affine

from terrain_io.raster.tile_notes import ZONE_TAG, TileNotes, notes_in

Held: TypeAlias = xr.Dataset | xr.DataArray | xr.DataTree

_VALID_KEYS = ("valid_range", "valid_min", "valid_max")
_BAND_KEYS = {
    "long_name": "long_name",
    "units": "units",
    "scales": "scale_factor",
    "offsets": "add_offset",
}


def datasets_in(held: Held) -> dict[str, xr.Dataset]:
    """Give each grid by its label. A tree's nodes without any array are passed over."""
    label = type(held).__name__
    if isinstance(held, xr.DataArray):
        name = "elevation" if held.name is None or held.name in held.coords else held.name
        found = {label: held.to_dataset(name=name)}
    elif isinstance(held, xr.Dataset):
        found = {label: held}
    else:
        found = {
            f"{label}{node.path}".rstrip("/"): _with_inheritance(node)
            for node in held.subtree
            if any(variable.ndim > 1 for variable in node.data_vars.values())
        } or {label: held.to_dataset()}
    return {label: _plain(dataset, label) for label, dataset in found.items()}


def origins_of(held: Held) -> set[Path]:
    """Find the paths that it was opened from. Its coordinates remember them through arithmetic."""
    nodes: list[Any] = list(held.subtree) if isinstance(held, xr.DataTree) else [held]
    holders = [each for node in nodes for each in (node, *node.coords.variables.values())]
    holders += [each for node in nodes for each in getattr(node, "data_vars", {}).values()]
    sources = (holder.encoding.get("source") for holder in holders)
    return {Path(source) for source in sources if isinstance(source, str | Path)}


def _with_inheritance(node: xr.DataTree) -> xr.Dataset:
    """Add the attributes and the scalars, such as a grid mapping, of the nodes above."""
    dataset = node.to_dataset()
    for parent in node.parents:
        scalars = {
            name: variable
            for name, variable in parent.variables.items()
            if not variable.ndim and name not in dataset.variables
        }
        dataset = dataset.assign_coords(scalars).assign_attrs(parent.attrs | dataset.attrs)
    return dataset


def _plain(dataset: xr.Dataset, label: str) -> xr.Dataset:
    """Keep the numbers that could be heights, their axes, and the scalars that could be a CRS."""
    arrays = {
        str(name).replace("/", "_"): _described(variable)
        for array in dataset.data_vars.values()
        if array.ndim > 1 and array.dtype.kind in "iuf"
        for name, variable in _bands(array)
    }
    coordinates = {
        name: xr.Variable(each.dims, each.values, _storable(each.attrs))
        for name, each in dataset.coords.variables.items()
        if each.dims == (name,) and each.dtype.kind in "iuf"
    } | {
        name: xr.Variable((), 0, _storable(each.attrs))
        for name, each in dataset.variables.items()
        if each.size == 1 and each.attrs and name not in {*dataset.dims, *arrays}
    }
    notes: dict[str, Any] = {}
    for variable in (*coordinates.values(), *arrays.values()):
        notes |= notes_in(variable.attrs)
    notes |= notes_in(dataset.attrs)
    if not TileNotes.from_tags(notes, label).elevation_offset_m:
        notes.pop(ZONE_TAG, None)  # it would vouch for a -9999 that no page of ours can have held
    others = {key: value for key, value in dataset.attrs.items() if not notes_in({key: value})}
    return xr.Dataset(arrays, coordinates, _storable(others | notes))


def _bands(array: xr.DataArray) -> Iterator[tuple[Hashable, xr.Variable]]:
    """Split rioxarray's `band` into variables: it lists each band's name and unit in a tuple."""
    numbers = np.ravel(array.coords.get("band", ())).tolist()
    listed = {
        key: array.attrs[key]
        for key in _BAND_KEYS
        if isinstance(array.attrs.get(key), tuple | list)
    }
    if not listed or not numbers or not all(isinstance(number, int) for number in numbers):
        yield array.name, array.variable
        return
    for index, number in enumerate(numbers):
        band = array.variable.isel(band=index, missing_dims="ignore").copy(deep=False)
        own = {_BAND_KEYS[k]: each[number - 1] for k, each in listed.items() if number <= len(each)}
        name = own.pop("long_name", None) or f"band_{number}"
        band.attrs = {k: value for k, value in band.attrs.items() if k not in listed} | own
        yield name, band


def _described(variable: xr.Variable) -> xr.Variable:
    """Describe the values as they are now. The encoding tells only how a file had packed them."""
    attributes, encoding = dict(variable.attrs), variable.encoding
    if "grid_mapping" in encoding:
        attributes.setdefault("grid_mapping", encoding["grid_mapping"])
    attributes.pop("coordinates", None)
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    if (scale, offset) != (1, 0) and any(key in attributes for key in _VALID_KEYS):
        ends = attributes.pop("valid_min", -np.inf), attributes.pop("valid_max", np.inf)
        packed = np.add(attributes.get("valid_range", ends), [-0.5, 0.5])  # clear of rounding
        attributes["valid_range"] = np.sort(packed * scale + offset)
    described = variable.copy(deep=False)
    described.attrs = _storable(attributes)
    described.encoding = {"source": encoding["source"]} if "source" in encoding else {}
    return described


def _storable(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Keep numbers and lists of them. Anything else, such as a CRS object, becomes its text."""

    def storable(value: Any) -> Any:
        if isinstance(value, Affine):
            value = list(value)[:6]
        if isinstance(value, dict):
            value = json.dumps(value, default=str)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [storable(each) for each in value]
        return value if isinstance(value, int | float) else str(value)

    return {str(key): storable(value) for key, value in attributes.items() if value is not None}
