"""Find and read lines of print, with PaddlePaddle's PP-OCR models."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from pipelines.contours.scan.networks import decode_ctc, open_network, run_network
from pipelines.contours.scan.read.models import Models, find_models
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError

_STRIP_ROWS = 48  # The recogniser was trained on strips of this height.

_STRIPS_AT_ONCE = 16
_LEAST_TEXT_PROBABILITY = 0.3  # This is the detector's own default.
_SIDE_MULTIPLE_PX = 32  # The detector needs sides that are multiples of this.
_FETCH_AGAIN = "Delete its folder, and run `terrain models`."


def read_strips(strips: Sequence[Image.Image]) -> list[str]:
    """Read one line of print in each image."""
    models = find_models()
    assert models
    widths = [max(16, round(_STRIP_ROWS * each.width / each.height)) for each in strips]
    order = np.argsort(widths, kind="stable").tolist()
    found: dict[int, str] = {}
    while order:
        # Strips are padded to their batch's widest, so only those of similar widths go together.
        batch = [i for i in order[:_STRIPS_AT_ONCE] if widths[i] <= 1.3 * widths[order[0]]]
        order = order[len(batch) :]
        inputs = np.zeros((len(batch), 3, _STRIP_ROWS, widths[batch[-1]]), np.float32)
        for planes, i in zip(inputs, batch, strict=True):
            planes[..., : widths[i]] = _network_input(strips[i], (widths[i], _STRIP_ROWS))
        for i, probabilities in zip(batch, _run(models.recogniser, inputs), strict=True):
            found[i] = decode_ctc(probabilities, _alphabet(models, probabilities.shape[1])).strip()
    return [found[i] for i in range(len(strips))]


def find_print(image: Image.Image, scale: float = 1) -> list[tuple[int, int, int, int]]:
    """Find level lines of print, as (left, top, right, bottom), at `scale` times the size."""
    models = find_models()
    assert models
    columns, rows = (
        max(1, round(side * scale / _SIDE_MULTIPLE_PX)) * _SIDE_MULTIPLE_PX for side in image.size
    )
    probabilities = _run(models.detector, _network_input(image, (columns, rows))[None])[0, 0]
    boxes = []
    for down, across in ndimage.find_objects(
        ndimage.label(probabilities > _LEAST_TEXT_PROBABILITY)[0]
    ):
        high, wide = down.stop - down.start, across.stop - across.start
        if min(high, wide) >= 3:
            # The detector marks only the core of each line.
            grow = 0.8 * high * wide / (high + wide)
            box = across.start - grow, down.start - grow, across.stop + grow, down.stop + grow
            scaled = np.multiply(box, (image.width / columns, image.height / rows) * 2)
            left, top, right, bottom = scaled.clip(0, image.size * 2).round().astype(int).tolist()
            boxes.append((left, top, right, bottom))
    return [box for box in boxes if box[2] > box[0] and box[3] > box[1]]


def _network_input(image: Image.Image, size: tuple[int, int]) -> Floats:
    resized = np.asarray(image.convert("RGB").resize(size, Image.Resampling.BICUBIC), np.float32)
    return np.asarray(resized.transpose(2, 0, 1)[::-1] / 127.5 - 1)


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
    # The errors of onnxruntime have no common root.
    except Exception as error:
        raise FormatError("is no model that can be run", _FETCH_AGAIN, path=model) from error
