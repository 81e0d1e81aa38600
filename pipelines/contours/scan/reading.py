"""The steps from a scanned sheet's files to its labelled lines."""

from collections.abc import Sequence

import shapely

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.guides import find_guides
from pipelines.contours.scan.ink import parse_colour
from pipelines.contours.scan.label.guide import read_guide
from pipelines.contours.scan.label.labelling import check_interval, label_lines
from pipelines.contours.scan.place import labels_in_pixels, map_area, place_scan, require_placement
from pipelines.contours.scan.sheet import Scan, describe
from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.strokes import Strokes, trace_strokes
from terrain_io.exchange.images import image_size, read_image
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.support.default_unit import DEFAULT_UNIT, given_unit
from terrain_io.support.errors import DataError, StrPath, UsageError, naming_file, raise_any
from terrain_io.support.units import height_unit_m
from terrain_io.typed.clicks import Label, labels_unit, read_edits

_MOST_MISSES_LISTED = 20


def read_scan(
    image: StrPath | ScanFiles,
    interval: float,
    *,
    unit: str = DEFAULT_UNIT,
    guides: Sequence[StrPath] = (),
    gcp_crs: str | None = None,
    colour: str | None = None,
    whole_image: bool = False,
    index_every: int | None = None,
    needs_map: bool = False,
    datum_shift: str = DEFAULT_SHIFT,
) -> Scan:
    """Trace and label a sheet. Every small file is checked before the image is read.

    With `needs_map`, a sheet that nothing places on the map is refused at once.
    """
    files = image if isinstance(image, ScanFiles) else ScanFiles.beside(image)
    check_interval(interval)
    if index_every is not None and not 1 <= index_every <= 20:
        raise UsageError(
            f"index lines cannot come every {index_every}", "Give 2 to 20, or 1 for none."
        )
    unit_m = height_unit_m(sheet_unit(files, unit))
    georeference = place_scan(files, gcp_crs)
    if guides or needs_map:
        require_placement(georeference, files)
    find_guides(guides, georeference, image_size(files.image))
    labels = labels_in_pixels(files, georeference)
    edits = read_edits(files.edits) if files.edits.is_file() else []
    outline = None if whole_image else map_area(files, georeference)

    strokes = trace_image(files.image, outline, colour)
    with naming_file(files.image):
        network = connect(strokes, edits, index_every)
    guide = None
    if guides and georeference:
        guide = read_guide(guides, network, georeference, unit_m, datum_shift)
    labelling = label_lines(network, labels, interval, guide)
    _refuse_misses(labelling.missed, files)
    return Scan(
        files=files,
        network=network,
        labelling=labelling,
        georeference=georeference,
        outline=outline,
        interval=interval,
        unit_m=unit_m,
    )


def sheet_unit(files: ScanFiles, unit: str) -> str:
    """Choose the unit of the interval and the labels: the user's, else the labels' heading's."""
    return given_unit(unit) or labels_unit(files.labels) or "m"


def trace_image(
    image: StrPath, outline: shapely.Polygon | None = None, colour: str | None = None
) -> Strokes:
    """Trace the ink: the slow step. The result depends on these arguments alone, and pickles."""
    ink_colour = parse_colour(colour) if colour else None
    with naming_file(image):
        return trace_strokes(read_image(image), outline, ink_colour)


def _refuse_misses(missed: Sequence[Label], files: ScanFiles) -> None:
    errors = [
        DataError(
            f"the click at {describe(label.place)} is on no contour line",
            "Move it onto its line or, if it is outside the control points, use --whole-image.",
            path=files.labels,
            place=label.file_line,
        )
        for label in missed[:_MOST_MISSES_LISTED]
    ]
    raise_any(errors, f"{len(missed)} clicks are on nothing")
