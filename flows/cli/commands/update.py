"""The `terrain update` command."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options
from terrain_io.support.wording import counted


def command(
    copy: Annotated[
        Path, typer.Argument(metavar="COPY", help="The folder of the copy to bring up to date.")
    ],
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE", help="A file from `terrain patch`, or the data base's folder or URL."
        ),
    ],
    overwrite: Annotated[
        bool,
        typer.Option("--overwrite", help="Replace COPY even if it was never a release of SOURCE."),
    ] = False,
    as_json: options.JsonOption = False,
) -> None:
    """Bring a copy of a data base up to date.

    Every file is verified by its checksum, and the copy is updated completely or not at all.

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
