"""Opening the guide of a recovery: a DEM, a data base, or a folder of DEMs such as DTED cells."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.runtime.workers import Workers
from terrain_io.geo.lattice import PAGE_STEP_Y, SPACING_M, ZONE_WIDTH_DEG, central_meridian
from terrain_io.geo.positions import METRES_PER_DEGREE
from terrain_io.pagefile.database import is_database
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import Manifest
from terrain_io.raster.names import is_raster_folder
from terrain_io.support.errors import StrPath
from terrain_io.terrain import open_terrain

_MARGIN_DEG = 1  # This allows for the slant of a row of pages, and the uneven length of a degree.


@contextmanager
def open_guide(
    guide: StrPath | None, files: Sequence[DataFile], manifest: Manifest, workers: Workers
) -> Iterator[str | None]:
    """Yield a path that `open_terrain` can open, or None if there is no guide.

    A folder of DEMs is first converted to a temporary data base, over the area of `files`.
    """
    if guide is None:
        yield None
    elif not Path(guide).is_dir() or is_database(guide) or is_raster_folder(Path(guide)):
        open_terrain(guide).close()  # A bad guide is reported now, before any work is done.
        yield str(guide)
    else:
        from pipelines.convert.run import convert

        with TemporaryDirectory() as scratch:
            joined = str(Path(scratch, "guide"))
            convert(
                guide,
                joined,
                "imw",
                datum="WGS84",
                elevation_offset_m=manifest.elevation_offset_m,
                area=_bounds_of(files),
                workers=workers,
            )
            yield joined


def _bounds_of(files: Sequence[DataFile]) -> tuple[float, float, float, float]:
    """Find the (west, south, east, north), in degrees, of all that these files could hold."""
    lons = [central_meridian(file.zone) for file in files]
    rows = [row for file in files for row in (file.page_rows.start, file.page_rows.stop)]
    lats = [row * PAGE_STEP_Y * SPACING_M / METRES_PER_DEGREE for row in rows]
    reach_deg = ZONE_WIDTH_DEG / 2 + _MARGIN_DEG
    return (
        max(min(lons) - reach_deg, -180),
        min(lats) - _MARGIN_DEG,
        min(max(lons) + reach_deg, 180),
        max(lats) + _MARGIN_DEG,
    )
