"""terrain dump"""

from dataclasses import asdict
from typing import Annotated

import typer

from flows.cli import console
from flows.cli.options import AtOption, DatabaseArgument, JsonOption


def command(
    database: DatabaseArgument,
    at: AtOption = None,
    file: Annotated[str | None, typer.Option(metavar="NAME", help="Such as NL18.")] = None,
    page: Annotated[int | None, typer.Option(metavar="N", help="A rectangle's number.")] = None,
    record: Annotated[int | None, typer.Option(metavar="N", help="A record's number.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Print one page's heights and surface codes.

    The page is the first, unless --at, --page or --record chooses another.

    \b
    Example:
      terrain dump sample/db --at 49.7,-123.2
    """
    from pipelines.describe.dump import dump

    found = dump(database, at=at, file=file, page=page, record=record)
    if as_json:
        console.show_json(asdict(found))
    else:
        console.show(found.as_text())
