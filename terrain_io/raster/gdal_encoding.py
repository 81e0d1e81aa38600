"""Gathering the scale, unit and nodata value that a file opened by GDAL states for its heights."""

from pathlib import Path

import rasterio

from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.gdal_quirks import TEXT_DRIVERS, header_keys
from terrain_io.raster.height_units import (
    check_meaning,
    stated_unit_m,
    unit_in_projection_file,
    unit_in_tags,
)
from terrain_io.raster.sidecars import sidecar_text
from terrain_io.raster.text_grids import as_number
from terrain_io.support.units import unit_in_name


def stated_encoding(
    raster: BlockRaster, dataset: rasterio.DatasetReader, band: int, path: Path, *, is_virtual: bool
) -> Encoding:
    """Read the encoding from the band, the tags, the header, the projection file and the CRS."""
    header, tags = header_keys(dataset, path), dataset.tags(band)
    description = dataset.descriptions[band - 1] or ""
    crs = dataset.crs.to_wkt() if dataset.crs else None
    # A virtual raster's vertical CRS is a copy of its members', which are checked themselves.
    check_meaning(raster, description, tags=dataset.tags() | tags, crs=None if is_virtual else crs)
    unit_m = stated_unit_m(
        raster,
        dataset.units[band - 1],
        unit_in_tags(tags),
        unit_in_tags(dataset.tags(), of_band=False),
        unit_in_tags(header, of_band=dataset.driver == "SAGA"),
        unit_in_projection_file(sidecar_text(path, ".prj")),
        unit_in_name(description),
        crs=crs,
    )
    nodata = dataset.nodatavals[band - 1]
    if dataset.driver in TEXT_DRIVERS and header:
        word = header.get("nodata_value") or header.get("nodata") or header.get("null")
        nodata = as_number(word) if word else None
    factor = as_number(header.get("multiplier") or header.get("z_factor") or "1")
    scale = dataset.scales[band - 1]
    return Encoding(
        scale=factor if factor and scale == 1 else scale,
        offset=dataset.offsets[band - 1],
        unit_m=unit_m or 0,
        nodata=() if nodata is None else (nodata,),
    )
