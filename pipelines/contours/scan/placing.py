"""Where a scan lies on the map, and where its mask and labels lie on the scan."""

from dataclasses import replace

import numpy as np
import shapely

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.georeference import Georeference, fit_control_points, from_transform
from terrain_io.errors import DataError, blaming
from terrain_io.formats.control_points import read_control_points
from terrain_io.formats.images import embedded_placement, image_size
from terrain_io.formats.labels import Label, read_labels
from terrain_io.formats.masks import read_mask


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


def require_placement(georeference: Georeference | None, files: ScanFiles) -> Georeference:
    if georeference is None:
        raise DataError(
            "is not georeferenced",
            f"Give control points with --gcps, or save them as {files.gcps.name}.",
            path=files.image,
        )
    return georeference


def map_area(files: ScanFiles, georeference: Georeference | None) -> shapely.Polygon | None:
    """In pixels: the mask, or else the control points' frame, or else None for the whole image."""
    if not files.mask.is_file():
        return georeference.frame() if georeference else None
    polygon, on_map = read_mask(files.mask)
    if not on_map:
        return polygon
    polygon = polygon.segmentize(polygon.length / 100)
    return shapely.transform(polygon, require_placement(georeference, files).to_pixels)


def labels_in_pixels(files: ScanFiles, georeference: Georeference | None) -> list[Label]:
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
