"""Find the DEMs that guide a scan, among the files, folders, globs and archives that are given."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.options import given_settings, merge_with_saved
from pipelines.contours.scan.place import Georeference, place_scan, reproject_points
from pipelines.contours.scan.warp import FitKind
from pipelines.runtime.finder import Finder
from terrain_io.exchange.images import image_size
from terrain_io.geo.crs import WGS84
from terrain_io.raster.archives import Address
from terrain_io.raster.door import Dependencies, open_raster
from terrain_io.raster.found_files import LeftOut, open_found, possible_rasters, whole_store
from terrain_io.raster.names import (
    is_raster_folder,
    side_layer_word,
)
from terrain_io.raster.posts import Overrides
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError, StrPath

_CELL_NAMES = (
    re.compile(r"(?i)(?P<lon>[ew]\d{3})[/\\_]?(?P<lat>[ns]\d\d)\.dt\d(\.gz)?$"),
    re.compile(r"(?i)(?P<lat>[ns]\d\d)_?(?P<lon>[ew]\d{3})[^/\\]*\.(dt\d|hgt)(\.gz)?$"),
)
_MARGIN_DEG = 0.05  # This exceeds a datum shift, and the bow of an edge between two probes.
_PROBES_ACROSS = 33  # A lattice of this many points a side finds the cells under a sheet.


def find_guides(
    paths: Sequence[StrPath],
    georeference: Georeference | None,
    size: tuple[int, int],
    keep_all_cells: bool = False,
) -> list[Address]:
    """List the guides' rasters in order, and check that each opens. A later one wins an overlap.

    `size` is the image's, in pixels. In a folder of many rasters, a one-degree cell whose name puts
    it off the sheet is never opened. While the sheet is not placed, all such cells are skipped,
    unless `keep_all_cells`.
    """
    probes = _probe_lonlats(georeference, size) if georeference and paths else None
    guides = []
    for path in paths:
        found = _possible_rasters(str(path), Finder(Path.cwd()))
        if not found:
            raise FormatError(
                "holds no raster",
                "Give a DEM, or a folder of them.",
                path=path,
                code="empty-source",
            )
        if len(found) == 1:
            open_raster(found[0]).close()
            guides += found
        else:
            guides += [
                each
                for each in found
                if _may_be_under(each, probes, keep_all_cells) and _is_dem(each)
            ]
    return guides


def scan_inputs(
    files: ScanFiles, guides: Sequence[StrPath], gcp_crs: str | None, fit: FitKind = "auto"
) -> list[Path]:
    """List every file that a scan's heights depend on, such as the members of a guiding VRT."""
    settings = merge_with_saved(files, given_settings(guides, fit, gcp_crs=gcp_crs))[0]
    if not settings.guides:
        return files.existing()
    placement = place_scan(files, settings.gcp_crs, settings.fit)
    found = find_guides(settings.guides, placement, image_size(files.image), keep_all_cells=True)
    dependencies = Dependencies()
    opened = dict.fromkeys(file for each in found for file in dependencies.of(each))
    return [*files.existing(), *map(Path, opened)]


def _possible_rasters(written: str, finder: Finder) -> list[Address]:
    """List what may be rasters. Those named like side layers come first, so that they hide none."""
    if is_raster_folder(folder := finder.folder / written):
        return [Address(str(folder))]
    files = dict.fromkeys(whole_store(*file) for file in finder.files([written]))
    found = [address for file in files for address in possible_rasters(*file)[0]]
    return sorted(found, key=lambda address: not side_layer_word(address))


def _is_dem(address: Address) -> bool:
    if isinstance(raster := open_found(address, False, Overrides()), LeftOut):
        return False
    raster.close()
    return True


def _probe_lonlats(georeference: Georeference, size: tuple[int, int]) -> Floats:
    shares = np.indices((_PROBES_ACROSS,) * 2).reshape(2, -1).T / (_PROBES_ACROSS - 1)
    return reproject_points(georeference.to_map(shares * size), georeference.crs, WGS84)


def _may_be_under(address: Address, probes: Floats | None, keep_all_cells: bool) -> bool:
    """Tell from a DTED or HGT file's name whether it may lie under the sheet."""
    named = next((found for form in _CELL_NAMES if (found := form.search(str(address)))), None)
    if not named:
        return True
    if probes is None:
        return keep_all_cells
    corner = [int(t[1:]) * (-1 if t[0] in "wWsS" else 1) for t in (named["lon"], named["lat"])]
    from_middle = (probes - corner - 0.5 + 180) % 360 - 180
    return bool((abs(from_middle) <= 0.5 + _MARGIN_DEG).all(axis=1).any())
