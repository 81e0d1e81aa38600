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

from httpx import HTTPError
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.objects import State
from prefect.client.schemas.schedules import CronSchedule
from prefect.logging.handlers import APILogHandler
from prefect.runner import Runner
from prefect.server.schemas.schedules import CronSchedule as ServerSchedule
from prefect.settings import get_current_settings
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from flows.backlog import abandoned_runs, drop_earlier_schedule, drop_missed_runs
from flows.build import build_flow
from flows.cron import CRON_REMEDY, five_field_cron
from flows.notify import notify, notify_schedule_stopped, wanted_events
from flows.prefect_server import Server, persistent_server
from flows.results import subject_name
from pipelines.recipe.reading import load_recipe
from terrain_io.support.errors import StrPath, TerrainError, UsageError
from terrain_io.support.wording import counted

__all__ = ["schedule"]

SERVER_OUTAGE_LIMIT_S = 600  # This is long enough for a server to restart or be upgraded.
_WATCH_INTERVAL_S = 0.2
_STOP_TIMEOUT_S = 60  # Prefect gives a cancelled run 30 s to end.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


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
    recipe : path or iterable of paths
        Each becomes a deployment of its own, and is read afresh by each run.
    cron : str
        Minute, hour, day, month and weekday, such as "0 2 * * *" for 02:00 daily.
    timezone : str, default "UTC"
        The time zone of `cron`, such as "America/Toronto".
    workers : int, optional
        The number of local workers. The default is one for each core.
    scheduler : str, optional
        The address of a dask scheduler to use instead, such as "tcp://127.0.0.1:8786".
    port : int, optional
        The port of the server that is started. The default is 4200, or any free port.
    announce : callable, optional
        It is called with each message for the operator. By default they are dropped.

    Raises
    ------
    UsageError
        If `cron` has more than five fields or never comes, or two recipes have one output.
    TerrainError
        If the server dies, or does not answer for ten minutes.

    Examples
    --------
    Build every night until Ctrl-C is pressed:

    >>> schedule("sample/recipe.toml", "0 2 * * *", announce=print)  # doctest: +SKIP

    A schedule is checked before anything starts:

    >>> schedule("sample/recipe.toml", "0 2 30 2 *")
    Traceback (most recent call last):
    ...
    terrain_io.support.errors.UsageError: '0 2 30 2 *' never comes. Check its day and its month.
    """
    times, first = _cron_schedule(cron, timezone)
    paths = _checked_recipes([recipe] if isinstance(recipe, str | PathLike) else recipe)
    wanted_events()  # A bad list of events is refused now, and not at the first failure.
    # Prefect imports the flow with the working folder on the path, and a user's folder may have a
    # flows/ package of its own. So we work in an empty folder.
    with (
        TemporaryDirectory() as empty_folder,
        persistent_server(port, announce, empty_folder) as server,
        chdir(empty_folder),
    ):
        for path in paths:
            announce(f"Building {path} at {cron!r} ({timezone}), next at {first:%Y-%m-%d %H:%M}.")
        announce("Stop with Ctrl-C.")
        flow_options = {"workers": workers, "scheduler": scheduler}
        service = _ScheduleService(server, times, flow_options, announce)
        try:
            asyncio.run(service.serve(paths))
        except TerrainError as error:
            notify_schedule_stopped(paths, error)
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
    """Load the recipes, drop repeats, and refuse two different ones with the same output."""
    by_output: dict[Path, Path] = {}
    for path in (Path(each).absolute() for each in recipes):
        first = by_output.setdefault(load_recipe(path).output.resolve(), path)
        if not first.samefile(path):
            cause = f"has the same output as {first}, so each would undo the other's build"
            raise UsageError(cause, "Give each its own `output`.", path=path)
    if not by_output:
        raise UsageError("there is no recipe to build", "Name one or more.")
    return list(by_output.values())


class _SingleRunRunner(Runner):
    """Runs one due run each time that it is started, and leaves stopping to its owner."""

    def __init__(self) -> None:
        super().__init__(limit=1, prefetch_seconds=0, pause_on_shutdown=False)
        self.is_asked_to_stop = False
        # Cancelling ends the run and so the runner, whose client must outlast the cancellation.
        self._cancellation_lock = asyncio.Lock()

    async def cancel_all(self) -> None:
        async with self._cancellation_lock:
            await super().cancel_all()

    async def __aexit__(self, *details: Any) -> None:
        async with self._cancellation_lock:
            await super().__aexit__(*details)

    def handle_sigterm(self, *args: Any, **kwargs: Any) -> None:
        self.is_asked_to_stop = True


@dataclass
class _ScheduleService:
    """Deploys the recipes, and starts their runs as they fall due.

    It polls the server in place of Prefect's runner, so that it can drop missed runs first.
    """

    server: Server
    times: CronSchedule
    flow_options: dict[str, Any]
    announce: Callable[[str], None]
    runner: _SingleRunRunner = field(default_factory=_SingleRunRunner)
    recipes: dict[UUID, Path] = field(default_factory=dict)  # The keys are deployment ids.
    current_run: "asyncio.Task[None] | None" = None

    async def serve(self, paths: list[Path]) -> None:
        """Serve the recipes until a signal asks us to stop, or the server is lost."""
        is_main = threading.current_thread() is threading.main_thread()
        stop_signals = [
            number
            for number in signal.Signals
            if is_main
            and number.name in _STOP_SIGNALS
            and signal.getsignal(number) != signal.SIG_IGN
        ]
        handlers = {
            number: signal.signal(number, self.runner.handle_sigterm) for number in stop_signals
        }
        try:
            async with get_client() as client:
                await self._supervise(client, asyncio.create_task(self._poll(client, paths)))
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)

    async def _supervise(self, client: PrefectClient, polling: "asyncio.Task[None]") -> None:
        """Wait for a stop signal or a failure, and then end the polling and any build."""
        other_children = set(multiprocessing.active_children())
        try:
            while not self.runner.is_asked_to_stop:
                self.server.require_alive()
                await asyncio.wait([polling], timeout=_WATCH_INTERVAL_S)
                if polling.done():
                    polling.result()  # Polling ends only with an error, which this raises.
            polling.cancel()
            await self._pause(client)
        except HTTPError as error:
            raise self.server.unusable_error(error) from error
        finally:
            # With no server, a build would wait for it for ever. A killed build harms no file.
            for build in set(multiprocessing.active_children()) - other_children:
                build.kill()
            tasks = [task for task in (polling, self.current_run) if task]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _pause(self, client: PrefectClient) -> None:
        with suppress(HTTPError, TimeoutError):
            async with asyncio.timeout(_STOP_TIMEOUT_S):
                for deployment in self.recipes:
                    await client.pause_deployment(deployment)
                if self.current_run and self.runner.started:
                    await self.runner.cancel_all()
                    await asyncio.wait([self.current_run])
                await APILogHandler.aflush()  # At exit, our own server will have gone.

    async def _poll(self, client: PrefectClient, paths: list[Path]) -> None:
        for path in paths:
            self.recipes[await self._deploy(client, path)] = path
        for run in await abandoned_runs(client, self.recipes):
            crash: State[Any] = Crashed(message="Its schedule was killed, or lost its server.")
            await client.set_flow_run_state(run.id, crash, force=True)
            await asyncio.to_thread(notify, build_flow, run, crash)
        last_answer_s = time.monotonic()
        while True:
            try:
                await self._start_due_run(client)
                last_answer_s = time.monotonic()
            except HTTPError as error:
                if time.monotonic() - last_answer_s > SERVER_OUTAGE_LIMIT_S:
                    raise
                self.announce(f"The Prefect server failed ({type(error).__name__}); trying again.")
            await asyncio.sleep(get_current_settings().runner.poll_frequency)

    async def _deploy(self, client: PrefectClient, path: Path) -> UUID:
        name, parameters = subject_name(path), {"recipe": str(path), **self.flow_options}
        await drop_earlier_schedule(client, f"{build_flow.name}/{name}", self.times, parameters)
        deployment_id = self.runner.add_flow(
            build_flow,
            name=name,
            schedules=[self.times],
            paused=False,
            parameters=parameters,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        return await cast(Awaitable[UUID], deployment_id)  # In a coroutine, add_flow is async.

    async def _start_due_run(self, client: PrefectClient) -> None:
        if self.current_run and self.current_run.done():
            ended, self.current_run = self.current_run, None
            ended.result()
        is_due, dropped = await drop_missed_runs(client, self.recipes)
        for deployment, count in dropped.items():
            missed = counted(count, "missed run")
            self.announce(f"Dropped {missed} of {self.recipes[deployment]}; one is made up.")
        if is_due and not self.current_run:
            self.current_run = asyncio.create_task(self.runner.start(run_once=True))
