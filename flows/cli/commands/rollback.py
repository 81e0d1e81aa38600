"""The `terrain rollback` command."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options
from terrain_io.support.wording import counted


def command(
    database: Annotated[Path, typer.Argument(metavar="DB", help="The data base's folder.")],
    release: Annotated[
        str,
        typer.Argument(
            metavar="N", help="The release to restore: its number, or a day such as 2026-03-31."
        ),
    ],
    reason: Annotated[
        str,
        typer.Option(
            metavar="TEXT", help="The reason for the rollback, which is kept in the history."
        ),
    ],
    as_json: options.JsonOption = False,
) -> None:
    """Publish an old release again, as a new one.

    A later build that would undo the rollback is held back, until its sources change or it is run
    with --accept.

    \b
    Example:
      terrain rollback sample/db 1 --reason "the new sheets were in metres"
    """
    from pipelines.history.rollback import rollback

    result = rollback(database, release, reason)
    console.warn(*result.findings)
    if as_json:
        console.show_json(result.as_json())
    elif result.is_new_release:
        files = f"{counted(len(result.written), 'file')} written, {len(result.removed)} removed"
        console.show(f"release {result.release} restores {release}: {files}")
    else:
        console.show(f"{database} has the data of {release} already, so no release was made")
