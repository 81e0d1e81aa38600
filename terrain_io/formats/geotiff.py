"""GeoTIFFs whose pixel centres are the lattice's nodes: band 1 heights, band 2 surface codes."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from terrain_io.arrays import Floats
from terrain_io.datasets import NODATA_M
from terrain_io.errors import FormatError
from terrain_io.formats.gdal import SURFACE_BAND_NAME, GdalRaster
from terrain_io.geo.crs import frame_of, parse_crs
from terrain_io.geo.datums import DEFAULT_SHIFT, Datum, DatumName
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import SPACING_M, ZONE_COUNT, Window
from terrain_io.rasters.archives import Address
from terrain_io.rasters.on_lattice import ZONE_TAG, lattice_window
from terrain_io.rasters.posts import Overrides

_SHEETS_TAG, _SHIFT_TAG, _OFFSET_TAG = "CRC_SHEETS", "CRC_DATUM_SHIFT", "CRC_ELEVATION_OFFSET_M"
_CREATION = {
    "tiled": True,
    "compress": "deflate",
    "zlevel": 1,
    "predictor": 2,
    "interleave": "band",
}


def encode_geotiff(dataset: xr.Dataset, sheets: Collection[ImwSheet]) -> bytes:
    """The bytes of a Dataset from `read_dataset`, with what is needed to convert it back."""
    dataset = dataset.compute(scheduler="synchronous")
    rows, columns = dataset.elevation.shape
    west_m, north_m = float(dataset.x[0]) - SPACING_M / 2, float(dataset.y[0]) + SPACING_M / 2
    transform = Affine(SPACING_M, 0, west_m, 0, -SPACING_M, north_m)
    crs = dataset.spatial_ref.attrs["crs_wkt"]
    with MemoryFile() as memory:
        with memory.open(
            "GTiff", columns, rows, 2, crs, transform, "int16", NODATA_M, **_CREATION
        ) as file:
            file.descriptions = "elevation", SURFACE_BAND_NAME
            file.units = "m", ""
            file.update_tags(2, flag_meanings=dataset.surface.flag_meanings)
            file.update_tags(
                **{
                    ZONE_TAG: dataset.attrs["zone"],
                    _SHEETS_TAG: " ".join(map(str, sheets)),
                    _SHIFT_TAG: dataset.attrs["datum_shift"],
                    _OFFSET_TAG: dataset.attrs["elevation_offset_m"],
                }
            )
            file.write(dataset.elevation.values, 1)
            file.write(dataset.surface.values.astype(np.int16), 2)
        return bytes(memory.getbuffer())


@dataclass(frozen=True)
class LatticeRaster:
    """A raster, ours or not, that can be copied into a data base without resampling."""

    address: Address
    overrides: Overrides
    window: Window
    datum: Datum
    elevation_offset_m: int
    sheets: frozenset[ImwSheet] | None  # that it was written from, if that is known

    def read(self, window: Window) -> xr.Dataset:
        """Part of it, lazily: `elevation` (NaN where unknown) and `surface`, southern row first."""
        bands = da.map_blocks(
            partial(self._read_bands, window),
            chunks=((2,), *((size,) for size in window.shape)),
            meta=np.empty((0, 0, 0), np.float32),
        )
        return xr.Dataset(
            {
                "elevation": (("y", "x"), bands[0]),
                "surface": (("y", "x"), bands[1].astype(np.uint8)),
            },
            {"x": window.eastings_m, "y": window.northings_m},
        )

    def _read_bands(self, window: Window) -> Floats:
        with GdalRaster(self.address, self.overrides) as raster:
            grid = raster.grid
            signs = 1 if grid.row_step[1] > 0 else -1, 1 if grid.column_step[0] > 0 else -1
            rows, columns = (
                part if sign > 0 else slice(size - part.stop, size - part.start)
                for part, sign, size in zip(
                    window.slices_in(self.window), signs, self.window.shape, strict=True
                )
            )
            bands = np.zeros((2, *window.shape), np.float32)
            bands[0] = raster.read(rows, columns)
            if raster.has_codes:
                bands[1] = raster.read_codes(rows, columns)
        return bands[:, :: signs[0], :: signs[1]]


def as_lattice_raster(
    raster: GdalRaster, address: Address, overrides: Overrides
) -> LatticeRaster | None:
    """None unless its posts are the nodes of some zone's lattice."""
    grid, tags = raster.grid, raster.tags()
    family = frame_of(grid.crs).family
    if family == "other" or abs(grid.post_area - SPACING_M**2) > 1:
        return None
    crs = parse_crs(grid.crs)
    is_nad83 = crs.datum is not None and any(word in crs.datum.name for word in ("1983", "NAD83"))
    name: DatumName = "NAD27" if family == "NAD27" else "NAD83" if is_nad83 else "WGS84"
    datum = Datum(name, tags.get(_SHIFT_TAG, DEFAULT_SHIFT))
    likely = int(crs.utm_zone[:-1]) if crs.utm_zone else None
    zones = [likely] if likely else range(1, ZONE_COUNT + 1)
    window = next(filter(None, (lattice_window(grid, datum, zone) for zone in zones)), None)
    if window is None:
        return None
    try:
        offset_m = int(tags.get(_OFFSET_TAG, 0))
    except ValueError:
        cause = f"its tag {_OFFSET_TAG} is not a whole number"
        raise FormatError(cause, "Correct it with gdal_edit.", path=str(address)) from None
    # An editor may drop the tags, but seldom the name.
    names = tags.get(_SHEETS_TAG, address.name.split(".")[0]).split()
    sheets = frozenset(filter(None, map(ImwSheet.from_name, names)))
    return LatticeRaster(address, overrides, window, datum, offset_m, sheets or None)
