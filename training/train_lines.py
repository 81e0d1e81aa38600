"""Train the line network, on tiles that are drawn as the training goes."""

from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from pipelines.contours.scan.networks.planes import COARSE_PX, LINE_ZOOM, Coarse, Fine
from training.descent import descend, half_precision
from training.maps.dice import Dice
from training.maps.style import random_style
from training.materials import Materials
from training.networks import LineNetwork
from training.real import RealTiles
from training.restyle import restyled
from training.tiles import SHAPE, Tile, drawn_tile, random_map

_CROP_PX = 128
_BATCH = 6
_POOL_TILES = 1500  # Each takes 1.3 MB.
# These weigh each plane's loss against that of the centre lines.
_FINE_WEIGHTS = {Fine.INDEX: 0.2, Fine.DASHED: 0.35, Fine.BAND: 0.3, Fine.MARK: 8}
_COARSE_WEIGHTS = {Coarse.WATER: 0.08, Coarse.TICKED: 0.05, Coarse.NUMBER: 2, Coarse.SPOT: 0.02}


def train_lines(
    network: LineNetwork,
    materials: Materials,
    real: RealTiles,
    dice: Dice,
    steps: int,
    rate: float,
    checkpoint: Path,
) -> None:
    """Train the network in place, adding a new tile to the pool every third step."""
    pool = deque((_new_tile(dice, materials, real) for _ in range(150)), _POOL_TILES)

    def losses(step: int) -> Tensor:
        if step % 3 == 0:
            pool.append(_new_tile(dice, materials, real))
        crops = [_crop(dice.pick(pool), dice) for _ in range(_BATCH)]
        pixels, ink, *targets = (
            torch.from_numpy(np.stack(each)).float() for each in zip(*crops, strict=True)
        )
        with half_precision():
            outputs = network(pixels, ink)
        return _losses([each.float() for each in outputs], targets)

    descend(network, losses, steps, rate, checkpoint)


def _new_tile(dice: Dice, materials: Materials, real: RealTiles) -> Tile:
    if real.backgrounds and dice.chance(0.05):
        return real.overprinted(dice, materials)
    if real.contoured and dice.chance(0.14):
        return restyled(dice.pick(real.contoured), dice, materials)
    if real.waters and dice.chance(0.02):
        return dice.pick(real.waters)
    style = random_style(dice, materials.fonts)
    ground, drawn = random_map(dice, materials, style)
    return drawn_tile(ground, style, drawn)


def _crop(tile: Tile, dice: Dice) -> tuple[np.ndarray, ...]:
    """Cut a random window from a tile and its targets. The ink is perturbed, or withheld."""
    corner = dice.rng.integers((SHAPE[0] - _CROP_PX) // COARSE_PX + 1, size=2) * COARSE_PX

    def window(zoom: float) -> tuple[slice, ...]:
        return tuple(slice(round(at * zoom), round((at + _CROP_PX) * zoom)) for at in corner)

    ink = tile.ink * dice.log_uniform(0.75, 1.3) * dice.rng.normal(1, 0.04, 3)
    knows_ink = tile.needs_ink or dice.chance(0.8)
    return (
        tile.pixels[window(1)],
        ink * knows_ink,
        tile.lines[window(LINE_ZOOM)],
        tile.fine[:, *window(1)],
        tile.coarse[:, *window(1 / COARSE_PX)],
    )


def _losses(outputs: Sequence[Tensor], targets: Sequence[Tensor]) -> Tensor:
    (lines, fine, coarse), (true_lines, true_fine, true_coarse) = outputs, targets
    uphill = slice(Coarse.UPHILL_X, Coarse.UPHILL_Y + 1)
    boxes = slice(Coarse.MIDDLE_X, Coarse.LOG_HEIGHT + 1)
    return torch.stack(
        [
            _cross_entropy(lines, true_lines, 1.5),
            *_gaps_and_false_lines(lines, true_lines),
            *(
                w * _cross_entropy(fine[:, k], true_fine[:, k], 1 + 3 * (k == Fine.MARK))
                for k, w in _FINE_WEIGHTS.items()
            ),
            *(
                w * _cross_entropy(coarse[:, k], true_coarse[:, k], 1 + (k == Coarse.NUMBER))
                for k, w in _COARSE_WEIGHTS.items()
            ),
            0.4 * _known_mean(functional.mse_loss, coarse[:, uphill], true_coarse[:, uphill]),
            0.25 * _known_mean(_huber, coarse[:, boxes], true_coarse[:, boxes]),
            0.1 * _known_mean(_huber, coarse[:, Coarse.LOG_RISE], true_coarse[:, Coarse.LOG_RISE]),
        ]
    )


def _gaps_and_false_lines(logits: Tensor, true: Tensor) -> tuple[Tensor, Tensor]:
    """Forgive a line that is a little off its place, and so stress one that is lost or invented."""
    is_on_line = functional.pad(true[:, 1:-1, 1:-1] > 0.8, (1, 1, 1, 1))
    steps = torch.arange(-1, 2)
    around = is_on_line.flatten().nonzero() + (steps + steps[:, None] * true.shape[2]).flatten()
    gaps = functional.softplus(-logits.take(around).max(1).values).sum() / true.numel()
    is_near = true != 0
    for axis in (1, 1, 2, 2):
        is_near = is_near | is_near.roll(1, axis) | is_near.roll(-1, axis)
    return 3 * gaps, 4 * (functional.softplus(logits) * ~is_near).mean()


def _huber(found: Tensor, true: Tensor, reduction: str) -> Tensor:
    return functional.smooth_l1_loss(found, true, reduction=reduction, beta=0.2)


def _cross_entropy(logits: Tensor, true: Tensor, positive_weight: float) -> Tensor:
    def loss(found: Tensor, known: Tensor, reduction: str) -> Tensor:
        return functional.binary_cross_entropy_with_logits(
            found, known, reduction=reduction, pos_weight=torch.tensor(float(positive_weight))
        )

    return _known_mean(loss, logits, true)


def _known_mean(loss: Callable[..., Tensor], found: Tensor, true: Tensor) -> Tensor:
    """Average a loss over the targets that are not NaN."""
    is_known = ~true.isnan()
    losses = loss(found, true.nan_to_num(), reduction="none")
    return (losses * is_known).sum() / (is_known.sum() + 50)
