"""The table of the kinds of source. A kind's module is imported only when a recipe names it."""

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
# These kinds are sampled only on the 500 m lattice. The mosaic resamples them to any other grid.
LATTICE_KINDS = ("nsline", "fill", "database")
# These kinds hold chosen values, not measured ones, and so are not compared with other sources.
STATED_KINDS = ("fill", "correction")


def options_class(kind: str) -> type[SourceOptions]:
    """Import the class whose fields are the recipe keys of a kind."""
    options: type[SourceOptions] = resolve_name(KINDS[kind])
    return options
