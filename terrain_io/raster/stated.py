"""What a file that GDAL opens says of its own values: their scale, their unit and their voids."""

from pathlib import Path

import rasterio

from terrain_io.raster.blocks import BlockRaster, Encoding
from terrain_io.raster.gdal_gaps import TEXT_DRIVERS, header_keys
from terrain_io.raster.height_units import (
    refuse_depths,
    stated_unit_m,
    unit_in_projection_file,
    unit_in_tags,
)
from terrain_io.raster.sidecars import sidecar_text
from terrain_io.raster.text_grids import as_number
from terrain_io.support.units import unit_in_name


def stated_encoding(
    raster: BlockRaster, dataset: rasterio.DatasetReader, band: int, path: Path
) -> Encoding:
    """Gather it, for `raster` or a member of it. A unit of 0 is one that nothing states."""
    header, tags = header_keys(dataset, path), dataset.tags(band)
    description = dataset.descriptions[band - 1] or ""
    refuse_depths(raster, description, positive=tags.get("positive"))
    unit_m = stated_unit_m(
        raster,
        dataset.units[band - 1],
        unit_in_tags(tags),
        unit_in_tags(dataset.tags(), of_band=False),
        unit_in_tags(header, of_band=dataset.driver == "SAGA"),
        unit_in_projection_file(sidecar_text(path, ".prj")),
        unit_in_name(description),
        crs=dataset.crs.to_wkt() if dataset.crs else None,
    )
    nodata = dataset.nodatavals[band - 1]
    if dataset.driver in TEXT_DRIVERS and header:
        word = header.get("nodata_value") or header.get("nodata") or header.get("null")
        nodata = as_number(word) if word else None
    factor = as_number(header.get("multiplier") or header.get("z_factor") or "1")
    scale = dataset.scales[band - 1] * (factor if factor and dataset.scales[band - 1] == 1 else 1)
    return Encoding(
        scale, dataset.offsets[band - 1], unit_m or 0, () if nodata is None else (nodata,)
    )
