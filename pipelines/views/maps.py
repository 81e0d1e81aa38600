"""The shaded map, and what both plan views share: frame, coordinates, scale bar and north."""

import math
from collections.abc import Sequence

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from pipelines.analysis.area import Area, is_wide
from pipelines.choices import DEFAULT_DPI, Colouring
from pipelines.views.drape import drape_over
from pipelines.views.key import add_drape_key, add_north_arrow
from pipelines.views.picture import (
    HALO,
    INK,
    LABEL_PT,
    METRES_PER_INCH,
    Page,
    Picture,
    check_dpi,
    redraw_command,
    round_number,
)
from pipelines.views.scene import MAX_POSTS, Scene, describe_length, read_area
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import StrPath
from terrain_io.support.findings import Finding
from terrain_io.terrain import TerrainLike, as_terrain

FRAME_IN = 8.2, 7.6
_GRID_SPACING_M = 0.02  # on paper
_GRATICULE_COLOUR = "#33475c"
_GRATICULE_STEPS_DEG = np.array([1 / 60, 1 / 30, 1 / 12, 1 / 6, 1 / 4, 1 / 2, 1, 2, 5, 10, 20])
_POSTS_PER_PIXEL = 1.3  # more is sharper, and slower to read


def fitting_scale(scene: Scene) -> float:
    """Find the denominator of the scale at which the scene just fits the usual frame."""
    return float(max(np.divide(scene.size_m, FRAME_IN)) / METRES_PER_INCH)


def frame_at(scene: Scene, scale: float) -> tuple[float, float]:
    """Measure the frame at this scale: width and height in inches."""
    width_m, height_m = scene.size_m
    return width_m / scale / METRES_PER_INCH, height_m / scale / METRES_PER_INCH


def show_cells(axes: Axes, scene: Scene, pixels: Codes) -> None:
    """Draw an image that covers the posts' whole cells. The axes are in kilometres."""
    grid, half_m = scene.grid, scene.grid.spacing_m / 2
    west, east = (grid.eastings_m[[0, -1]] + np.array([-half_m, half_m])) / 1000
    north, south = (grid.northings_m[[0, -1]] + np.array([half_m, -half_m])) / 1000
    axes.imshow(pixels, extent=(west, east, south, north), aspect="auto", interpolation="hanning")


def finish_frame(page: Page, scene: Scene, scale: float, has_grid: bool) -> None:
    axes, grid = page.axes, scene.grid
    axes.set(xlim=grid.eastings_m[[0, -1]] / 1000, ylim=grid.northings_m[[-1, 0]] / 1000)
    for axis, name in (axes.xaxis, "Easting"), (axes.yaxis, "Northing"):
        axis.set_major_locator(MultipleLocator(round_number(_GRID_SPACING_M * scale / 1000)))
        axis.set_major_formatter("{x:.7g}")
        axis.set_label_text(f"{name} (km)", size=LABEL_PT, color=INK)
    if has_grid:
        axes.grid(color=INK, alpha=0.35, linewidth=0.4)
    _add_scale_bar(page, scale)
    if not is_wide(grid):  # or north would differ from place to place
        lat, lon = map(float, grid.to_latlon(grid.eastings_m.mean(), grid.northings_m.mean()))
        north = math.radians(grid.north_and_scale(lat, lon)[0])
        add_north_arrow(page, math.sin(north), math.cos(north))


def add_overlays(page: Page, scene: Scene, paths: Sequence[StrPath]) -> list[Finding]:
    """Draw vector files over the map, and return the warnings."""
    if not paths:
        return []
    from pipelines.views.overlays import draw_overlays

    return draw_overlays(page, scene.grid, paths)


