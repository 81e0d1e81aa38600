"""The `correction` source: points and polygons that change what the earlier sources give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
import shapely

from pipelines.sources.base import NO_ORIGIN, NodeEdit, Patch
from pipelines.sources.clip import Clip, overlaps
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, Paths, SourceOptions
from terrain_io.exchange.corrections import read_corrections
from terrain_io.exchange.vector_archives import dataset_of, may_hold_vectors, vector_inputs
from terrain_io.exchange.vectors import is_table
from terrain_io.geo.crs import WGS84
from terrain_io.geo.datums import Datum, in_north_america
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.geo.regions import Outline
from terrain_io.geo.targets import NO_ZONE, Target, ZoneTarget
from terrain_io.support.arrays import Floats, Ints
from terrain_io.support.errors import DataError, TerrainError, raise_any
from terrain_io.typed.corrections import GroundCorrection
from terrain_io.typed.sites import MAX_FAULTS

_MAX_LAT_DEG = 84


class PlacedCorrection(NamedTuple):
    """A correction, with the windows that it covers on a target. A point's is a single node."""

    correction: GroundCorrection
    file: str
    shape: shapely.Geometry
    """Its points or polygons, in WGS84 degrees."""
    windows: tuple[Window, ...]

    @property
    def is_point(self) -> bool:
        return self.shape.geom_type in ("Point", "MultiPoint")


@dataclass(frozen=True)
class Corrections:
    """A source whose patches hold edits in place of values. It applies its own clip."""

    placed: tuple[PlacedCorrection, ...]
    parts: dict[str, tuple[str, ...]]
    """The files that are read for each file of corrections, such as a shapefile's .dbf."""
    clip: Clip
    points_made_in: tuple[int, ...] = ()
    """The numbers of the sources whose heights include its point corrections already."""

    @property
    def files(self) -> list[str]:
        others = [part for file, parts in self.parts.items() for part in parts if part != file]
        return [*self.parts, *others, *self.clip.files]

    def windows(self) -> list[Window]:
        return [window for each in self.placed for window in each.windows]

    def within(self, window: Window) -> Self:
        near = tuple(each for each in self.placed if any(map(window.overlaps, each.windows)))
        files = {each.file for each in near}
        parts = {file: own for file, own in self.parts.items() if file in files}
        return replace(self, placed=near, parts=parts)

    def sample(self, window: Window) -> Patch:
        origins = np.full(window.shape, NO_ORIGIN, np.int32)
        return Patch(None, None, origins, edits=list(self._edits(window)))

    def points_on_lattice(self, datum: Datum) -> "Corrections":
        """Return only its point corrections, placed on the nodes of the 500 m lattice."""
        clip = replace(self.clip, target=ZoneTarget(datum))
        points = [each for each in self.placed if each.is_point]
        return Corrections(_place_on_target(points, clip), self.parts, clip)

    def _edits(self, window: Window) -> Iterator[NodeEdit]:
        origins = {file: origin for origin, file in enumerate(self.parts)}
        is_in_clip = self.clip.holds(window).ravel()
        for each in self.placed:
            if parts := overlaps([window], each.windows):
                nodes = np.unique(np.concatenate([self._nodes(each, p, window) for p in parts]))
                # Making a void twice does no harm, so a void is never skipped.
                may_be_made_already = each.is_point and each.correction.action != "void"
                yield NodeEdit(
                    correction=each.correction,
                    origin=origins[each.file],
                    nodes=nodes[is_in_clip[nodes]],
                    made_already_in=self.points_made_in if may_be_made_already else (),
                )

    def _nodes(self, placed: PlacedCorrection, part: Window, window: Window) -> Ints:
        """Find a correction's nodes in `part`, as indexes into the flattened `window`."""
        if placed.is_point:
            is_inside = np.ones((1, 1), bool)
        else:
            is_inside = Outline(placed.shape).holds(part, self.clip.target)
        rows, columns = np.nonzero(is_inside)
        return (rows + part.y0 - window.y0) * window.shape[1] + columns + part.x0 - window.x0


