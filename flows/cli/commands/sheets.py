"""terrain sheets"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import console

_COLUMNS = ("sheet", "name", "zone", "west", "south", "east", "north")


def command(
    queries: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SHEET_OR_PLACE...]",
            help="A number (41H-13), an area (41H), a name or a place.",
        ),
    ] = None,
    catalogue: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Sheet names; alone, it is listed whole.")
    ] = None,
    order: Annotated[
        Literal["name", "position", "number"] | None,
        typer.Option("--sort", help="List in this order."),
    ] = None,
    neighbours: Annotated[
        bool, typer.Option("--neighbours", help="Add the sheets that adjoin them.")
    ] = False,
    datum: Annotated[
        Literal["NAD27", "NAD83", "WGS84"], typer.Option(case_sensitive=False, help="Of the maps.")
    ] = "NAD27",
    form: Annotated[Literal["table", "csv", "json"], typer.Option("--format")] = "table",
) -> None:
    """Find 1:50 000 NTS sheets by number, name or place, with their edges.

    \b
    Example:
      terrain sheets 41H-13 49.7,-123.15 --catalogue sample/sheets/MAPSN
    """
    from pipelines.handscaled.search import find_sheets
    from terrain_io.tables import format_csv

    found = find_sheets(
        queries or (), catalogue=catalogue, order=order, neighbours=neighbours, datum=datum
    )
    rows = [(str(s), name, s.zone, s.west, s.south, s.east, s.north) for name, s in found]
    if form == "json":
        console.show_json([dict(zip(_COLUMNS, row, strict=True)) for row in rows])
    elif form == "csv":
        console.show(format_csv(_COLUMNS, rows).rstrip("\n"))
    else:
        cells = [_COLUMNS, *(tuple(map(str, row)) for row in rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        console.show("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))
