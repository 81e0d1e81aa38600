"""Tracing contours, and drawing them in the ERL report's colours."""

import math
from collections.abc import Collection, Iterable, Mapping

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
CYCLE_COLOURS = ("#00a0b4", "#ee7d10", "#22923a", "#d42a2a", "#b89b00")  # darkened, for paper

_NUDGE_M = 0.001
_MAX_VERTICES = 5_000_000
_LABEL_GAP_IN, _LEAST_LABELLED_IN = 0.8, 0.9


def parse_levels(text: str) -> list[float]:
    """Parse heights such as "150,275", among which FIRST:LAST:STEP is a run of them."""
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
    """Trace every multiple of an interval, unless that would be too many lines."""
    low_m, high_m = scene.range_m
    steps = range(math.ceil(low_m / interval_m), math.floor(high_m / interval_m) + 1)
    rises_m = sum(np.nansum(abs(np.diff(scene.heights_m, axis=axis))) for axis in (0, 1))
    if len(steps) > MAX_LEVELS or 2 * rises_m / interval_m > _MAX_VERTICES:
        raise UsageError(
            f"contours every {interval_m:g} m are too many to draw here",
            "Use a wider interval or a smaller window.",
        )
    return trace_levels(scene, [round(step * interval_m, 6) for step in steps])


def trace_levels(scene: Scene, levels_m: Iterable[float]) -> dict[float, list[Floats]]:
    """Trace lines [vertex, (x_m, y_m)] by height. A cell is four triangles about its mean.

    A line runs just below its height, so that it rings a flat top and not a flat floor; at 0 m it
    runs just above, along the coast.
    """
    grid = scene.grid
    tracer = contour_generator(grid.eastings_m, grid.northings_m, scene.heights_m, quad_as_tri=True)
    return {
        level_m: [
            np.asarray(line)
            for line in tracer.lines(level_m - (_NUDGE_M if level_m else -_NUDGE_M))
        ]
        for level_m in levels_m
    }


def cycle_step_m(interval_m: float) -> float:
    """Choose the colours' step: the report's 100 m, unless nearly all lines would be alike."""
    if interval_m <= 2:
        return 10 if interval_m >= 0.5 else 1
    return interval_m if interval_m % 500 == 0 else 100


def colour_of(level_m: float, interval_m: float, chosen_m: Collection[float] = ()) -> str:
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
    """Draw the lines on axes in kilometres, and return the entries for the key."""
    levels_by_colour: dict[str, list[float]] = {}
    for level_m in (level_m for level_m, lines in contours.items() if lines):
        levels_by_colour.setdefault(colour_of(level_m, interval_m, chosen_m), []).append(level_m)
    entries: list[Artist] = []
    plain_label = "Others" if len(levels_by_colour) > 1 else "Contours"
    for colour, levels_m in sorted(levels_by_colour.items(), key=lambda e: e[0] == PLAIN_COLOUR):
        is_plain = colour == PLAIN_COLOUR
        width = 0.4 if is_plain else 0.75 if PLAIN_COLOUR in levels_by_colour else 0.55
        width = 1.1 if colour == CHOSEN_COLOUR else width
        lines = [line / 1000 for level_m in levels_m for line in contours[level_m]]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=2))
        heights = ", ".join(f"{level_m:g}" for level_m in levels_m[:2])
        label = f"{heights}{'…' if len(levels_m) > 2 else ''} m"
        entries.append(
            Line2D([], [], color=colour, lw=1.5 * width, label=plain_label if is_plain else label)
        )
    return entries


def label_contours(
    axes: Axes,
    contours: Mapping[float, list[Floats]],
    interval_m: float,
    metres_per_inch: float,
    chosen_m: Collection[float] = (),
) -> None:
    """Write heights on the straightest stretches of the longer lines, the coloured ones first."""
    candidates = [
        (colour_of(level_m, interval_m, chosen_m) == PLAIN_COLOUR, *spot, level_m)
        for level_m, lines in contours.items()
        for line in lines
        if len(line) > 3
        for spot in _spots(line / metres_per_inch)
    ]
    edges_in = np.array([axes.get_xlim(), axes.get_ylim()]) * 1000 / metres_per_inch
    taken = np.empty((0, 2))
    for is_plain, _, x_in, y_in, angle_deg, level_m in sorted(candidates):
        at = np.array([x_in, y_in])
        gap_in = _LABEL_GAP_IN * (1.3 if is_plain else 1)
        if abs(edges_in - at[:, None]).min() > 0.2 and (np.hypot(*(taken - at).T) > gap_in).all():
            taken = np.vstack([taken, at])
            colour = "#3f66ab" if is_plain else colour_of(level_m, interval_m, chosen_m)
            x_km, y_km = at * metres_per_inch / 1000
            label = axes.text(x_km, y_km, f"{level_m:g}", zorder=3)
            label.set(ha="center", va="center", rotation=angle_deg, size=LABEL_PT - 1.5)
            label.set(color=colour, path_effects=HALO)


def _spots(line_in: Floats) -> list[tuple[float, float, float, float]]:
    """List (bend, x, y, angle in degrees) of the stretches that a label could lie on."""
    along_in = np.append(0, np.cumsum(np.hypot(*np.diff(line_in, axis=0).T)))
    if along_in[-1] < _LEAST_LABELLED_IN:
        return []
    stations_in = np.arange(0.25, along_in[-1] - 0.25, 0.4) + np.array([[-0.15], [0], [0.15]])
    x, y = (np.interp(stations_in, along_in, each) for each in line_in.T)
    bends = 1 - np.hypot(x[2] - x[0], y[2] - y[0]) / 0.3
    angles_deg = (np.degrees(np.arctan2(y[2] - y[0], x[2] - x[0])) + 90) % 180 - 90
    return [spot for spot in zip(bends, x[1], y[1], angles_deg, strict=True) if spot[0] < 0.5]
