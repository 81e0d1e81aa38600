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
    "correction": "pipelines.sources.correction:CorrectionOptions",
}
# These are sampled on the 500 m lattice alone. The mosaic resamples them to any other grid.
LATTICE_KINDS = ("nsline", "fill", "database")
# These state what their author wants, and so are not compared with the surveys round them.
STATED_KINDS = ("fill", "correction")


def options_class(kind: str) -> type[SourceOptions]:
    found: type[SourceOptions] = resolve_name(KINDS[kind])
    return found
