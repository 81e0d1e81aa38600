"""Serving a recipe's build on a schedule."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from flows.build import build_flow
from flows.embedded import START_TIMEOUT_S, server_log_path

# isort: split
from prefect import get_client
from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings
from prefect.types.entrypoint import EntrypointType

from pipelines.build.ledger import digest_bytes
from pipelines.build.recipe import load_recipe
from terrain_io.errors import StrPath, TerrainError, UsageError

__all__ = ["schedule"]

_LOOPBACK, _USUAL_PORT = "127.0.0.1", 4200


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
    """Build at each time that `cron` gives, one run at a time, until interrupted.

    Schedules never fire on Prefect's embedded server, so this uses the one at PREFECT_API_URL, or
    else starts one on loopback for as long as it runs.
    """
    times = _cron_schedule(cron, timezone)
    path = Path(recipe).absolute()
    load_recipe(path)
    # Prefect imports the flow with the working folder on the path, where a user may have a flows/.
    with TemporaryDirectory() as neutral, _server(port, announce, neutral), chdir(neutral):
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
    """Two recipes of one name must not share a deployment."""
    stem = "".join(c if c.isalnum() else "-" for c in f"{recipe.parent.name}-{recipe.stem}")
    return f"{stem}-{digest_bytes(os.fsencode(recipe))[:6]}"


@contextmanager
def _server(port: int | None, announce: Callable[[str], None], folder: str) -> Iterator[None]:
    if api_url := get_current_settings().api.url:
        _require_answer()
        announce(f"Prefect UI: {get_current_settings().ui_url or api_url}")
        yield
        return
    port = _free_port(port)
    address = f"http://{_LOOPBACK}:{port}"
    command = [
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        _LOOPBACK,
        "--port",
        str(port),
    ]
    announce("Starting a Prefect server...")
    with server_log_path().open("wb") as log:
        server = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            cwd=folder,
            env={**os.environ, "PREFECT_API_URL": f"{address}/api", "PREFECT_CLI_PROMPT": "false"},
            process_group=0,  # Ctrl-C must not reach it before the schedule has been paused
        )
    endings = [
        number
        for number in signal.Signals
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) == signal.SIG_DFL
    ]
    previous = {number: signal.signal(number, lambda *_: sys.exit(0)) for number in endings}
    try:
        _wait_for(server, address)
        announce(f"Prefect UI: {address}")
        with temporary_settings({PREFECT_API_URL: f"{address}/api"}):
            yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        server.terminate()
        with suppress(subprocess.TimeoutExpired):
            server.wait(30)
        server.kill()


def _require_answer() -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            remedy = "Start that server, or unset PREFECT_API_URL to have one started for you."
            raise TerrainError(f"no Prefect server answers at {client.api_url} ({error})", remedy)


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [_USUAL_PORT, 0]:
        with suppress(OSError), socket.create_server((_LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    raise TerrainError(f"port {wanted} is in use", "Choose another --port.")


def _wait_for(server: "subprocess.Popen[bytes]", address: str) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + START_TIMEOUT_S
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), direct.open(f"{address}/api/health", timeout=5):
            return
        time.sleep(0.2)
    raise TerrainError("the Prefect server did not start", f"See {server_log_path()}.")
