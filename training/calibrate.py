"""Fitting the error model's weights to drawn sheets, whose true errors are known."""

import json
import logging
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from pipelines.contours.scan import Scan, ScanFiles
from pipelines.contours.scan.label.guide import read_guide
from pipelines.contours.scan.place import map_area, place_scan
from pipelines.contours.scan.quality import ERROR_WEIGHTS
from pipelines.contours.scan.reading import labelled_scan, trace_image
from pipelines.contours.scan.setting import Setting
from pipelines.contours.scan.trace.network import connect
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import DataError
from training.maps.dice import Dice
from training.maps.ground import at, random_ground
from training.maps.sheets import Sheet, sheet_shape
from training.maps.style import random_style
from training.materials import Materials

_SHEET_ROWS = 900
_NODES_PER_SCAN = 1000
# Each sign is an error of some kind, so half of it is a fair guess. Rare signs stay near that.
_USUAL_WEIGHT = 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The signs of error and the true errors, in intervals, at a sample of one scan's nodes."""

    signs: dict[str, Floats]
    errors: Floats


def random_sheet(seed: int, materials: Materials) -> Sheet:
    """Draw a sheet that is about as cluttered as real ones are, which is less than a tile."""
    dice = Dice(seed, 1)
    style = random_style(dice, materials.fonts)
    style = replace(
        style,
        figures=replace(style.figures, height_px=max(style.figures.height_px, 11)),
        labels=dice.log_uniform(0.6, 4),
        spots=style.spots / 5,
        names=style.names / 3,
        roads=style.roads / 2,
        towns=style.towns / 3,
        line_px=max(style.line_px, 0.9),
    )
    gap_px = max(1, style.line_px) * dice.log_uniform(4, 35)
    ground = random_ground(dice, materials.dems, sheet_shape(_SHEET_ROWS), gap_px)
    # The water is a lake, so it keeps to the lowest ground.
    water_level = min(ground.water_level, float(np.quantile(ground.levels, 0.15)))
    return Sheet(replace(ground, water_level=water_level), style, seed)


def save_random_guide(sheet: Sheet, path: Path) -> Path:
    """Write a guide that is as rough and as biased as DTED level 0 can be."""
    dice = Dice(sheet.seed, 2)
    return sheet.save_guide(
        path,
        offset_m=dice.rng.normal(0, 8),
        roughness=dice.log_uniform(0.01, 0.12),
        posts_across=dice.pick([6, 10, 15]),
        blur_posts=dice.uniform(0, 0.8),
    )


def scans_of(sheet: Sheet, folder: Path) -> Iterator[Scan]:
    """Read a sheet with a guide, and without it."""
    files = ScanFiles.beside(sheet.save(folder, "sheet.png"))
    placement = place_scan(files)
    assert placement
    outline = map_area(files, placement)
    network = connect(trace_image(files.image, outline))
    guide_file = save_random_guide(sheet, folder / "guide.tif")
    setting = Setting(sheet.style.interval, "m", placement)
    for guide in (read_guide([guide_file], network, placement), None):
        yield labelled_scan(files, network, setting, outline, [], [], guide)


def outcome_of(sheet: Sheet, scan: Scan) -> Outcome | None:
    """Sample a scan's signs of error and its true errors. It is None if there is no surface."""
    ground = scan.ground
    if not (ground and ground.is_land.any()):
        return None
    nodes = Dice(0).rng.choice(np.flatnonzero(ground.is_land), _NODES_PER_SCAN)
    levels = sheet.ground.levels.clip(sheet.ground.water_level)
    errors = ground.fit.surface.ravel()[nodes] - at(
        levels, ground.mesh.nodes[nodes] - sheet.margin_px
    )
    signs = {
        name: np.broadcast_to(sign, ground.mesh.shape).ravel()[nodes]
        for name, sign in ground.error_signs.items()
    }
    return Outcome(signs, errors)


def fitted_weights(outcomes: list[Outcome]) -> dict[str, float]:
    """Fit the weights to the errors node by node, and to each scan's root mean square error.

    The first part is the likelihood of Student's t, whose tails allow for miscounts. The second is
    the squared log ratio of the true error to the predicted, where an underestimate costs three
    times as much as an overestimate.
    """
    names, freedom = list(outcomes[0].signs), 4
    squares = np.array([[each.signs[name] for name in names] for each in outcomes]) ** 2
    errors = np.array([each.errors for each in outcomes])

    def variances(weights: Floats) -> Floats:
        return np.asarray(np.einsum("k,skn->sn", weights**2, squares) + 1e-4)

    def cost(weights: Floats) -> float:
        variance = variances(weights)
        surprise = (freedom + 1) * np.log1p(errors**2 / variance / freedom)
        ratios = np.log(np.mean(errors**2, axis=1) / variance.mean(axis=1)) / 2
        overall = np.where(ratios > 0, 3, 1) * ratios**2
        prior = np.sum(np.log(weights / _USUAL_WEIGHT) ** 2) * 8 / len(outcomes)
        return float(np.mean(np.log(variance) + surprise) + 4 * overall.mean() + prior)

    start = np.full(len(names), _USUAL_WEIGHT)
    weights = minimize(cost, start, bounds=[(0.01, None)] * len(names)).x
    return dict(zip(names, weights.round(3).tolist(), strict=True))


def calibrate(materials: Materials, sheets: int) -> None:
    """Fit the weights to so many drawn sheets, and replace the product's file of them."""
    outcomes = []
    for seed in range(sheets):
        sheet = random_sheet(seed, materials)
        with tempfile.TemporaryDirectory() as folder:
            try:
                outcomes += [outcome_of(sheet, scan) for scan in scans_of(sheet, Path(folder))]
            except DataError as refusal:
                log.info("sheet %d is refused: %s", seed, refusal.cause)
    if not any(outcomes):
        raise SystemExit("No sheet gave a surface to fit the error model to. Train for longer.")
    weights = fitted_weights([each for each in outcomes if each])
    ERROR_WEIGHTS.write_text(json.dumps(weights, indent=1) + "\n")
