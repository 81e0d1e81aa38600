"""The steps from a scanned sheet's files to its labelled lines."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from typing import Any

import shapely

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.guides import find_guides
from pipelines.contours.scan.label.corrections import as_label, corrected_numbers, number_at
from pipelines.contours.scan.label.guide import Guide, read_guide
from pipelines.contours.scan.label.labelling import base_elevation, label_lines
from pipelines.contours.scan.label.screening import (
    are_off_interval,
    likely_numbers,
    reachable_numbers,
)
from pipelines.contours.scan.mesh import Heights
from pipelines.contours.scan.options import given_settings, merge_with_saved
from pipelines.contours.scan.place import labels_in_pixels, map_area, require_placement
from pipelines.contours.scan.setting import Setting, find_setting, interval_conflicts
from pipelines.contours.scan.sheet import Scan
from pipelines.contours.scan.trace.density import parse_colour
from pipelines.contours.scan.trace.network import Network, connect
from pipelines.contours.scan.trace.strokes import Strokes
from pipelines.contours.scan.trace.tracing import trace_strokes
from pipelines.contours.scan.warnings import describe_place
from pipelines.contours.scan.warp import FitKind
from pipelines.runtime.allocator import return_freed_memory
from pipelines.runtime.workers import Workers
from terrain_io.exchange.images import image_size, read_image
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.default_unit import DEFAULT_UNIT, given_unit
from terrain_io.support.errors import DataError, StrPath, naming_file_in_errors, raise_any
from terrain_io.support.findings import Finding, warning_texts
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import Correction, Edit, Label, read_edits

_MOST_MISSES_LISTED = 20


def read_scan(
    image: StrPath | ScanFiles,
    interval: float | None = None,
    *,
    unit: str = DEFAULT_UNIT,
    guides: Sequence[StrPath] = (),
    gcp_crs: str | None = None,
    colour: str | None = None,
    whole_image: bool = False,
    index_every: int | None = None,
    needs_map: bool = False,
    datum_shift: str = DEFAULT_SHIFT,
    fit: FitKind = "auto",
    read_heights: bool = True,
) -> Scan:
    """Trace the contours on a scanned map, and give them heights.

    An option that is not given is taken from the sheet's settings file. Failing that, the interval
    and the corners are read from the margin. Every small file is checked before the slow tracing.

    Parameters
    ----------
    image : str, path-like or ScanFiles
        The scan, or the scan with the files that go with it.
    interval : float, optional
        The contour interval, in `unit`.
    unit : {"m", "ft"}, optional
        The unit of the interval and the labels.
    guides : sequence of str or path-like, optional
        Coarse DEMs of the same ground. The last wins an overlap.
    gcp_crs : str, optional
        The CRS of the control points, if their file does not state it.
    colour : str, optional
        The contours' ink, such as "#b06030". By default it is measured.
    whole_image : bool, default False
        Trace the collar too.
    index_every : int, optional
        Every so many lines is an index line; 1 means none. By default it is found.
    needs_map : bool, default False
        Refuse a sheet that cannot be georeferenced, before tracing it.
    datum_shift : str, optional
        The transformation by which guides on another datum are reached.
    fit : {"auto", "affine", "projective", "spline"}, default "auto"
        The transformation to fit to the control points.
    read_heights : bool, default True
        Read the numbers that are printed on the map.

    Returns
    -------
    Scan
        The labelled lines, which give the verdict and the DEM.

    Raises
    ------
    UsageError
        If an option is wrong, or the interval is neither given nor legible.
    FormatError
        If a file is missing or cannot be read.
    DataError
        If the sheet has no contours, its control points disagree, or a click is on no line.

    Examples
    --------
    >>> scan = read_scan("sample/scan/sheet.png", 20)
    >>> scan.quality.verdict
    'good'
    """
    files = image if isinstance(image, ScanFiles) else ScanFiles.beside(image)
    given = given_settings(
        guides,
        fit,
        interval=interval,
        unit=given_unit(unit),
        gcp_crs=gcp_crs,
        colour=colour,
        whole_image=whole_image,
        index_every=index_every,
    )
    settings, overruled = merge_with_saved(files, given)
    needs_map = needs_map or bool(settings.guides)
    setting = find_setting(
        files, settings.interval, settings.unit, settings.gcp_crs, settings.fit, needs_map
    )
    setting.findings[:0] = overruled
    georeference, unit_m = setting.georeference, height_unit_m(setting.unit)
    if needs_map:
        require_placement(georeference, files)
    find_guides(settings.guides, georeference, image_size(files.image))
    labels = labels_in_pixels(files, georeference)
    edits = read_edits(files.edits) if files.edits.is_file() else []
    outline = None if settings.whole_image else map_area(files, georeference)

    strokes = trace_image(files.image, outline, settings.colour, read_heights)
    return_freed_memory()  # Later threads cannot reuse what the tracing freed.
    # Connecting keeps only one core busy, so the margin is checked meanwhile.
    jobs: list[Callable[[], Any]] = [
        partial(connect, strokes, edits, settings.index_every),
        partial(interval_conflicts, files, settings.interval, settings.unit)
        if read_heights
        else list,
    ]
    with naming_file_in_errors(files.image):
        network, conflicts = Workers().map_threads(call, jobs)
    return_freed_memory()
    setting.findings.extend(conflicts)
    guide = None
    if settings.guides and georeference:
        guide = read_guide(settings.guides, network, georeference, unit_m, datum_shift)
    scan = labelled_scan(files, network, setting, outline, labels, edits, guide, read_heights)
    _refuse_missed_clicks(scan.labelling.missed, files)
    return scan


def labelled_scan(
    files: ScanFiles,
    network: Network,
    setting: Setting,
    outline: shapely.Polygon | None,
    labels: Sequence[Label],
    edits: Sequence[Edit],
    guide: Guide | None,
    read_heights: bool = True,
) -> Scan:
    """Give the lines their heights, from the labels, the guide and the numbers that were read."""
    interval, findings = setting.interval, list(setting.findings)
    numbers = corrected_numbers(network, labels, edits, interval) if read_heights else []
    if are_off_interval(numbers, interval, base := base_elevation(labels, interval)):
        cause = f"most of the printed contour labels are off the interval of {interval:g}: check it"
        findings.append(Finding.warning("contour-conflict", cause))
    numbers = likely_numbers(numbers, interval, base, network.index_step)
    corrected_labels = {n: label for n in numbers if (label := as_label(network, n, interval))}
    numbers = [number for number in numbers if number not in corrected_labels]
    findings += [
        Finding.warning(
            "stray-click", f"the correction at {describe_place(e.place)} is on no number"
        )
        for e in edits
        if read_heights
        and isinstance(e, Correction)
        and not number_at(network.strokes.numbers, e.place)
    ]
    if guide:
        guide = guide.calibrated_by(numbers, height_unit_m(setting.unit))
    numbers = reachable_numbers(
        network.strokes, numbers, guide.posts if guide else Heights.of([]), interval
    )
    labelling = label_lines(
        network, [*labels, *corrected_labels.values()], interval, guide, numbers
    )
    return Scan(
        files=files,
        network=network,
        labelling=labelling,
        georeference=setting.georeference,
        outline=outline,
        interval=interval,
        unit_m=height_unit_m(setting.unit),
        guide=guide,
        numbers=numbers,
        margin=setting.read,
        notes=warning_texts(findings),
        early_findings=findings,
    )


def trace_image(
    image: StrPath,
    outline: shapely.Polygon | None = None,
    colour: str | None = None,
    read_heights: bool = True,
) -> Strokes:
    """Find the strokes and numbers in an image file. This is the slow step, and needs no label."""
    ink_colour = parse_colour(colour) if colour else None
    with naming_file_in_errors(image):
        return trace_strokes(read_image(image), outline, ink_colour, read_heights)


def _refuse_missed_clicks(missed: Sequence[Label], files: ScanFiles) -> None:
    errors = [
        DataError(
            f"the click at {describe_place(label.place)} is on no contour line",
            "Move it onto its line or, if it is outside the control points, use --whole-image.",
            path=files.labels,
            place=label.file_line,
            code="stray-click",
        )
        for label in missed[:_MOST_MISSES_LISTED]
    ]
    raise_any(errors, f"{len(missed)} clicks are on nothing")
