"""How a pipeline's steps are run.

A pipeline calls `step(name, function)` for each of its steps, and its caller supplies `step`. That
is `run_directly` by default. A Prefect flow supplies a runner that makes each step a task.
"""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

from pipelines.runtime.workers import Result

_log = logging.getLogger(__name__)


class StepRunner(Protocol):
    """Runs one named step of a pipeline, and returns its result."""

    def __call__(self, name: str, step: Callable[[], Result], /) -> Result:
        """Run `step`, perhaps more than once if it fails with an OSError."""


@runtime_checkable
class BranchingRunner(StepRunner, Protocol):
    """A runner that can also overlap chains of steps that do not depend on each other."""

    def side_by_side(self, branches: Sequence[Callable[[], Result]], width: int) -> list[Result]:
        """Run up to `width` branches at once, and return their results in order."""


def run_directly(name: str, step: Callable[[], Result], /) -> Result:
    """Run a step once, and log how long it took."""
    _log.info("%s starts", name)
    started_s = time.perf_counter()
    result = step()
    _log.info("%s took %.2f s", name, time.perf_counter() - started_s)
    return result


def side_by_side(
    runner: StepRunner, branches: Sequence[Callable[[], Result]], width: int
) -> list[Result]:
    """Run independent branches, up to `width` at once if the runner can, or else in turn."""
    if isinstance(runner, BranchingRunner):
        return runner.side_by_side(branches, width)
    return [branch() for branch in branches]
