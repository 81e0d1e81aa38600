"""Serving the builds of recipes on a schedule."""

import asyncio
import multiprocessing
import signal
import threading
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast
from uuid import UUID

from flows.backlog import abandoned_runs, drop_earlier_schedule, drop_missed_runs
from flows.build import build_flow
from flows.cron import CRON_REMEDY, five_field_cron
from flows.notify import notify, tell_of_stopped_schedule, wanted_events
from flows.prefect_server import Server, lasting_server
from flows.tasks import subject_name

# isort: split
from httpx import HTTPError
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.objects import State
from prefect.client.schemas.schedules import CronSchedule
from prefect.runner import Runner
from prefect.server.schemas.schedules import CronSchedule as ServerSchedule
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from pipelines.recipe.reading import load_recipe
from terrain_io.support.errors import StrPath, TerrainError, UsageError
from terrain_io.support.wording import counted

__all__ = ["schedule"]

SILENCE_LIMIT_S = 600  # long enough for a server to be restarted or upgraded
_WATCH_PAUSE_S = 0.2
_STOP_LIMIT_S = 60  # Prefect gives a cancelled run 30 s to end
_ENDINGS = ("SIGINT", "SIGTERM", "SIGHUP")


def schedule(
    recipe: StrPath | Iterable[StrPath],
    cron: str,
    *,
    timezone: str = "UTC",
    workers: int | None = None,
    scheduler: str | None = None,
    port: int | None = None,
    announce: Callable[[str], None] = lambda message: None,
) -> None:
    """Build one recipe or several at each time that `cron` gives, until interrupted.

    Runs go one at a time, and of those that a recipe misses, at most one is made up. Schedules
    never fire on Prefect's embedded server, so this uses the one at PREFECT_API_URL, or else starts
    one on loopback for as long as it runs.

    Parameters
    ----------
    recipe : path, or several
        Each becomes a deployment of its own, and is read afresh by each run.
    cron : str
        Minute, hour, day, month and weekday, such as "0 2 * * *".
    timezone : str
        That of `cron`, such as "America/Toronto".
    workers, scheduler
        As for `build_flow`.
    port : int, optional
        For the server that it starts.
    announce : callable
        Is called with each message for the operator.

    Raises
    ------
    UsageError
        If `cron` has more than five fields or never comes, or two recipes have one output.
    TerrainError
        If the server dies, or does not answer for ten minutes.
    """
    times, first = _cron_schedule(cron, timezone)
    paths = _checked_recipes([recipe] if isinstance(recipe, str | PathLike) else recipe)
    wanted_events()
    # Prefect imports the flow with the working folder on the path, where a user may have a flows/.
    with (
        TemporaryDirectory() as neutral,
        lasting_server(port, announce, neutral) as server,
        chdir(neutral),
    ):
        for path in paths:
            announce(f"Building {path} at {cron!r} ({timezone}), next at {first:%Y-%m-%d %H:%M}.")
        announce("Stop with Ctrl-C.")
        service = _Service(server, times, {"workers": workers, "scheduler": scheduler}, announce)
        try:
            asyncio.run(service.serve(paths))
        except TerrainError as error:
            tell_of_stopped_schedule(paths, error)
            raise


def _cron_schedule(cron: str, timezone: str) -> tuple[CronSchedule, datetime]:
    """Check a schedule, and find its first time as the server will."""
    try:
        times = CronSchedule(cron=five_field_cron(cron), timezone=timezone)
    except ValueError as error:
        if "timezone" in str(error).lower():
            raise UsageError(
                f"{timezone!r} is not a time zone", "Write it like America/Toronto."
            ) from error
        raise UsageError(f"{cron!r} is not a cron expression", CRON_REMEDY) from error
    try:
        (first,) = asyncio.run(ServerSchedule(cron=times.cron, timezone=timezone).get_dates(n=1))
    except ValueError as error:
        raise UsageError(f"{cron!r} never comes", "Check its day and its month.") from error
    return times, first


