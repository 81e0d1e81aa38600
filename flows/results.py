"""What a flow run leaves in Prefect: its parameters, log, progress, summary and final state."""

import logging
import os
import re
import textwrap
import threading
import time
from collections.abc import Callable, Collection, Iterable
from contextvars import copy_context
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ParamSpec, cast

from httpx import HTTPError
from prefect import Flow, get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.states import Failed

from flows.embedded import make_printable
from flows.library_log import sending_log
from flows.notify import notify
from pipelines.runtime.ledger import digest_bytes
from pipelines.runtime.remote import without_secrets
from pipelines.runtime.workers import Result, Workers
from terrain_io.pagefile.folders import url_in
from terrain_io.support.errors import StrPath, TerrainError, findings_of
from terrain_io.support.findings import Finding
from terrain_io.support.wording import printable

Parameters = ParamSpec("Parameters")

WEBHOOK_HOOKS: dict[str, Any] = {
    hook: [notify] for hook in ("on_completion", "on_failure", "on_crashed", "on_cancellation")
}

_MAX_TABLE_ROWS = 200
_CELL_WIDTH_CHARACTERS = 70
_MAX_MESSAGE_CHARACTERS = 2000
_PROGRESS_INTERVAL_S = 5  # Each update of the progress artifact is a request and an event.
_LOG_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING, "suspect": logging.WARNING}


def terrain_flow(
    **options: Any,
) -> Callable[[Callable[Parameters, Result]], Flow[Parameters, Result]]:
    """Decorate a function as `prefect.flow` does, but store no result and record no secret."""
    return lambda function: _RedactingFlow(function, persist_result=False, **options)


class _RedactingFlow(Flow[Parameters, Result]):
    """A flow whose parameters are recorded without the passwords and signatures in their URLs."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        # Prefect's own method would compute an xarray source, and imports FastAPI, which is slow.
        return {name: _as_recorded(value) for name, value in parameters.items()}

    def with_options(self, **options: Any) -> Flow[Parameters, Result]:
        changed = super().with_options(**options)  # Prefect returns a plain Flow.
        changed.__class__ = type(self)
        return changed


def shown_path(path: StrPath) -> str:
    """Return a path or a URL without its secrets, even a URL that has been made into a `Path`."""
    return without_secrets(url_in(path) or str(path))


def _as_recorded(value: object) -> object:
    """Convert a parameter to JSON without its secrets. Of any other object, keep only the type."""
    if isinstance(value, dict):
        return {key: _as_recorded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_recorded(item) for item in value]
    if isinstance(value, str | os.PathLike):
        return shown_path(value)
    if value is None or isinstance(value, int | float):
        return value
    return f"<{type(value).__name__}>"


@dataclass
class RunRecord:
    """The log of one flow run, and its summary: a Markdown artifact with this `key`."""

    key: str
    has_summary: bool = False

    def run(self, work: Callable[[], Result]) -> Result:
        """Do a flow's work. An error that the user can mend fails the run, with no traceback."""
        handler, run_id = APILogHandler(logging.INFO), flow_run.id
        handler.addFilter(lambda record: flow_run.id == run_id and make_printable(record))
        try:
            with sending_log(handler):
                return work()
        except (TerrainError, OSError) as error:
            if not self.has_summary:
                self.add_summary([("outcome", "FAILED")], findings_of(error))
            message = printable(str(error))[:_MAX_MESSAGE_CHARACTERS]
            name = "Held" if getattr(error, "code", None) == "held" else "Failed"
            # Prefect takes a returned state as the run's, and raises its data to the caller.
            return cast(Result, Failed(name=name, message=message, data=error))

    def add_summary(
        self,
        fields: Iterable[tuple[str, str]],
        findings: Iterable[Finding] = (),
        *,
        new: Collection[Finding] = (),
        notes: Iterable[str] = (),
    ) -> None:
        """Log the figures and findings, and store them as tables, errors and `new` ones first."""
        fields, notes, new = list(fields), list(notes), set(new)
        shown = [f for f in findings if f in new or f.is_warning or f.severity == "error"]
        shown.sort(key=lambda each: (each.severity != "error", each not in new))
        if omitted := len(shown[_MAX_TABLE_ROWS:]) + len(notes[_MAX_TABLE_ROWS:]):
            shown = shown[:_MAX_TABLE_ROWS]
            notes = [*notes[:_MAX_TABLE_ROWS], f"and {omitted:,} more"]

        logger = get_run_logger()
        logger.info("%s", "; ".join(f"{label}: {value}" for label, value in fields))
        for each in shown:
            logger.log(_LOG_LEVELS.get(each.severity, logging.INFO), "%s", each)
        for note in notes:
            logger.info("%s", note)

        rows = [(f"{'new ' if f in new else ''}{f.severity}", f.code, str(f)) for f in shown]
        parts = [
            _markdown_table(("Severity", "Code", "Finding"), rows) if rows else "",
            _markdown_table(("Summary", ""), fields),
            "\n".join(f"- {_escape_markdown(note)}" for note in notes),
        ]
        create_markdown_artifact("\n\n".join(filter(None, parts)), key=self.key)
        self.has_summary = True


