"""terrain schedule"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import console
from flows.cli.options import SchedulerOption, WorkersOption
from flows.cron import five_field_cron


def command(
    recipe: Annotated[
        list[Path], typer.Argument(help="One recipe or several. Each run reads its own afresh.")
    ],
    cron: Annotated[str, typer.Option(help="Minute, hour, day, month and weekday.")],
    timezone: Annotated[str, typer.Option(help="Such as America/Toronto.")] = "UTC",
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="For the server started if PREFECT_API_URL is unset."),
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
