"""A small sheet drawn from a surface that is known exactly: two hills on a slope."""

from functools import cache

import contourpy
import numpy as np
import rasterio
from affine import Affine
from PIL import Image, ImageDraw, ImageFont

SIDE, MARGIN, PIXEL_M, INTERVAL = 640, 20, 5, 20
CRS = "EPSG:26718"
TO_MAP = Affine(PIXEL_M, 0, 399_900, 0, -PIXEL_M, 5_003_100)
CORNERS = [(20, 20), (620, 20), (620, 620), (20, 620)]
_FINE = 3


def height(column, row):
    def hill(at_column, at_row, spread):
        return np.exp(-((column - at_column) ** 2 + (row - at_row) ** 2) / (2 * spread**2))

    return 203 + 0.2 * column + 270 * hill(220, 250, 95) + 150 * hill(450, 450, 70)


@cache
def true_lines():
    steps = np.linspace(MARGIN, SIDE - MARGIN, 301)
    tracer = contourpy.contour_generator(steps, steps, height(*np.meshgrid(steps, steps)))
    return [(level, line) for level in range(200, 600, INTERVAL) for line in tracer.lines(level)]


def index_labels():
    return [(*line[len(line) // 3], level) for level, line in true_lines() if level % 100 == 0]


def drawn(worn=False):
    """Draw the sheet in greys, with every fifth line heavier."""
    return _drawn(worn).copy()


@cache
def _drawn(worn):
    image = Image.new("L", (SIDE * _FINE,) * 2, 255)
    pen = ImageDraw.Draw(image)
    for level, line in true_lines():
        pen.line((line * _FINE).ravel().tolist(), 0, 10 if level % 100 == 0 else 6, "curve")
    if worn:
        rng = np.random.default_rng(1)
        for level, line in true_lines():
            for at in rng.integers(len(line), size=len(line) // 150):
                pen.circle(tuple(line[at] * _FINE), 3 * _FINE, 255)
            if level == 300 and len(line) > 300:
                x, y = line[line[:, 1].argmin() if line[:, 1].min() > 40 else 200] * _FINE
                pen.rectangle((x - 40, y - 16, x + 40, y + 16), 255)
                pen.text((x, y), "300", 0, ImageFont.load_default(33), "mm", stroke_width=1)
        for speck in rng.uniform(0, SIDE * _FINE, (60, 2)):
            pen.circle(tuple(speck), _FINE, 0)
    return image.reduce(_FINE)


def bilevel(worn=False):
    return drawn(worn).point(lambda grey: 255 * (grey > 127)).convert("1")


def coloured(ink=(150, 85, 35)):
    """Draw the sheet in colour, over woodland and under a black grid and a blue river."""
    sheet = Image.new("RGB", (SIDE, SIDE), (250, 248, 240))
    ImageDraw.Draw(sheet).ellipse((100, 60, 520, 400), (205, 235, 170))
    cover = 1 - np.asarray(drawn())[..., None] / 255
    sheet = Image.fromarray(
        (np.asarray(sheet) * (1 - cover * (1 - np.divide(ink, 255)))).astype("u1")
    )
    pen = ImageDraw.Draw(sheet)
    for at in range(90, SIDE, 160):
        pen.line((at, 0, at + 5, SIDE), (20, 20, 20), 2)
        pen.line((0, at, SIDE, at - 5), (20, 20, 20), 2)
    pen.line((0, 600, 300, 420, 640, 150), (30, 140, 220), 3)
    return sheet


def save_sheet(folder, image=None, name="sheet.png", labels=None, **options):
    """Save an image, with its corners and by default its index lines' labels beside it."""
    path = folder / name
    (image or bilevel()).save(path, **options)
    ties = "".join("{},{},{},{},1\n".format(*(TO_MAP @ (c, r)), c, -r) for c, r in CORNERS)
    path.with_suffix(".points").write_text(f"#CRS: {CRS}\nmapX,mapY,pixelX,pixelY,enable\n{ties}")
    rows = "".join(
        "{},{},{}\n".format(*row) for row in (index_labels() if labels is None else labels)
    )
    path.with_suffix(".labels.csv").write_text(f"col,row,elevation\n{rows}")
    return path


def save_guide(path, transform=TO_MAP, offset_m=0):
    """Save a guide whose posts are 400 m apart."""
    rows, columns = (np.indices((8, 8)) + 0.5) * 80
    with rasterio.open(
        path, "w", "GTiff", 8, 8, 1, CRS, transform @ Affine.scale(80), "float32"
    ) as file:
        file.write(height(columns, rows) + offset_m, 1)
    return path


def dem_errors(path):
    """Give a DEM's error at every cell, or NaN where it is void."""
    with rasterio.open(path) as file:
        rows, columns = np.indices(file.shape) + 0.5
        return file.read(1) - height(*(~TO_MAP @ file.transform @ (columns, rows)))


def true_elevations(lines):
    return np.array([round(np.median(height(*line.T)) / INTERVAL) * INTERVAL for line in lines])
