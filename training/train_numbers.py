"""Train the number reader, on strips cut roughly from maps that are crowded with print."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional

from pipelines.contours.scan.networks.strips import ALPHABET, cut_strip
from terrain_io.exchange.images import Pixels
from training.descent import descend, half_precision
from training.maps.dice import Dice
from training.maps.lettering import PrintedText
from training.maps.style import random_style
from training.materials import Materials
from training.networks import NumberNetwork
from training.real_prints import Print, aged
from training.tiles import SHAPE, random_map

_BATCH = 48
_REAL_PER_BATCH = 6


def train_numbers(
    network: NumberNetwork,
    materials: Materials,
    real: Sequence[Print],
    dice: Dice,
    steps: int,
    rate: float,
    checkpoint: Path,
) -> None:
    """Train the network in place, drawing a new map every third step."""
    pool = [each for _ in range(60) for each in _new_prints(dice, materials)]

    def losses(step: int) -> Tensor:
        if step % 3 == 0:
            pool.extend(_new_prints(dice, materials))
        # The square root favours the newer prints, which have been seen less often.
        chosen = (len(pool) * np.sqrt(dice.rng.random(_BATCH - _REAL_PER_BATCH))).astype(int)
        prints = [pool[at] for at in chosen]
        prints += [aged(*dice.pick(real), dice) for _ in range(_REAL_PER_BATCH)]
        strips, texts = zip(*(_example(*each, dice) for each in prints), strict=True)
        with half_precision():
            logits = network(torch.from_numpy(np.stack(strips)))
        frames = logits.float().log_softmax(2).transpose(0, 1)
        wanted = torch.tensor([ALPHABET.index(each) for text in texts for each in text])
        lengths = [len(frames)] * _BATCH, list(map(len, texts))
        return functional.ctc_loss(frames, wanted, *lengths, reduction="sum")[None] / _BATCH

    descend(network, losses, steps, rate, checkpoint)


def _new_prints(dice: Dice, materials: Materials) -> list[Print]:
    """Draw a map, and pair it with each word or number that lies wholly on it."""
    style = replace(random_style(dice, materials.fonts), labels=45, spots=20, names=4)
    # Print that nobody could read teaches little.
    if dice.chance(0.85):
        scanner = replace(
            style.scanner,
            blur_px=min(style.scanner.blur_px, style.figures.height_px / 18),
            pixel_px=min(style.scanner.pixel_px, style.figures.height_px / 6.5),
        )
        style = replace(style, towns=0, wear=0, rocks=0, symbols=style.symbols / 4, scanner=scanner)
        style = replace(style, roads=style.roads / 2, tints=min(style.tints, 1))
    drawn = random_map(dice, materials, style)[1]
    image = Image.fromarray(drawn.pixels)
    return [
        (image, each)
        for each in drawn.prints
        if (each.box(1) > 0).all() and (each.box(1) < SHAPE[0]).all()
    ]


def _example(image: Image.Image, printed: PrintedText, dice: Dice) -> tuple[Pixels, str]:
    """Cut a strip with the errors of place, angle and size that the line network makes."""
    middle, direction, height_px = printed.middle, printed.direction, printed.height_px
    text = "?" if printed.kind == "other" else printed.text.replace(",", ".").rstrip("T")
    if dice.chance(0.04):
        middle, text = middle + 3j * height_px * direction * dice.pick([1, -1]), "?"
    elif printed.kind != "spot" and dice.chance(0.2):
        direction, text = -direction, "?"
    middle += direction * height_px * complex(*dice.rng.normal(0, (0.35, 0.11)))
    direction *= np.exp(1j * dice.rng.normal(0, 0.08))
    return cut_strip(image, middle, direction, height_px * np.exp(dice.rng.normal(0, 0.11))), text
