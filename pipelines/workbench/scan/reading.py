"""The steps of `read_scan`, with the slow ones remembered and unfinished work allowed."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import shapely
from affine import Affine

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.guide import read_guide
from pipelines.contours.scan.options import over_saved
from pipelines.contours.scan.place import (
    Georeference,
    control_in_pixels,
    fit_control_points,
    labels_in_pixels,
    map_area,
    place_scan,
)
from pipelines.contours.scan.reading import labelled_scan, trace_image
from pipelines.contours.scan.setting import (
    MarginNotes,
    Setting,
    margin_corners,
    open_margin,
    settle_interval,
    sheet_unit,
)
from pipelines.contours.scan.sheet import Scan
from pipelines.contours.scan.trace.network import bridge_sheet, edited
from pipelines.workbench.scan.history import content_of
from terrain_io.support.errors import TerrainError
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import Correction, Edit, Label, read_edits
from terrain_io.typed.control_points import ControlPoints
from terrain_io.typed.scan_settings import ScanSettings

# In place of the remedies that name options of the command.
_REMEDIES = {
    "no-crs": "Give three or more control points, and their CRS.",
    "doubtful-heights": "Label more lines, and mend the conflicts.",
    "too-few-heights": "Label lines of two different heights.",
}


@dataclass(frozen=True, eq=False)
class Marks:
    """What the small files say, which is quick to read, and the margin, which is read once."""

    own_settings: ScanSettings  # as saved or given
    settings: ScanSettings  # the user's, with any interval and unit that the margin adds
    margin: MarginNotes
    control: ControlPoints
    placement: Georeference | None
    outline: shapely.Polygon | None
    labels: list[Label]  # in pixels, in the file's order
    edits: list[Edit]
    faults: list[str]  # what would make `terrain scan` refuse them

    @property
    def unit(self) -> str:
        return self.settings.unit or "m"


@dataclass(frozen=True, eq=False)
class Reading:
    marks: Marks
    scan: Scan
    faults: list[str]  # those of the marks, and more


class Reader:
    def __init__(self, files: ScanFiles) -> None:
        self._files, self._margin = files, open_margin(files)
        self._trace = lru_cache(2)(partial(trace_image, files.image))
        self._bridge = lru_cache(2)(lambda traced, every: bridge_sheet(self._trace(*traced), every))
        self._connect = lru_cache(3)(
            lambda traced, every, repairs: edited(self._bridge(traced, every), repairs, every)
        )
        self._place = lru_cache(1)(lambda crs, fit, _content: place_scan(files, crs, fit))
        self._fit = lru_cache(1)(
            lambda points, crs, fit: fit_control_points(ControlPoints(points, crs), fit)
        )
        self._guide = lru_cache(2)(read_guide)
        self._last_placement: Georeference | None = None

    def marks(self, given: ScanSettings) -> Marks:
        own, overruled = over_saved(self._files, given)
        files, faults, notes = self._files, [], MarginNotes(findings=overruled)
        try:
            interval, unit = settle_interval(files, own.interval, own.unit, self._margin, notes)
        except TerrainError as error:
            interval, unit = own.interval, sheet_unit(files, own.unit)
            faults.append(str(error))
        settings = replace(own, interval=interval, unit=unit)
        control = control_in_pixels(files) if files.gcps.is_file() else ControlPoints([])
        try:
            placement = self._place(settings.gcp_crs, settings.fit, content_of(files.gcps))
            if not placement:
                control = margin_corners(self._margin, settings.gcp_crs, notes)
                if control.points:
                    placement = self._fit(tuple(control.points), control.crs, settings.fit)
            self._last_placement = placement
        except TerrainError as error:
            # While control points are being mended, the last good ones hold the map area still.
            placement = None
            faults.append(str(for_page(error)))
        outline = None
        if not settings.whole_image:
            outline = map_area(files, self._last_placement) or (
                None if placement else _frame(control)
            )
        labels = labels_in_pixels(files, self._last_placement)
        edits = read_edits(files.edits) if files.edits.is_file() else []
        return Marks(own, settings, notes, control, placement, outline, labels, edits, faults)

    def read(self, marks: Marks) -> Reading:
        """Read the scan: slowly if the map area or edits are new. No interval means no heights."""
        settings, placement, faults = marks.settings, marks.placement, list(marks.faults)
        repairs = tuple(edit for edit in marks.edits if not isinstance(edit, Correction))
        network = self._connect((marks.outline, settings.colour), settings.index_every, repairs)
        unit_m, interval, guide = height_unit_m(marks.unit), settings.interval, None
        if settings.guides and placement and interval:
            try:
                guide = self._guide(settings.guides, network, placement, unit_m)
            except TerrainError as error:
                faults.append(str(error))
        setting = Setting(
            interval or 1, marks.unit, placement, marks.margin.read, marks.margin.findings
        )
        labels = marks.labels if interval else []
        scan = labelled_scan(
            self._files, network, setting, marks.outline, labels, marks.edits, guide, bool(interval)
        )
        if missed := scan.labelling.missed:
            faults.append(f"labels that are on no line must be removed: {len(missed)}")
        return Reading(marks, scan, faults)


def for_page(error: TerrainError) -> TerrainError:
    """Offer only what the page can do."""
    error.remedy = _REMEDIES.get(error.code, error.remedy)
    return error


def _frame(control: ControlPoints) -> shapely.Polygon | None:
    """Find the map area that the points will give once they fit, which saves tracing twice."""
    points = [point for point in control.points if point.enabled]
    return Georeference(Affine.identity(), "", "", "", points).frame()
