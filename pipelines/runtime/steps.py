"""A pipeline names its steps, and whoever starts it decides how a step is run."""

from collections.abc import Callable
from typing import Protocol

from pipelines.runtime.workers import Result


class StepRunner(Protocol):
    def __call__(self, name: str, step: Callable[[], Result], /) -> Result:
        """Run `step`, perhaps more than once if it fails with an OSError."""


def run_directly(name: str, step: Callable[[], Result], /) -> Result:
    return step()