def draw_graticule(axes: Axes, scene: Scene) -> None:
    """Draw WGS84 parallels and meridians, named at the western and southern edges."""
    grid = scene.grid
    x_m = np.linspace(grid.eastings_m[0], grid.eastings_m[-1], 80)
    y_m = np.linspace(grid.northings_m[-1], grid.northings_m[0], 80)
    lat, lon = grid.to_latlon(*np.meshgrid(x_m, y_m))
    lon = np.where(lat < 85, wrap_longitude(lon, lon[40, 40]), np.nan)  # they knot at the pole
    for degrees, letters in (lat, "NS"), (lon, "EW"):
        if np.isnan(degrees).all():
            continue
        low, high = np.nanmin(degrees), np.nanmax(degrees)
        step = _GRATICULE_STEPS_DEG[abs(np.log(_GRATICULE_STEPS_DEG * 4.5 / (high - low))).argmin()]
        tracer = contour_generator(x_m / 1000, y_m / 1000, degrees)
        for level in np.arange(math.ceil(low / step), high / step) * step:
            lines = [np.asarray(line) for line in tracer.lines(level)]
            for line in lines:
                axes.plot(*line.T, color=_GRATICULE_COLOUR, lw=0.4, alpha=0.55)
            if lines:
                _name_line(axes, max(lines, key=len), _describe_angle(level, letters))


def _name_line(axes: Axes, line: Floats, name: str) -> None:
    is_parallel = name[-1] in "NS"
    end = line[:, 0].argmin() if is_parallel else line[:, 1].argmin()
    if len(line) > 20:
        axes.annotate(
            name,
            line[end],
            (3, 2) if is_parallel else (-2, 4),
            textcoords="offset points",
            ha="left" if is_parallel else "right",
            va="bottom",
            rotation=0 if is_parallel else 90,
            size=LABEL_PT - 1,
            color=_GRATICULE_COLOUR,
            path_effects=HALO,
            annotation_clip=False,
        ).set_clip_path(axes.patch)


def _describe_angle(angle_deg: float, letters: str) -> str:
    angle_deg = (angle_deg + 180) % 360 - 180
    degrees, minutes = divmod(round(abs(angle_deg) * 60), 60)
    fraction = f"{minutes:02d}\N{PRIME}" if minutes else ""
    return f"{degrees}°{fraction}{letters[int(angle_deg < 0)]}"


def _add_scale_bar(page: Page, scale: float) -> None:
    length_m = round_number(0.75 * METRES_PER_INCH * scale)
    width_in = length_m / scale / METRES_PER_INCH
    bar = page.add_axes(page.key_left_in, page.key_top_in + 0.2, width_in, 0.06)
    bar.barh(0.5, 0.5, 1, color=INK)
    bar.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    page.write(
        page.key_left_in + width_in / 2, page.key_top_in, describe_length(length_m), ha="center"
    )
    page.key_top_in += 0.45


def draw_map(
    terrain: TerrainLike,
    area: Area | None = None,
    *,
    sample: int | None = None,
    colouring: Colouring = "surface",
    grid: bool = False,
    dpi: int = DEFAULT_DPI,
    overlays: Sequence[StrPath] = (),
) -> Picture:
    """Draw the relief of `terrain`, lit from the north-west, as a `Picture`.

    - `area` is by default the whole terrain.
    - `sample` draws every nth post; by default there is about one a pixel.
    - `colouring` is by "surface" code where there is one, or by "height".
    - `grid` adds grid lines, and `overlays` are vector files or site tables to draw on top.
    - `dpi` is from 40 to 400.

    Example:

        >>> area = Area(centre="49.3,-123.1", size_km=40)
        >>> draw_map("sample/db", area, dpi=60).save("map.png")
    """
    check_dpi(dpi)
    terrain, area = as_terrain(terrain), area or Area()
    scene = read_area(
        terrain, area, sample, min(round(_POSTS_PER_PIXEL * FRAME_IN[0] * dpi), MAX_POSTS)
    )
    options = {"sample": scene.sample, "colour": colouring, "grid": grid or None, "dpi": dpi}
    command = redraw_command(
        "map", terrain, {**area.options(terrain), **options, "overlay": list(overlays)}
    )
    scale = fitting_scale(scene)
    frame_in = frame_at(scene, scale)
    page = Page("Shaded map", terrain, scene.caption, command, frame_in, dpi)
    drape = drape_over(scene, max(frame_in) * dpi, colouring, scene.enclosure())
    show_cells(page.axes, scene, drape.colours().astype(np.uint8))
    draw_graticule(page.axes, scene)
    add_drape_key(page, drape)
    warnings = add_overlays(page, scene, overlays)
    finish_frame(page, scene, scale, grid)
    return page.finish([*scene.findings, *warnings])
