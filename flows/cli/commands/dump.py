"""The `terrain dump` command."""

from dataclasses import asdict
from typing import Annotated

import typer

from flows.cli import console, options


def command(
    database: options.DatabaseArgument,
    at: options.AtOption = None,
    file: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The data file to read, such as NL18. --page and --record need it if there"
            " are several.",
        ),
    ] = None,
    page: Annotated[
        int | None, typer.Option(metavar="N", help="Print the page with this rectangle number.")
    ] = None,
    record: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Print the page that is stored in the record with this number."
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Print one page's heights and surface codes.

    The page is the first, unless --at, --page or --record chooses another.

    \b
    Example:
      terrain dump sample/db --at 49.7,-123.2
    """
    from pipelines.describe.dump import dump

    page_dump = dump(database, at=at, file=file, page=page, record=record)
    if as_json:
        console.show_json(asdict(page_dump))
    else:
        console.show(page_dump.as_text())
