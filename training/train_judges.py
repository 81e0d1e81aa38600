"""Train the three judges, on what the line network traces from drawn sheets."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import torch
from PIL import Image
from scipy import ndimage
from torch.nn import functional

from pipelines.contours.scan import Scan
from pipelines.contours.scan.networks import open_network
from pipelines.contours.scan.networks.judges import Judge
from pipelines.contours.scan.trace.bridges import facing_ends, measure_gaps
from pipelines.contours.scan.trace.kinds import Kind, Tracing, measure_chains
from pipelines.contours.scan.trace.network import connect
from pipelines.contours.scan.trace.polylines import Polylines
from pipelines.contours.scan.trace.sightlines import Between, measure_rays
from pipelines.contours.scan.trace.strokes import Strokes
from pipelines.contours.scan.trace.tracing import find_contours, trace_paths
from terrain_io.exchange.images import read_image
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import DataError
from training.export import export_judge
from training.maps.dice import Dice
from training.maps.draw import draw_map
from training.maps.ground import Ground, random_ground
from training.maps.style import Scanner, Style, random_style
from training.materials import Materials
from training.networks import JudgeNetwork
from training.real import contour_ink
from training.restyle import reprinted
from training.truth import TrueLines

# These are rows of measures, each row's true class, and how much each row matters.
Cases: TypeAlias = tuple[Floats, Ints, Floats]
TracedMap: TypeAlias = tuple[Tracing, TrueLines]

_MAP_SHAPE = (704, 704)
_CASES_PER_MAP = 4000  # A crowded map gives no more than this, or it would drown the others.
_BATCH = 1024
_EVEN_SLOPE_SHARE = 0.15

log = logging.getLogger(__name__)


def traced_map(seed: int, materials: Materials) -> TracedMap | None:
    """Draw a map and trace it. It is None if no line is found."""
    dice = Dice(seed, 3)
    style = random_style(dice, materials.fonts)
    clutter = dice.log_uniform(0.2, 1)
    style = replace(
        style,
        labels=style.labels * clutter,
        spots=style.spots * clutter,
        names=style.names * clutter,
        scanner=Scanner() if dice.chance(0.05) else style.scanner,
    )
    gap_px = max(1, style.line_px) * dice.log_uniform(3, 45)
    ground = random_ground(dice, materials.dems, _MAP_SHAPE, gap_px)
    water_level = min(ground.water_level, float(np.quantile(ground.levels, 0.2)))
    ground = replace(ground, water_level=water_level)
    if dice.chance(_EVEN_SLOPE_SHARE):
        ground = _even_slope(ground, dice, min(gap_px, 30))
        style = _separate(style, dice) if dice.chance(0.7) else style
    drawn = draw_map(ground, style, dice)
    try:
        tracing, _, zoom = trace_paths(drawn.pixels, None, None, read_heights=False)
    except DataError:
        return None
    return (
        (tracing, TrueLines.of(ground, drawn.contours, zoom))
        if len(tracing.strokes.lines)
        else None
    )


def _even_slope(ground: Ground, dice: Dice, gap_px: float) -> Ground:
    """Smooth and tilt the ground, since real DEMs seldom give straight, even contours."""
    rows, columns = np.indices(ground.shape)
    ramp = ((columns + 1j * rows) * np.exp(1j * dice.uniform(0, 7))).real / gap_px
    forms = ndimage.gaussian_filter(ground.levels, 25) * dice.log_uniform(0.02, 1.5)
    return Ground(ramp - ramp.min() + forms)


def _separate(style: Style, dice: Dice) -> Style:
    """Keep only the contours' own plate, in black on clear film."""
    return Style(
        ink=(20, 20, 20),
        is_one_ink=True,
        line_px=dice.uniform(1.2, 2.4),
        index_weight=style.index_weight,
        wear=style.wear,
        labels=style.labels / 3,
        scanner=Scanner(is_bilevel=dice.chance(0.7)),
    )


