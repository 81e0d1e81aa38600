"""terrain convert"""

from dataclasses import asdict
from typing import Annotated, Any, Literal

import typer

from flows.cli import console
from flows.cli.options import (
    JsonOption,
    OverwriteOption,
    PrefectOption,
    SchedulerOption,
    WorkersOption,
)
from flows.cli.queries import VariableOption
from pipelines.choices import BandChoice
from pipelines.convert.formats import FORMATS
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import findings_json
from terrain_io.support.wording import counted

FormatName: Any = Literal[tuple(FORMATS)]


def command(
    source: Annotated[
        str,
        typer.Argument(metavar="SRC", help="A data base, a recipe, rasters or any format below."),
    ],
    destination: Annotated[
        str, typer.Argument(metavar="DST", help="A folder, or a .tif, .nc, .zarr or .TDD name.")
    ],
    to: Annotated[
        FormatName | None, typer.Option(case_sensitive=False, help="The format to write.")
    ] = None,
    overwrite: OverwriteOption = False,
    datum: Annotated[
        Literal["NAD27", "NAD83", "WGS84"] | None,
        typer.Option(case_sensitive=False, help="Of the lattice or NS-line sheets to write."),
    ] = None,
    elevation_offset: Annotated[
        int | None, typer.Option(metavar="M", help="Add this to each stored height.")
    ] = None,
    sampling: Annotated[
        Literal["bilinear", "nearest", "mean", "max"] | None,
        typer.Option(help="How rasters give a node its height. [default: bilinear]"),
    ] = None,
    crs: Annotated[
        str | None, typer.Option(help="The source's CRS; from a data base, as --to-crs.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="m or ft: of the sheets with --to nsline, else the source's.")
    ] = None,
    nodata: Annotated[float | None, typer.Option(help="The source's value for a void.")] = None,
    variable: VariableOption = None,
    area: Annotated[
        str | None,
        typer.Option(metavar="W,S,E,N", help="Only this box, polygon file, or IMW or NTS sheets."),
    ] = None,
    overview: Annotated[
        float | None, typer.Option(metavar="M", help="Read the coarsest overview this fine.")
    ] = None,
    origin: Annotated[
        str | None, typer.Option(metavar="E,N", help="A DTE set's south-west point, in metres.")
    ] = None,
    to_crs: Annotated[
        str | None, typer.Option(metavar="CRS", help="Of a single file or store.")
    ] = None,
    resolution: Annotated[
        float | None, typer.Option(metavar="M", help="Of a single file or store.")
    ] = None,
    level: Annotated[
        int | None, typer.Option(metavar="0|1", help="The level of DTED. [default: 0]")
    ] = None,
    sheet: Annotated[
        list[str] | None, typer.Option(metavar="NTS", help="An NS-line sheet to write; repeatable.")
    ] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="N", help="The NS-line sheets' contour interval.")
    ] = None,
    bands: Annotated[
        BandChoice | None,
        typer.Option(case_sensitive=False, help="Which to write. [default: both]"),
    ] = None,
    as_float: Annotated[
        bool, typer.Option("--float", help="Write heights unrounded, as float32.")
    ] = False,
    workers: WorkersOption = None,
    prefect: PrefectOption = False,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Convert between a data base and other formats.

    SRC and DST may be URLs.

    \b
    Example:
      terrain convert sample/db tiles --to geotiff
      terrain convert tiles db-again --to imw
      terrain convert sample/db map.tif --to-crs EPSG:3857 --resolution 2000
    """
    options: dict[str, Any] = {
        "overwrite": overwrite,
        "datum": datum,
        "elevation_offset_m": elevation_offset,
        "sampling": sampling,
        "crs": crs,
        "unit": unit,
        "nodata": nodata,
        "variable": variable,
        "area": area,
        "overview_m": overview,
        "origin": None if origin is None else _parse_origin(origin),
        "to_crs": to_crs,
        "resolution_m": resolution,
        "level": level,
        "sheets": sheet,
        "interval": interval,
        "bands": bands,
        "as_float": as_float,
    }
    if prefect:
        from flows.maintain import convert_flow

        result = convert_flow(
            source,
            destination,
            to,
            workers=workers,
            scheduler=scheduler,
            options=options,
        )
    else:
        from pipelines.convert.run import convert
        from pipelines.runtime.workers import Workers

        with console.progress_bar() as progress:
            pool = Workers(workers, scheduler, progress)
            result = convert(source, destination, to, workers=pool, **options)
    console.warn(*result.findings)
    if as_json:
        console.show_json(asdict(result) | {"findings": findings_json(result.findings)})
    else:
        files = counted(len(result.files), "file")
        console.show(f"Wrote {result.output} ({result.format}, {files})")


def _parse_origin(text: str) -> tuple[float, float]:
    try:
        easting_m, northing_m = map(float, text.replace(",", " ").split())
    except ValueError:
        remedy = "Write it like 556000,8830000."
        raise UsageError(f"--origin {text} is not an easting and a northing", remedy) from None
    return easting_m, northing_m
