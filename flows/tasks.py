"""What the flows share: a pipeline's steps as Prefect tasks, and its result as an artifact."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from flows.embedded import get_run_logger, task

# isort: split
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State

from pipelines.runtime.workers import Result, Workers

RETRY_DELAYS_S: list[float] = [2, 10, 60]

_MAX_NOTES = 200


def run_as_task(name: str, step: Callable[[], Result], /) -> Result:
    """Run a step as a task (a `StepRunner`). Prefect's cache is off: it keys a path by name."""

    @task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS_S),
        retry_delay_seconds=RETRY_DELAYS_S,
        retry_condition_fn=_is_io_error,
    )
    def run() -> Result:
        return step()

    result: Result = run()  # type: ignore[assignment, unused-ignore]
    return result


def logging_workers(count: int | None, scheduler: str | None = None) -> Workers:
    """Make workers whose progress goes to the run's log, a tenth at a time."""
    logger = get_run_logger()
    tenths_logged: dict[str, int] = {}

    def progress(label: str, done: int, total: int) -> None:
        if tenths_logged.get(label) != (tenths := 10 * done // total):
            tenths_logged[label] = tenths
            logger.info("%s: %d of %d", label, done, total)

    return Workers(count, scheduler, progress)


def record_result(key: str, fields: Iterable[tuple[str, str]], notes: Iterable[str] = ()) -> None:
    """Log a run's figures and warnings, and keep them as its artifact."""
    logger, fields, notes = get_run_logger(), list(fields), list(notes)
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"and {len(notes) - _MAX_NOTES} more"]
    logger.info("%s", "; ".join(f"{label}: {value}" for label, value in fields))
    for note in notes:
        logger.warning("%s", note)
    rows = [f"| {_as_text(label)} | {_as_text(value)} |" for label, value in fields]
    lines = ["| | |", "| --- | --- |", *rows, "", *(f"- {_as_text(note)}" for note in notes)]
    create_markdown_artifact("\n".join(lines), key=key)


def _as_text(text: str) -> str:
    """Escape text, so that file names do not become Markdown or HTML."""
    return re.sub(r"([\\`*_{}\[\]()<>#+!|~&:@])", r"\\\1", " ".join(text.split()))


def _is_io_error(task: Any, task_run: Any, state: State[Any]) -> bool:
    """Tell whether to retry: a disk or network may recover, but not bad data or a wrong path."""
    lasting = (
        FileNotFoundError,
        FileExistsError,
        IsADirectoryError,
        NotADirectoryError,
        PermissionError,
    )
    return isinstance(state.data, OSError) and not isinstance(state.data, lasting)
