"""Setting Prefect up, on import: no analytics, clean logs, and a quiet embedded server."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from prefect.settings import get_current_settings

from terrain_io.support.errors import TerrainError
from terrain_io.support.wording import printable

START_TIMEOUT_S = 600  # A server's first start migrates its data base, which can take minutes.


def server_log_path() -> Path:
    """Return the file in PREFECT_HOME that takes the output of a server that we start."""
    home: Path = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    return home / "crc-terrain-server.log"


def _quieten_embedded_server() -> None:
    from prefect.server.api.server import SubprocessASGIServer

    class QuietServer(SubprocessASGIServer):
        """An embedded server whose output goes to a file, as it prints tracebacks on stopping."""

        def start(self, timeout: int | None = None) -> None:
            if self.running:
                return
            settings = get_current_settings().server.ephemeral
            has_own_timeout = "startup_timeout_seconds" in settings.model_fields_set
            try:
                with server_log_path().open("wb") as log, _redirecting_output(log):
                    super().start(timeout or (None if has_own_timeout else START_TIMEOUT_S))
            except RuntimeError as error:
                remedy = f"See {server_log_path()}, or run without --prefect."
                raise TerrainError(
                    "Prefect's embedded server did not start", remedy, code="server-failed"
                ) from error

    QuietServer()  # The class is a singleton, so Prefect will start this instance.


@contextmanager
def _redirecting_output(log: BinaryIO) -> Iterator[None]:
    """Send standard output and error to a log, for any process that is started in the block."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        for descriptor in saved:
            os.dup2(log.fileno(), descriptor)
        yield
    finally:
        for descriptor, original in saved.items():
            os.dup2(original, descriptor)
            os.close(original)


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
        _quieten_embedded_server()


_set_up()
