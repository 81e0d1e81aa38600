"""A scanned sheet from its files to labelled lines on the map, and from those to a grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from pipelines.contours.scan.cliffs import hold_near_blots
from pipelines.contours.scan.colour import parse_colour
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.georeference import Georeference, fit_control_points, from_transform
from pipelines.contours.scan.guide import read_guide
from pipelines.contours.scan.labelling import Labelling, check_interval, label_lines
from pipelines.contours.scan.network import Network, connect
from pipelines.contours.scan.polylines import Polylines
from pipelines.contours.scan.strokes import Strokes, trace_strokes
from pipelines.contours.surface.interpolate import Method, interpolate
from terrain_io.arrays import Floats
from terrain_io.errors import DataError, StrPath, UsageError, blaming, raise_any
from terrain_io.formats.contours import ContourSet
from terrain_io.formats.control_points import read_control_points
from terrain_io.formats.dem import Dem
from terrain_io.formats.edits import read_edits
from terrain_io.formats.images import embedded_placement, image_size, read_image
from terrain_io.formats.labels import Label, read_labels
from terrain_io.formats.masks import read_mask
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.rasters.opening import open_raster
from terrain_io.units import height_unit_m

_TOLERANCE_PX = 0.15
_LONGEST_TRUSTED_BRIDGE = 12  # line widths
_BLOT_REACH = 30
_MOST_MISSES_LISTED = 20


@dataclass(frozen=True, eq=False)
class Scan:
    """A traced and labelled sheet."""

    files: ScanFiles
    network: Network
    labelling: Labelling
    georeference: Georeference | None
    outline: shapely.Polygon | None  # of the map area, in pixels
    interval: float
    unit_m: float = 1.0

    def contours(self) -> ContourSet:
        """Every line on the map, with its height in metres or NaN."""
        return self._on_map(self.network.lines, self.labelling.elevations)

    def _on_map(self, lines: Polylines, elevations: Floats) -> ContourSet:
        placement = _required(self.georeference, self.files)
        shapes = shapely.linestrings(lines.points, indices=lines.owners)
        shapes = shapely.simplify(shapes, _TOLERANCE_PX, preserve_topology=False)
        points = placement.to_map(shapely.get_coordinates(shapes))
        spots = np.reshape([(*s.place, s.elevation) for s in self.labelling.spots], (-1, 3))
        return ContourSet(
            placement.crs,
            np.split(points, np.cumsum(shapely.get_num_points(shapes))[:-1]),
            elevations * self.unit_m,
            np.column_stack([placement.to_map(spots[:, :2]), spots[:, 2] * self.unit_m]),
        )

    def _drawn_contours(self) -> ContourSet:
        """Without the long bridges, which join the right ends but cut the corners between."""
        lines = self.network.lines
        is_bridge = np.isnan(lines.weights)
        stretches = np.cumsum(np.diff(is_bridge, prepend=False))
        is_long = np.bincount(stretches) > _LONGEST_TRUSTED_BRIDGE * self.network.strokes.width_px
        elevations = self.labelling.elevations[lines.owners]
        pieces = replace(lines, weights=elevations).without(is_bridge & is_long[stretches])
        return self._on_map(pieces, pieces.weights[pieces.firsts])

    def dem(self, resolution_m: float, method: Method = "smooth") -> Dem:
        """The surface through the settled lines, void where the ground is undecided."""
        placement, elevations = _required(self.georeference, self.files), self.labelling.elevations
        if len(np.unique(elevations[np.isfinite(elevations)])) < 2:
            best = self.labelling.suggestions
            where = f", such as the one at {describe(best[0].place)}" if best else ""
            raise DataError(
                "has too few heights to make a surface from",
                f"Label lines of two different heights{where}, or give a guide that shows slopes.",
                path=self.files.image,
            )
        area = self.outline or shapely.multipoints(self.network.lines.points[::16]).convex_hull
        outline = shapely.transform(area.segmentize(100), placement.to_map)
        interval_m = self.interval * self.unit_m
        dem = interpolate(
            self._drawn_contours(),
            resolution_m,
            method=method,
            outline=outline,
            interval_m=interval_m,
            trust_labels=True,
        )
        placement = replace(placement, crs=dem.crs)
        if method == "smooth":
            lines, strokes = self.network.lines, self.network.strokes
            is_drawn = np.isfinite(elevations[lines.owners] + lines.weights)
            reach_m = _BLOT_REACH * strokes.width_px * placement.pixel_m
            drawn, blots = map(placement.to_map, (lines.points[is_drawn][::2], strokes.clutter))
            hold_near_blots(dem, drawn, blots, round(reach_m / resolution_m), interval_m)
        return self._without_unknown_ground(dem, placement)

    def _without_unknown_ground(self, dem: Dem, placement: Georeference) -> Dem:
        """Void the cells that are nearer to unknown ground than to a line with a height."""
        lines, is_unknown = self.network.lines, self.labelling.is_unknown_ground
        if not is_unknown.any():
            return dem
        at = lines.every(8)
        at = at[(is_unknown | np.isfinite(self.labelling.elevations))[lines.owners[at]]]
        rows, columns = np.indices(dem.heights_m.shape) + 0.5
        centres = np.stack(dem.transform @ (columns, rows), axis=-1)
        nearest = KDTree(placement.to_map(lines.points[at])).query(centres)[1]
        is_void = is_unknown[lines.owners[at]][nearest]
        return replace(dem, heights_m=np.where(is_void, np.float32("nan"), dem.heights_m))


def read_scan(
    image: StrPath | ScanFiles,
    interval: float,
    *,
    unit: str = "m",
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
    unit_m = height_unit_m(unit)
    georeference = place_scan(files, gcp_crs)
    if guides or needs_map:
        _required(georeference, files)
    for path in guides:
        open_raster(path).close()
    labels = labels_in_pixels(files, georeference)
    edits = read_edits(files.edits) if files.edits.is_file() else []
    outline = None if whole_image else map_area(files, georeference)

    strokes = trace_image(files.image, outline, colour)
    with blaming(files.image):
        network = connect(strokes, edits, index_every)
    guide = None
    if guides and georeference:
        guide = read_guide(guides, network, georeference, unit_m, datum_shift)
    labelling = label_lines(network, labels, interval, guide)
    _refuse_misses(labelling.missed, files)
    return Scan(files, network, labelling, georeference, outline, interval, unit_m)


def trace_image(
    image: StrPath, outline: shapely.Polygon | None = None, colour: str | None = None
) -> Strokes:
    """The slow step. Its result depends on these arguments alone, and can be pickled."""
    ink_colour = parse_colour(colour) if colour else None
    with blaming(image):
        return trace_strokes(read_image(image), outline, ink_colour)


def place_scan(files: ScanFiles, gcp_crs: str | None = None) -> Georeference | None:
    """By its file of control points, or else by its own tags or world file, or else None."""
    size = image_size(files.image)
    if files.gcps.is_file():
        source, transform, control = files.gcps, None, read_control_points(files.gcps)
    else:
        source, (transform, control) = files.image, embedded_placement(files.image)
        if not (transform or control.points):
            return None
    with blaming(source):
        if transform:
            return from_transform(transform, gcp_crs or control.crs, size)
        return fit_control_points(replace(control, crs=gcp_crs or control.crs))


def map_area(files: ScanFiles, georeference: Georeference | None) -> shapely.Polygon | None:
    """In pixels: the mask, or else the control points' frame, or else None for the whole image."""
    if not files.mask.is_file():
        return georeference.frame() if georeference else None
    polygon, on_map = read_mask(files.mask)
    if not on_map:
        return polygon
    polygon = polygon.segmentize(polygon.length / 100)
    return shapely.transform(polygon, _required(georeference, files).to_pixels)


def labels_in_pixels(files: ScanFiles, georeference: Georeference | None) -> list[Label]:
    labels = read_labels(files.labels) if files.labels.is_file() else []
    if not (labels and labels[0].on_map):
        return labels
    places = _required(georeference, files).to_pixels(np.array([each.place for each in labels]))
    return [
        replace(label, place=(column, row), on_map=False)
        for label, (column, row) in zip(labels, np.nan_to_num(places).tolist(), strict=True)
    ]


def describe(place: tuple[float, float]) -> str:
    return f"column {place[0]:.0f}, row {place[1]:.0f}"


def _required(georeference: Georeference | None, files: ScanFiles) -> Georeference:
    if georeference is None:
        raise DataError(
            "is not georeferenced",
            f"Give control points with --gcps, or save them as {files.gcps.name}.",
            path=files.image,
        )
    return georeference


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
