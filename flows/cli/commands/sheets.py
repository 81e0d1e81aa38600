"""terrain sheets"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli.listings import show_listing
from flows.cli.queries import FormatOption, TableFormat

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
    form: FormatOption = TableFormat.TABLE,
) -> None:
    """Find 1:50 000 NTS sheets by number, name or place.

    \b
    Example:
      terrain sheets 41H-13 49.7,-123.15 --catalogue sample/sheets/MAPSN
    """
    from pipelines.analysis.listing import Listing
    from pipelines.handscaled.search import find_sheets

    found = find_sheets(
        queries or (), catalogue=catalogue, order=order, neighbours=neighbours, datum=datum
    )
    rows = [(str(s), name, s.zone, s.west, s.south, s.east, s.north) for name, s in found]
    show_listing(Listing.of_records([dict(zip(_COLUMNS, row, strict=True)) for row in rows]), form)
