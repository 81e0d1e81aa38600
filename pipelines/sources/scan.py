"""The `scan` source: scanned sheets, each gridded once and then sampled as a raster."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pipelines.choices import Method, Sampling
from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.read.models import model_files
from pipelines.runtime.finder import resolve_path
from pipelines.runtime.remote import is_url
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, HeightUnit, Paths, PathText, Positive, SourceOptions
from pipelines.sources.raster import derived_raster_source
from pipelines.sources.tiles.tile_set import TileSet
from terrain_io.exchange.dem import write_dem
from terrain_io.raster.posts import Overrides
from terrain_io.support.default_unit import DEFAULT_UNIT, given_unit
from terrain_io.support.errors import RecipeError, TerrainError
from terrain_io.support.findings import Finding, in_file

_FILE_KEYS = ("gcps", "labels", "edits", "mask")
_READING_KEYS = {
    "interval",
    "gcp_crs",
    "colour",
    "whole_image",
    "index_every",
    "fit",
    "read_heights",
}


class ScanOptions(SourceOptions):
    kind: Literal["scan"] = "scan"
    path: PathText
    interval: Positive | None = None
    unit: HeightUnit = "m"
    gcps: PathText | None = None
    gcp_crs: CrsText | None = None
    labels: PathText | None = None
    guide: Paths | None = None
    edits: PathText | None = None
    mask: PathText | None = None
    whole_image: bool = False
    index_every: int | None = None
    colour: str | None = None
    resolution: Positive = 50
    method: Method = "smooth"
    sampling: Sampling = "bilinear"
    fit: Literal["auto", "affine", "projective", "spline"] = "auto"
    read_heights: bool = True
    keep_doubtful: bool = False
    water_codes: bool = True

    def load(self, context: SourceContext) -> TileSet:
        named = {
            key: context.finder.file(text) for key in _FILE_KEYS if (text := getattr(self, key))
        }
        images = _images(context, self.path)
        if len(images) > 1 and named:
            raise RecipeError(
                f"{self.path!r} holds {len(images)} sheets, and `{next(iter(named))}` is for one",
                "Save each sheet's files beside it instead.",
            )
        sheets = []
        for image in images:
            try:
                sheets.append(self._sheet(context, ScanFiles.beside(image, **named)))
            except TerrainError as error:
                if len(images) == 1:
                    raise
                context.reject(error)
        if not sheets:
            context.refuse_empty_path(self.path, "scans", has_bad_files=bool(images))
        return _joined(sheets, context, self.sampling)

    def _sheet(self, context: SourceContext, files: ScanFiles) -> TileSet:
        guides = [_guide_path(context, written) for written in self.guide or ()]
        unit = self.unit if "unit" in self.model_fields_set else DEFAULT_UNIT

        def make(dem: Path) -> Sequence[Finding]:
            from pipelines.contours.scan.reading import read_scan  # slow to import; seldom needed

            scan = read_scan(
                files,
                unit=unit,
                guides=guides,
                needs_map=True,
                datum_shift=context.datum.shift,
                **self.model_dump(include=_READING_KEYS),
            )
            surface = scan.dem(self.resolution, self.method, keep_doubtful=self.keep_doubtful)
            has_codes = self.water_codes and surface.surface.any()
            write_dem(surface, dem, surface=surface.surface if has_codes else None)
            read = (
                [Finding.warning("read-from-margin", f"its margin gave {', '.join(scan.margin)}")]
                if scan.margin
                else []
            )
            return in_file(files.image.name, read + scan.findings)

        inputs = files.existing()
        if guides or files.settings.is_file():
            from pipelines.contours.scan.guides import scan_inputs

            inputs = scan_inputs(files, guides, self.gcp_crs, self.fit)
        options = self.model_dump(exclude={"path", "guide", "sampling", *_FILE_KEYS})
        inputs = [*inputs, *model_files()]
        dem = context.cached_file(".tif", inputs, (options, given_unit(unit)), make)
        return derived_raster_source(context, dem, inputs, self.sampling)


def _guide_path(context: SourceContext, written: str) -> Path:
    finder = context.finder
    return (
        finder.file(written) if is_url(written) else resolve_path(finder.folder.absolute(), written)
    )


def _images(context: SourceContext, written: str) -> list[Path]:
    """List the one sheet that is named, or those in a folder or a glob."""
    from terrain_io.exchange.images import is_scan

    found = context.finder.files([written])
    return [Path(file.path) for file in found if file.is_named or is_scan(Path(file.path))]


def _joined(sheets: Sequence[TileSet], context: SourceContext, sampling: Sampling) -> TileSet:
    """Lay the sheets together, each a layer of its own. The later wins an overlap."""
    tiles = [tile for sheet in reversed(sheets) for tile in sheet.tiles]
    layered = tuple(replace(tile, layer=layer) for layer, tile in enumerate(tiles))
    return TileSet(layered, context.target, Overrides(), sampling)
