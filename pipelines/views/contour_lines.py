"""Trace, draw and label contour lines, in the colours of the ERL report."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from pipelines.views.picture import HALO, LABEL_PT
from pipelines.views.scene import Scene
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import UsageError

MAX_LEVELS = 500
PLAIN_COLOUR = "#6f93d1"
CHOSEN_COLOUR = "#7b1fa2"
# These are the report's cyan, orange, green, red and yellow, darkened to show on white paper.
CYCLE_COLOURS = ("#00a0b4", "#ee7d10", "#22923a", "#d42a2a", "#b89b00")

_PLAIN_LABEL_COLOUR = "#3f66ab"
_LEVEL_OFFSET_M = 0.001
_MAX_VERTICES = 5_000_000

# Labels are placed by distances on the paper.
_LABEL_WIDTH_IN = 0.3
_LABEL_GAP_IN = 0.8
_PLAIN_LABEL_GAP_FACTOR = 1.3
_LABEL_MARGIN_IN = 0.2
_MIN_LABELLED_LINE_IN = 0.9
_CANDIDATE_SPACING_IN = 0.4
_LINE_END_MARGIN_IN = 0.25
_MAX_BEND = 0.5


class _LabelPosition(NamedTuple):
    """A place for a label. Its `bend` is 0 on a straight line, and 1 where that doubles back."""

    bend: float
    x_in: float
    y_in: float
    angle_deg: float


def parse_levels(text: str) -> list[float]:
    """Parse a list of heights such as "150,300:400:25", where FIRST:LAST:STEP is a series."""
    levels_m: list[float] = []
    for part in text.split(","):
        try:
            numbers = [float(number) for number in part.split(":")]
            first_m, last_m, step_m = numbers if len(numbers) > 1 else (*numbers, *numbers, 1)
            count = math.floor((last_m - first_m) / step_m + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 1 <= count <= MAX_LEVELS:
            cause = f"{part[:40]!r} is not a height, or a run of up to {MAX_LEVELS}"
            raise UsageError(cause, "Write levels like 150,275 or 300:400:25.")
        levels_m += [round(first_m + step * step_m, 6) for step in range(count)]
    return levels_m


def trace_contours(scene: Scene, interval_m: float) -> dict[float, list[Floats]]:
    """Trace the contours at every multiple of an interval, unless there would be too many."""
    low_m, high_m = scene.range_m
    steps = range(math.ceil(low_m / interval_m), math.floor(high_m / interval_m) + 1)
    rises_m = sum(np.nansum(abs(np.diff(scene.heights_m, axis=axis))) for axis in (0, 1))
    estimated_vertices = 2 * rises_m / interval_m
    if len(steps) > MAX_LEVELS or estimated_vertices > _MAX_VERTICES:
        raise UsageError(
            f"contours every {interval_m:g} m are too many to draw here",
            "Use a wider interval or a smaller window.",
        )
    return trace_levels(scene, [round(step * interval_m, 6) for step in steps])


def trace_levels(scene: Scene, levels_m: Iterable[float]) -> dict[float, list[Floats]]:
    """Trace the lines at each height, as arrays with an (x, y) row in metres for each vertex.

    Each cell is split into four triangles about its mean height. A line is traced just below its
    height, so that it surrounds a flat top but not a flat floor. The line at 0 m is traced just
    above instead, so that it follows the coast.
    """
    grid = scene.grid
    tracer = contour_generator(grid.eastings_m, grid.northings_m, scene.heights_m, quad_as_tri=True)
    contours = {}
    for level_m in levels_m:
        traced_m = level_m - _LEVEL_OFFSET_M if level_m else _LEVEL_OFFSET_M
        contours[level_m] = [np.asarray(line) for line in tracer.lines(traced_m)]
    return contours


def cycle_step_m(interval_m: float) -> float:
    """Choose the height between coloured contours: the report's 100 m, if the interval suits."""
    if interval_m <= 2:
        return 10 if interval_m >= 0.5 else 1
    return interval_m if interval_m % 500 == 0 else 100


def contour_colour(level_m: float, interval_m: float, chosen_m: Collection[float] = ()) -> str:
    """Choose the colour of a contour: that of a chosen level, of the cycle, or the plain one."""
    if level_m in chosen_m:
        return CHOSEN_COLOUR
    steps, rest = divmod(level_m, cycle_step_m(interval_m))
    return PLAIN_COLOUR if rest else CYCLE_COLOURS[int(steps) % len(CYCLE_COLOURS)]


