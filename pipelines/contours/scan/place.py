"""Georeferencing: where a scan lies on the map, and where its mask and labels lie on the scan.

Control points are fitted by least squares to an affine transform in a projected CRS. A photograph
or a folded sheet is first flattened by a `Warp`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from affine import Affine

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.warp import LEAST_POINTS_FOR_FIT, Warp, is_photograph
from terrain_io.exchange.contours import horizontal_crs
from terrain_io.exchange.images import embedded_placement, image_size
from terrain_io.geo.crs import frame_of, reproject
from terrain_io.geo.datums import DEFAULT_SHIFT, Datum
from terrain_io.geo.lattice import zone_of
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError, naming_file_in_errors
from terrain_io.support.findings import Finding, WithWarnings
from terrain_io.typed.clicks import Label, read_labels, read_mask
from terrain_io.typed.control_points import ControlPoint, ControlPoints, read_control_points

_LEAST_MISS_PX = 4  # A smaller residual is never blamed on one point.
_LARGEST_MISS_SHARE = 0.01  # A residual over this share of the points' spread stops the run.
_LEAST_ASPECT_RATIO = 0.02  # Points whose spread is thinner than this count as collinear.
# Points are a sheet's corners if their hull fills this share of its bounding rectangle. A lower
# share allows more skew, and crops more maps wrongly.
_RECTANGLE_SHARE = 0.93
_OFF_IMAGE_SHARE = 0.25  # The points' median may lie this share of the image beyond an edge.
_LEAST_POINTS_FOR_A_CURVE = 8  # This is two more than a quadratic needs.
# Residuals follow a curve if a quadratic leaves only this share of them. A higher share takes noise
# for a curve.
_CURVED_MISFIT = 0.2
_PROJECTION_REMEDY = (
    "Give the points in the projection that the sheet is drawn in, which its margin names."
)
# A point is left out if it misses by this many times the others' scatter. Fewer would drop points
# that are only rough.
_OUTLIER_SCATTERS = 6


class ControlPointError(DataError):
    """The control points cannot place the sheet."""

    code = "bad-control-points"


@dataclass(frozen=True, eq=False)
class Georeference(WithWarnings):
    """The transformation between an image's pixels and the map."""

    transform: Affine  # It takes a (column, row) to `transform_crs`.
    transform_crs: str
    crs: str  # This is the projected CRS that the results are in.
    given_crs: str  # This is the CRS of the user's coordinates.
    points: Sequence[ControlPoint] = ()  # Disabled points are not listed.
    residuals_m: Sequence[float] = ()  # There is one for each of `points`.
    rejected: Sequence[ControlPoint] = ()  # These outliers were left out of the fit.
    warnings: list[str] = field(default_factory=list)
    warp: Warp | None = None  # It is applied to pixels before `transform`.
    findings: list[Finding] = field(default_factory=list)

    def to_map(self, pixels: Floats) -> Floats:
        """Convert rows of (column, row) to rows of (x, y) in `crs`."""
        flat = self.warp.flatten(pixels) if self.warp else pixels
        return reproject_points(_apply(self.transform, flat), self.transform_crs, self.crs)

    def to_pixels(self, places: Floats, crs: str | None = None) -> Floats:
        """Convert `places` to pixels. They are in `crs`, by default the user's own."""
        flat = _apply(
            ~self.transform, reproject_points(places, crs or self.given_crs, self.transform_crs)
        )
        return self.warp.unflatten(flat) if self.warp else flat

    @property
    def pixel_m(self) -> float:
        """The side of a pixel on the ground."""
        origin, *steps = replace(self, warp=None).to_map(np.array([[0, 0], [1, 0], [0, 1]]))
        return math.sqrt(abs(np.linalg.det(steps - origin))) * _unit_m(self.crs)

    @property
    def rms_m(self) -> float | None:
        """The RMS residual of the points that were used; None where too few are spare to tell."""
        pairs = zip(self.points, self.residuals_m, strict=True)
        used = [miss for point, miss in pairs if point not in self.rejected]
        return math.sqrt(np.mean(np.square(used))) if len(used) > 3 else None

    def frame(self) -> shapely.Polygon | None:
        """Outline the control points in pixels, if they stand round a rectangle as corners do."""
        if len(self.points) < 4:
            return None
        pixels = np.array([point.pixel for point in self.points])
        flat = shapely.multipoints(self.warp.flatten(pixels) if self.warp else pixels).convex_hull
        is_rectangle = flat.area > _RECTANGLE_SHARE * flat.minimum_rotated_rectangle.area
        return shapely.multipoints(pixels).convex_hull if is_rectangle else None


