"""Setting Prefect up, on import: no analytics, clean logs, and a well-behaved embedded server."""

import logging
import os
import subprocess
import sys
from pathlib import Path

from prefect.settings import get_current_settings

from terrain_io.support.errors import TerrainError
from terrain_io.support.wording import printable

LOOPBACK = "127.0.0.1"
START_TIMEOUT_S = 600  # A server's first start migrates its data base, which can take minutes.

# This runs a module as `python -m` does. It also stops when its input closes, as happens if the
# process that started it is killed.
_SERVER_SCRIPT = """
import runpy, signal, sys, threading
def stop_with_parent():
    sys.stdin.buffer.raw.read()
    signal.raise_signal(signal.SIGTERM)
threading.Thread(target=stop_with_parent, daemon=True).start()
runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)
"""


def server_log_path() -> Path:
    """Return the file in PREFECT_HOME that takes the output of a server that we start."""
    home: Path = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    return home / "crc-terrain-server.log"


def start_server_process(
    command: str, port: int, environment: dict[str, str], folder: str | None = None
) -> "subprocess.Popen[bytes]":
    """Run `python -m COMMAND` on loopback, as a process that writes to the log and ends with ours.

    Ctrl-C does not reach it, because the server must stay up to record how a run or a schedule
    ended.
    """
    arguments = [*command.split(), "--host", LOOPBACK, "--port", str(port)]
    with server_log_path().open("wb") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVER_SCRIPT, *arguments],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            cwd=folder,
            env=os.environ | environment,
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),  # Windows needs this.
        )


def _replace_embedded_server() -> None:
    from prefect.server.api.server import SubprocessASGIServer

    class EmbeddedServer(SubprocessASGIServer):
        """Prefect's own would print tracebacks, die of Ctrl-C, and outlive a killed command."""

        def start(self, timeout: int | None = None) -> None:
            settings = get_current_settings().server.ephemeral
            has_own_timeout = "startup_timeout_seconds" in settings.model_fields_set
            try:
                super().start(timeout or (None if has_own_timeout else START_TIMEOUT_S))
            except RuntimeError as error:
                remedy = f"See {server_log_path()}, or run without --prefect."
                raise TerrainError(
                    "Prefect's embedded server did not start", remedy, code="server-failed"
                ) from error

        def _run_uvicorn_command(self) -> "subprocess.Popen[bytes]":
            """Start the server with the application and the variables that Prefect gives it."""
            command = "uvicorn --factory prefect.server.api.server:create_app --log-level error"
            environment = {
                "PREFECT_UI_ENABLED": "0",
                "PREFECT__SERVER_EPHEMERAL": "1",
                "PREFECT__SERVER_FINAL": "1",
                **get_current_settings().to_environment_variables(exclude_unset=True),
            }
            return start_server_process(f"{command} --lifespan on", self.port or 0, environment)

        def stop(self) -> None:
            process = self.server_process
            super().stop()
            if process and process.stdin:
                process.stdin.close()

    EmbeddedServer()  # The class is a singleton, so Prefect will start this instance.


def make_printable(record: logging.LogRecord) -> bool:
    """Escape the control characters in a run's log, and in the errors that Prefect logs there."""
    record.msg, record.args = printable(record.getMessage()), None
    if record.exc_info and isinstance(record.exc_info[1], TerrainError | OSError):
        record.exc_info = None  # The message says what is wrong, and a traceback would bury it.
    if record.exc_info and record.exc_info[0]:
        record.exc_text = printable(logging.Formatter().formatException(record.exc_info))
    return True


def _set_up() -> None:
    import prefect.main  # noqa: F401 - Importing it configures the loggers that are adjusted here.

    for name in ("prefect.flow_runs", "prefect.task_runs"):
        logging.getLogger(name).addFilter(make_printable)
    # These observers log a whole traceback whenever they lose their connection.
    for name in ("prefect.FlowRunCancellingObserver", "prefect.FlowRunSuspendingObserver"):
        logging.getLogger(name).setLevel(logging.ERROR)

    # The servers that we start inherit these variables.
    settings = get_current_settings()
    if "analytics_enabled" not in settings.server.model_fields_set:
        os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
    # By default a server writes each change of a task's state in a transaction of its own, which
    # takes processor time from a build on the same machine.
    os.environ.setdefault("PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE", "100")
    os.environ.setdefault("PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL", "2")

    if not settings.api.url:  # The server's modules double the time to import Prefect.
        _replace_embedded_server()


_set_up()
