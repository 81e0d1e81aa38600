"""terrain verify"""

from typing import Annotated

import typer

from flows.cli import console
from flows.cli.options import DatabaseArgument, JsonOption, PrefectOption, WorkersOption
from terrain_io.support.wording import counted


def command(
    database: DatabaseArgument,
    history: Annotated[
        bool, typer.Option("--history", help="Check every kept release too.")
    ] = False,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    prefect: PrefectOption = False,
) -> None:
    """List every structural fault in a data base.

    It exits 1 if there is one.

    \b
    Example:
      terrain verify sample/db
    """
    from pipelines.runtime.workers import Workers
    from pipelines.store.verify import verify
    from terrain_io.pagefile.folders import url_in
    from terrain_io.support.errors import ErrorList

    if prefect:
        from flows.maintain import verify_flow

        try:
            path = database if url_in(database) else database.absolute()
            result = verify_flow(path, workers, history)
        except ErrorList:  # the run has failed, as it should; the listing is the same either way
            result = verify(database, workers=Workers(workers), history=history)
    else:
        with console.progress_bar() as progress:
            result = verify(database, workers=Workers(workers, progress=progress), history=history)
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
