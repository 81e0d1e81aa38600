"""terrain convert"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import console
from flows.cli.options import JsonOption, OverwriteOption, WorkersOption


def command(
    source: Annotated[Path, typer.Argument(metavar="SRC", help="A data base, or rasters.")],
    destination: Annotated[Path, typer.Argument(metavar="DST", help="A folder, or a .tif name.")],
    to: Annotated[
        Literal["imw", "imw-pre1992", "geotiff"] | None, typer.Option(help="The format to write.")
    ] = None,
    overwrite: OverwriteOption = False,
    datum: Annotated[
        Literal["NAD27", "NAD83", "WGS84"] | None,
        typer.Option(
            case_sensitive=False, help="Of a data base sampled from rasters. [default: NAD27]"
        ),
    ] = None,
    elevation_offset: Annotated[
        int | None, typer.Option(metavar="M", help="Add this to each stored height.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option(help="The rasters' CRS, in place of their own.")
    ] = None,
    unit: Annotated[str | None, typer.Option(help="The rasters' unit of height: m or ft.")] = None,
    nodata: Annotated[float | None, typer.Option(help="The rasters' value for a void.")] = None,
    workers: WorkersOption = None,
    as_json: JsonOption = False,
) -> None:
    """Convert between a data base and other formats.

    \b
    Example:
      terrain convert sample/db tiles --to geotiff
      terrain convert tiles db-again --to imw
    """
    from pipelines.maintain.convert import convert
    from pipelines.workers import Workers

    with console.progress_bar() as progress:
        result = convert(
            source,
            destination,
            to,
            overwrite=overwrite,
            datum=datum,
            elevation_offset_m=elevation_offset,
            crs=crs,
            unit=unit,
            nodata=nodata,
            workers=Workers(workers, progress=progress),
        )
    console.warn(*result.warnings)
    if as_json:
        console.show_json(asdict(result))
    else:
        console.show(f"Wrote {len(result.files)} {result.format} file(s): {result.output}")