def traced_windows(scan: Scan, materials: Materials, count: int) -> Iterator[TracedMap]:
    """Spoil windows of a real sheet that was counted well, and trace them again."""
    assert scan.ground
    dice, sheet = Dice(5), Image.fromarray(read_image(scan.files.image))
    ink, (left, top, right, bottom) = contour_ink(scan, sheet), scan.area.bounds
    for _ in range(50 * count):
        scale = dice.log_uniform(0.5, 1.1) * 1.3 / scan.network.strokes.width_px
        side_px = _MAP_SHAPE[0] / scale
        corner = dice.rng.uniform((left, top), (right - side_px, bottom - side_px))
        window, probes = (
            np.array([corner, corner + side_px]),
            corner + side_px * dice.rng.random((100, 2)),
        )
        is_sound = scan.ground.is_land & (scan.ground.fit.unconfirmed_share < 0.15)
        if not count or is_sound.ravel()[scan.ground.mesh.nearest(probes)].mean() < 0.8:
            continue
        pixels = np.asarray(
            sheet.resize(_MAP_SHAPE, Image.Resampling.LANCZOS, tuple(window.ravel().tolist()))
        )
        if dice.chance(0.8):
            pixels = reprinted(pixels, ink, dice, materials)
        with suppress(DataError):
            tracing, _, zoom = trace_paths(pixels, None, None, read_heights=False)
            if len(tracing.strokes.lines):
                count -= 1
                yield tracing, TrueLines.of_scan(scan, window, scale * zoom)


def train_judges(maps: Sequence[TracedMap], steps: int) -> None:
    """Train the judges in turn, and replace the product's files.

    Each judge works on the lines that the others have made. So the first round has only the raw
    paths, and the second has the lines of every stage.
    """
    stages = [[(tracing.strokes.lines, tracing.strokes)] for tracing, _ in maps]
    for is_first in (True, False):
        if not is_first:
            for (tracing, _), known in zip(maps, stages, strict=True):
                known += _later_stages(tracing)
        staged = [(*s, truth) for (_, truth), some in zip(maps, stages, strict=True) for s in some]
        _train(Judge.BRIDGES, 2, [_gap_cases(*each) for each in staged], steps)
        _train(Judge.KINDS, len(Kind), [_kind_cases(*each) for each in maps], steps)
        _train(Judge.RAYS, len(Between), [_ray_cases(*each) for each in staged], steps)


def _later_stages(tracing: Tracing) -> Iterator[tuple[Polylines, Strokes]]:
    try:
        network = connect(strokes := find_contours(tracing))
    except DataError:
        return
    yield from ((strokes.lines, strokes), (network.lines, network.strokes))


def _gap_cases(lines: Polylines, strokes: Strokes, truth: TrueLines) -> Cases:
    ends = facing_ends(lines, strokes.canvas(lines), strokes.width_px)
    return measure_gaps(lines, strokes, ends), truth.are_gaps(lines, ends), np.ones(len(ends))


def _kind_cases(tracing: Tracing, truth: TrueLines) -> Cases:
    chains, measures = measure_chains(tracing)
    return measures, truth.kinds_of(chains), np.sqrt(chains.lengths)


def _ray_cases(lines: Polylines, strokes: Strokes, truth: TrueLines) -> Cases:
    points, sides, measures = measure_rays(lines, strokes, strokes.canvas(lines))
    truths = truth.between(lines, points, sides)
    # A facing pools many rays, and would count the rarity of ridges and valleys once for each.
    return measures, truths, np.where(truths == Between.TURN, 3.0, 1)


def _train(judge: Judge, classes: int, cases: Sequence[Cases], steps: int) -> None:
    rng = Dice(4).rng
    kept = [(each, rng.permutation(len(each[1]))[:_CASES_PER_MAP]) for each in cases]
    measures, truths, weights = (
        torch.from_numpy(np.concatenate([each[part][rows] for each, rows in kept]))
        for part in range(3)
    )
    network = JudgeNetwork(measures, classes)
    adam = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(adam, 0.01, steps)
    for rows in torch.multinomial(weights, steps * _BATCH, replacement=True).view(steps, -1):
        loss = functional.cross_entropy(network(measures[rows]), truths[rows])
        adam.zero_grad()
        loss.backward()
        adam.step()
        schedule.step()
    log.info("%s: %d cases, last loss %.3f", judge, len(truths), loss.item())
    export_judge(network, judge.path)
    open_network.cache_clear()
