"""What the flows share: a pipeline's steps as Prefect tasks, and its result as artifacts."""

import re
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar, copy_context
from typing import Any
from uuid import UUID

from flows.embedded import get_run_logger, task

# isort: split
from httpx import HTTPError
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, StateDetails
from prefect.runtime import flow_run, task_run
from prefect.states import Completed

from pipelines.runtime.workers import Result, Workers

RETRY_DELAYS_S: list[float] = [2, 10, 60]

_MAX_NOTES = 200
_PROGRESS_PAUSE_S = 1  # shorter moves the bar more smoothly, but each move is a request

# The task runs that the next step follows, each with the flow run that it belongs to.
_upstream: ContextVar[frozenset[tuple[str, str]]] = ContextVar("upstream", default=frozenset())
_given_up: ContextVar[BaseException | None] = ContextVar("given_up", default=None)


class _TaskRunner:
    """Runs each step as a task that depends on the steps before it (a `BranchingRunner`)."""

    def __call__(self, name: str, step: Callable[[], Result], /) -> Result:
        # The step runs outside its task's context. Or Prefect would make its own steps one
        # transaction with it, and show those that had passed as rolled back if a later one failed.
        within, results = copy_context(), []
        before: list[State[Any]] = [
            Completed(data=task_id, state_details=StateDetails(task_run_id=UUID(task_id)))
            for flow_id, task_id in _upstream.get()
            if flow_id == flow_run.id
        ]

        def is_worth_retrying(task: Any, task_run: Any, state: State[Any]) -> bool:
            return _may_recover(state.data) and state.data is not within.get(_given_up)

        @task(
            name=name,
            task_run_name=name.replace("{", "{{").replace("}", "}}"),
            cache_policy=NO_CACHE,  # it keys a path by its name
            persist_result=False,
            retries=len(RETRY_DELAYS_S),
            retry_delay_seconds=RETRY_DELAYS_S,
            retry_condition_fn=is_worth_retrying,
        )
        def run() -> None:
            within.run(_upstream.set, frozenset({(flow_run.id, task_run.id)}))
            results.append(within.run(step))

        try:
            run(wait_for=before)  # type: ignore[call-overload, unused-ignore]
        except OSError as error:
            _given_up.set(error)  # so that a step round this one does not try it all again
            raise
        _upstream.set(within[_upstream])
        return results[-1]

    def side_by_side(self, branches: Sequence[Callable[[], Result]], width: int) -> list[Result]:
        """Run every branch, even if one fails: what the others stage is kept for the next run."""
        contexts = [copy_context() for _ in branches]
        pairs = list(zip(contexts, branches, strict=True))
        if width == 1 or len(branches) == 1:
            results = [context.run(branch) for context, branch in pairs]
        else:
            threads = ThreadPoolExecutor(width, "terrain-branch")
            try:
                futures = [threads.submit(context.run, branch) for context, branch in pairs]
                wait(futures)
            finally:  # a run that is cancelled must not wait for its branches
                threads.shutdown(wait=False, cancel_futures=True)
            results = [future.result() for future in futures]
        _upstream.set(frozenset(run for each in contexts for run in each.get(_upstream, ())))
        return results


run_as_task = _TaskRunner()


class _RunProgress:
    """Logs each stage a tenth at a time, and shows the current one as a progress artifact."""

    def __init__(self) -> None:
        self._logger, self._context = get_run_logger(), copy_context()
        self._lock = threading.Lock()
        self._tenths_logged: dict[str, int] = {}
        self._artifact: Any = None
        self._shown_s, self._is_full = -float("inf"), False

    def __call__(self, label: str, done: int, total: int) -> None:
        with self._lock:
            if self._tenths_logged.get(label) == (tenths := 10 * done // total):
                return
            self._tenths_logged[label] = tenths
            self._logger.info("%s: %d of %d", label, done, total)
            is_due = time.monotonic() - self._shown_s > _PROGRESS_PAUSE_S
            if is_due or (done == total and not self._is_full):
                self._context.run(self._show, 100 * done / total, f"{label}: {done:,} of {total:,}")
                self._shown_s, self._is_full = time.monotonic(), done == total

    def _show(self, percent: float, text: str) -> None:
        try:
            if self._artifact:
                update_progress_artifact(self._artifact, percent, _as_text(text))
            else:
                self._artifact = create_progress_artifact(percent, description=_as_text(text))
        except HTTPError as error:  # no reason to stop the work
            self._logger.warning("the progress could not be recorded: %s", error)


def logging_workers(count: int | None, scheduler: str | None = None) -> Workers:
    """Make workers whose progress goes to the run's log, and to an artifact."""
    return Workers(count, scheduler, _RunProgress())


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


def _may_recover(error: object) -> bool:
    """Tell whether to retry: a disk or network may recover, but not bad data or a wrong path."""
    lasting = (
        FileNotFoundError,
        FileExistsError,
        IsADirectoryError,
        NotADirectoryError,
        PermissionError,
    )
    return isinstance(error, OSError) and not isinstance(error, lasting)
