"""The kinds of source. Each loads only when a recipe names it."""

from pkgutil import resolve_name

from pipelines.sources.options import SourceOptions

KINDS = {
    "raster": "pipelines.sources.raster:RasterOptions",
    "landcover": "pipelines.sources.landcover:LandcoverOptions",
    "nsline": "pipelines.sources.nsline:NslineOptions",
    "fill": "pipelines.sources.fill:FillOptions",
    "contours": "pipelines.sources.contours:ContoursOptions",
    "scan": "pipelines.sources.scan:ScanOptions",
    "database": "pipelines.sources.database:DatabaseOptions",
}
# These are sampled on the 500 m lattice alone. The mosaic resamples them to any other grid.
LATTICE_KINDS = ("nsline", "fill", "database")


def options_class(kind: str) -> type[SourceOptions]:
    found: type[SourceOptions] = resolve_name(KINDS[kind])
    return found
