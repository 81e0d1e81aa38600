"""Running the steps of a pipeline as Prefect tasks."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any
from uuid import UUID

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, StateDetails
from prefect.runtime import flow_run, task_run
from prefect.states import Completed

from pipelines.runtime.workers import Result

RETRY_DELAYS_S: list[float] = [2, 10, 60]

_PERMANENT_OS_ERRORS = (
    FileNotFoundError,
    FileExistsError,
    IsADirectoryError,
    NotADirectoryError,
    PermissionError,
)

# These are the task runs that the next step depends on, as (flow run id, task run id).
_upstream: ContextVar[frozenset[tuple[str, str]]] = ContextVar("upstream", default=frozenset())
# A step may contain steps. It must not retry an error on which one of those has used its retries.
_exhausted_error: ContextVar[BaseException | None] = ContextVar("exhausted_error", default=None)


class _TaskRunner:
    """A `BranchingRunner` that runs each step as a task that depends on the steps before it."""

    def __call__(self, name: str, step: Callable[[], Result], /) -> Result:
        # The step runs outside its task's context. Otherwise Prefect would put the steps within it
        # in one transaction, and show those that had passed as rolled back if a later one failed.
        step_context = copy_context()
        results = []  # The result bypasses Prefect, which would search through all of it.
        upstream_states: list[State[Any]] = [
            Completed(data=task_id, state_details=StateDetails(task_run_id=UUID(task_id)))
            for flow_id, task_id in _upstream.get()
            if flow_id == flow_run.id
        ]

        def is_worth_retrying(task: Any, task_run: Any, state: State[Any]) -> bool:
            error = state.data
            return _is_transient(error) and error is not step_context.get(_exhausted_error)

        @task(
            name=name,
            task_run_name=name.replace("{", "{{").replace("}", "}}"),  # It is a format string.
            cache_policy=NO_CACHE,  # Prefect's cache keys a file by its name, not its content.
            persist_result=False,
            retries=len(RETRY_DELAYS_S),
            retry_delay_seconds=RETRY_DELAYS_S,
            retry_condition_fn=is_worth_retrying,
        )
        def run() -> None:
            step_context.run(_upstream.set, frozenset({(flow_run.id, task_run.id)}))
            results.append(step_context.run(step))

        try:
            run(wait_for=upstream_states)  # type: ignore[call-overload, unused-ignore]
        except OSError as error:
            _exhausted_error.set(error)
            raise
        _upstream.set(step_context[_upstream])
        return results[-1]

    def side_by_side(self, branches: Sequence[Callable[[], Result]], width: int) -> list[Result]:
        """Run up to `width` branches at once in threads, and return their results in order.

        Every branch runs even if one fails, because what they stage is kept for the next run.
        """
        if not branches:
            return []
        contexts = [copy_context() for _ in branches]
        outcomes: list[Future[Result]] = [Future() for _ in branches]
        waiting = deque(range(1, len(branches)))

        def run_branch(index: int) -> None:
            try:
                outcomes[index].set_result(contexts[index].run(branches[index]))
            except Exception as error:
                outcomes[index].set_exception(error)

        def run_waiting() -> None:
            while True:
                try:
                    index = waiting.popleft()
                except IndexError:
                    return
                run_branch(index)

        threads = ThreadPoolExecutor(width, "terrain-branch")
        try:
            helpers = [threads.submit(run_waiting) for _ in range(min(width, len(branches)) - 1)]
            run_branch(0)  # The first branch runs in this thread, where Ctrl-C reaches it.
            run_waiting()
            for helper in helpers:
                helper.result()
        finally:  # A run that is cancelled starts no more branches, and waits for none.
            waiting.clear()
            threads.shutdown(wait=False)
        _upstream.set(frozenset(run for each in contexts for run in each.get(_upstream, ())))
        return [outcome.result() for outcome in outcomes]


run_as_task = _TaskRunner()


def _is_transient(error: object) -> bool:
    """Tell whether to retry: a disk or network may recover, but not bad data or a wrong path."""
    return isinstance(error, OSError) and not isinstance(error, _PERMANENT_OS_ERRORS)
