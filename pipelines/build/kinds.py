"""The kinds of source. Each loads only when a recipe names it."""

from pkgutil import resolve_name

from pipelines.build.options import SourceOptions

KINDS = {
    "raster": "pipelines.rasters.source:RasterOptions",
    "landcover": "pipelines.rasters.landcover:LandcoverOptions",
    "nsline": "pipelines.handscaled.source:NslineOptions",
    "fill": "pipelines.handscaled.fillin:FillOptions",
    "contours": "pipelines.contours.source:ContoursOptions",
    "scan": "pipelines.contours.scan.source:ScanOptions",
    "database": "pipelines.maintain.database_source:DatabaseOptions",
}


def options_class(kind: str) -> type[SourceOptions]:
    found: type[SourceOptions] = resolve_name(KINDS[kind])
    return found
