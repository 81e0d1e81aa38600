"""Starting or finding a long-running Prefect server, which a schedule needs."""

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

from prefect import get_client
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from flows.embedded import LOOPBACK, START_TIMEOUT_S, server_log_path, start_server_process
from terrain_io.support.errors import TerrainError

_DEFAULT_PORT = 4200  # This is Prefect's own default.
_STOP_TIMEOUT_S = 30


@dataclass(frozen=True)
class Server:
    """The server in use. It has a `process` only if it is our own."""

    process: "subprocess.Popen[bytes] | None" = None

    def require_alive(self) -> None:
        if self.process and (status := self.process.poll()) is not None:
            raise self._error(f"has died, with status {status}")

    def unusable_error(self, error: Exception) -> TerrainError:
        return self._error(f"cannot be used ({type(error).__name__})")

    def _error(self, what: str) -> TerrainError:
        advice = f"See {server_log_path()}" if self.process else "Check it"
        return TerrainError(
            f"the Prefect server {what}, so no more builds will run",
            f"{advice}, and start the schedule again.",
            code="server-failed",
        )


@contextmanager
def persistent_server(
    port: int | None, announce: Callable[[str], None], folder: str
) -> Iterator[Server]:
    """Use the server at PREFECT_API_URL, or else run one on loopback, working in `folder`."""
    if api_url := get_current_settings().api.url:
        _require_healthy()
        announce(f"Prefect UI: {get_current_settings().ui_url or api_url}")
        yield Server()
        return
    port = _free_port(port)
    address = f"http://{LOOPBACK}:{port}"
    announce("Starting a Prefect server...")
    # Keep the last log, so that an automatic restart does not erase why the last server died.
    with suppress(FileNotFoundError):
        server_log_path().replace(server_log_path().with_suffix(".previous.log"))
    environment = {"PREFECT_API_URL": f"{address}/api", "PREFECT_CLI_PROMPT": "false"}
    server = start_server_process("prefect server start", port, environment, folder)
    # By default these signals end Python at once. Exiting instead lets us stop the server.
    stop_signals = [
        number
        for number in signal.Signals
        if number.name in ("SIGTERM", "SIGHUP") and signal.getsignal(number) == signal.SIG_DFL
    ]
    previous_handlers = {
        number: signal.signal(number, lambda *_: sys.exit(0)) for number in stop_signals
    }
    try:
        _wait_until_healthy(server, address)
        announce(f"Prefect UI: {address}")
        # A run's process inherits this. Its background threads would otherwise start a new server.
        os.environ["PREFECT_API_URL"] = f"{address}/api"
        with temporary_settings({PREFECT_API_URL: f"{address}/api"}):
            yield Server(server)
    finally:
        os.environ.pop("PREFECT_API_URL", None)
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
        server.terminate()
        with suppress(subprocess.TimeoutExpired):
            server.wait(_STOP_TIMEOUT_S)
        with server:  # Leaving the block closes its input and waits for it.
            server.kill()


def _require_healthy() -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            remedy = "Start that server, or unset PREFECT_API_URL to have one started for you."
            raise TerrainError(
                f"no Prefect server answers at {client.api_url} ({error})",
                remedy,
                code="server-failed",
            )


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [_DEFAULT_PORT, 0]:
        with suppress(OSError), socket.create_server((LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    raise TerrainError(f"port {wanted} is in use", "Choose another --port.", code="server-failed")


def _wait_until_healthy(server: "subprocess.Popen[bytes]", address: str) -> None:
    opener_without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + START_TIMEOUT_S
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), opener_without_proxy.open(f"{address}/api/health", timeout=5):
            return
        time.sleep(0.2)
    raise TerrainError(
        "the Prefect server did not start", f"See {server_log_path()}.", code="server-failed"
    )
