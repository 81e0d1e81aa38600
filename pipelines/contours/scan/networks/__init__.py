"""The trained neural networks that ship in the wheel, and running any ONNX model.

`planes.py` runs the line network, `strips.py` cuts the input of the number reader, and `judges.py`
runs the small networks that judge whole lines. `training/` makes the weights, and
docs/reference/scan-networks.md is their model card.
"""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

LINE_NETWORK = Path(__file__).with_name("lines.onnx")
NUMBER_NETWORK = Path(__file__).with_name("numbers.onnx")


def run_network(model: Path, *inputs: NDArray[Any]) -> list[NDArray[Any]]:
    session = open_network(model)
    names = [each.name for each in session.get_inputs()]
    return list(session.run(None, dict(zip(names, inputs, strict=True))))


def decode_ctc(probabilities: NDArray[Any], alphabet: Sequence[str]) -> str:
    """Take each frame's likeliest character, and drop the repeats and the blank, which is first."""
    best = probabilities.argmax(axis=1)
    return "".join(alphabet[code] for code in best[np.diff(best, prepend=0) != 0] if code)


@cache
def open_network(model: Path) -> Any:
    """Load a model into an onnxruntime session, once for each process."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime  # type: ignore[import-untyped]

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # `Workers` runs a tile on each core instead.
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(str(model), options, ["CPUExecutionProvider"])
