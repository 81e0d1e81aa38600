"""The `terrain sheets` command."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import options
from flows.cli.listings import show_listing

_POSITION_COLUMNS = ("zone", "west", "south", "east", "north")


def command(
    queries: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SHEET_OR_PLACE...]",
            help="Sheet numbers such as 41H-13, map areas such as 41H, sheet names or places.",
        ),
    ] = None,
    catalogue: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The catalogue of sheet names. With no sheet or place, all of it is listed.",
        ),
    ] = None,
    order: Annotated[
        Literal["name", "position", "number"] | None,
        typer.Option("--sort", help="Sort the sheets in this order. [default: as they are found]"),
    ] = None,
    neighbours: Annotated[
        bool, typer.Option("--neighbours", help="Also list the sheets that adjoin them.")
    ] = False,
    datum: Annotated[
        options.DatumName,
        typer.Option(case_sensitive=False, help="The horizontal datum of the sheets' edges."),
    ] = "NAD27",
    form: options.FormatOption = "table",
) -> None:
    """Find 1:50 000 NTS sheets by number, name or place.

    \b
    Example:
      terrain sheets 41H-13 49.7,-123.15 --catalogue sample/sheets/MAPSN
    """
    from pipelines.analysis.listing import Listing
    from pipelines.handscaled.search import find_sheets

    named_sheets = find_sheets(
        queries or (), catalogue=catalogue, order=order, neighbours=neighbours, datum=datum
    )
    records = [
        {"sheet": str(sheet), "name": name}
        | {key: getattr(sheet, key) for key in _POSITION_COLUMNS}
        for name, sheet in named_sheets
    ]
    show_listing(Listing.of_records(records), form)
