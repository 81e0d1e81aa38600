"""The file of origins: where each node of an output file came from, and what corrections replaced.

It is compressed with zlib, and holds a line of JSON and then little-endian 32-bit numbers. First
come the origins of every part, run-length encoded along the rows. The arrays of each part's
"corrections" and "differences" follow, with the sizes that the JSON gives.
"""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, astuple, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from pipelines.mosaic.mosaic import ReplacedNodes
from pipelines.mosaic.overlap import DifferenceMap
from pipelines.sources.base import NO_ORIGIN
from pipelines.store.outdata import round_half_up
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import FormatError

_VERSION = 1
_HEIGHTS, _CODES = 0, 1  # These are the two layers of origins.
_COPIED_FIELDS = ("place", "action", "elevation_m", "author", "date", "reason")


@dataclass(frozen=True)
class OriginMap:
    """The origins of one part of an output file.

    `heights` and `codes` are [y, x] arrays of indexes into `files`, or NO_ORIGIN. `spans` has the
    range in `files` of each source, by its place in the unit.
    """

    window: Window
    files: list[str]
    heights: Ints
    codes: Ints | None
    spans: Mapping[int, range] = field(default_factory=dict)
    replaced: Sequence[ReplacedNodes] = ()
    differences: Sequence[DifferenceMap] = ()


class NodeOrigin(NamedTuple):
    height_file: str | None
    code_file: str | None
    corrections: tuple["NodeCorrection", ...] = ()  # They are in the order that they were made.


@dataclass(frozen=True)
class NodeCorrection:
    """A correction that was made to a node.

    Attributes
    ----------
    file : str
        The file of corrections.
    place : int or str
        Its line there, or words such as "feature 3".
    action : str
        "set", "add" or "void".
    elevation_m : float or None
        The height that it set, or added.
    surface : str or None
        The name of the surface that it set.
    author, date, reason : str
        As they were typed; empty if they were not.
    replaced_m : int or None
        The node's height before it; None if that was unknown.
    replaced_surface : str
        The name of the node's surface before it.
    replaced_source : str or None
        The file that had given the height, or the surface if only that was corrected.
    """

    file: str
    place: int | str
    action: str
    elevation_m: float | None
    surface: str | None
    author: str
    date: str
    reason: str
    replaced_m: int | None
    replaced_surface: str
    replaced_source: str | None

    def renamed(self, rename: Callable[[str], str]) -> Self:
        """Apply `rename` to the files that it names."""
        source = self.replaced_source and rename(self.replaced_source)
        return replace(self, file=rename(self.file), replaced_source=source)

    def __str__(self) -> str:
        made, replaced = [], []
        if self.action == "void" or self.elevation_m is not None:
            amount = f"{self.elevation_m or 0:g} m"
            by_action = {"set": f"set to {amount}", "add": f"added {amount}", "void": "made void"}
            made.append(by_action[self.action])
            replaced.append("no height" if self.replaced_m is None else f"{self.replaced_m} m")
        if self.surface:
            made.append(f"surface set to {self.surface}")
            replaced.append(
                "no surface" if self.replaced_surface == "unknown" else self.replaced_surface
            )
        words = [
            " and ".join(made),
            self.author and f" by {self.author}",
            self.date and f" on {self.date}",
            self.reason and f": {self.reason.rstrip('.')}",
            f" ({self.file}{':' if isinstance(self.place, int) else ', '}{self.place})",
            f"; it replaced {' and '.join(replaced)}",
            self.replaced_source and f" from {self.replaced_source}",
        ]
        return "".join(filter(None, words))


def encode_origins(maps: list[OriginMap]) -> bytes:
    parts, runs, arrays = [], [], []
    for each in maps:
        layers = [
            _encode_runs(each.heights),
            _encode_runs(np.array([NO_ORIGIN]) if each.codes is None else each.codes),
        ]
        parts.append(
            {
                "window": astuple(each.window),
                "files": each.files,
                "runs": [layer.shape[1] for layer in layers],
                "sources": [(place, span.start, span.stop) for place, span in each.spans.items()],
                "corrections": [
                    {**asdict(old.correction), "file": old.origin, "nodes": old.nodes.size}
                    for old in each.replaced
                ],
                "differences": [
                    (astuple(own.window), own.block_nodes, own.blocks_m.shape)
                    for own in each.differences
                ],
            }
        )
        runs += [layer.tobytes() for layer in layers]
        for old in each.replaced:
            sources = old.height_origins if old.correction.changes_height else old.code_origins
            arrays += [array.astype("<i4") for array in (old.nodes, sources, old.codes)]
            arrays.append(round_half_up(old.heights_m).astype("<f4"))
        arrays += [own.blocks_m.round().astype("<f4") for own in each.differences]
    header = json.dumps({"version": _VERSION, "parts": parts}).encode()
    return zlib.compress(b"".join([header, b"\n", *runs, *(a.tobytes() for a in arrays)]), 1)


