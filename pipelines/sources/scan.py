"""The `scan` source: a scanned sheet, gridded once and then sampled as a raster."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from pipelines.choices import Method, Sampling
from pipelines.contours.scan.files import ScanFiles
from pipelines.runtime.finder import resolve_path
from pipelines.runtime.remote import is_url
from pipelines.sources.context import SourceContext
from pipelines.sources.options import CrsText, HeightUnit, Paths, PathText, Positive, SourceOptions
from pipelines.sources.raster import derived_raster_source
from pipelines.sources.tiles.mosaic import Mosaic
from terrain_io.exchange.dem import write_dem
from terrain_io.support.default_unit import DEFAULT_UNIT, given_unit

_FILE_KEYS = ("gcps", "labels", "edits", "mask")
_READING_KEYS = {"interval", "gcp_crs", "colour", "whole_image", "index_every"}


class ScanOptions(SourceOptions):
    kind: Literal["scan"] = "scan"
    path: PathText
    interval: Positive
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

    def load(self, context: SourceContext) -> Mosaic:
        named = {
            key: context.finder.file(text) for key in _FILE_KEYS if (text := getattr(self, key))
        }
        files = ScanFiles.beside(context.finder.file(self.path), **named)
        guides = [_guide_path(context, written) for written in self.guide or ()]
        unit = self.unit if "unit" in self.model_fields_set else DEFAULT_UNIT

        def make(dem: Path) -> Sequence[str]:
            from pipelines.contours.scan.reading import read_scan
            from pipelines.contours.scan.report import warnings  # slow to import; seldom needed

            scan = read_scan(
                files,
                unit=unit,
                guides=guides,
                needs_map=True,
                datum_shift=context.datum.shift,
                **self.model_dump(include=_READING_KEYS),
            )
            write_dem(scan.dem(self.resolution, self.method), dem)
            return [f"{files.image.name}: {warning}" for warning in warnings(scan)]

        inputs = files.existing()
        if guides:
            from pipelines.contours.scan.guides import scan_inputs

            inputs = scan_inputs(files, guides, self.gcp_crs)
        key = self.model_dump(exclude={"path", "guide", "sampling", *_FILE_KEYS}), given_unit(unit)
        dem = context.cached_file(".tif", inputs, key, make)
        return derived_raster_source(context, dem, inputs, self.sampling)


def _guide_path(context: SourceContext, written: str) -> Path:
    finder = context.finder
    return (
        finder.file(written) if is_url(written) else resolve_path(finder.folder.absolute(), written)
    )
