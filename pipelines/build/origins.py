"""Which source file gave each node its height and its code, kept as runs along the rows."""

import json
import zlib
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipelines.sources.base import NO_ORIGIN
from terrain_io.geo.lattice import Window
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError

_VERSION = 1


@dataclass(frozen=True)
class OriginMap:
    window: Window
    files: list[str]
    heights: Ints  # [y, x] -> index in `files`, or NO_ORIGIN
    codes: Ints | None


class NodeOrigin(NamedTuple):
    height_file: str | None
    code_file: str | None


def encode_origins(maps: list[OriginMap]) -> bytes:
    """Encode a line of JSON, then each map's runs as little-endian 32-bit starts and values."""
    parts, runs = [], []
    for each in maps:
        pair = [
            _runs(each.heights),
            _runs(np.array([NO_ORIGIN]) if each.codes is None else each.codes),
        ]
        counts = [layer.shape[1] for layer in pair]
        parts.append({"window": astuple(each.window), "files": each.files, "runs": counts})
        runs += [layer.tobytes() for layer in pair]
    header = json.dumps({"version": _VERSION, "parts": parts}).encode()
    return zlib.compress(b"".join([header, b"\n", *runs]), 1)


def origin_at(path: Path, zone: int, x: int, y: int) -> NodeOrigin:
    try:
        header, _, body = zlib.decompress(path.read_bytes()).partition(b"\n")
        numbers = np.frombuffer(body, "<i4")
        parts: list[Any] = json.loads(header)["parts"]
    except (zlib.error, ValueError, KeyError) as error:
        raise FormatError(
            "is damaged", "Build again with --full.", path=path, code="damaged-file"
        ) from error
    for part in parts:
        window, names = Window(*part["window"]), []
        for count in part["runs"]:
            (starts, values), numbers = numbers[: 2 * count].reshape(2, -1), numbers[2 * count :]
            node = (y - window.y0) * window.shape[1] + x - window.x0
            value = values[np.searchsorted(starts, node, side="right") - 1]
            names.append(None if value == NO_ORIGIN else part["files"][value])
        if window.overlaps(Window(zone, x, y, x + 1, y + 1)):
            return NodeOrigin(*names)
    return NodeOrigin(None, None)


def _runs(origins: Ints) -> Ints:
    flat = origins.ravel()
    starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
    return np.array([starts, flat[starts]], "<i4")