def draw_contour_lines(
    axes: Axes,
    contours: Mapping[float, list[Floats]],
    interval_m: float,
    chosen_m: Collection[float] = (),
) -> list[Artist]:
    """Draw the lines on axes that are in kilometres, and return their legend entries."""
    levels_by_colour: dict[str, list[float]] = defaultdict(list)
    for level_m in contours:
        if contours[level_m]:
            levels_by_colour[contour_colour(level_m, interval_m, chosen_m)].append(level_m)
    entries: list[Artist] = []
    plain_label = "Others" if len(levels_by_colour) > 1 else "Contours"
    for colour in sorted(levels_by_colour, key=lambda colour: colour == PLAIN_COLOUR):
        levels_m, is_plain = levels_by_colour[colour], colour == PLAIN_COLOUR
        width = _line_width_pt(colour, has_plain_lines=PLAIN_COLOUR in levels_by_colour)
        lines = [line / 1000 for level_m in levels_m for line in contours[level_m]]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=2))
        heights = ", ".join(f"{level_m:g}" for level_m in levels_m[:2])
        label = f"{heights}{'…' if len(levels_m) > 2 else ''} m"
        entries.append(
            Line2D([], [], color=colour, lw=1.5 * width, label=plain_label if is_plain else label)
        )
    return entries


def _line_width_pt(colour: str, *, has_plain_lines: bool) -> float:
    if colour == CHOSEN_COLOUR:
        return 1.1
    if colour == PLAIN_COLOUR:
        return 0.4
    return 0.75 if has_plain_lines else 0.55


def label_contours(
    axes: Axes,
    contours: Mapping[float, list[Floats]],
    interval_m: float,
    metres_per_inch: float,
    chosen_m: Collection[float] = (),
) -> None:
    """Write heights along the contours, greedily, keeping the labels apart.

    Coloured lines are labelled before plain ones, and straight stretches before bent ones.
    """
    candidates = [
        (contour_colour(level_m, interval_m, chosen_m) == PLAIN_COLOUR, position, level_m)
        for level_m, lines in contours.items()
        for line in lines
        if len(line) > 3
        for position in _label_positions(line / metres_per_inch)
    ]
    edges_in = np.array([axes.get_xlim(), axes.get_ylim()]) * 1000 / metres_per_inch
    placed_in = np.empty((0, 2))
    for is_plain, position, level_m in sorted(candidates):
        xy_in = np.array([position.x_in, position.y_in])
        gap_in = _LABEL_GAP_IN * (_PLAIN_LABEL_GAP_FACTOR if is_plain else 1)
        is_clear_of_frame = abs(edges_in - xy_in[:, None]).min() > _LABEL_MARGIN_IN
        if is_clear_of_frame and (np.hypot(*(placed_in - xy_in).T) > gap_in).all():
            placed_in = np.vstack([placed_in, xy_in])
            colour = contour_colour(level_m, interval_m, chosen_m)
            x_km, y_km = xy_in * metres_per_inch / 1000
            label = axes.text(x_km, y_km, f"{level_m:g}", zorder=3)
            label.set(ha="center", va="center", rotation=position.angle_deg, size=LABEL_PT - 1.5)
            label.set(color=_PLAIN_LABEL_COLOUR if is_plain else colour, path_effects=HALO)


def _label_positions(line_in: Floats) -> list[_LabelPosition]:
    """List the stretches of a line that are straight enough to carry a label."""
    along_in = np.append(0, np.cumsum(np.hypot(*np.diff(line_in, axis=0).T)))
    if along_in[-1] < _MIN_LABELLED_LINE_IN:
        return []
    last_in = along_in[-1] - _LINE_END_MARGIN_IN
    middles_in = np.arange(_LINE_END_MARGIN_IN, last_in, _CANDIDATE_SPACING_IN)
    start_middle_end_in = middles_in + _LABEL_WIDTH_IN * np.array([[-0.5], [0], [0.5]])
    x, y = (np.interp(start_middle_end_in, along_in, each) for each in line_in.T)
    bends = 1 - np.hypot(x[2] - x[0], y[2] - y[0]) / _LABEL_WIDTH_IN
    upright_deg = (np.degrees(np.arctan2(y[2] - y[0], x[2] - x[0])) + 90) % 180 - 90
    positions = map(_LabelPosition, bends, x[1], y[1], upright_deg)
    return [position for position in positions if position.bend < _MAX_BEND]
