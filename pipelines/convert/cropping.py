"""`--area`: reading it, and cutting one DEM down to it without moving a post."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.windows

from pipelines.convert.detection import Input
from pipelines.convert.request import Request
from pipelines.runtime.finder import Finder
from pipelines.runtime.remote import is_url
from pipelines.sources.clip import AreaValue, Clip, check_area
from terrain_io.exchange.dem import writing_floats
from terrain_io.geo.approximate import approximate
from terrain_io.geo.crs import WGS84, reproject
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.grid import Grid
from terrain_io.geo.regions import Region, sheet_region
from terrain_io.geo.targets import ZoneTarget
from terrain_io.raster.door import open_raster
from terrain_io.support.arrays import Bools, Floats
from terrain_io.support.errors import DataError, UsageError
from terrain_io.support.findings import in_file

_ROWS_PER_WRITE = 256  # a row of the file's tiles
_POST_TOLERANCE_DEG = 1e-7
_SAMPLED_BY_DEGREES = "dted", "hgt"  # whose own posts are kept to the area


def area_argument(area: object) -> AreaValue:
    """Check an area, and make its files' paths absolute: a conversion has no recipe's folder."""
    try:
        parts: Any = check_area(str(area) if isinstance(area, Path) else area)
    except ValueError as error:
        raise UsageError(f"--area {str(area)[:60]} is not an area", f"{error}.") from None
    is_file = [isinstance(p, str) and not sheet_region(p) and not is_url(p) for p in parts]
    return tuple(
        str(Path(p).absolute()) if file else p for p, file in zip(parts, is_file, strict=True)
    )


def cropped(request: Request, source: Input) -> tuple[Request, Input]:
    """Copy the posts that lie in the area to a scratch GeoTIFF, which becomes the source."""
    options, path = request.options, request.scratch_folder() / f"{source.path.stem}.tif"
    regions, is_masked_later = _regions(request), request.to in _SAMPLED_BY_DEGREES
    with open_raster(source.path, options.overrides) as raster:
        rows, columns = needed_posts(raster.grid, request)
        part = raster.grid.window(rows, columns)
        with writing_floats(path, part.shape, part.crs, part.transform, True) as file:
            file.units = ("metre",)
            for top in range(rows.start, rows.stop, _ROWS_PER_WRITE):
                strip = slice(top, min(top + _ROWS_PER_WRITE, rows.stop))
                heights_m = raster.read(strip, columns)
                if not is_masked_later:
                    is_inside = _inside(raster.grid, strip, columns, regions)
                    heights_m = np.where(is_inside, heights_m, np.nan)
                window = rasterio.windows.Window(0, top - rows.start, *heights_m.shape[::-1])
                file.write(heights_m, 1, window=window)
        request.findings.extend(in_file(request.source, sorted(raster.findings)))
    plain = replace(options, area=None, crs=None, nodata=None, variable=None, overview_m=None)
    plain = plain if request.to == "nsline" else replace(plain, unit=None)
    return replace(request, options=plain, within=regions), Input("raster", path, [path])


def _regions(request: Request) -> tuple[Region, ...]:
    return (
        Clip(ZoneTarget(Datum("WGS84")))
        .narrowed(request.options.area, None, Finder().file)
        .areas[0]
    )


def needed_posts(grid: Grid, request: Request) -> tuple[slice, slice]:
    """Find the rows and columns that span the area, with a post more for an output between them."""
    margin = 1 + 1e-3 if request.to in _SAMPLED_BY_DEGREES else 1e-3
    lat, lon = np.hstack([box.outline() for each in _regions(request) for box in each.boxes()])
    with np.errstate(invalid="ignore"):
        column, row = grid.column_row(*reproject(lon, lat, WGS84, grid.crs))
    spans = [
        slice(max(math.ceil(at.min() - margin), 0), min(math.floor(at.max() + margin) + 1, size))
        for at, size in zip(
            (row[np.isfinite(row)], column[np.isfinite(column)]), grid.shape, strict=True
        )
        if at.size
    ]
    if len(spans) < 2 or any(span.stop <= span.start for span in spans):
        raise DataError(
            "has no post in the area", "Check --area.", path=request.source, code="no-height"
        )
    return spans[0], spans[1]


def _inside(grid: Grid, rows: slice, columns: slice, regions: Sequence[Region]) -> Bools:
    def exact(column: Floats, row: Floats) -> Pair:
        return reproject(*grid.xy(column, row), grid.crs, WGS84)

    spans = range(columns.start, columns.stop), range(rows.start, rows.stop)
    lon, lat = approximate(exact, *spans, _POST_TOLERANCE_DEG)
    return np.asarray(np.any([region.contains(lon, lat) for region in regions], axis=0))
