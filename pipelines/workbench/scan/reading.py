"""The steps of `read_scan`, with the slow ones remembered and unfinished work allowed."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import shapely
from affine import Affine

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.guide import read_guide
from pipelines.contours.scan.label.labelling import check_interval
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
from pipelines.contours.scan.trace.gauge import parse_colour
from pipelines.contours.scan.trace.network import bridge_sheet, edited
from pipelines.contours.scan.warp import FitKind
from pipelines.workbench.scan.history import content_of
from terrain_io.geo.crs import frame_of
from terrain_io.support.default_unit import DEFAULT_UNIT
from terrain_io.support.errors import TerrainError
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import Edit, Label, read_edits
from terrain_io.typed.control_points import ControlPoints


@dataclass(frozen=True)
class ScanSettings:
    """What `terrain scan` takes as options, and a recipe as keys, rather than from files."""

    interval: float | None = None
    unit: str = DEFAULT_UNIT
    guides: tuple[Path, ...] = ()
    gcp_crs: str | None = None
    colour: str | None = None
    whole_image: bool = False
    index_every: int | None = None
    fit: FitKind = "auto"

    def __post_init__(self) -> None:
        if self.interval is not None:
            check_interval(self.interval)
        height_unit_m(self.unit)
        if self.gcp_crs:
            frame_of(self.gcp_crs)
        if self.colour:
            parse_colour(self.colour)

    @property
    def unit_m(self) -> float:
        return height_unit_m(self.unit)


@dataclass(frozen=True, eq=False)
class Marks:
    """What the small files say, which is quick to read, and the margin, which is read once."""

    settings: ScanSettings  # the user's, with any interval and unit that the margin adds
    margin: MarginNotes
    control: ControlPoints
    placement: Georeference | None
    outline: shapely.Polygon | None
    labels: list[Label]  # in pixels, in the file's order
    edits: list[Edit]
    faults: list[str]  # what would make `terrain scan` refuse them


@dataclass(frozen=True, eq=False)
class Reading:
    marks: Marks
    scan: Scan
    faults: list[str]  # those of the marks, and more


class Reader:
    def __init__(self, files: ScanFiles, index_every: int | None, fit: FitKind) -> None:
        self._files, self._margin = files, open_margin(files)
        self._trace = lru_cache(2)(partial(trace_image, files.image))
        self._bridge = lru_cache(2)(lambda *traced: bridge_sheet(self._trace(*traced), index_every))
        self._connect = lru_cache(3)(
            lambda outline, colour, edits: edited(self._bridge(outline, colour), edits, index_every)
        )
        self._place = lru_cache(1)(lambda crs, _content: place_scan(files, crs, fit))
        self._fit = lru_cache(1)(
            lambda points, crs: fit_control_points(ControlPoints(points, crs), fit)
        )
        self._guide = lru_cache(2)(read_guide)
        self._last_placement: Georeference | None = None

    def marks(self, settings: ScanSettings) -> Marks:
        files, faults, notes = self._files, [], MarginNotes()
        try:
            interval, unit = settle_interval(
                files, settings.interval, settings.unit, self._margin, notes
            )
            settings = replace(settings, interval=interval, unit=unit)
        except TerrainError as error:
            settings = replace(settings, unit=sheet_unit(files, settings.unit))
            faults.append(str(error))
        control = control_in_pixels(files) if files.gcps.is_file() else ControlPoints([])
        try:
            placement = self._place(settings.gcp_crs, content_of(files.gcps))
            if not placement:
                control = margin_corners(self._margin, settings.gcp_crs, notes)
                placement = (
                    self._fit(tuple(control.points), control.crs) if control.points else None
                )
            self._last_placement = placement
        except TerrainError as error:
            # While control points are being mended, the last good ones hold the map area still.
            placement = None
            faults.append(str(error))
        outline = None
        if not settings.whole_image:
            outline = map_area(files, self._last_placement) or _frame(control)
        labels = labels_in_pixels(files, self._last_placement)
        edits = read_edits(files.edits) if files.edits.is_file() else []
        return Marks(settings, notes, control, placement, outline, labels, edits, faults)

    def read(self, marks: Marks) -> Reading:
        """Read the scan: slowly if the map area or edits are new. No interval means no heights."""
        settings, placement, faults = marks.settings, marks.placement, list(marks.faults)
        network = self._connect(marks.outline, settings.colour, tuple(marks.edits))
        unit_m, interval, guide = settings.unit_m, settings.interval, None
        if settings.guides and placement and interval:
            try:
                guide = self._guide(settings.guides, network, placement, unit_m)
            except TerrainError as error:
                faults.append(str(error))
        setting = Setting(
            interval or 1, settings.unit, placement, marks.margin.read, marks.margin.findings
        )
        labels = marks.labels if interval else []
        scan = labelled_scan(
            self._files, network, setting, marks.outline, labels, marks.edits, guide, bool(interval)
        )
        if missed := scan.labelling.missed:
            faults.append(f"labels that are on no line must be removed: {len(missed)}")
        return Reading(marks, scan, faults)


def _frame(control: ControlPoints) -> shapely.Polygon | None:
    """Find the map area that the points will give once they fit, which saves tracing twice."""
    points = [point for point in control.points if point.enabled]
    return Georeference(Affine.identity(), "", "", "", points).frame()