def origin_at(path: Path, zone: int, x: int, y: int) -> NodeOrigin:
    for part in _read_parts(path):
        if part.holds(zone, x, y):
            height_file = part.name(part.origins(_HEIGHTS, x, y))
            code_file = part.name(part.origins(_CODES, x, y))
            return NodeOrigin(height_file, code_file, tuple(_corrections_at(part, x, y)))
    return NodeOrigin(None, None)


def _corrections_at(part: "_Part", x: int, y: int) -> Iterator[NodeCorrection]:
    for fields, (nodes, origins, codes, heights) in part.corrections:
        for at in np.flatnonzero(nodes == part.flat_index(x, y)):
            old_m, surface = float(heights.view("<f4")[at]), fields["surface"]
            yield NodeCorrection(
                file=str(part.name(fields["file"])),
                surface=Surface(surface).name.lower() if surface else None,
                replaced_m=None if np.isnan(old_m) else int(old_m),
                replaced_surface=Surface(codes[at]).name.lower(),
                replaced_source=part.name(origins[at]),
                **{key: fields[key] for key in _COPIED_FIELDS},
            )


def height_sources(path: Path, zones: Ints, x: Ints, y: Ints) -> Ints:
    """Find the source of each node's height, as its place in the unit, or else NO_ORIGIN."""
    places = np.full(x.shape, NO_ORIGIN)
    for part in _read_parts(path):
        at = np.flatnonzero(part.holds(zones, x, y))
        origins = part.origins(_HEIGHTS, x[at], y[at])
        for place, start, stop in part.header.get("sources", ()):
            places[at[(origins >= start) & (origins < stop)]] = place
    return places


def difference_maps(path: Path) -> list[DifferenceMap]:
    """Read where each source differs from the ground under it, the topmost last."""
    return [each for part in _read_parts(path) for each in part.differences]


@dataclass
class _Part:
    header: dict[str, Any]
    window: Window
    runs: list[Ints]  # Each layer has a row of the runs' starts, and a row of their origins.
    corrections: list[tuple[dict[str, Any], Ints]] = field(default_factory=list)
    differences: list[DifferenceMap] = field(default_factory=list)

    def holds(self, zone: Any, x: Any, y: Any) -> Any:
        own = self.window
        return (zone == own.zone) & (own.x0 <= x) & (x < own.x1) & (own.y0 <= y) & (y < own.y1)

    def flat_index(self, x: Any, y: Any) -> Any:
        return (y - self.window.y0) * self.window.shape[1] + x - self.window.x0

    def origins(self, layer: int, x: Any, y: Any) -> Any:
        starts, values = self.runs[layer]
        return values[np.searchsorted(starts, self.flat_index(x, y), side="right") - 1]

    def name(self, origin: int) -> str | None:
        return None if origin == NO_ORIGIN else str(self.header["files"][origin])


def _read_parts(path: Path) -> list[_Part]:
    try:
        header, _, body = zlib.decompress(path.read_bytes()).partition(b"\n")
        return list(_parse(json.loads(header)["parts"], np.frombuffer(body, "<i4")))
    except (zlib.error, ValueError, KeyError) as error:
        raise FormatError(
            "is damaged", "Build again with --full.", path=path, code="damaged-file"
        ) from error


def _parse(headers: list[dict[str, Any]], numbers: Ints) -> Iterator[_Part]:
    def take(rows: int, columns: int) -> Ints:
        nonlocal numbers
        table, numbers = np.split(numbers, [rows * columns])
        return table.reshape(rows, columns)

    parts = [_Part(h, Window(*h["window"]), [take(2, n) for n in h["runs"]]) for h in headers]
    for part in parts:
        for fields in part.header.get("corrections", ()):
            part.corrections.append((fields, take(4, fields["nodes"])))
        for window, block_nodes, shape in part.header.get("differences", ()):
            blocks_m = take(*shape).view("<f4")
            part.differences.append(DifferenceMap(Window(*window), block_nodes, blocks_m))
        yield part


def _encode_runs(origins: Ints) -> Ints:
    flat = origins.ravel()
    starts = np.concatenate([[0], np.flatnonzero(flat[1:] != flat[:-1]) + 1])
    return np.array([starts, flat[starts]], "<i4")