def _checked_recipes(recipes: Iterable[StrPath]) -> list[Path]:
    by_output: dict[Path, Path] = {}
    for path in (Path(each).absolute() for each in recipes):
        first = by_output.setdefault(load_recipe(path).output.resolve(), path)
        if not first.samefile(path):
            cause = f"has the same output as {first}, so each would undo the other's build"
            raise UsageError(cause, "Give each its own `output`.", path=path)
    if not by_output:
        raise UsageError("there is no recipe to build", "Name one or more.")
    return list(by_output.values())


class _Runner(Runner):
    """Runs one due run each time that it is started, and leaves stopping to its owner."""

    def __init__(self) -> None:
        super().__init__(limit=1, prefetch_seconds=0, pause_on_shutdown=False)
        self.is_asked_to_stop = False

    def handle_sigterm(self, *args: Any, **kwargs: Any) -> None:
        self.is_asked_to_stop = True


@dataclass
class _Service:
    """Polls the server itself, so that missed runs are dropped before the runner can take one."""

    server: Server
    times: CronSchedule
    options: dict[str, Any]
    announce: Callable[[str], None]
    runner: _Runner = field(default_factory=_Runner)
    recipes: dict[UUID, Path] = field(default_factory=dict)  # by deployment
    running: "asyncio.Task[None] | None" = None

    async def serve(self, paths: list[Path]) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        endings = [
            number
            for number in signal.Signals
            if is_main and number.name in _ENDINGS and signal.getsignal(number) != signal.SIG_IGN
        ]
        handlers = {number: signal.signal(number, self.runner.handle_sigterm) for number in endings}
        try:
            async with get_client() as client:
                await self._watch(client, asyncio.create_task(self._poll(client, paths)))
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    async def _watch(self, client: PrefectClient, polling: "asyncio.Task[None]") -> None:
        others = set(multiprocessing.active_children())
        try:
            while not self.runner.is_asked_to_stop:
                self.server.require_alive()
                if (await asyncio.wait([polling], timeout=_WATCH_PAUSE_S))[0]:
                    polling.result()
            polling.cancel()
            await self._pause(client)
        except HTTPError as error:
            raise self.server.unusable(error) from error
        finally:
            # With no server, a build would wait for it for ever. A killed build harms no file.
            for build in set(multiprocessing.active_children()) - others:
                build.kill()
            tasks = [task for task in (polling, self.running) if task]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _pause(self, client: PrefectClient) -> None:
        with suppress(HTTPError, TimeoutError):
            async with asyncio.timeout(_STOP_LIMIT_S):
                for deployment in self.recipes:
                    await client.pause_deployment(deployment)
                if self.running and self.runner.started:
                    await self.runner.cancel_all()

    async def _poll(self, client: PrefectClient, paths: list[Path]) -> None:
        for path in paths:
            self.recipes[await self._deploy(client, path)] = path
        for run in await abandoned_runs(client, self.recipes):
            crash: State[Any] = Crashed(message="Its schedule was killed, or lost its server.")
            await client.set_flow_run_state(run.id, crash, force=True)
            await asyncio.to_thread(notify, build_flow, run, crash)
        answered_s = time.monotonic()
        while True:
            try:
                await self._start_due_run(client)
                answered_s = time.monotonic()
            except HTTPError as error:
                if time.monotonic() - answered_s > SILENCE_LIMIT_S:
                    raise
                self.announce(f"The Prefect server failed ({type(error).__name__}); trying again.")
            await asyncio.sleep(get_current_settings().runner.poll_frequency)

    async def _deploy(self, client: PrefectClient, path: Path) -> UUID:
        name, parameters = subject_name(path), {"recipe": str(path), **self.options}
        await drop_earlier_schedule(client, f"{build_flow.name}/{name}", self.times, parameters)
        added = self.runner.add_flow(
            build_flow,
            name=name,
            schedules=[self.times],
            paused=False,
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        return await cast(Awaitable[UUID], added)  # inside a coroutine, it gives one

    async def _start_due_run(self, client: PrefectClient) -> None:
        if self.running and self.running.done():
            ended, self.running = self.running, None
            ended.result()
        is_due, dropped = await drop_missed_runs(client, self.recipes)
        for deployment, count in dropped.items():
            missed = counted(count, "missed run")
            self.announce(f"Dropped {missed} of {self.recipes[deployment]}; one is made up.")
        if is_due and not self.running:
            self.running = asyncio.create_task(self.runner.start(run_once=True))
