"""terrain build"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import console
from flows.cli.options import JsonOption, PrefectOption, SchedulerOption, WorkersOption

if TYPE_CHECKING:
    from pipelines.build.summary import BuildSummary

_MAX_WARNINGS_SHOWN = 20


def command(
    recipe: Annotated[Path, typer.Argument(help="A TOML file that names the output and sources.")],
    as_json: JsonOption = False,
    workers: WorkersOption = None,
    full: Annotated[
        bool, typer.Option("--full", help="Compute every file, changed or not.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say what would be rebuilt, and why.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a data base that no build made.")
    ] = False,
    accept: Annotated[
        bool, typer.Option("--accept", help="Publish even if a rule of [gate] is broken.")
    ] = False,
    keep_stages: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save what passes between HANDOUT, SORT and NSGRID."),
    ] = None,
    prefect: PrefectOption = False,
    scheduler: SchedulerOption = None,
) -> None:
    """Build a data base from a recipe, or bring it up to date.

    \b
    Example:
      terrain build sample/recipe.toml
    """
    from pipelines.build.run import build
    from pipelines.build.summary import HeldError
    from pipelines.recipe.reading import load_recipe
    from pipelines.runtime.workers import Workers

    checked = load_recipe(recipe)
    options: dict[str, Any] = {
        "full": full,
        "overwrite": overwrite,
        "keep_stages": keep_stages,
        "accept": accept,
    }
    try:
        if prefect and not dry_run:
            from flows.build import build_flow

            summary = build_flow(recipe.absolute(), workers=workers, scheduler=scheduler, **options)
        else:
            with console.progress_bar() as progress:
                pool = Workers(workers, scheduler, progress)
                summary = build(checked, workers=pool, dry_run=dry_run, **options)
    except HeldError as held:
        _show(held.summary, as_json)
        raise
    _show(summary, as_json)


def _show(summary: "BuildSummary", as_json: bool) -> None:
    _warn(summary)
    if as_json:
        console.show_json(summary.as_json())
    elif summary.is_dry_run:
        _show_dry_run(summary)
    else:
        console.show_fields(summary.headlines())


def _warn(summary: "BuildSummary") -> None:
    new = set(map(str, summary.new_findings))
    lines = sorted(summary.warnings, key=lambda text: text not in new)[:_MAX_WARNINGS_SHOWN]
    if (more := len(summary.warnings) - _MAX_WARNINGS_SHOWN) > 0:
        lines.append(f"and {more} more, which the build report and --json list")
    lines += [f"SKIPPED {error}" for error in summary.skipped_sources]
    if summary.skipped_sources and not summary.is_held:
        lines.append('THE DATA BASE LACKS THE SOURCES ABOVE, because on_error = "skip"')
    for line in lines:
        console.note(f"warning: {line}")


def _show_dry_run(summary: "BuildSummary") -> None:
    for name, reason in summary.reasons.items():
        console.show(f"would compute {name}: {reason}")
    for name in summary.removed:
        console.show(f"would remove {name}: no source reaches it now")
    if not summary.reasons and not summary.removed:
        console.show("up to date: nothing would be rebuilt")
