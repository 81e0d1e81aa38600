"""Printed heights from real USGS sheets, labelled by the surface that the product fitted there."""

import io
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
import shapely
from PIL import Image, ImageEnhance

from pipelines.contours.scan import Scan
from pipelines.contours.scan.trace.numbers import PrintedNumber
from terrain_io.exchange.images import read_image
from training.maps.dice import Dice
from training.maps.lettering import PrintedText

Print: TypeAlias = tuple[Image.Image, PrintedText]

_TEST_CROPS = Path(__file__).parents[1] / "benchmarks/printed_heights.toml"
_PATCH_FIGURES = 11  # A patch is this many figure heights across.


def cut_prints(scan: Scan, name: str) -> list[Print]:
    """Cut out the numbers that the surface bears out, and the scraps that it belies.

    None is taken from the crop of the sheet on which the reader is scored.
    """
    test_crop = shapely.box(*tomllib.loads(_TEST_CROPS.read_text())[name]["crop"])
    sheet, prints = Image.fromarray(read_image(scan.files.image)), []
    for number in scan.network.strokes.numbers:
        if (text := _true_text(scan, number)) and not shapely.contains_xy(test_crop, *number.place):
            left, top = np.rint(np.subtract(number.place, _PATCH_FIGURES * number.size_px / 2))
            side = round(_PATCH_FIGURES * number.size_px)
            printed = PrintedText(
                text=text,
                kind="other" if text == "?" else "spot" if number.is_spot else "label",
                middle=complex(*number.place) - complex(left, top),
                direction=np.exp(1j * number.angle),
                height_px=number.size_px,
                length_px=len(text) * number.size_px,
            )
            prints.append((sheet.crop((left, top, left + side, top + side)), printed))
    # Scraps far outnumber the heights, and would teach the reader to doubt all real print.
    return [each for at, each in enumerate(prints) if each[1].text != "?" or at % 4 == 0]


def _true_text(scan: Scan, number: PrintedNumber) -> str | None:
    """Give the reading that suits the ground, "?" for a scrap, or None if it cannot be told."""
    assert scan.ground
    level = scan.ground.mesh.at(scan.ground.fit.surface, np.array([number.mark or number.place]))[0]
    readings = dict([(number.value, number.confidence), *number.alternatives])
    if number.is_spot:
        if (
            number.confidence > 0.45
            and number.value >= 100
            and -1 < number.value / scan.interval - level < 8
        ):
            return f"{number.value:g}"
    else:
        step = scan.network.index_step
        value = round(level / step) * step * scan.interval
        if (
            value >= 100
            and readings.get(value, 0) > 0.06
            and abs(value / scan.interval - level) < 1.5
        ):
            return f"{value:g}"
    is_scrap = max(readings) < 100 and (number.confidence < 0.3 or level * scan.interval > 150)
    return "?" if is_scrap else None


def aged(patch: Image.Image, printed: PrintedText, dice: Dice) -> Print:
    """Vary a print's colour and sharpness, so that a few hundred go a long way."""
    for enhancer, least, most in (
        (ImageEnhance.Color, 0.2, 1.5),
        (ImageEnhance.Contrast, 0.5, 1.3),
    ):
        patch = enhancer(patch).enhance(dice.log_uniform(least, most))
    side = round(min(patch.width, _PATCH_FIGURES * dice.log_uniform(6.5, 16)))
    zoom, saved = side / patch.width, io.BytesIO()
    patch.resize((side, side)).save(saved, "JPEG", quality=dice.pick(range(55, 96)))
    scaled = replace(printed, middle=zoom * printed.middle, height_px=zoom * printed.height_px)
    return Image.open(saved).convert("RGB"), scaled
