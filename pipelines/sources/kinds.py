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


def options_class(kind: str) -> type[SourceOptions]:
    found: type[SourceOptions] = resolve_name(KINDS[kind])
    return found
