"""Writing NS-line sheets, by scaling them from any terrain."""

from dataclasses import replace
from functools import partial

from pipelines.convert.as_terrain import read_as_terrain
from pipelines.convert.detection import Input
from pipelines.convert.request import Request
from pipelines.handscaled.scale import scale_sheets
from terrain_io.support.writer import same_place


def write_sheets(request: Request, source: Input) -> list[str]:
    """Write a sheet for each NTS map that is asked for, or that the input covers."""
    options = request.options
    if request.inputs and source.kind == "nsline":
        raise same_place(request.destination)
    # The datum and the unit describe the sheets to be written, not the source.
    source_request = replace(request, options=replace(options, datum=None, unit=None))
    with read_as_terrain(source_request, source) as terrain:
        if source.recipe and any(each.kind == "nsline" for each in source.recipe.sources):
            folder = request.destination.resolve()
            if any(file.parent == folder for file in request.inputs - {source.path.resolve()}):
                raise same_place(request.destination)
        scale = partial(
            scale_sheets,
            terrain,
            request.destination,
            sheets=options.sheets,
            interval=options.interval,
            unit=options.unit or "ft",
            datum=options.datum,
            overwrite=request.overwrite,
            workers=request.workers,
        )
        return request.step("SCALE", scale)
