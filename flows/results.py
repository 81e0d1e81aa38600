"""What a run leaves in Prefect: the library's log, an artifact, and a state that says why."""

import logging
import re
import textwrap
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, cast

from flows.embedded import get_run_logger, make_printable
from flows.library_log import sending_log
from flows.notify import notify
from flows.tasks import as_markdown_text

# isort: split
from prefect.artifacts import create_markdown_artifact
from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run
from prefect.states import Failed

from pipelines.runtime.workers import Result
from terrain_io.support.errors import TerrainError, findings_of
from terrain_io.support.findings import Finding
from terrain_io.support.wording import printable

TELLING: dict[str, Any] = {
    hook: [notify] for hook in ("on_completion", "on_failure", "on_crashed", "on_cancellation")
}

_MOST_ROWS = 200
_CELL_CHARACTERS = 70
_MOST_MESSAGE_CHARACTERS = 2000
_LOG_LEVELS = {"error": logging.ERROR, "warning": logging.WARNING, "suspect": logging.WARNING}


@dataclass
class RunRecord:
    """One flow run's log, and its artifact, which has this `key`."""

    key: str
    is_recorded: bool = False

    def run(self, work: Callable[[], Result]) -> Result:
        """Do a flow's work. An error that the user can mend fails the run, with no traceback."""
        handler, run_id = APILogHandler(logging.INFO), flow_run.id
        handler.addFilter(lambda record: flow_run.id == run_id and make_printable(record))
        try:
            with sending_log(handler):
                return work()
        except (TerrainError, OSError) as error:
            if not self.is_recorded:
                self.add([("outcome", "FAILED")], findings_of(error))
            message = printable(str(error))[:_MOST_MESSAGE_CHARACTERS]
            name = "Held" if getattr(error, "code", None) == "held" else "Failed"
            # Prefect takes a returned state as the run's, and raises its data to the caller.
            return cast(Result, Failed(name=name, message=message, data=error))

    def add(
        self,
        fields: Iterable[tuple[str, str]],
        findings: Iterable[Finding] = (),
        *,
        new: Collection[Finding] = (),
        notes: Iterable[str] = (),
    ) -> None:
        """Log the figures and findings, and keep them as tables. Errors and `new` ones lead."""
        logger, fields, notes, new = get_run_logger(), list(fields), list(notes), set(new)
        shown = [f for f in findings if f in new or f.is_warning or f.severity == "error"]
        shown.sort(key=lambda each: (each.severity != "error", each not in new))
        if (more := max(len(shown) - _MOST_ROWS, 0) + max(len(notes) - _MOST_ROWS, 0)) > 0:
            shown[_MOST_ROWS:], notes[_MOST_ROWS:] = [], [f"and {more:,} more"]
        logger.info("%s", "; ".join(f"{label}: {value}" for label, value in fields))
        for each in shown:
            logger.log(_LOG_LEVELS.get(each.severity, logging.INFO), "%s", each)
        for note in notes:
            logger.info("%s", note)
        rows = [(f"{'new ' if f in new else ''}{f.severity}", f.code, str(f)) for f in shown]
        parts = [
            _table(("Severity", "Code", "Finding"), rows) if rows else "",
            _table(("Summary", ""), fields),
            "\n".join(f"- {as_markdown_text(note)}" for note in notes),
        ]
        create_markdown_artifact("\n\n".join(filter(None, parts)), key=self.key)
        self.is_recorded = True


def artifact_key(*words: str) -> str:
    """Join words with only the characters that Prefect allows in a key."""
    return re.sub(r"[^a-z0-9]+", "-", "-".join(words).lower())


def _cell(text: str) -> str:
    """Break a long text into lines, because Prefect's pages cut off a wide table."""
    lines = textwrap.wrap(text, _CELL_CHARACTERS, break_long_words=False, break_on_hyphens=False)
    return "<br>".join(map(as_markdown_text, lines))


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [header, ["---"] * len(header), *(map(_cell, row) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
