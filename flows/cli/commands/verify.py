"""The `terrain verify` command."""

from contextlib import suppress
from typing import Annotated

import typer

from flows.cli import console, options, queries
from terrain_io.support.errors import ErrorList
from terrain_io.support.wording import counted


def command(
    database: options.DatabaseArgument,
    history: Annotated[
        bool, typer.Option("--history", help="Also check every old release that is kept.")
    ] = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    prefect: options.PrefectOption = False,
) -> None:
    """List every structural fault in a data base.

    The exit status is 1 if there is a fault.

    \b
    Example:
      terrain verify sample/db
    """
    from pipelines.store.verify import verify

    result = None
    if prefect:
        from flows.maintain import verify_flow

        # Faults fail the flow run, which then returns no result. They are listed by a second pass.
        with suppress(ErrorList):
            result = verify_flow(queries.absolute_unless_url(database), workers, history)
    if result is None:
        with console.workers_with_bar(workers) as pool:
            result = verify(database, workers=pool, history=history)
    if as_json:
        console.show_json(result.as_json())
    else:
        for fault in result.faults:
            console.show(str(fault))
        verdict = "sound" if result.ok else counted(len(result.faults), "fault")
        unchecked = "" if result.has_checksums else " (no terrain.json, so no checksums)"
        files, pages = counted(result.files, "file"), counted(result.pages, "page")
        console.show(f"{files}, {pages}: {verdict}{unchecked}")
    if not result.ok:
        raise typer.Exit(1)
