"""The `contours` source: vector contours, gridded once and then sampled as a raster."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Literal

from pipelines.choices import Method, Sampling
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, HeightUnit, Paths, PathText, Positive, SourceOptions
from pipelines.sources.raster import derived_raster_source
from pipelines.sources.tiles.tile_set import TileSet
from terrain_io.exchange.vector_archives import (
    VECTOR_SUFFIXES,
    dataset_of,
    may_hold_vectors,
    vector_inputs,
)
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import FormatError, RecipeError, first_few
from terrain_io.support.findings import Finding

_MAX_LAYERS_LISTED = 5


class ContoursOptions(SourceOptions):
    """Heights from vector contours, which are gridded into one DEM and then sampled."""

    kind: Literal["contours"] = "contours"
    path: Paths
    """A vector file, an archive, a folder, a glob or a URL, or a list of them. Together they make
    one surface."""
    field: str | list[str] | None = None
    """The field that holds the heights, or "z" for 3D shapes; give a list if the files differ.
    Unset, it is found by its name, with a warning."""
    unit: HeightUnit | None = None
    """The unit of the heights and of `interval`, such as "m" or "ft". Unset, it is what the files
    state, or else metres."""
    interval: Positive | None = None
    """The contour interval, in the unit of the heights. Unset, it is found from the lines."""
    crs: CrsText | None = None
    """The CRS of the files, such as "EPSG:26918", in place of the one that they state."""
    layer: str | None = None
    """The one layer to read. Unset, every layer that has heights is read."""
    outline: PathText | None = None
    """The path of a file of polygons, which are the only ground to fill. Unset, the smallest
    rectangle round the data is filled."""
    resolution: Positive = 50
    """The cell size of the DEM that is made from the lines, in metres."""
    method: Method = "smooth"
    """How the ground between the lines is interpolated: by a thin-plate spline, by Delaunay
    triangles, or by the planes of the old ELEVATE program."""
    trust_labels: bool = False
    """Whether to keep lines whose heights their neighbours contradict. Otherwise they are left out,
    with a warning."""
    sampling: Sampling = "bilinear"
    """How a node gets its height from the DEM, as in a `raster` source."""

    def load(self, context: SourceContext) -> TileSet:
        """Make one surface of all the files, so that sheets meet without a seam."""
        outline = context.finder.file(self.outline) if self.outline else None
        found = {written: _find_vector_files(context, written) for written in self.path}
        paths = [path for path in dict.fromkeys(chain(*found.values())) if path != outline]
        if context.skips_bad_files:
            good = self._readable_files(context, paths)
            for written, files in found.items():
                if set(files).isdisjoint([*good, outline]):
                    context.refuse_empty_path(written, "vector file", has_bad_files=True)
            return self._grid(context, good, outline)
        try:
            return self._grid(context, paths, outline)
        except FormatError:
            # Only now is it worth reading each file alone, so as to list every bad one.
            if self._readable_files(context, paths) == paths:
                raise
            return self._grid(context, [], outline)

    def _readable_files(self, context: SourceContext, paths: list[Path]) -> list[Path]:
        """Read each file alone, reject those that are bad, and return the rest."""
        fields = (self.field,) if isinstance(self.field, str) else tuple(self.field or ())
        jobs = {(path, fields, self.layer): list(map(str, vector_inputs(path))) for path in paths}
        return [path for path, *_ in context.examine("check", _count_layers, jobs, int)]

    def _grid(self, context: SourceContext, paths: list[Path], outline: Path | None) -> TileSet:
        if not paths:
            return TileSet((), context.target, Overrides(), self.sampling)

        def make(dem: Path) -> Sequence[Finding]:
            from pipelines.contours.gridding import grid_contours  # It is slow to import.

            options = self.model_dump(exclude={"kind", "path", "outline", "resolution", "sampling"})
            gridded = grid_contours(
                paths, dem, self.resolution, outline=outline, shift=context.datum.shift, **options
            )
            findings = [] if self.field else [_assumed_field_warning(gridded.read_from)]
            return findings + [
                replace(each, path=each.path or paths[0].name) for each in gridded.findings
            ]

        inputs = [part for path in [*paths, outline] if path for part in vector_inputs(path)]
        key = self.model_dump(exclude={"path", "outline", "sampling"}), bool(outline)
        dem = context.cached_file(".tif", inputs, key, make)
        return derived_raster_source(context, dem, inputs, self.sampling)


def _assumed_field_warning(read_from: Sequence[str]) -> Finding:
    listed = first_few(read_from, _MAX_LAYERS_LISTED, "; ")
    return Finding.warning(
        "assumed-heights", f"no `field` is named, so heights were read from {listed}"
    )


def _count_layers(job: tuple[Path, tuple[str, ...], str | None]) -> int:
    from terrain_io.exchange.vectors import read_layers

    return len(read_layers(*job, or_sole_layer=True))


def _find_vector_files(context: SourceContext, written: str) -> list[Path]:
    found = [(Path(file.path), file.is_named) for file in context.finder.files([written])]
    datasets = [
        path if is_named or may_hold_vectors(path) else dataset_of(path) for path, is_named in found
    ]
    if paths := list(filter(None, datasets)):
        return paths
    kinds = ", ".join(VECTOR_SUFFIXES)
    remedy = f"A folder is searched for {kinds}, zipped or not; name any other file itself."
    raise RecipeError(
        "holds no vector file", remedy, path=context.finder.folder / written, code="empty-source"
    )
