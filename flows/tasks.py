"""What the flows share: a pipeline's steps as Prefect tasks, and their progress."""

import os
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import Context, ContextVar, copy_context
from itertools import chain
from pathlib import Path
from typing import Any
from uuid import UUID

from flows.embedded import get_run_logger, task

# isort: split
from httpx import HTTPError
from prefect.artifacts import (
    create_progress_artifact,
    update_progress_artifact,
)
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, StateDetails
from prefect.runtime import flow_run, task_run
from prefect.states import Completed

from pipelines.runtime.ledger import digest_bytes
from pipelines.runtime.workers import Item, Result, Workers
from terrain_io.support.wording import printable

RETRY_DELAYS_S: list[float] = [2, 10, 60]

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
        """Run every branch, even if one fails: what the others stage is kept for the next run.

        The first runs in this thread, where Ctrl-C reaches it.
        """
        contexts = [copy_context() for _ in branches]
        outcomes: list[Future[Result]] = [Future() for _ in branches]
        waiting = deque(zip(contexts, branches, outcomes, strict=True))

        def run_waiting(*first: tuple[Context, Callable[[], Result], Future[Result]]) -> None:
            for context, branch, outcome in chain(first, _drain(waiting)):
                try:
                    outcome.set_result(context.run(branch))
                except Exception as error:
                    outcome.set_exception(error)

        own = [waiting.popleft()] if waiting else []
        threads = ThreadPoolExecutor(width, "terrain-branch")
        try:
            others = [threads.submit(run_waiting) for _ in range(min(width, len(branches)) - 1)]
            run_waiting(*own)
            for other in others:
                other.result()
        finally:  # a run that is cancelled starts no more branches, and waits for none
            waiting.clear()
            threads.shutdown(wait=False)
        _upstream.set(frozenset(run for each in contexts for run in each.get(_upstream, ())))
        return [outcome.result() for outcome in outcomes]


run_as_task = _TaskRunner()


def _drain(waiting: deque[Item]) -> Iterator[Item]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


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
                update_progress_artifact(self._artifact, percent, as_markdown_text(text))
            else:
                self._artifact = create_progress_artifact(
                    percent, description=as_markdown_text(text)
                )
        except HTTPError as error:  # no reason to stop the work
            self._logger.warning("the progress could not be recorded: %s", error)


def logging_workers(count: int | None, scheduler: str | None = None) -> Workers:
    """Make workers whose progress goes to the run's log, and to an artifact."""
    return Workers(count, scheduler, _RunProgress())


def subject_name(path: Path) -> str:
    """Name a recipe or a data base in Prefect, so that two of one name are told apart."""
    path = path.absolute()
    stem = "".join(c if c.isalnum() else "-" for c in f"{path.parent.name}-{path.stem}")
    return f"{stem}-{digest_bytes(os.fsencode(path))[:6]}"


def as_markdown_text(text: str) -> str:
    """Escape text, so that file names do not become Markdown or HTML."""
    return re.sub(r"([\\`*_{}\[\]()<>#+!|~&:@])", r"\\\1", printable(" ".join(text.split())))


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
