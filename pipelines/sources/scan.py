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
    """Heights from scanned contour maps, each of which is traced, gridded and then sampled.

    The keys `interval`, `unit`, `colour`, `gcp_crs`, `whole_image`, `index_every`, `fit` and
    `guide` may instead be saved beside a sheet, in its `.settings.csv` file. The recipe's key wins.
    """

    kind: Literal["scan"] = "scan"
    path: PathText
    """An image or its URL, or a folder or glob of images. Where sheets overlap, the later wins."""
    interval: Positive | None = None
    """The contour interval, in `unit`. Unset, it comes from the sheet's settings file, or else from
    its margin."""
    unit: HeightUnit = "m"
    """The unit of the interval and the labels, "m" or "ft". Unset, the sheet's settings file, its
    labels' heading or its margin may give it; failing those it is metres."""
    gcps: PathText | None = None
    """The path of one sheet's control points. Unset, `sheet.points` beside the image is read;
    failing that, the image's georeferencing or its margin places it."""
    gcp_crs: CrsText | None = None
    """The CRS of the control points or of the image's georeferencing, in place of any that they
    state."""
    labels: PathText | None = None
    """The path of one sheet's table of clicked heights. Unset, `sheet.labels.csv` beside the image
    is read, if it exists."""
    guide: Paths | None = None
    """One or more coarse DEMs of the same ground, which help to give the lines their heights.
    Unset, only those in the sheet's settings file are used."""
    edits: PathText | None = None
    """The path of one sheet's table of erasures, joins and corrected numbers. Unset,
    `sheet.edits.csv` beside the image is read, if it exists."""
    mask: PathText | None = None
    """The path of a table of the corners of one sheet's map area. Unset, `sheet.mask.csv` beside
    the image is read; failing that, control points that form a rectangle mark the area."""
    whole_image: bool = False
    """Whether to trace the whole image, with no mask over its collar."""
    index_every: int | None = None
    """How often a contour is a heavy index line: from 2 to 20, or 1 if none is. Unset, it is found
    from the image."""
    colour: str | None = None
    """The colour of the contours' ink, such as "#a0522d". Unset, it is found from the image, though
    blue or green contours need it."""
    resolution: Positive = 50
    """The cell size of the DEM that is made from each sheet, in metres."""
    method: Method = "smooth"
    """How the ground between the lines is interpolated, as in a `contours` source."""
    sampling: Sampling = "bilinear"
    """How a node gets its height from the DEM, as in a `raster` source."""
    fit: Literal["auto", "affine", "projective", "spline"] = "auto"
    """The transform that is fitted to the control points: "projective" suits a photograph, and
    "spline" folded paper. "auto" is affine, unless the points show a camera's perspective."""
    read_heights: bool = True
    """Whether to read the contour labels and spot heights that are printed on the map."""
    keep_doubtful: bool = False
    """Whether to keep ground whose expected error is large. Otherwise it is void, and earlier
    sources show there."""
    water_codes: bool = True
    """Whether the sheet's water is given the surface codes of sea and fresh water."""

    def load(self, context: SourceContext) -> TileSet:
        named_files = {
            key: context.finder.file(text) for key in _FILE_KEYS if (text := getattr(self, key))
        }
        images = _find_images(context, self.path)
        if len(images) > 1 and named_files:
            key = next(iter(named_files))
            raise RecipeError(
                f"{self.path!r} holds {len(images)} sheets, and `{key}` is for one",
                "Save each sheet's files beside it instead.",
            )
        sheets = []
        for image in images:
            try:
                sheets.append(self._load_sheet(context, ScanFiles.beside(image, **named_files)))
            except TerrainError as error:
                if len(images) == 1:
                    raise
                context.reject(error)
        if not sheets:
            context.refuse_empty_path(self.path, "scans", has_bad_files=bool(images))
        return _join_sheets(sheets, context, self.sampling)

    def _load_sheet(self, context: SourceContext, files: ScanFiles) -> TileSet:
        """Trace one sheet into a DEM, unless the cache has it, and make a source of the DEM."""
        guides = [_guide_path(context, written) for written in self.guide or ()]
        unit = self.unit if "unit" in self.model_fields_set else DEFAULT_UNIT

        def make(dem: Path) -> Sequence[Finding]:
            from pipelines.contours.scan.reading import read_scan  # It is slow to import.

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
            findings = list(scan.findings)
            if scan.margin:
                cause = f"its margin gave {', '.join(scan.margin)}"
                findings.insert(0, Finding.warning("read-from-margin", cause))
            return in_file(files.image.name, findings)

        inputs = files.existing()
        if guides or files.settings.is_file():
            from pipelines.contours.scan.guides import scan_inputs

            inputs = scan_inputs(files, guides, self.gcp_crs, self.fit)
        options = self.model_dump(exclude={"path", "guide", "sampling", *_FILE_KEYS})
        inputs = [*inputs, *model_files()]
        dem = context.cached_file(".tif", inputs, (options, given_unit(unit)), make)
        return derived_raster_source(context, dem, inputs, self.sampling)


def _guide_path(context: SourceContext, written: str) -> Path:
    if is_url(written):
        return context.finder.file(written)
    return resolve_path(context.finder.folder.absolute(), written)


def _find_images(context: SourceContext, written: str) -> list[Path]:
    """List the one sheet that is named, or those in a folder or a glob."""
    from terrain_io.exchange.images import is_scan

    found = context.finder.files([written])
    return [Path(file.path) for file in found if file.is_named or is_scan(Path(file.path))]


def _join_sheets(sheets: Sequence[TileSet], context: SourceContext, sampling: Sampling) -> TileSet:
    """Join the sheets into one source, in which the later of two wins where they overlap."""
    tiles = [tile for sheet in reversed(sheets) for tile in sheet.tiles]
    layered = tuple(replace(tile, layer=layer) for layer, tile in enumerate(tiles))
    return TileSet(layered, context.target, Overrides(), sampling)
