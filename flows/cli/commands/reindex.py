"""The `terrain reindex` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import console, options, queries
from terrain_io.support.wording import counted

if TYPE_CHECKING:
    from pipelines.repair.report import Reindexing


def command(
    database: options.DatabaseArgument,
    recover: Annotated[
        bool,
        typer.Option("--recover", help="Rebuild a lost index by matching the edges of the pages."),
    ] = False,
    anchor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="RECORD=PLACE",
            help="For --recover: a record's number and any place within its page, as in"
            " 412=45.42,-75.70. It may be repeated.",
        ),
    ] = None,
    guide: Annotated[
        Path | None,
        typer.Option(
            metavar="DEM",
            help="For --recover: a DEM, a folder of DEMs or a data base, against which to"
            " match the pages.",
        ),
    ] = None,
    strips: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Index ZONE files from this table of quarter-degree strips, as MAKINDEX did.",
        ),
    ] = None,
    accept: Annotated[
        bool,
        typer.Option(
            "--accept",
            help="Take edited or unlisted files as they are, and leave out what is lost.",
        ),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Report what would change, but change nothing.")
    ] = False,
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    prefect: options.PrefectOption = False,
) -> None:
    """Regenerate indexes, page edges and terrain.json.

    It makes only repairs that it can prove to be right, and otherwise refuses. The originals of
    the changed files are kept in a folder named before-reindex-N.

    \b
    Example:
      terrain reindex sample/db
      terrain reindex old/ZONE18 --recover --anchor 412=45.42,-75.70
    """
    from pipelines.repair.reindex import reindex

    keywords: dict[str, Any] = {
        "recover": recover,
        "anchors": anchor or [],
        "guide": guide and str(guide.absolute()),
        "strips": strips and str(strips.absolute()),
        "accept": accept,
        "dry_run": dry_run,
    }
    if prefect:
        from flows.maintain import reindex_flow

        result = reindex_flow(queries.absolute_unless_url(database), workers, keywords)
    else:
        with console.workers_with_bar(workers) as pool:
            result = reindex(database, workers=pool, **keywords)
    console.warn(*result.findings)
    for error in result.errors:
        console.note(f"error: {error}")
    if as_json:
        console.show_json(result.as_json())
    else:
        _show_changes(result, dry_run)
    if not result.ok:
        raise typer.Exit(1)


def _show_changes(result: "Reindexing", dry_run: bool) -> None:
    changed = [file for file in result.files if file.changed]
    for file in changed:
        console.show(file.summary())
    files = counted(len(result.files), "file")
    pages = counted(sum(file.pages for file in result.files), "page")
    outcome = "would change" if dry_run else "changed"
    console.show(f"{files}, {pages}: {len(changed):,} {outcome}")
    if result.originals:
        console.show(f"The originals are in {result.originals}")
