"""The `terrain build` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import console, options

if TYPE_CHECKING:
    from pipelines.build.summary import BuildSummary

_MAX_WARNINGS_SHOWN = 20


def command(
    recipe: Annotated[
        Path, typer.Argument(help="The TOML file that names the output and its sources.")
    ],
    as_json: options.JsonOption = False,
    workers: options.WorkersOption = None,
    full: Annotated[
        bool,
        typer.Option("--full", help="Compute every file, even if its sources have not changed."),
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run", help="List the files that would be rebuilt, and why, but write nothing."
        ),
    ] = False,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite", help="Replace a data base or an exported file that no build made."
        ),
    ] = False,
    accept: Annotated[
        bool,
        typer.Option(
            "--accept",
            help="Publish the build even if it breaks a rule of the recipe's gate, or undoes"
            " a rollback.",
        ),
    ] = False,
    keep_stages: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Save the intermediate files of hand-scaled sheets (from HANDOUT, SORT and"
            " NSGRID) in this folder.",
        ),
    ] = None,
    prefect: options.PrefectOption = False,
    scheduler: options.SchedulerOption = None,
) -> None:
    """Build a data base from a recipe, or bring it up to date.

    \b
    Example:
      terrain build sample/recipe.toml
    """
    from pipelines.build.run import build
    from pipelines.build.summary import HeldError
    from pipelines.recipe.reading import load_recipe
    from pipelines.runtime.allocator import keep_freed_memory

    loaded_recipe = load_recipe(recipe)
    keywords: dict[str, Any] = {
        "full": full,
        "overwrite": overwrite,
        "keep_stages": keep_stages,
        "accept": accept,
    }
    try:
        if prefect and not dry_run:
            summary = _build_in_flow(recipe, workers, scheduler, keywords)
        else:
            keep_freed_memory()
            with console.workers_with_bar(workers, scheduler) as pool:
                summary = build(loaded_recipe, workers=pool, dry_run=dry_run, **keywords)
    except HeldError as error:
        _show_summary(error.summary, as_json)
        raise
    _show_summary(summary, as_json)


def _build_in_flow(
    recipe: Path, workers: int | None, scheduler: str | None, keywords: dict[str, Any]
) -> "BuildSummary":
    from pipelines.runtime.processes import forking_in_advance
    from pipelines.runtime.workers import Workers

    # Once Prefect has started its threads, workers would have to be spawned and import everything.
    with forking_in_advance(1 if scheduler else Workers(workers).local_count):
        from flows.build import build_flow

        summary: BuildSummary = build_flow(
            recipe.absolute(), workers=workers, scheduler=scheduler, **keywords
        )
    return summary


def _show_summary(summary: "BuildSummary", as_json: bool) -> None:
    _show_warnings(summary)
    if as_json:
        console.show_json(summary.as_json())
    elif summary.is_dry_run:
        _show_dry_run(summary)
    else:
        console.show_fields(summary.headlines())


def _show_warnings(summary: "BuildSummary") -> None:
    """Print the first warnings, with the new ones leading, and then every skipped source."""
    new_warnings = set(map(str, summary.new_findings))
    lines = sorted(summary.warnings, key=lambda text: text not in new_warnings)
    del lines[_MAX_WARNINGS_SHOWN:]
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
