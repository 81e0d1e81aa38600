"""Finding and reading print, with the two models that come in rapidocr's wheel.

They are run directly. rapidocr itself is never imported, since it fetches whatever it misses.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from terrain_io.support.arrays import Floats

MISSING = "printed heights and the margin are not read without the extra: install crc-terrain[ocr]"
STRIP_ROWS = 48  # the height that the recogniser was trained on

_BATCH = 16
_MOST_THREADS = 2  # more gains little on strips so small
_TEXT_ODDS = 0.3  # of a pixel, for the detector; its own default
_MULTIPLE = 32  # of which the detector's image has its sides


@dataclass(frozen=True)
class Text:
    words: str
    confidence: float  # of its least sure character


def can_read() -> bool:
    return bool(find_spec("onnxruntime") and _model("rec") and _model("det"))


def read_strips(strips: Sequence[Image.Image]) -> list[Text]:
    """Read one line of print in each image."""
    widths = [max(16, round(STRIP_ROWS * each.width / each.height)) for each in strips]
    order = np.argsort(widths, kind="stable").tolist()
    found: dict[int, Text] = {}
    while order:
        batch = [i for i in order[:_BATCH] if widths[i] <= 1.3 * widths[order[0]]]
        order = order[len(batch) :]
        inputs = np.zeros((len(batch), 3, STRIP_ROWS, widths[batch[-1]]), np.float32)
        for planes, i in zip(inputs, batch, strict=True):
            planes[..., : widths[i]] = _planes(strips[i], (widths[i], STRIP_ROWS))
        found.update(zip(batch, map(_decoded, _run("rec", inputs)), strict=True))
    return [found[i] for i in range(len(strips))]


def find_print(image: Image.Image, scale: float = 1) -> list[tuple[int, int, int, int]]:
    """Find level lines of print, as (left, top, right, bottom), at `scale` times the size."""
    columns, rows = (max(1, round(side * scale / _MULTIPLE)) * _MULTIPLE for side in image.size)
    odds = _run("det", _planes(image, (columns, rows))[None])[0, 0]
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


def _decoded(odds: Floats) -> Text:
    best = odds.argmax(axis=1)
    starts = np.flatnonzero(np.diff(best, prepend=-1))
    peaks = np.maximum.reduceat(odds[np.arange(len(best)), best], starts)
    read = [(_alphabet()[best[i]], peak) for i, peak in zip(starts, peaks, strict=True) if best[i]]
    sure = [float(peak) for character, peak in read if character.isalnum()]
    return Text("".join(character for character, _ in read).strip(), min(sure, default=0.0))


@cache
def _alphabet() -> list[str]:
    listed = _session("rec").get_modelmeta().custom_metadata_map["character"]
    return ["", *listed.splitlines(), " "]


def _run(kind: str, inputs: Floats) -> Floats:
    session = _session(kind)
    return np.asarray(session.run(None, {session.get_inputs()[0].name: inputs})[0])


def _model(kind: str) -> Path | None:
    spec = find_spec("rapidocr")
    folder = Path(spec.origin).with_name("models") if spec and spec.origin else None
    return max(folder.glob(f"*_{kind}_*.onnx"), default=None) if folder else None


@cache
def _session(kind: str) -> Any:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime  # type: ignore[import-untyped]

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    options.intra_op_num_threads = int(asked) if asked.isdecimal() else _MOST_THREADS
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(str(_model(kind)), options, ["CPUExecutionProvider"])
