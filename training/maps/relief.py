"""The contours' own plate: the lines, their labels and ticks, and rocks in the same ink."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from terrain_io.support.arrays import Bools, Floats, true_runs
from training.maps.ground import at
from training.maps.lettering import PrintedText
from training.maps.plate import Plate, as_points, ring
from training.maps.press import Press
from training.maps.style import BLACK

_DASHED_LINE_GAP_WIDTHS = 9  # Contours further apart get a half-interval line between them.


@dataclass
class Contours:
    """The lines as the ground has them, running on under whatever hides them in print."""

    is_band: Bools  # This marks where they are too close to be told apart, or to be drawn.
    thin: list[Floats] = field(default_factory=list)
    index: list[Floats] = field(default_factory=list)
    dashed: list[Floats] = field(default_factory=list)
    ticked: list[Floats] = field(default_factory=list)  # These are also in `thin` or `index`.


def trace_contours(press: Press) -> Contours:
    ground, style = press.ground, press.style
    closest_px = max(1.9, 1.2 * style.line_px, 3 * style.scanner.blur_px)
    if style.is_feathered:
        closest_px *= press.dice.uniform(1.1, 1.7)
    found = Contours((ground.gap_px < closest_px) & ~ground.is_water)
    is_open = (ground.gap_px > _DASHED_LINE_GAP_WIDTHS * max(1, style.line_px)) & ~ground.is_water
    lowest = math.floor(max(float(ground.levels.min()), ground.water_level))
    for level in range(lowest + 1, math.floor(ground.levels.max()) + 1):
        lines = [line for line in ground.contours(level) if len(line) > 8]
        is_index = level % style.index_step == 0 and style.index_weight > 1
        (found.index if is_index else found.thin).extend(lines)
        found.ticked += [line for line in lines if style.has_ticks and _is_depression(line)]
        for line in ground.contours(level - 0.5) if style.has_halves and is_open.any() else ():
            found.dashed += stretches(line, at(is_open, line), 40)
    return found


def stretches(line: Floats, is_kept: Bools, least_points: int = 2) -> list[Floats]:
    """Cut a line into the runs of points that are kept."""
    return [line[start:stop] for start, stop in true_runs(is_kept) if stop - start >= least_points]


def _is_depression(line: Floats) -> bool:
    """Tell a ring round lower ground by its direction, which contourpy keeps the same."""
    x, y = line.T
    return bool((line[0] == line[-1]).all() and x[:-1] @ y[1:] < x[1:] @ y[:-1])


def contour_plate(press: Press, contours: Contours) -> Floats:
    """Draw all that is in the contours' ink, and give its cover."""
    style, dice, plate = press.style, press.dice, press.plate()
    thin = contours.thin
    if style.is_feathered:
        thin = [part for line in thin for part in stretches(line, ~at(contours.is_band, line))]
    plate.stroke(thin, style.line_px)
    plate.stroke(contours.index, style.line_px * style.index_weight)
    dash_px = max(1, style.line_px) * dice.log_uniform(2, 55)
    gap_px = max(1, style.line_px, dash_px / 14) * dice.uniform(1.8, 3.5)
    plate.stroke(contours.dashed, style.line_px * dice.uniform(0.8, 1), [dash_px, gap_px])
    _draw_ticks(press, plate, contours)
    _draw_rocks(press, plate, contours)
    _draw_labels(press, plate, contours)
    cover = plate.cover
    if style.spread:
        # Ink creeps outwards where there is more of it, and fills the narrowest gaps.
        flow = dice.noise(cover.shape, 2.5) / 2 + dice.noise(cover.shape, dice.log_uniform(8, 60))
        cover = (cover + 1.5 * style.spread * flow * ndimage.gaussian_filter(cover, 0.8)).clip(0, 1)
    if style.wear:
        flaws = dice.noise(cover.shape, dice.log_uniform(1.5, 7) * max(1, style.line_px))
        cover *= (1.5 * (flaws - np.quantile(flaws[::3, ::3], style.wear)) + 0.3).clip(0, 1)
        cover *= (1 + 0.15 * dice.noise(cover.shape, 60)).clip(0, 1)
    return cover


def _ticks(press: Press, points: Floats, length_px: float | Floats) -> Floats:
    """Make short strokes that run downhill from the points."""
    uphill, starts = at(press.ground.uphill, points), points @ np.array([1, 1j])
    return as_points(np.column_stack([starts, starts - uphill / (abs(uphill) + 1e-9) * length_px]))