def place_scan(
    files: ScanFiles, gcp_crs: str | None = None, fit: str | None = None
) -> Georeference | None:
    """Place a scan by its file of control points, or else its own tags or world file, if any."""
    size = image_size(files.image)
    if files.gcps.is_file():
        source, transform, control = files.gcps, None, control_in_pixels(files)
    else:
        source, (transform, control) = files.image, embedded_placement(files.image)
        if not (transform or control.points):
            return None
    with naming_file_in_errors(source):
        if transform:
            return from_transform(transform, gcp_crs or control.crs, size)
        return fit_control_points(replace(control, crs=gcp_crs or control.crs), fit)


def control_in_pixels(files: ScanFiles) -> ControlPoints:
    """Read the control points. On a georeferenced image, QGIS saves them in that image's CRS."""
    control, size = read_control_points(files.gcps), image_size(files.image)
    sources = np.array([point.source for point in control.points if point.source])
    if not len(sources):
        return control
    transform = embedded_placement(files.image)[0]
    if transform and not transform.is_degenerate:
        pixels = _apply(~transform, sources)
        if _are_on_image(pixels, size):
            pairs = zip(control.points, pixels.tolist(), strict=True)
            return replace(control, points=[replace(p, pixel=(x, y)) for p, (x, y) in pairs])
    if not _are_on_image(np.array([point.pixel for point in control.points]), size):
        raise ControlPointError(
            f"its control points lie off the image, which is {size[0]} by {size[1]} pixels",
            "If QGIS made them on a georeferenced copy, give that copy, with any world file.",
            path=files.gcps,
        )
    return control


def _are_on_image(pixels: Floats, size: tuple[int, int]) -> bool:
    return bool((abs(np.median(pixels, axis=0) / size - 0.5) <= 0.5 + _OFF_IMAGE_SHARE).all())


def require_placement(georeference: Georeference | None, files: ScanFiles) -> Georeference:
    """Return the georeference, or raise an error that says how to give one."""
    if georeference is None:
        raise DataError(
            "is not georeferenced",
            f"Give control points with --gcps, or save them as {files.gcps.name}.",
            path=files.image,
            code="no-crs",
        )
    return georeference


def map_area(files: ScanFiles, georeference: Georeference | None) -> shapely.Polygon | None:
    """Outline the map in pixels: the mask, else the control points' frame, else None for all."""
    if not files.mask.is_file():
        return georeference.frame() if georeference else None
    polygon, on_map = read_mask(files.mask)
    if not on_map:
        return polygon
    polygon = polygon.segmentize(polygon.length / 100)
    return shapely.transform(polygon, require_placement(georeference, files).to_pixels)


def labels_in_pixels(files: ScanFiles, georeference: Georeference | None) -> list[Label]:
    """Read the labels file, converting any map coordinates to pixels."""
    labels = read_labels(files.labels) if files.labels.is_file() else []
    if not (labels and labels[0].on_map):
        return labels
    places = require_placement(georeference, files).to_pixels(
        np.array([each.place for each in labels])
    )
    return [
        replace(label, place=(column, row), on_map=False)
        for label, (column, row) in zip(labels, np.nan_to_num(places).tolist(), strict=True)
    ]


def reproject_points(
    places: Floats, source_crs: str, target_crs: str, shift: str = DEFAULT_SHIFT
) -> Floats:
    """Reproject rows of (x, y)."""
    x, y = np.transpose(places)
    return np.column_stack(reproject(x, y, source_crs, target_crs, shift))


def from_transform(transform: Affine, crs: str | None, size: tuple[int, int]) -> Georeference:
    """Make the placement that a GeoTIFF or a world file gives."""
    if transform.is_degenerate:
        raise DataError(
            "its georeferencing gives pixels no size",
            "Give control points instead.",
            code="bad-crs",
        )
    crs = _require_crs(crs)
    centre = _apply(transform, np.array([size]) / 2)
    return Georeference(transform, crs, _projected_crs(crs, centre), crs)


