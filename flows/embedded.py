"""Prefect, set up to be quiet and private. The flows import it from here, never directly first."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

# Prefect reads these as it is imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_EPHEMERAL_ENABLED", "true")

from prefect import Flow, flow, get_run_logger, task
from prefect.settings import get_current_settings

from terrain_io.support.errors import TerrainError
from terrain_io.support.wording import printable

__all__ = [
    "START_TIMEOUT_S",
    "Flow",
    "flow",
    "get_run_logger",
    "make_printable",
    "server_log_path",
    "task",
]

START_TIMEOUT_S = 600  # the first start migrates a data base, which is slow on a busy machine


def server_log_path() -> Path:
    home: Path = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    return home / "crc-terrain-server.log"


def _quieten_embedded_server() -> None:
    from prefect.server.api.server import SubprocessASGIServer

    class QuietServer(SubprocessASGIServer):
        """Its output goes to a file: its recorder prints tracebacks as it stops."""

        def start(self, timeout: int | None = None) -> None:
            if self.running:
                return
            own = get_current_settings().server.ephemeral
            is_chosen = "startup_timeout_seconds" in own.model_fields_set
            try:
                with server_log_path().open("wb") as log, _output_to(log):
                    super().start(timeout or (None if is_chosen else START_TIMEOUT_S))
            except RuntimeError as error:
                remedy = f"See {server_log_path()}, or run without --prefect."
                raise TerrainError(
                    "Prefect's embedded server did not start", remedy, code="server-failed"
                ) from error

    QuietServer()  # the class keeps one instance, so this is the one that Prefect will start


@contextmanager
def _output_to(log: BinaryIO) -> Iterator[None]:
    """Give the log to any process started in the block, as its standard output and error."""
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
        record.exc_info = None  # the message says what is wrong, and a traceback would bury it
    if record.exc_info and record.exc_info[0]:
        record.exc_text = printable(logging.Formatter().formatException(record.exc_info))
    return True


for _name in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_name).addFilter(make_printable)
for _name in ("prefect.FlowRunCancellingObserver", "prefect.FlowRunSuspendingObserver"):
    logging.getLogger(_name).setLevel(logging.ERROR)  # they log a traceback for a lost connection
if "analytics_enabled" not in get_current_settings().server.model_fields_set:
    os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"  # for the servers that we start
if not get_current_settings().api.url:  # the server's modules double the time to import Prefect
    _quieten_embedded_server()