def print_hachures(press: Press) -> None:
    """Shade the steeper ground with fine strokes down the slope, as engravers did."""
    if not press.style.hachures:
        return
    dice, plate = press.dice, press.plate()
    points = as_points(press.places(press.count(press.style.hachures)))
    gaps_px = at(press.ground.gap_px, points)
    is_steep = (gaps_px <= np.median(gaps_px)) & ~at(press.ground.is_water, points)
    plate.stroke(_ticks(press, points[is_steep], dice.uniform(4, 9)), dice.uniform(0.3, 0.9))
    press.ink(plate.cover, dice.pick([BLACK, (110, 105, 100), press.style.ink]))


def _draw_ticks(press: Press, plate: Plate, contours: Contours) -> None:
    dice, unit_px = press.dice, max(1.0, press.style.line_px)
    spacing, length_px = round(unit_px * dice.uniform(5, 14)), unit_px * dice.uniform(2.2, 4)
    points = [line[::spacing] for line in contours.ticked]
    for _ in range(press.count(press.style.slope_ticks) if contours.thin else 0):
        line = dice.pick(contours.thin)
        points.append(line[dice.rng.integers(len(line), size=1)])
    if points:
        plate.stroke(_ticks(press, np.concatenate(points), length_px), press.style.line_px)


def _draw_rocks(press: Press, plate: Plate, contours: Contours) -> None:
    """Draw scarps with their teeth, rock hachures and sand, none of which is a contour."""
    dice, ground, unit_px = press.dice, press.ground, max(1.0, press.style.line_px)
    for middle in press.places(press.count(press.style.rocks)):
        count, spread_px = dice.pick([20, 60, 150]), dice.uniform(8, 30)
        cloud = as_points(middle + dice.rng.normal(0, spread_px, (count, 2)) @ np.array([1, 1j]))
        if dice.chance(0.3):
            plate.fill(cloud[:, None] + as_points(ring(unit_px * dice.uniform(0.5, 1), 5)))
        elif dice.chance(0.5) and ground.streams:
            gully = dice.pick(ground.streams)[: dice.pick([10, 25])]
            plate.stroke([gully], unit_px * dice.uniform(1.5, 3))
        elif dice.chance(0.5) and contours.thin:
            edge = dice.pick(contours.thin)[: dice.pick([30, 80]) : round(3 * unit_px)]
            plate.stroke(_ticks(press, edge, unit_px * dice.uniform(2, 6)), unit_px)
        else:
            plate.stroke(_ticks(press, cloud, dice.rng.uniform(2, 7, count) * unit_px), unit_px)


def _draw_labels(press: Press, plate: Plate, contours: Contours) -> None:
    style, dice, figures = press.style, press.dice, press.style.figures
    is_any = style.labels_any_line or not contours.index
    lines = [line for line in contours.index + contours.thin * is_any if len(line) > 60]
    reach, black = round(1.5 * figures.height_px), press.plate()
    is_uphill_up, margin_px = dice.chance(0.5), dice.uniform(0.05, 0.3) * figures.height_px
    for _ in range(press.count(style.labels) if lines else 0):
        line = dice.pick(lines)
        if len(line) < 4 * reach:
            continue
        middle = int(dice.rng.integers(reach, len(line) - reach))
        span = line[middle - reach : middle + reach + 1] @ np.array([1, 1j])
        chord = span[-1] - span[0]
        if abs(chord) < 0.85 * np.abs(np.diff(span)).sum():
            continue
        rise = complex(at(press.ground.uphill, line[middle]))
        is_inverted = (rise / chord).imag > 0 if is_uphill_up else chord.real < 0
        level = ndimage.map_coordinates(press.ground.levels, line[[middle], ::-1].T - 0.5, order=1)
        text = f"{round(float(level[0])) * style.interval:g}"
        outline, length_px = figures.outline(text, dice)
        direction = chord / abs(chord) * (-1 if is_inverted else 1)
        label = PrintedText(
            text=text,
            kind="label",
            middle=span.mean(),
            direction=direction,
            height_px=figures.height_px,
            length_px=length_px,
        )
        if not press.is_clear(label):
            continue
        if style.labels_clear == "all":
            plate.fill([label.box(margin_px)], ink=0)
        elif style.labels_clear == "own line":
            is_under = np.abs(line @ np.array([1, 1j]) - label.middle) < length_px / 2 + margin_px
            plate.stroke(stretches(line, is_under), style.line_px * style.index_weight + 1, ink=0)
        figures.stamp(black if style.are_labels_black else plate, outline, label)
        press.prints.append(label)
    press.ink(black.cover, BLACK)
