"""The `terrain schedule` command."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console, options
from flows.cron import five_field_cron


def command(
    recipe: Annotated[
        list[Path], typer.Argument(help="One or more recipes. Each run reads its recipe afresh.")
    ],
    cron: Annotated[
        str,
        typer.Option(
            help="When to build, as a cron expression: minute, hour, day, month and weekday."
        ),
    ],
    timezone: Annotated[
        str, typer.Option(help="The time zone of --cron, such as America/Toronto.")
    ] = "UTC",
    workers: options.WorkersOption = None,
    scheduler: options.SchedulerOption = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            help="The port of the Prefect server that is started if PREFECT_API_URL is not"
            " set. [default: 4200, or any free port]",
        ),
    ] = None,
) -> None:
    """Build recipes on a schedule, one run at a time, until stopped.

    \b
    Example:
      terrain schedule sample/recipe.toml --cron "0 2 * * *" --timezone America/Toronto
    """
    five_field_cron(cron)
    from flows.schedule import schedule

    schedule(
        recipe,
        cron,
        timezone=timezone,
        workers=workers,
        scheduler=scheduler,
        port=port,
        announce=console.show,
    )
