"""terrain update"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console
from flows.cli.options import JsonOption
from terrain_io.support.wording import counted


def command(
    copy: Annotated[Path, typer.Argument(metavar="COPY", help="The folder to bring up to date.")],
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A patch, or a data base's folder or URL.")
    ],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a data base that is no copy of SOURCE.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Bring a copy of a data base up to date.

    Everything is checked by checksum, and either all of it changes or none.

    \b
    Example:
      terrain update copy sample/db
    """
    from pipelines.history.update import update

    result = update(copy, source, overwrite=overwrite)
    console.warn(*result.findings)
    if as_json:
        console.show_json(result.as_json())
    elif result.written or result.removed:
        console.show(
            f"{copy}: {counted(len(result.written), 'file')} written, {len(result.removed)} removed"
        )
    else:
        console.show(f"{copy} is up to date")
