"""Serving a recipe's build on a schedule."""

import os
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from flows.build import build_flow
from flows.prefect_server import lasting_server

# isort: split
from prefect.client.schemas.schedules import CronSchedule
from prefect.types.entrypoint import EntrypointType

from pipelines.build.recipe import load_recipe
from pipelines.runtime.ledger import digest_bytes
from terrain_io.support.errors import StrPath, UsageError

__all__ = ["schedule"]


def schedule(
    recipe: StrPath,
    cron: str,
    *,
    timezone: str = "UTC",
    workers: int | None = None,
    scheduler: str | None = None,
    port: int | None = None,
    announce: Callable[[str], None] = lambda message: None,
) -> None:
    """Build `recipe` at each time that `cron` gives, one run at a time, until interrupted.

    Schedules never fire on Prefect's embedded server, so this uses the one at PREFECT_API_URL, or
    else starts one on loopback, at `port` if given, for as long as it runs.

    `cron` is such as "0 2 * * *", in `timezone`. `workers` and `scheduler` are as for `build_flow`.
    `announce` is called with each message for the operator.
    """
    times = _cron_schedule(cron, timezone)
    path = Path(recipe).absolute()
    load_recipe(path)
    # Prefect imports the flow with the working folder on the path, where a user may have a flows/.
    with TemporaryDirectory() as neutral, lasting_server(port, announce, neutral), chdir(neutral):
        announce(f"Building {path} at {cron!r} ({timezone}). Stop with Ctrl-C.")
        build_flow.serve(
            name=_deployment_name(path),
            schedules=[times],
            parameters={"recipe": str(path), "workers": workers, "scheduler": scheduler},
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


def _cron_schedule(cron: str, timezone: str) -> CronSchedule:
    try:
        return CronSchedule(cron=" ".join(cron.split()), timezone=timezone)
    except ValueError as error:
        if "timezone" in str(error).lower():
            raise UsageError(
                f"{timezone!r} is not a time zone", "Write it like America/Toronto."
            ) from error
        remedy = 'Give minute, hour, day, month and weekday, such as "0 2 * * *" for 02:00 daily.'
        raise UsageError(f"{cron!r} is not a cron expression", remedy) from error


def _deployment_name(recipe: Path) -> str:
    """Name a recipe's deployment, so that two recipes of one name do not share it."""
    stem = "".join(c if c.isalnum() else "-" for c in f"{recipe.parent.name}-{recipe.stem}")
    return f"{stem}-{digest_bytes(os.fsencode(recipe))[:6]}"
