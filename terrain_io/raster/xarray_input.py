"""Normalising a user's xarray object into Datasets that describe themselves as a CF file would."""

import json
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from affine import Affine

from terrain_io.raster.cf import VALID_RANGE_KEYS
from terrain_io.raster.tile_notes import ZONE_TAG, TileNotes, notes_in

XarrayInput: TypeAlias = xr.Dataset | xr.DataArray | xr.DataTree

_CF_NAMES_OF_BAND_ATTRIBUTES = {
    "long_name": "long_name",
    "units": "units",
    "scales": "scale_factor",
    "offsets": "add_offset",
}


def datasets_in(data: XarrayInput) -> dict[str, xr.Dataset]:
    """Return each grid in the object by a label for messages. Nodes with no grid are skipped."""
    label = type(data).__name__
    if isinstance(data, xr.DataArray):
        name = "elevation" if data.name is None or data.name in data.coords else data.name
        found = {label: data.to_dataset(name=name)}
    elif isinstance(data, xr.Dataset):
        found = {label: data}
    else:
        found = {
            f"{label}{node.path}".rstrip("/"): _with_inheritance(node)
            for node in data.subtree
            if any(variable.ndim > 1 for variable in node.data_vars.values())
        } or {label: data.to_dataset()}
    return {label: _normalise(dataset, label) for label, dataset in found.items()}


def origins_of(data: XarrayInput) -> set[Path]:
    """Find the paths that the object was opened from. Coordinates keep them after arithmetic."""
    nodes: list[Any] = list(data.subtree) if isinstance(data, xr.DataTree) else [data]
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


def _normalise(dataset: xr.Dataset, label: str) -> xr.Dataset:
    """Keep the arrays that could be heights, their axes, and the scalars that could hold a CRS."""
    arrays = {
        str(name).replace("/", "_"): _with_current_attributes(variable)
        for array in dataset.data_vars.values()
        if array.ndim > 1 and array.dtype.kind in "iuf"
        for name, variable in _split_bands(array)
    }
    coordinates = {
        name: xr.Variable(each.dims, each.values, _storable_attributes(each.attrs))
        for name, each in dataset.coords.variables.items()
        if each.dims == (name,) and each.dtype.kind in "iuf"
    } | {
        name: xr.Variable((), 0, _storable_attributes(each.attrs))
        for name, each in dataset.variables.items()
        if each.size == 1 and each.attrs and name not in {*dataset.dims, *arrays}
    }
    notes: dict[str, Any] = {}
    for variable in (*coordinates.values(), *arrays.values()):
        notes |= notes_in(variable.attrs)
    notes |= notes_in(dataset.attrs)
    if not TileNotes.from_tags(notes, label).elevation_offset_m:
        # This tag turns off the search for fills. With no height offset, a data base holds no
        # depths, so a -9999 here must be a fill.
        notes.pop(ZONE_TAG, None)
    others = {key: value for key, value in dataset.attrs.items() if not notes_in({key: value})}
    return xr.Dataset(arrays, coordinates, _storable_attributes(others | notes))


def _split_bands(array: xr.DataArray) -> Iterator[tuple[Hashable, xr.Variable]]:
    """Split rioxarray's `band` dimension into variables, each with its own name and unit."""
    numbers = np.ravel(array.coords.get("band", ())).tolist()
    per_band = {
        key: array.attrs[key]
        for key in _CF_NAMES_OF_BAND_ATTRIBUTES
        if isinstance(array.attrs.get(key), tuple | list)
    }
    if not per_band or not numbers or not all(isinstance(number, int) for number in numbers):
        yield array.name, array.variable
        return
    for index, number in enumerate(numbers):
        band = array.variable.isel(band=index, missing_dims="ignore").copy(deep=False)
        band_attributes = {
            _CF_NAMES_OF_BAND_ATTRIBUTES[k]: each[number - 1]
            for k, each in per_band.items()
            if number <= len(each)
        }
        name = band_attributes.pop("long_name", None) or f"band_{number}"
        shared = {key: value for key, value in band.attrs.items() if key not in per_band}
        band.attrs = shared | band_attributes
        yield name, band


def _with_current_attributes(variable: xr.Variable) -> xr.Variable:
    """Make the attributes describe the decoded values, and drop how a file had packed them."""
    attributes, encoding = dict(variable.attrs), variable.encoding
    if "grid_mapping" in encoding:
        attributes.setdefault("grid_mapping", encoding["grid_mapping"])
    attributes.pop("coordinates", None)
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    if (scale, offset) != (1, 0) and any(key in attributes for key in VALID_RANGE_KEYS):
        ends = attributes.pop("valid_min", -np.inf), attributes.pop("valid_max", np.inf)
        # Half a step on each side keeps rounding from excluding the limits themselves.
        packed = np.add(attributes.get("valid_range", ends), [-0.5, 0.5])
        attributes["valid_range"] = np.sort(packed * scale + offset)
    described = variable.copy(deep=False)
    described.attrs = _storable_attributes(attributes)
    described.encoding = {"source": encoding["source"]} if "source" in encoding else {}
    return described


def _storable_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Keep numbers and lists as they are. Anything else, such as a CRS object, becomes text."""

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
