"""The surface that the labels give so far, shaded, and laid over the scan."""

from dataclasses import replace

import numpy as np
from affine import Affine

from pipelines.contours.scan.georeference import from_transform
from pipelines.contours.scan.sheet import Scan
from pipelines.views.shading import shaded_relief
from pipelines.workbench.files import png_of

_CELLS_ACROSS = 450
_PIXELS_ACROSS = 900
_ANY_PLACE = Affine(5, 0, 500_000, 0, -5, 5_000_000), "EPSG:32618"


def shaded_preview(scan: Scan) -> bytes:
    """A PNG with the scan's own outline. It needs no control points."""
    size = scan.network.strokes.size
    placement = scan.georeference or from_transform(*_ANY_PLACE, size)
    cell_m = max(size) * placement.pixel_m / _CELLS_ACROSS
    dem = replace(scan, georeference=placement).dem(cell_m)
    relief = np.pad(shaded_relief(dem.heights_m, None, cell_m), ((1, 1), (1, 1), (0, 0)))

    counts = [max(round(side * _PIXELS_ACROSS / max(size)), 1) for side in size]
    axes = [(np.arange(n) + 0.5) * side / n for n, side in zip(counts, size, strict=True)]
    places = placement.to_map(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    columns, rows = np.floor(~dem.transform @ tuple(places.T)).astype(int) + 1
    pixels = relief[rows.clip(0, relief.shape[0] - 1), columns.clip(0, relief.shape[1] - 1)]
    return png_of(pixels.reshape(counts[1], counts[0], 4))