class CorrectionOptions(SourceOptions):
    """Points and polygons that change the heights or codes that the earlier sources give."""

    kind: Literal["correction"] = "correction"
    path: Paths
    """A table or a vector file of corrections, a folder, a glob or a URL, or a list of them. They
    are applied in this order, and then row by row."""
    crs: CrsText | None = None
    """The CRS of the shapes, of a `wkt` column, or of a table's x and y. Unset, a vector file is in
    its own CRS, and WKT is in WGS84."""

    def load(self, context: SourceContext) -> Corrections:
        found, parts = [], {}
        paths = (path for written in self.path for path in _find_files(context, written))
        for path in dict.fromkeys(paths):
            inputs = tuple(map(str, vector_inputs(path)))
            context.cache.ledger.watch(inputs)
            try:
                read = read_corrections(path, self.crs, context.datum.shift)
                name = str(path) if path.is_file() else inputs[0]
                own = [PlacedCorrection(each, name, shape, ()) for each, shape in read.corrections]
                _refuse_misplaced(own, context.datum)
            except TerrainError as error:
                context.reject(error)
                continue
            context.findings += read.findings
            found += own
            parts[name] = inputs
        return Corrections(_place_on_target(found, context.clip), parts, context.clip)


def _find_files(context: SourceContext, written: str) -> list[Path]:
    found = context.finder.files([written])
    paths = [path for file in found if (path := _dataset_for(Path(file.path), file.is_named))]
    if not paths:
        context.refuse_empty_path(written, "table or vector file", has_bad_files=False)
    used = {str(part) for path in paths for part in vector_inputs(path)}
    for file in found:
        if file.path not in used:
            context.leave_out(file.path, "is neither a table nor a vector file")
    return paths


def _dataset_for(path: Path, is_named: bool) -> Path | None:
    """Return the table or vector data set that a file belongs to, or None if there is none.

    In a folder, .txt files, hidden files and a spreadsheet's lock files are not taken for tables.
    """
    is_spreadsheet = is_table(path) and path.suffix.lower() != ".txt" and path.name[0] not in "~."
    return path if is_named or is_spreadsheet or may_hold_vectors(path) else dataset_of(path)


def _refuse_misplaced(corrections: Sequence[PlacedCorrection], datum: Datum) -> None:
    """Refuse a place that the lattice cannot have, as when a longitude has lost its sign."""
    points = shapely.point_on_surface([each.shape for each in corrections])
    lon, lat = shapely.get_coordinates(points).T
    is_on_lattice = np.abs(lat) <= _MAX_LAT_DEG
    if datum.is_nad27:
        is_on_lattice &= in_north_america(lon, lat)
    errors = [
        DataError(
            f"lies at {lat[at]:.4f}, {lon[at]:.4f}, where a {datum.name} data base has no nodes",
            "Check the order of its latitude and longitude, and their signs.",
            path=corrections[at].file,
            place=corrections[at].correction.place,
            code="bad-place",
        )
        for at in np.flatnonzero(~is_on_lattice)[:MAX_FAULTS]
    ]
    raise_any(errors, "some corrections are misplaced, among them:")


def _place_on_target(
    corrections: Sequence[PlacedCorrection], clip: Clip
) -> tuple[PlacedCorrection, ...]:
    """Find each correction's windows. One outside the clip gets none, but stays to be reported."""
    shapes = [each.shape if each.is_point else None for each in corrections]
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    windows = [
        [] if each.is_point else Outline(each.shape).windows(clip.target) for each in corrections
    ]
    for owner, node in zip(owners, _nearest_nodes(points, clip.target), strict=True):
        if node:
            windows[owner].append(node)
    if clip.windows is not None:
        windows = [overlaps(own, clip.windows) for own in windows]
    return tuple(
        each._replace(windows=tuple(own)) for each, own in zip(corrections, windows, strict=True)
    )


def _nearest_nodes(points: Floats, target: Target) -> list[Window | None]:
    """Find the window of the node nearest to each WGS84 point, or None if there is no node."""
    lon, lat = points.T
    x: Floats
    y: Floats
    if isinstance(target, ZoneTarget):
        zones, easting_m, northing_m = target.datum.locate(lon, lat)
        x, y = easting_m / SPACING_M, northing_m / SPACING_M
    else:
        zones = np.full(lon.shape, NO_ZONE)
        x, y = target.from_crs(NO_ZONE, lon, lat, WGS84)
    # `terrain info --at` also rounds twice, so the two settle a tie in the same way.
    x, y = np.round(np.round([x, y], 4))
    return [
        Window(int(zone), int(x), int(y), int(x) + 1, int(y) + 1) if np.isfinite(x + y) else None
        for zone, x, y in zip(zones, x, y, strict=True)
    ]
