"""Find a sheet's interval, unit and georeferencing: from the user first, and then its margin."""

import math
from dataclasses import dataclass, field

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.options import check_interval
from pipelines.contours.scan.place import Georeference, fit_control_points, place_scan
from pipelines.contours.scan.read.margin import DATUM_NAMES, Margin
from pipelines.contours.scan.read.models import can_read, why_not_read
from terrain_io.exchange.images import read_image
from terrain_io.geo.crs import frame_of
from terrain_io.support.default_unit import given_unit
from terrain_io.support.errors import DataError, UsageError, naming_file_in_errors
from terrain_io.support.findings import Finding
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import labels_unit
from terrain_io.typed.control_points import ControlPoints

_AMERICAN_DATUMS = ("EPSG:4267", "EPSG:4269")
_INTERVAL_TOLERANCE = 0.005  # Within this share, 12.2 m passes for 40 ft.


@dataclass(frozen=True)
class Setting:
    """What must be known of a sheet before its lines can be given heights and mapped."""

    interval: float
    unit: str
    georeference: Georeference | None
    read: list[str] = field(default_factory=list)  # This says in words what the margin gave.
    findings: list[Finding] = field(default_factory=list)  # These are the margin's conflicts.


@dataclass
class MarginNotes:
    """What has been taken from the margin so far, and where it disagrees with the user."""

    read: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def add_conflict(self, printed: str, used: str) -> None:
        cause = f"the margin gives {printed}, but {used}"
        self.findings.append(Finding.warning("margin-conflict", cause))


def sheet_unit(files: ScanFiles, unit: str | None) -> str:
    """Choose the unit of the interval and the labels: the user's, else the labels' heading's."""
    return _stated_unit(files, unit) or "m"


def _stated_unit(files: ScanFiles, unit: str | None) -> str | None:
    return given_unit(unit) or labels_unit(files.labels)


def open_margin(files: ScanFiles) -> Margin | None:
    """Make ready to read the margin, if there are models to read it with."""
    return Margin(lambda: read_image(files.image)) if can_read() else None


def find_setting(
    files: ScanFiles,
    interval: float | None,
    unit: str | None,
    gcp_crs: str | None,
    fit: str | None,
    needs_map: bool,
) -> Setting:
    """Complete what the user gave from the margin, or raise an error that asks for it.

    If `needs_map`, a sheet that cannot be georeferenced is refused.
    """
    georeference = place_scan(files, gcp_crs, fit)
    margin, notes = open_margin(files), MarginNotes()
    with naming_file_in_errors(files.image):
        is_wanted = interval is None or not _stated_unit(files, unit)
        interval, unit = settle_interval(
            files, interval, unit, margin if is_wanted else None, notes
        )
        if interval is None:
            cause = "its margin gives no contour interval that can be read"
            remedy = "Give --interval (interval in a recipe), and --unit."
            raise UsageError(cause if margin else why_not_read(), remedy)
        check_interval(interval)
        if not georeference:
            control = margin_corners(margin, gcp_crs, notes)
            if control.points and control.crs:
                georeference = fit_control_points(control, fit)
            elif needs_map:
                raise _unplaced_error(files, control, gcp_crs)
            elif control.points:
                notes.read.remove(_describe_bounds(control))  # With no datum, they are not used.
    return Setting(interval, unit, georeference, notes.read, notes.findings)


def interval_conflicts(files: ScanFiles, interval: float | None, unit: str | None) -> list[Finding]:
    """Check an interval and unit against the margin, if both were given. This takes seconds."""
    notes = MarginNotes()
    if interval is not None and _stated_unit(files, unit):
        with naming_file_in_errors(files.image):
            settle_interval(files, interval, unit, open_margin(files), notes)
    return notes.findings


def settle_interval(
    files: ScanFiles,
    interval: float | None,
    unit: str | None,
    margin: Margin | None,
    notes: MarginNotes,
) -> tuple[float | None, str]:
    """Take the interval and its unit from the user, and whichever is missing from the margin."""
    stated = _stated_unit(files, unit)
    if not (margin and margin.interval):
        return interval, stated or "m"
    printed, printed_unit = margin.interval
    words, printed_m = f"{printed:g} {printed_unit}", printed * height_unit_m(printed_unit)

    def agrees(number: float, its_unit: str) -> bool:
        return math.isclose(
            number * height_unit_m(its_unit), printed_m, rel_tol=_INTERVAL_TOLERANCE
        )

    if interval is None:
        if stated and not agrees(printed, stated):
            raise UsageError(
                f"its margin gives an interval of {words}, but the unit is given as {stated}",
                "Correct the unit or, if the margin is wrong, give the interval too.",
            )
        notes.read.append(f"contour interval {words}")
        return printed, stated or printed_unit
    unit = stated or ("m" if agrees(interval, "m") else printed_unit)
    if not stated and unit != "m":
        notes.read.append(f"heights in {unit}")
    if not agrees(interval, unit):
        used = f"{interval:g} {unit} was used: check the interval and its unit"
        notes.add_conflict(f"a contour interval of {words}", used)
    return interval, unit


def margin_corners(margin: Margin | None, gcp_crs: str | None, notes: MarginNotes) -> ControlPoints:
    """Read the corners as control points. There are none if unsure, and no CRS without a datum."""
    if not margin or _is_projected(gcp_crs):
        return ControlPoints([])
    crs = gcp_crs or margin.crs
    # The printed datum tells the hemisphere, even where the user names another.
    is_american = crs in _AMERICAN_DATUMS or margin.crs in _AMERICAN_DATUMS
    if not (corners := margin.corners(is_american)):
        return ControlPoints([])
    control = ControlPoints(corners, crs)
    notes.read.append(_describe_bounds(control))
    if margin.crs and not gcp_crs:
        notes.read.append(f"datum {DATUM_NAMES[margin.crs]}")
    elif margin.crs and crs and frame_of(crs).nearest_datum != frame_of(margin.crs).nearest_datum:
        used = f"its corners were taken in {crs}: check the CRS"
        notes.add_conflict(f"the datum {DATUM_NAMES[margin.crs]}", used)
    return control


def _is_projected(crs: str | None) -> bool:
    return bool(crs and not frame_of(crs).is_geographic)


def _describe_bounds(control: ControlPoints) -> str:
    (west, north), (east, south) = control.points[0].place, control.points[2].place
    return f"corners at longitudes {west:g} to {east:g}, latitudes {south:g} to {north:g}"


def _unplaced_error(files: ScanFiles, control: ControlPoints, gcp_crs: str | None) -> DataError:
    """Say why the margin did not place the sheet."""
    name_datum = "with --gcp-crs (gcp_crs in a recipe), such as EPSG:4267."
    if control.points:
        cause = f"its margin gives {_describe_bounds(control)}, but no datum that can be read"
        return DataError(cause, f"Name it {name_datum}", code="no-crs")
    remedy = f"Give control points with --gcps, or save them as {files.gcps.name}."
    if not can_read():
        cause = why_not_read()
    elif _is_projected(gcp_crs):
        cause = "a margin's corners are longitudes and latitudes, which the given CRS is not"
    else:
        cause = "its margin gives no corners that are sure"
        if not gcp_crs:
            remedy += f" For an American sheet, it may be enough to name the datum {name_datum}"
    return DataError(f"is not georeferenced, and {cause}", remedy, code="no-crs")
