"""terrain reindex"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import console
from flows.cli.options import DatabaseArgument, JsonOption, PrefectOption, WorkersOption
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from pipelines.repair.report import Reindexing


def command(
    database: DatabaseArgument,
    recover: Annotated[
        bool, typer.Option("--recover", help="Put a lost index together from the pages' edges.")
    ] = False,
    anchor: Annotated[
        list[str] | None,
        typer.Option(metavar="RECORD=PLACE", help="A place within that record's page. Repeatable."),
    ] = None,
    guide: Annotated[
        Path | None,
        typer.Option(metavar="DEM", help="A DEM, a folder of them or a data base, to match."),
    ] = None,
    strips: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Index ZONE files from quarter-degree strips (MAKINDEX)."),
    ] = None,
    accept: Annotated[
        bool,
        typer.Option("--accept", help="Take edited files as they are, and leave out what is lost."),
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would change.")] = False,
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    prefect: PrefectOption = False,
) -> None:
    """Regenerate indexes, page edges and terrain.json.

    It mends what it can prove, or refuses and changes nothing.
    The originals of changed files are kept, in a folder before-reindex-N.

    \b
    Example:
      terrain reindex sample/db
      terrain reindex old/ZONE18 --recover --anchor 412=45.42,-75.70
    """
    from pipelines.repair.reindex import reindex
    from pipelines.runtime.workers import Workers

    options: dict[str, Any] = {
        "recover": recover,
        "anchors": anchor or [],
        "guide": guide and str(guide.absolute()),
        "strips": strips and str(strips.absolute()),
        "accept": accept,
        "dry_run": dry_run,
    }
    if prefect:
        from flows.maintain import reindex_flow

        result = reindex_flow(database.absolute(), workers=workers, options=options)
    else:
        with console.progress_bar() as progress:
            result = reindex(database, workers=Workers(workers, progress=progress), **options)
    console.warn(*result.findings)
    for error in result.errors:
        console.note(f"error: {error}")
    if as_json:
        console.show_json(result.as_json())
    else:
        _show(result, dry_run)
    if not result.ok:
        raise typer.Exit(1)


def _show(result: "Reindexing", dry_run: bool) -> None:
    changed = [file for file in result.files if file.changed]
    for file in changed:
        console.show(file.summary())
    files = counted(len(result.files), "file")
    pages = counted(sum(file.pages for file in result.files), "page")
    outcome = "would change" if dry_run else "changed"
    console.show(f"{files}, {pages}: {len(changed):,} {outcome}")
    if result.originals:
        console.show(f"The originals are in {result.originals}")
