"""Read a scan by the same steps as `read_scan`, but for interactive use.

The slow steps are cached, so that a new label does not trace the sheet again. Work that is not
finished, such as too few control points, is listed as a fault instead of raising an error.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import shapely
from affine import Affine

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.label.guide import read_guide
from pipelines.contours.scan.options import merge_with_saved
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
from pipelines.contours.scan.trace.network import apply_edits, bridge_sheet
from pipelines.workbench.scan.history import read_if_exists
from terrain_io.support.errors import TerrainError
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import Correction, Edit, Label, read_edits
from terrain_io.typed.control_points import ControlPoints
from terrain_io.typed.scan_settings import ScanSettings

# These replace the remedies that name options of the command, which the page does not have.
_PAGE_REMEDIES = {
    "no-crs": "Give three or more control points, and their CRS.",
    "doubtful-heights": "Label more lines, and mend the conflicts.",
    "too-few-heights": "Label lines of two different heights.",
}


@dataclass(frozen=True, eq=False)
class ScanInputs:
    """Everything about a scan that is quick to read: the small files beside it, and its margin.

    Attributes
    ----------
    user_settings : ScanSettings
        The settings that were saved or were given on the command line.
    settings : ScanSettings
        The user's settings, completed by any interval and unit that were read from the margin.
    margin : MarginNotes
        What was read from the margin, with the warnings about it.
    control : ControlPoints
        The control points, from their file or else from the corners in the margin.
    placement : Georeference or None
        Where the scan lies on the earth, if that is known yet.
    outline : shapely.Polygon or None
        The part of the image to trace, in pixels, or None for all of it.
    labels : list of Label
        The labels, in pixels and in the order of their file.
    edits : list of Edit
        The erasures, joins and corrections.
    faults : list of str
        The reasons why `terrain scan` would refuse these inputs.
    """

    user_settings: ScanSettings
    settings: ScanSettings
    margin: MarginNotes
    control: ControlPoints
    placement: Georeference | None
    outline: shapely.Polygon | None
    labels: list[Label]
    edits: list[Edit]
    faults: list[str]

    @property
    def unit(self) -> str:
        return self.settings.unit or "m"


@dataclass(frozen=True, eq=False)
class ScanState:
    """The scan as traced and labelled from some `inputs`. `faults` includes those of the inputs."""

    inputs: ScanInputs
    scan: Scan
    faults: list[str]


class CachingReader:
    """A reader of one scan, which keeps the latest results of each slow step."""

    def __init__(self, files: ScanFiles) -> None:
        self._files, self._margin = files, open_margin(files)
        self._trace = lru_cache(2)(partial(trace_image, files.image))
        self._bridge = lru_cache(2)(
            lambda trace_arguments, index_every: bridge_sheet(
                self._trace(*trace_arguments), index_every
            )
        )
        self._connect = lru_cache(3)(
            lambda trace_arguments, index_every, repairs: apply_edits(
                self._bridge(trace_arguments, index_every), repairs, index_every
            )
        )
        # The file's content is an argument only so that a change to it misses the cache.
        self._place = lru_cache(1)(lambda crs, fit, _content: place_scan(files, crs, fit))
        self._fit = lru_cache(1)(
            lambda points, crs, fit: fit_control_points(ControlPoints(points, crs), fit)
        )
        self._guide = lru_cache(2)(read_guide)
        self._last_placement: Georeference | None = None

    def inputs(self, given: ScanSettings) -> ScanInputs:
        """Read the small files, with the `given` settings overruling the saved ones."""
        user_settings, overruled = merge_with_saved(self._files, given)
        files, faults, notes = self._files, [], MarginNotes(findings=overruled)
        try:
            interval, unit = settle_interval(
                files, user_settings.interval, user_settings.unit, self._margin, notes
            )
        except TerrainError as error:
            interval, unit = user_settings.interval, sheet_unit(files, user_settings.unit)
            faults.append(str(error))
        settings = replace(user_settings, interval=interval, unit=unit)
        control = control_in_pixels(files) if files.gcps.is_file() else ControlPoints([])
        try:
            placement = self._place(settings.gcp_crs, settings.fit, read_if_exists(files.gcps))
            if not placement:
                control = margin_corners(self._margin, settings.gcp_crs, notes)
                if control.points:
                    placement = self._fit(tuple(control.points), control.crs, settings.fit)
            self._last_placement = placement
        except TerrainError as error:
            # Until the control points fit again, the last placement keeps the outline in place.
            placement = None
            faults.append(str(with_page_remedy(error)))
        outline = None
        if not settings.whole_image:
            outline = map_area(files, self._last_placement)
            if not outline:
                outline = None if placement else _provisional_outline(control)
        labels = labels_in_pixels(files, self._last_placement)
        edits = read_edits(files.edits) if files.edits.is_file() else []
        return ScanInputs(
            user_settings=user_settings,
            settings=settings,
            margin=notes,
            control=control,
            placement=placement,
            outline=outline,
            labels=labels,
            edits=edits,
            faults=faults,
        )

    def read(self, inputs: ScanInputs) -> ScanState:
        """Trace and label the lines. This is slow only if the outline, ink or edits are new."""
        settings, placement, faults = inputs.settings, inputs.placement, list(inputs.faults)
        repairs = tuple(edit for edit in inputs.edits if not isinstance(edit, Correction))
        network = self._connect((inputs.outline, settings.colour), settings.index_every, repairs)
        unit_m, interval, guide = height_unit_m(inputs.unit), settings.interval, None
        if settings.guides and placement and interval:
            try:
                guide = self._guide(settings.guides, network, placement, unit_m)
            except TerrainError as error:
                faults.append(str(error))
        setting = Setting(
            interval or 1, inputs.unit, placement, inputs.margin.read, inputs.margin.findings
        )
        labels = inputs.labels if interval else []
        scan = labelled_scan(
            self._files,
            network,
            setting,
            inputs.outline,
            labels,
            inputs.edits,
            guide,
            bool(interval),
        )
        if missed := scan.labelling.missed:
            faults.append(f"labels that are on no line must be removed: {len(missed)}")
        return ScanState(inputs, scan, faults)


def with_page_remedy(error: TerrainError) -> TerrainError:
    """Replace an error's remedy by one that can be followed on the page."""
    error.remedy = _PAGE_REMEDIES.get(error.code, error.remedy)
    return error


def _provisional_outline(control: ControlPoints) -> shapely.Polygon | None:
    """Predict the outline that the points will give once they fit, to save tracing twice."""
    points = [point for point in control.points if point.enabled]
    return Georeference(Affine.identity(), "", "", "", points).frame()
