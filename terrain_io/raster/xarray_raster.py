"""Reading an xarray Dataset as a raster, by the same rules as a NetCDF file."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

import xarray as xr

from terrain_io.raster.archives import Address
from terrain_io.raster.cf import MAYBE_UNPACKED, CfRaster
from terrain_io.raster.cf_axes import axes_of
from terrain_io.raster.height_units import unit_in_tags
from terrain_io.raster.posts import Overrides
from terrain_io.raster.tile_notes import notes_in
from terrain_io.support.errors import DataError
from terrain_io.support.findings import Finding


class XarrayRaster(CfRaster):
    """A Dataset from `datasets_in`, as a raster. Only the blocks that are read are computed."""

    def __init__(self, dataset: xr.Dataset, label: str, overrides: Overrides) -> None:
        if not any(map(axes_of, dataset.data_vars.values())):
            remedy = (
                "It needs numbers over two dimensions whose coordinates are named like x and y, or"
                " lon and lat, each with two or more evenly spaced values."
            )
            raise DataError("has no grid of heights", remedy, path=label, code="no-heights-field")
        self._given_dataset = dataset
        super().__init__(Address(label), overrides)
        if "flag_meanings" in self._heights.attrs:
            cause = f"its {self.name} holds codes, not heights"
            raise self.refusal(cause, "Give the heights.", code="not-heights")
        self.findings.update(self._stale_attribute_warnings())

    @property
    def name(self) -> str:
        """The variable that holds the heights."""
        return str(self._heights.name)

    def _describe(self) -> None:
        self._describe_heights({"/": self._given_dataset})

    def _guarded(self) -> AbstractContextManager[None]:
        # Dask's threads may need the NetCDF lock, and their errors must reach the user unchanged.
        return nullcontext()

    def _size_bytes(self) -> float:
        return math.inf

    def _stale_attribute_warnings(self) -> Iterator[Finding]:
        """Warn where attributes were relied on, since arithmetic may outdate or drop them."""
        heights = self._heights
        if "source" in heights.encoding:  # xarray drops this once the values are computed on.
            return
        if not self.overrides.unit:
            if (unit_m := self.encoding.unit_m) != 1:
                yield Finding.warning(
                    "assumed-unit",
                    f"its attributes give a unit of {unit_m:.4g} m, which was applied; if you have"
                    ' already converted it, pass unit="m"',
                )
            elif not (unit_in_tags(heights.attrs) or notes_in(self.tags())):
                yield Finding.warning(
                    "assumed-unit",
                    "names no unit of height; metres are assumed unless you set `unit`",
                )
        if self.encoding.is_scaled:
            yield MAYBE_UNPACKED
        if limits := [key for key in heights.attrs if str(key).startswith("valid_")]:
            yield Finding.warning(
                "undeclared-voids",
                f"values beyond its {limits[0]} are voids; drop it if it is out of date",
            )
