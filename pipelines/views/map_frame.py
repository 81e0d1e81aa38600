"""Draw what the shaded map and the contour plot share: frame, coordinates, scale and north."""

import math
from collections.abc import Sequence

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from pipelines.analysis.area import is_wide
from pipelines.views.legend import add_north_arrow
from pipelines.views.picture import HALO, INK, LABEL_PT, METRES_PER_INCH, Page, round_number
from pipelines.views.scene import Scene, describe_length
from terrain_io.geo.lattice import wrap_longitude
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.errors import StrPath
from terrain_io.support.findings import Finding

FRAME_IN = 8.2, 7.6

_GRID_SPACING_ON_PAPER_M = 0.02
_SCALE_BAR_IN = 0.75
_GRATICULE_COLOUR = "#33475c"
_GRATICULE_STEPS_DEG = np.array([1 / 60, 1 / 30, 1 / 12, 1 / 6, 1 / 4, 1 / 2, 1, 2, 5, 10, 20])
_GRATICULE_LINES_WANTED = 4.5
# The graticule is traced as the contours of latitude and longitude on a mesh of this size.
_MESH_SIDE_POINTS = 80
# Meridians are left out nearer the pole, where they converge.
_MAX_MERIDIAN_LATITUDE_DEG = 85


def fitting_scale(scene: Scene) -> float:
    """Find the denominator of the scale at which the scene just fits `FRAME_IN`."""
    return float(max(np.divide(scene.size_m, FRAME_IN)) / METRES_PER_INCH)


def frame_size_in(scene: Scene, scale: float) -> tuple[float, float]:
    """Compute the width and the height of the scene on paper, at a scale of 1 to `scale`."""
    width_m, height_m = scene.size_m
    return width_m / scale / METRES_PER_INCH, height_m / scale / METRES_PER_INCH


def show_cells(axes: Axes, scene: Scene, pixels: Codes) -> None:
    """Draw an image that covers the whole cell round each post, on axes in kilometres."""
    grid, half_m = scene.grid, scene.grid.spacing_m / 2
    west, east = (grid.eastings_m[[0, -1]] + np.array([-half_m, half_m])) / 1000
    north, south = (grid.northings_m[[0, -1]] + np.array([half_m, -half_m])) / 1000
    axes.imshow(pixels, extent=(west, east, south, north), aspect="auto", interpolation="hanning")


def finish_frame(page: Page, scene: Scene, scale: float, has_grid: bool) -> None:
    """Add the coordinates, any grid lines, the scale bar and the north arrow."""
    axes, grid = page.axes, scene.grid
    axes.set(xlim=grid.eastings_m[[0, -1]] / 1000, ylim=grid.northings_m[[-1, 0]] / 1000)
    step_km = round_number(_GRID_SPACING_ON_PAPER_M * scale / 1000)
    for axis, name in (axes.xaxis, "Easting"), (axes.yaxis, "Northing"):
        axis.set_major_locator(MultipleLocator(step_km))
        axis.set_major_formatter("{x:.7g}")
        axis.set_label_text(f"{name} (km)", size=LABEL_PT, color=INK)
    if has_grid:
        axes.grid(color=INK, alpha=0.35, linewidth=0.4)
    _add_scale_bar(page, scale)
    if not is_wide(grid):  # On a wide area, north differs from place to place.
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
    x_m = np.linspace(grid.eastings_m[0], grid.eastings_m[-1], _MESH_SIDE_POINTS)
    y_m = np.linspace(grid.northings_m[-1], grid.northings_m[0], _MESH_SIDE_POINTS)
    lat, lon = grid.to_latlon(*np.meshgrid(x_m, y_m))
    middle_lon = lon[_MESH_SIDE_POINTS // 2, _MESH_SIDE_POINTS // 2]
    lon = np.where(lat < _MAX_MERIDIAN_LATITUDE_DEG, wrap_longitude(lon, middle_lon), np.nan)
    for degrees, letters in (lat, "NS"), (lon, "EW"):
        if np.isnan(degrees).all():
            continue
        low, high = np.nanmin(degrees), np.nanmax(degrees)
        misfits = abs(np.log(_GRATICULE_STEPS_DEG * _GRATICULE_LINES_WANTED / (high - low)))
        step = _GRATICULE_STEPS_DEG[misfits.argmin()]
        tracer = contour_generator(x_m / 1000, y_m / 1000, degrees)
        for level in np.arange(math.ceil(low / step), high / step) * step:
            lines = [np.asarray(line) for line in tracer.lines(level)]
            for line in lines:
                axes.plot(*line.T, color=_GRATICULE_COLOUR, lw=0.4, alpha=0.55)
            if lines:
                _label_graticule_line(axes, max(lines, key=len), _format_degrees(level, letters))


def _label_graticule_line(axes: Axes, line: Floats, name: str) -> None:
    """Label a parallel at its western end, or a meridian at its southern end."""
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


def _format_degrees(angle_deg: float, letters: str) -> str:
    """Write an angle with the first of two `letters` if it is positive, and else the second."""
    angle_deg = (angle_deg + 180) % 360 - 180
    degrees, minutes = divmod(round(abs(angle_deg) * 60), 60)
    fraction = f"{minutes:02d}\N{PRIME}" if minutes else ""
    return f"{degrees}°{fraction}{letters[int(angle_deg < 0)]}"


def _add_scale_bar(page: Page, scale: float) -> None:
    length_m = round_number(_SCALE_BAR_IN * METRES_PER_INCH * scale)
    width_in = length_m / scale / METRES_PER_INCH
    bar = page.add_axes(page.legend_left_in, page.legend_top_in + 0.2, width_in, 0.06)
    bar.barh(0.5, 0.5, 1, color=INK)
    bar.set(xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    middle_in = page.legend_left_in + width_in / 2
    page.write(middle_in, page.legend_top_in, describe_length(length_m), ha="center")
    page.legend_top_in += 0.45
