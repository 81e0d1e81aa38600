"""A Prefect server that outlasts a run, as a schedule needs."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from flows.embedded import START_TIMEOUT_S, server_log_path

# isort: split
from prefect import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from terrain_io.support.errors import TerrainError

_LOOPBACK, _USUAL_PORT = "127.0.0.1", 4200

# Prefect's own command, which also stops when its input closes: the schedule has been killed.
_RUN_PREFECT = """
import runpy, signal, sys, threading
def follow():
    sys.stdin.buffer.raw.read()
    signal.raise_signal(signal.SIGTERM)
threading.Thread(target=follow, daemon=True).start()
runpy.run_module("prefect", run_name="__main__", alter_sys=True)
"""


@dataclass(frozen=True)
class Server:
    """The server in use. It has a `process` only if it is our own."""

    process: "subprocess.Popen[bytes] | None" = None

    def require_alive(self) -> None:
        if self.process and (status := self.process.poll()) is not None:
            raise self._failure(f"has died, with status {status}")

    def unusable(self, error: Exception) -> TerrainError:
        return self._failure(f"cannot be used ({type(error).__name__})")

    def _failure(self, what: str) -> TerrainError:
        look = f"See {server_log_path()}" if self.process else "Check it"
        return TerrainError(
            f"the Prefect server {what}, so no more builds will run",
            f"{look}, and start the schedule again.",
            code="server-failed",
        )


@contextmanager
def lasting_server(
    port: int | None, announce: Callable[[str], None], folder: str
) -> Iterator[Server]:
    """Use the server at PREFECT_API_URL, or else run one on loopback during the block."""
    if api_url := get_current_settings().api.url:
        _require_answer()
        announce(f"Prefect UI: {get_current_settings().ui_url or api_url}")
        yield Server()
        return
    port = _free_port(port)
    address = f"http://{_LOOPBACK}:{port}"
    command = [
        sys.executable,
        "-c",
        _RUN_PREFECT,
        "server",
        "start",
        "--host",
        _LOOPBACK,
        "--port",
        str(port),
    ]
    announce("Starting a Prefect server...")
    with suppress(FileNotFoundError):  # a supervisor's restart must not erase why the last one died
        server_log_path().replace(server_log_path().with_suffix(".previous.log"))
    with server_log_path().open("wb") as log:
        server = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            cwd=folder,
            env={**os.environ, "PREFECT_API_URL": f"{address}/api", "PREFECT_CLI_PROMPT": "false"},
            # Ctrl-C must not reach it before the schedule is paused. Windows has its own flag.
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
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
            yield Server(server)
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        server.terminate()
        with suppress(subprocess.TimeoutExpired):
            server.wait(30)
        with server:  # closes its input
            server.kill()


def _require_answer() -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            remedy = "Start that server, or unset PREFECT_API_URL to have one started for you."
            raise TerrainError(
                f"no Prefect server answers at {client.api_url} ({error})",
                remedy,
                code="server-failed",
            )


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [_USUAL_PORT, 0]:
        with suppress(OSError), socket.create_server((_LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    raise TerrainError(f"port {wanted} is in use", "Choose another --port.", code="server-failed")


def _wait_for(server: "subprocess.Popen[bytes]", address: str) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + START_TIMEOUT_S
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), direct.open(f"{address}/api/health", timeout=5):
            return
        time.sleep(0.2)
    raise TerrainError(
        "the Prefect server did not start", f"See {server_log_path()}.", code="server-failed"
    )