def fit_control_points(control: ControlPoints, fit: str | None = None) -> Georeference:
    """Fit a placement. Points that the rest agree against are left out, with a warning."""
    points = [point for point in control.points if point.enabled]
    if len(points) < 3:
        raise ControlPointError(f"has {len(points)} enabled control points", "Give three or more.")
    given_crs = _require_crs(control.crs)
    pixels, given = np.array([p.pixel for p in points]), np.array([p.place for p in points])
    crs = _projected_crs(given_crs, given)
    places = reproject_points(given, given_crs, crs)
    if not np.isfinite(places).all():
        raise ControlPointError(
            "its control points are too far apart for one sheet", "Check x and y."
        )
    if not (_is_spread(pixels) and _is_spread(places)):
        raise ControlPointError(
            "its control points are collinear: they lie on one straight line",
            "Add one well off that line, such as another corner.",
        )

    if warped := _fit_warp(points, places, fit or "auto", crs, given_crs):
        return warped
    used = np.arange(len(points))
    while (bad := _find_outlier(pixels[used], places[used])) is not None:
        used = np.delete(used, bad)
    transform = _fit_affine(pixels[used], places[used])
    misses = np.hypot(*(_apply(transform, pixels) - places).T)
    is_curved = _is_curved(pixels[used], places[used], misses[used])
    kept = [points[each] for each in used]
    _refuse_poor_fit(kept, places[used], misses[used], _unit_m(crs), is_curved)

    misses_m = (misses * _unit_m(crs)).tolist()
    left_out = sorted(set(range(len(points))) - set(used))
    warnings = [
        f"control point {_describe_point(points[each])} is {misses_m[each]:.0f} m from where the"
        " others put it, and was left out"
        for each in left_out
    ]
    if is_curved and misses[used].max() > _LEAST_MISS_PX * math.sqrt(abs(transform.determinant)):
        warnings.append(
            f"{_describe_curve(misses[used].max() * _unit_m(crs))}. {_PROJECTION_REMEDY}"
        )
    if transform.determinant > 0:
        warnings.append("the control points mirror the image: check that x and y are not swapped")
    rejected = [points[each] for each in left_out]
    return Georeference(
        transform=transform,
        transform_crs=crs,
        crs=crs,
        given_crs=given_crs,
        points=points,
        residuals_m=misses_m,
        rejected=rejected,
        findings=[Finding.warning("bad-control-points", cause) for cause in warnings],
    )


def _fit_warp(
    points: Sequence[ControlPoint], places: Floats, fit: str, crs: str, given_crs: str
) -> Georeference | None:
    """Fit a warp if one was asked for, or if the points are plainly those of a photograph."""
    if len(points) < (least := LEAST_POINTS_FOR_FIT.get(fit, 0)):
        raise ControlPointError(
            f"has too few control points for a {fit} fit", f"Give {least} or more."
        )
    pixels = np.array([point.pixel for point in points])
    transform = _fit_affine(pixels, places)
    flat = _apply(~transform, places)
    miss_px = float(np.hypot(*(flat - pixels).T).max())
    misfit, warnings = miss_px / np.hypot(*pixels.std(axis=0)), []
    if fit == "auto" and miss_px > _LEAST_MISS_PX and is_photograph(pixels, places, misfit):
        fit = "projective"
        cause = "the control points show a camera's perspective, so the fit is projective"
        warnings = [Finding.warning("perspective-fit", cause)]
    if fit not in LEAST_POINTS_FOR_FIT:
        return None
    warp = Warp.fit(fit, pixels, flat)
    misses_m = np.hypot(*(_apply(transform, warp.flatten(pixels)) - places).T) * _unit_m(crs)
    return Georeference(
        transform=transform,
        transform_crs=crs,
        crs=crs,
        given_crs=given_crs,
        points=points,
        residuals_m=misses_m.tolist(),
        warp=warp,
        findings=warnings,
    )


def _require_crs(crs: str | None) -> str:
    if not crs:
        raise DataError(
            "does not say which coordinate system it is in",
            "Name it with --gcp-crs (gcp_crs in a recipe), such as EPSG:4267.",
            code="no-crs",
        )
    return horizontal_crs(crs)


def _unit_m(crs: str) -> float:
    return frame_of(crs).metres_per_unit or 1.0


