"""The `terrain convert` command."""

from dataclasses import asdict
from typing import Annotated, Any, Literal

import typer

from flows.cli import console, options
from pipelines.choices import BandChoice, Sampling
from pipelines.convert.formats import FORMATS
from terrain_io.support.errors import UsageError
from terrain_io.support.findings import findings_json
from terrain_io.support.wording import counted

# The choices of --to come from the table of formats, which mypy cannot follow.
FormatName: Any = Literal[tuple(FORMATS)]


def command(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SRC",
            help="The path or URL to read: a data base, a recipe, rasters, or any format of --to.",
        ),
    ],
    destination: Annotated[
        str,
        typer.Argument(
            metavar="DST",
            help="The path or URL to write: a folder, or a name that ends in .tif, .nc,"
            " .zarr or .TDD.",
        ),
    ],
    to: Annotated[
        FormatName | None,
        typer.Option(
            case_sensitive=False,
            help="The format to write. It may be left out if the suffix of DST implies it.",
        ),
    ] = None,
    overwrite: options.OverwriteOption = False,
    datum: Annotated[
        options.DatumName | None,
        typer.Option(
            case_sensitive=False,
            help="The horizontal datum of the 500 m lattice or the NS-line sheets to write."
            " [default: that of a data base, and otherwise NAD27]",
        ),
    ] = None,
    elevation_offset: Annotated[
        int | None,
        typer.Option(
            metavar="M",
            help="Add this many metres to each height stored on the lattice, so that depths fit.",
        ),
    ] = None,
    sampling: Annotated[
        Sampling | None,
        typer.Option(
            help="How each output node takes its height from a raster. [default: bilinear]"
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(
            help="The source's coordinate reference system, in place of what its files say."
            " If the source is a data base, this means --to-crs."
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(
            help="The unit of the source's heights, m or ft, in place of what its files say."
            " With --to nsline, it is the unit of the sheets to write."
        ),
    ] = None,
    nodata: Annotated[
        float | None,
        typer.Option(
            help="The value that marks a void in the source, in place of what its files say."
        ),
    ] = None,
    variable: options.VariableOption = None,
    area: Annotated[
        str | None,
        typer.Option(
            metavar="W,S,E,N",
            help="Crop the output to a box (west, south, east and north, in degrees), a"
            " polygon file, or IMW or NTS sheets.",
        ),
    ] = None,
    overview: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="Read each raster's coarsest overview whose posts are at most this many"
            " metres apart.",
        ),
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option(
            metavar="E,N",
            help="The easting and northing of the south-west point of a DTE set that is"
            " read, in metres in --crs.",
        ),
    ] = None,
    to_crs: Annotated[
        str | None,
        typer.Option(
            metavar="CRS",
            help="The coordinate reference system of the output, if DST is a single file or store.",
        ),
    ] = None,
    resolution: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="The cell size of the output in metres, if DST is a single file or store.",
        ),
    ] = None,
    level: Annotated[
        int | None,
        typer.Option(metavar="0|1", help="The DTED level to write, with --to dted. [default: 0]"),
    ] = None,
    sheet: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NTS",
            help="An NTS sheet to write, with --to nsline. It may be repeated. [default:"
            " every sheet that has heights]",
        ),
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(
            metavar="N",
            help="The contour interval of the sheets to write with --to nsline, in their"
            " unit. [default: 50 ft, or 10 m]",
        ),
    ] = None,
    bands: Annotated[
        BandChoice | None,
        typer.Option(
            case_sensitive=False,
            help="The bands to write in a GeoTIFF, NetCDF or Zarr output. [default: both]",
        ),
    ] = None,
    as_float: Annotated[
        bool,
        typer.Option(
            "--float",
            help="Write heights as float32 without rounding them, in a GeoTIFF, NetCDF or"
            " Zarr output.",
        ),
    ] = False,
    workers: options.WorkersOption = None,
    prefect: options.PrefectOption = False,
    scheduler: options.SchedulerOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Convert between a data base and other formats.

    \b
    Example:
      terrain convert sample/db tiles --to geotiff
      terrain convert tiles db-again --to imw
      terrain convert sample/db map.tif --to-crs EPSG:3857 --resolution 2000
    """
    keywords: dict[str, Any] = {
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
            source, destination, to, workers=workers, scheduler=scheduler, options=keywords
        )
    else:
        from pipelines.convert.run import convert
        from pipelines.runtime.allocator import keep_freed_memory

        keep_freed_memory()
        with console.workers_with_bar(workers, scheduler) as pool:
            result = convert(source, destination, to, workers=pool, **keywords)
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