def workers_with_progress(count: int | None, scheduler: str | None = None) -> Workers:
    """Make workers whose progress goes to the run's log, and to an artifact."""
    return Workers(count, scheduler, progress=_RunProgress())


class _RunProgress:
    """Logs each stage a tenth at a time, and shows the current one as a progress artifact."""

    def __init__(self) -> None:
        self._logger = get_run_logger()
        self._run_context = copy_context()  # Progress may be reported from any thread.
        self._lock = threading.Lock()
        self._tenths_logged: dict[str, int] = {}
        self._artifact_id: Any = None
        self._last_update_s = -float("inf")
        self._shows_complete = False

    def __call__(self, label: str, done: int, total: int) -> None:
        tenths = 10 * done // total
        with self._lock:
            if self._tenths_logged.get(label) == tenths:
                return
            self._tenths_logged[label] = tenths
            self._logger.info("%s: %d of %d", label, done, total)
            is_due = time.monotonic() - self._last_update_s > _PROGRESS_INTERVAL_S
            if is_due or (done == total and not self._shows_complete):
                text = _escape_markdown(f"{label}: {done:,} of {total:,}")
                self._run_context.run(self._update_artifact, 100 * done / total, text)
                self._last_update_s, self._shows_complete = time.monotonic(), done == total

    def _update_artifact(self, percent: float, text: str) -> None:
        try:
            if self._artifact_id:
                update_progress_artifact(self._artifact_id, percent, text)
            else:
                self._artifact_id = create_progress_artifact(percent, description=text)
        except HTTPError as error:  # Lost progress is no reason to stop the work.
            self._logger.warning("the progress could not be recorded: %s", error)


def subject_name(path: StrPath) -> str:
    """Name a recipe or a data base in Prefect. A digest of its path tells namesakes apart."""
    path = Path(shown_path(path)).absolute()
    stem = "".join(c if c.isalnum() else "-" for c in f"{path.parent.name}-{path.stem}")
    return f"{stem}-{digest_bytes(os.fsencode(path))[:6]}"


def artifact_key(*words: str) -> str:
    """Join words with only the characters that Prefect allows in a key."""
    return re.sub(r"[^a-z0-9]+", "-", "-".join(words).lower())


def _markdown_cell(text: str) -> str:
    """Break a long text into lines, because Prefect's pages cut off a wide table."""
    lines = textwrap.wrap(
        text, _CELL_WIDTH_CHARACTERS, break_long_words=False, break_on_hyphens=False
    )
    return "<br>".join(map(_escape_markdown, lines))


def _markdown_table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [header, ["---"] * len(header), *(map(_markdown_cell, row) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _escape_markdown(text: str) -> str:
    """Escape text, so that file names do not become Markdown or HTML."""
    return re.sub(r"([\\`*_{}\[\]()<>#+!|~&:@])", r"\\\1", printable(" ".join(text.split())))
