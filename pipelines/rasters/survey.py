"""Reading each raster once from end to end, so that every bad one is known before any work."""

import re
from dataclasses import dataclass

from pipelines.rasters.discover import Candidate
from pipelines.rasters.seams import edge_digests
from terrain_io.formats.dted import DtedCell
from terrain_io.rasters.on_lattice import ZONE_TAG
from terrain_io.rasters.opening import open_address
from terrain_io.rasters.posts import Overrides, PostGrid

_CELL_IN_PATH = re.compile(
    r"(?P<ew>[ew])(?P<lon>\d{3})[/\\_]?(?P<ns>[ns])(?P<lat>\d\d)\.dt\d$", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class SurveyJob:
    candidate: Candidate
    overrides: Overrides
    verify_checksums: bool


@dataclass(frozen=True, slots=True)
class Survey:
    grid: PostGrid
    has_codes: bool
    only_zone: int | None  # a GeoTIFF of ours: its neighbours have their own
    edge_digests: tuple[str, ...]
    warnings: tuple[str, ...]


def survey(job: SurveyJob) -> Survey | None:
    """None for a stray file."""
    address = job.candidate.address
    if not (raster := job.candidate.open(open_address, job.overrides)):
        return None
    with raster:
        if isinstance(raster, DtedCell) and not job.verify_checksums:
            raster.check_structure()
        else:
            raster.check()
        edges = edge_digests(raster)
        zone = raster.tags().get(ZONE_TAG, "")
        warnings = (*sorted(raster.warnings), *_misnamed(str(address), raster.grid))
        return Survey(
            raster.grid, raster.has_codes, int(zone) if zone.isdecimal() else None, edges, warnings
        )


def _misnamed(path: str, grid: PostGrid) -> list[str]:
    named = _CELL_IN_PATH.search(path)
    if named:
        lon = int(named["lon"]) * (-1 if named["ew"] in "wW" else 1)
        lat = int(named["lat"]) * (-1 if named["ns"] in "sS" else 1)
        west, south = grid.origin
        if (lon, lat) != (west, south):
            return [
                f"is named for {lat}, {lon}, but was placed by its header at {south:g}, {west:g}"
            ]
    return []
