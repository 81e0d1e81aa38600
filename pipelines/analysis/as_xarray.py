"""Convert the results of an analysis to xarray Datasets with CF attributes."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from terrain_io.pagefile.words import Surface
from terrain_io.raster.tile_notes import FLAG_MEANINGS

if TYPE_CHECKING:
    import xarray as xr

_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "lat": {"units": "degrees_north", "standard_name": "latitude"},
    "lon": {"units": "degrees_east", "standard_name": "longitude"},
    "surface": {
        "flag_values": np.array(list(Surface), np.uint8),
        "flag_meanings": FLAG_MEANINGS,
    },
}
_UNITS_BY_SUFFIX = {"m": "m", "km": "km", "deg": "degrees"}


def as_dataset(
    dims: Sequence[str],
    coordinates: Mapping[str, NDArray[Any]],
    variables: Mapping[str, NDArray[Any]],
    attributes: Mapping[str, object],
    warnings: Sequence[str],
) -> "xr.Dataset":
    """Make a Dataset that can be saved as NetCDF.

    NetCDF has no null and no boolean, so an attribute that is None is left out, and a boolean
    becomes 0 or 1. An array that is named after a dimension runs along that dimension only.
    """
    import xarray as xr

    def variable(name: str, values: NDArray[Any]) -> xr.Variable:
        unit = _UNITS_BY_SUFFIX.get(name.rpartition("_")[2])
        variable_attributes = _ATTRIBUTES.get(name) or ({"units": unit} if unit else {})
        return xr.Variable([name] if name in dims else dims, values, variable_attributes)

    described = {**attributes, "warnings": "\n".join(warnings) or None}
    return xr.Dataset(
        {name: variable(name, values) for name, values in variables.items()},
        {name: variable(name, values) for name, values in coordinates.items()},
        {k: int(v) if isinstance(v, bool) else v for k, v in described.items() if v is not None},
    )
