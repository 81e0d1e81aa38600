"""Write the trained networks as ONNX files, with their weights in half precision."""

import io
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from pipelines.contours.scan.networks.strips import STRIP_SHAPE
from training.networks import JudgeNetwork, LineNetwork, NumberNetwork


def export_lines(network: LineNetwork, path: Path) -> None:
    example = torch.zeros((1, 64, 64, 3), dtype=torch.uint8), torch.zeros(1, 3)
    _export(network, example, {"pixels": {1: "rows", 2: "columns"}, "ink": {}}, path)


def export_numbers(network: NumberNetwork, path: Path) -> None:
    example = (torch.zeros((2, *STRIP_SHAPE, 3), dtype=torch.uint8),)
    _export(network, example, {"strips": {0: "count"}}, path)


def export_judge(network: JudgeNetwork, path: Path) -> None:
    with_softmax = torch.nn.Sequential(network, torch.nn.Softmax(1))
    _export(with_softmax, (network.mean.repeat(2, 1),), {"measures": {0: "count"}}, path)


def _export(
    network: torch.nn.Module,
    example: tuple[torch.Tensor, ...],
    inputs: dict[str, dict[int, str]],
    path: Path,
) -> None:
    saved = io.BytesIO()
    torch.onnx.export(
        network.eval(),
        example,
        saved,
        input_names=list(inputs),
        dynamic_axes=inputs,
        dynamo=False,
        opset_version=17,
    )
    model = onnx.load_from_string(saved.getvalue())
    for weights in model.graph.initializer:
        if weights.data_type == onnx.TensorProto.FLOAT:
            name, halved = weights.name, numpy_helper.to_array(weights).astype(np.float16)
            weights.CopyFrom(numpy_helper.from_array(halved, f"{name}.half"))
            widening = helper.make_node("Cast", [weights.name], [name], to=onnx.TensorProto.FLOAT)
            model.graph.node.insert(0, widening)
    for node in model.graph.node:
        node.doc_string = ""  # It would hold the paths of the machine that trained it.
    onnx.save(model, path)
