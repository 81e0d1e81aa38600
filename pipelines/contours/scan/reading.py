"""The steps from a scanned sheet's files to its labelled lines."""

from collections.abc import Sequence

import shapely

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.guides import find_guides
from pipelines.contours.scan.label.corrections import as_label, corrected_numbers, number_at
from pipelines.contours.scan.label.guide import Guide, read_guide
from pipelines.contours.scan.label.labelling import label_lines
from pipelines.contours.scan.label.printed import near_guide
from pipelines.contours.scan.options import given_settings, over_saved
from pipelines.contours.scan.place import labels_in_pixels, map_area, require_placement
from pipelines.contours.scan.setting import Setting, find_setting
from pipelines.contours.scan.sheet import Scan
from pipelines.contours.scan.trace.gauge import parse_colour
from pipelines.contours.scan.trace.network import Network, connect
from pipelines.contours.scan.trace.strokes import Strokes, trace_strokes
from pipelines.contours.scan.warnings import describe
from pipelines.contours.scan.warp import FitKind
from pipelines.runtime.allocator import return_freed_memory
from terrain_io.exchange.images import image_size, read_image
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.default_unit import DEFAULT_UNIT, given_unit
from terrain_io.support.errors import DataError, StrPath, naming_file, raise_any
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
    """Trace and label a sheet. Every small file is checked before the lines are traced.

    `image` is a path, or `ScanFiles` to name the files that go with it. `interval` and the labels
    are in `unit`, "m" or "ft". An option that is not given is taken from the sheet's settings file,
    and failing that an interval or a placing is read from the margin.
    `gcp_crs` names the control points' CRS, and `fit` is "auto", "affine", "projective" or
    "spline". With `needs_map`, a sheet that nothing places on the map is refused at once.

    `guides` are coarse DEMs, reached through `datum_shift`. `colour` names the contours' ink, such
    as "#b06030", and `index_every` how often a line is heavy; both are otherwise found.
    `whole_image` traces the collar too, and `read_heights` reads the numbers printed on the map.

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
    used, overruled = over_saved(files, given)
    needs_map = needs_map or bool(used.guides)
    setting = find_setting(
        files, used.interval, used.unit, used.gcp_crs, used.fit, needs_map, read_heights
    )
    setting.findings[:0] = overruled
    georeference, unit_m = setting.georeference, height_unit_m(setting.unit)
    if needs_map:
        require_placement(georeference, files)
    find_guides(used.guides, georeference, image_size(files.image))
    labels = labels_in_pixels(files, georeference)
    edits = read_edits(files.edits) if files.edits.is_file() else []
    outline = None if used.whole_image else map_area(files, georeference)

    strokes = trace_image(files.image, outline, used.colour, read_heights)
    return_freed_memory()  # the threads below cannot reuse it
    with naming_file(files.image):
        network = connect(strokes, edits, used.index_every)
    guide = None
    if used.guides and georeference:
        guide = read_guide(used.guides, network, georeference, unit_m, datum_shift)
    scan = labelled_scan(files, network, setting, outline, labels, edits, guide, read_heights)
    _refuse_misses(scan.labelling.missed, files)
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
    typed = {n: label for n in numbers if (label := as_label(network, n, interval))}
    numbers = [number for number in numbers if number not in typed]
    findings += [
        Finding.warning("stray-click", f"the correction at {describe(e.place)} is on no number")
        for e in edits
        if read_heights
        and isinstance(e, Correction)
        and not number_at(network.strokes.numbers, e.place)
    ]
    if guide:
        guide = guide.checked_by(numbers, height_unit_m(setting.unit))
        numbers = near_guide(numbers, guide.posts, interval)
    labelling = label_lines(network, [*labels, *typed.values()], interval, guide, numbers)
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
    """Trace the ink: the slow step. The result depends on these arguments alone, and pickles."""
    ink_colour = parse_colour(colour) if colour else None
    with naming_file(image):
        return trace_strokes(read_image(image), outline, ink_colour, read_heights)


def _refuse_misses(missed: Sequence[Label], files: ScanFiles) -> None:
    errors = [
        DataError(
            f"the click at {describe(label.place)} is on no contour line",
            "Move it onto its line or, if it is outside the control points, use --whole-image.",
            path=files.labels,
            place=label.file_line,
            code="stray-click",
        )
        for label in missed[:_MOST_MISSES_LISTED]
    ]
    raise_any(errors, f"{len(missed)} clicks are on nothing")