def _projected_crs(crs: str, places: Floats) -> str:
    """Choose the CRS itself or, for longitudes and latitudes, their UTM zone."""
    frame = frame_of(crs)
    if not frame.is_geographic:
        return crs
    if (np.abs(places) > (frame.turn, frame.turn / 4)).any():
        raise DataError(
            "its coordinates are not longitudes and latitudes, as its CRS says",
            "Check the CRS, and that x is the longitude.",
            code="bad-crs",
        )
    datum = Datum(frame.nearest_datum)
    lon, lat = frame.to_lonlat(places[:, 0], places[:, 1], datum)
    middle = np.angle(np.exp(1j * np.radians(lon)).sum(), deg=True)
    return datum.utm_crs(int(zone_of(middle)), south=bool(lat.mean() < 0)).to_string()


def _is_spread(points: Floats) -> bool:
    """Tell whether points are well off any one straight line."""
    along, across = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(across > _LEAST_ASPECT_RATIO * along)


def _fit_affine(pixels: Floats, places: Floats) -> Affine:
    design = np.column_stack([pixels, np.ones(len(pixels))])
    return Affine(*np.linalg.lstsq(design, places)[0].T.ravel())


def _apply(transform: Affine, points: Floats) -> Floats:
    a, b, c, d, e, f = transform[:6]
    return np.asarray(points @ np.array([[a, d], [b, e]]) + (c, f))


def _find_outlier(pixels: Floats, places: Floats) -> int | None:
    """Find the point without which the rest fit best, if it misses by far more than they do."""
    if len(pixels) < 5:
        return None
    trials = []
    for left_out in range(len(pixels)):
        rest = np.delete(np.arange(len(pixels)), left_out)
        if _is_spread(pixels[rest]) and _is_spread(places[rest]):
            transform = _fit_affine(pixels[rest], places[rest])
            misses_px = np.hypot(*(_apply(~transform, places) - pixels).T)
            scatter_px = math.sqrt(np.sum(misses_px[rest] ** 2) / (len(rest) - 3))
            trials.append(
                (round(scatter_px), _distortion(transform), misses_px[left_out], left_out)
            )
    if not trials:
        return None
    scatter_px, _, miss_px, left_out = min(trials)
    return left_out if miss_px > max(_LEAST_MISS_PX, _OUTLIER_SCATTERS * scatter_px) else None


def _distortion(transform: Affine) -> float:
    """Measure how much a transform changes shapes. A scanner's is nearly 0."""
    return float(np.linalg.cond([[transform.a, transform.b], [transform.d, transform.e]]) - 1)


def _is_curved(pixels: Floats, places: Floats, misses: Floats) -> bool:
    """Tell whether the misses follow a smooth curve, as no slip of the hand does."""
    if len(pixels) < _LEAST_POINTS_FOR_A_CURVE:
        return False
    u, v = ((pixels - pixels.mean(axis=0)) / pixels.std(axis=0)).T
    design = np.column_stack([np.ones(len(u)), u, v, u * u, u * v, v * v])
    residuals = design @ np.linalg.lstsq(design, places)[0] - places
    return bool(np.linalg.norm(residuals) < _CURVED_MISFIT * np.linalg.norm(misses))


def _describe_curve(miss_m: float) -> str:
    return (
        f"the control points miss by up to {miss_m:.0f} m along a smooth curve, so the sheet seems"
        " to be in another projection than theirs"
    )


def _refuse_poor_fit(
    points: Sequence[ControlPoint], places: Floats, misses: Floats, unit_m: float, is_curved: bool
) -> None:
    """Refuse a poor fit. Four points share their misfit, so name the one that skews the map."""
    if misses.max() <= _LARGEST_MISS_SHARE * np.hypot(*places.std(axis=0)):
        return
    if is_curved:
        raise ControlPointError(_describe_curve(misses.max() * unit_m), _PROJECTION_REMEDY)
    worst = int(misses.argmax())
    if len(points) == 4:
        pixels = np.array([point.pixel for point in points])
        fits = [_fit_affine(np.delete(pixels, i, 0), np.delete(places, i, 0)) for i in range(4)]
        worst = int(np.argmin([_distortion(fit) for fit in fits]))
    raise ControlPointError(
        f"its control points disagree by up to {misses.max() * unit_m:.0f} m, and the likeliest to"
        f" be wrong is the one {_describe_point(points[worst])}",
        "Correct it, or disable it. If all are right, the sheet is in another projection, or"
        " needs --fit projective or spline.",
        place=points[worst].file_line,
    )


def _describe_point(point: ControlPoint) -> str:
    line = f" (line {point.file_line})" if point.file_line else ""
    return f"at column {point.pixel[0]:.0f}, row {point.pixel[1]:.0f}{line}"
