"""A small scan of two cones, drawn so that every line's place and height is known."""

import math

from PIL import Image, ImageDraw

SIZE = 700, 400
PIXEL_M, WEST_M, NORTH_M, CRS = 5, 444_250, 5_031_000, "EPSG:26718"
INTERVAL = 20
CENTRE, RADII = (200, 200), (40, 70, 100, 130, 160)
SMALL_CENTRE, SMALL_RADII = (540, 200), (30, 60, 90)
CORNERS = [(10, 10), (690, 10), (690, 390), (10, 390)]


def height_at(radius):
    """The height of the large cone, whose rings run from 180 at the top down to 100."""
    return 180 - (radius - 40) / 30 * INTERVAL


def on_ring(radius, degrees=0, centre=CENTRE):
    angle = math.radians(degrees)
    return [centre[0] + radius * math.cos(angle), centre[1] + radius * math.sin(angle)]


def on_map(pixel):
    return WEST_M + PIXEL_M * pixel[0], NORTH_M - PIXEL_M * pixel[1]


def draw_sheet(path, small_cone=False):
    image = Image.new("L", SIZE, "white")
    for centre, radii in [(CENTRE, RADII), (SMALL_CENTRE, SMALL_RADII * small_cone)]:
        for radius in radii:
            ImageDraw.Draw(image).circle(centre, radius + 1, outline="black", width=3)
    image.save(path)
    return path


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write_corners(image, crs=CRS):
    rows = [f"{x},{y},{pixel[0]},{-pixel[1]},1" for pixel in CORNERS for x, y in [on_map(pixel)]]
    comments = [f"#CRS: {crs}"] if crs else []
    lines = [*comments, "mapX,mapY,sourceX,sourceY,enable", *rows]
    image.with_suffix(".points").write_text("\n".join(lines) + "\n")
