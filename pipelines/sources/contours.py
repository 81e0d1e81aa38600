"""The `contours` source: vector contours, gridded once and then sampled as a raster."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pipelines.choices import Method, Sampling
from pipelines.runtime.finder import FoundFile
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, HeightUnit, Paths, PathText, Positive, SourceOptions
from pipelines.sources.raster import derived_raster_source
from pipelines.sources.tiles.mosaic import Mosaic
from terrain_io.raster.posts import Overrides
from terrain_io.support.errors import RecipeError
from terrain_io.support.paths import vector_parts

_VECTOR_SUFFIXES = (".gpkg", ".geojson", ".shp", ".fgb", ".gml", ".kml", ".dxf")


class ContoursOptions(SourceOptions):
    kind: Literal["contours"] = "contours"
    path: Paths
    field: str | list[str] | None = None
    unit: HeightUnit | None = None
    interval: Positive | None = None
    crs: CrsText | None = None
    layer: str | None = None
    outline: PathText | None = None
    resolution: Positive = 50
    method: Method = "smooth"
    trust_labels: bool = False
    sampling: Sampling = "bilinear"

    def load(self, context: SourceContext) -> Mosaic:
        """Make one surface of all the files, so that sheets meet without a seam."""
        paths = list(dict.fromkeys(p for written in self.path for p in _vectors(context, written)))
        outline = context.finder.file(self.outline) if self.outline else None
        fields = (self.field,) if isinstance(self.field, str) else tuple(self.field or ())
        jobs = {
            (p, fields, self.layer): [*map(str, vector_parts(p))] for p in paths if p != outline
        }
        paths = [path for path, *_ in context.examine("check", _count_layers, jobs, int)]
        if not paths:
            return Mosaic((), context.datum, Overrides(), self.sampling)

        def make(dem: Path) -> Sequence[str]:
            from pipelines.contours.gridding import grid_contours  # slow to import; seldom needed

            options = self.model_dump(exclude={"kind", "path", "outline", "resolution", "sampling"})
            made = grid_contours(
                paths, dem, self.resolution, outline=outline, shift=context.datum.shift, **options
            )
            return [f"{paths[0].name}: {warning}" for warning in made.warnings]

        inputs = [part for path in [*paths, outline] if path for part in vector_parts(path)]
        key = self.model_dump(exclude={"path", "outline", "sampling"}), bool(outline)
        dem = context.cached_file(".tif", inputs, key, make)
        return derived_raster_source(context, dem, inputs, self.sampling)


def _count_layers(job: tuple[Path, tuple[str, ...], str | None]) -> int:
    """Count a file's layers. Reading each by itself finds all the bad ones, not just the first."""
    from terrain_io.exchange.vectors import read_layers

    return len(list(read_layers(*job)))


def _vectors(context: SourceContext, written: str) -> list[Path]:
    if paths := [Path(file.path) for file in context.finder.files([written]) if _is_vector(file)]:
        return paths
    remedy = f"A folder is searched for {', '.join(_VECTOR_SUFFIXES)}; name any other file itself."
    raise RecipeError("holds no vector file", remedy, path=context.finder.folder / written)


def _is_vector(file: FoundFile) -> bool:
    path = Path(file.path)
    return file.is_named or (path.suffix.lower() in _VECTOR_SUFFIXES and path.name[0] != ".")
