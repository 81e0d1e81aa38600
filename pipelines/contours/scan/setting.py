"""A sheet's interval, unit and place: what the user gives, and the rest from its margin."""

from dataclasses import dataclass, field
from functools import cache

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.labelling import check_interval
from pipelines.contours.scan.place import Georeference, fit_control_points, place_scan
from pipelines.contours.scan.read.margin import DATUM_NAMES, Margin
from pipelines.contours.scan.read.models import can_read, why_not_read
from pipelines.contours.scan.warp import FitKind
from terrain_io.exchange.images import read_image
from terrain_io.geo.crs import frame_of
from terrain_io.support.default_unit import given_unit
from terrain_io.support.errors import DataError, UsageError, naming_file
from terrain_io.typed.clicks import labels_unit
from terrain_io.typed.control_points import ControlPoints

_AMERICAN = ("EPSG:4267", "EPSG:4269")


@dataclass(frozen=True)
class Setting:
    interval: float
    unit: str
    georeference: Georeference | None
    read: list[str] = field(default_factory=list)  # what the margin gave, in words


def sheet_unit(files: ScanFiles, unit: str) -> str:
    """Choose the unit of the interval and the labels: the user's, else the labels' heading's."""
    return given_unit(unit) or labels_unit(files.labels) or "m"


def find_setting(
    files: ScanFiles,
    interval: float | None,
    unit: str,
    gcp_crs: str | None,
    fit: FitKind,
    needs_map: bool,
) -> Setting:
    """Settle them. The margin is read only for what is missing."""
    margin = cache(lambda: Margin(read_image(files.image)))
    read = []
    georeference = place_scan(files, gcp_crs, fit)
    if interval is None:
        if not (can_read() and (printed := margin().interval)):
            cause = "its margin gives no contour interval that can be read"
            remedy = "Give --interval (interval in a recipe), and --unit."
            raise UsageError(cause if can_read() else why_not_read(), remedy, path=files.image)
        interval, unit = printed[0], given_unit(unit) or printed[1]
        read.append(f"contour interval {interval:g} {printed[1]}")
    check_interval(interval)
    if not georeference and (needs_map or read) and can_read():
        with naming_file(files.image):
            georeference = _placed_by(margin(), gcp_crs, fit, read, needs_map)
    return Setting(interval, sheet_unit(files, unit), georeference, read)


def _placed_by(
    margin: Margin, gcp_crs: str | None, fit: FitKind, read: list[str], is_needed: bool
) -> Georeference | None:
    if gcp_crs and not frame_of(gcp_crs).is_geographic:
        return None
    crs = gcp_crs or margin.crs
    if not (corners := margin.corners(is_american=crs in _AMERICAN)):
        return None
    (west, north), (east, south) = corners[0].place, corners[2].place
    bounds = f"corners at longitudes {west:g} to {east:g}, latitudes {south:g} to {north:g}"
    if not crs:
        if not is_needed:
            return None
        raise DataError(
            f"its margin gives {bounds}, but no datum that can be read",
            "Name it with --gcp-crs (gcp_crs in a recipe), such as EPSG:4267.",
        )
    read += [bounds] if gcp_crs else [bounds, f"datum {DATUM_NAMES[crs]}"]
    return fit_control_points(ControlPoints(corners, crs), fit)
