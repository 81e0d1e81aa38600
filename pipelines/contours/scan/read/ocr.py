"""Finding and reading print, with PaddlePaddle's PP-OCR models."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from pipelines.contours.scan.networks import open_network, run_network
from pipelines.contours.scan.read.models import Models, find_models
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError

STRIP_ROWS = 48  # the height that the recogniser was trained on

_BATCH = 16
_TEXT_ODDS = 0.3  # of a pixel, for the detector; its own default
_MULTIPLE = 32  # of which the detector's image has its sides
_FETCH_AGAIN = "Delete its folder, and run `terrain models`."


@dataclass(frozen=True)
class Text:
    words: str
    confidence: float  # of its least sure character


def read_strips(strips: Sequence[Image.Image]) -> list[Text]:
    """Read one line of print in each image."""
    models = find_models()
    assert models
    widths = [max(16, round(STRIP_ROWS * each.width / each.height)) for each in strips]
    order = np.argsort(widths, kind="stable").tolist()
    found: dict[int, Text] = {}
    while order:
        batch = [i for i in order[:_BATCH] if widths[i] <= 1.3 * widths[order[0]]]
        order = order[len(batch) :]
        inputs = np.zeros((len(batch), 3, STRIP_ROWS, widths[batch[-1]]), np.float32)
        for planes, i in zip(inputs, batch, strict=True):
            planes[..., : widths[i]] = _planes(strips[i], (widths[i], STRIP_ROWS))
        for i, odds in zip(batch, _run(models.recogniser, inputs), strict=True):
            found[i] = _decoded(odds, _alphabet(models, odds.shape[1]))
    return [found[i] for i in range(len(strips))]


def find_print(image: Image.Image, scale: float = 1) -> list[tuple[int, int, int, int]]:
    """Find level lines of print, as (left, top, right, bottom), at `scale` times the size."""
    models = find_models()
    assert models
    columns, rows = (max(1, round(side * scale / _MULTIPLE)) * _MULTIPLE for side in image.size)
    odds = _run(models.detector, _planes(image, (columns, rows))[None])[0, 0]
    boxes = []
    for down, across in ndimage.find_objects(ndimage.label(odds > _TEXT_ODDS)[0]):
        high, wide = down.stop - down.start, across.stop - across.start
        if min(high, wide) >= 3:
            grow = 0.8 * high * wide / (high + wide)  # it marks only the core of each line
            box = across.start - grow, down.start - grow, across.stop + grow, down.stop + grow
            scaled = np.multiply(box, (image.width / columns, image.height / rows) * 2)
            left, top, right, bottom = scaled.clip(0, image.size * 2).round().astype(int).tolist()
            boxes.append((left, top, right, bottom))
    return [box for box in boxes if box[2] > box[0] and box[3] > box[1]]


def _planes(image: Image.Image, size: tuple[int, int]) -> Floats:
    resized = np.asarray(image.convert("RGB").resize(size, Image.Resampling.BICUBIC), np.float32)
    return np.asarray(resized.transpose(2, 0, 1)[::-1] / 127.5 - 1)


def _decoded(odds: Floats, alphabet: list[str]) -> Text:
    best = odds.argmax(axis=1)
    starts = np.flatnonzero(np.diff(best, prepend=-1))
    peaks = np.maximum.reduceat(odds[np.arange(len(best)), best], starts)
    read = [(alphabet[best[i]], peak) for i, peak in zip(starts, peaks, strict=True) if best[i]]
    sure = [float(peak) for character, peak in read if character.isalnum()]
    return Text("".join(character for character, _ in read).strip(), min(sure, default=0.0))


@cache
def _alphabet(models: Models, count: int) -> list[str]:
    """List what the recogniser's `count` outputs stand for."""
    notes = _session(models.recogniser).get_modelmeta().custom_metadata_map
    listed = notes.get("character", "").splitlines()
    for path in models.settings:
        import yaml

        with suppress(yaml.YAMLError, KeyError, TypeError):
            # Any other loader would take the characters 0 to 9 for numbers.
            settings = yaml.load(path.read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
            listed = settings["PostProcess"]["character_dict"]
    if len(listed) + 2 != count:
        cause = f"reads {count - 2} characters, but comes with a list of {len(listed)}"
        raise FormatError(cause, _FETCH_AGAIN, path=models.recogniser)
    return ["", *listed, " "]


def _run(model: Path, inputs: Floats) -> Floats:
    _session(model)
    return run_network(model, inputs)[0]


def _session(model: Path) -> Any:
    try:
        return open_network(model)
    except Exception as error:  # onnxruntime's errors have no common root
        raise FormatError("is no model that can be run", _FETCH_AGAIN, path=model) from error
