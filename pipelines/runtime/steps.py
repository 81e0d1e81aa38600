"""A pipeline names its steps, and whoever starts it decides how a step is run."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

from pipelines.runtime.workers import Result

_log = logging.getLogger(__name__)


class StepRunner(Protocol):
    def __call__(self, name: str, step: Callable[[], Result], /) -> Result:
        """Run `step`, perhaps more than once if it fails with an OSError."""


@runtime_checkable
class BranchingRunner(StepRunner, Protocol):
    """A runner that can also overlap chains of steps that do not depend on each other."""

    def side_by_side(self, branches: Sequence[Callable[[], Result]], width: int) -> list[Result]:
        """Run up to `width` branches at once, and return their results in order."""


def run_directly(name: str, step: Callable[[], Result], /) -> Result:
    _log.info("%s starts", name)
    started_s = time.perf_counter()
    result = step()
    _log.info("%s took %.2f s", name, time.perf_counter() - started_s)
    return result


def side_by_side(
    runner: StepRunner, branches: Sequence[Callable[[], Result]], width: int
) -> list[Result]:
    """Run independent branches: together if the runner can, and otherwise in turn."""
    if isinstance(runner, BranchingRunner):
        return runner.side_by_side(branches, width)
    return [branch() for branch in branches]
