"""Running a plain function over many items: in processes here, or on a dask cluster."""

import itertools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

from pipelines.runtime.allocator import keep_freed_memory as keep_freed_memory
from pipelines.runtime.allocator import return_freed_memory
from pipelines.runtime.processes import Task, run_in_processes
from terrain_io.support.errors import TerrainError

Item = TypeVar("Item")
Result = TypeVar("Result")
Failure = TypeVar("Failure", bound=Exception)
Progress: TypeAlias = Callable[[str, int, int], None]  # (label, done, total)
_MOST_BUSY_THREADS = 4  # more would wait for the interpreter, and processes then repay their start
_MAX_DASK_THREADS = 8  # more hold more blocks in memory, and wait on the one reader


@dataclass(frozen=True)
class Workers:
    """Where parallel work runs.

    That is on `count` local workers, one a core by default, or on the dask cluster whose address is
    `scheduler`. `progress` is called with (label, done, total) as work finishes.
    """

    count: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None

    @property
    def local_count(self) -> int:
        """The number of local workers: `count`, or else the cores that this process may use."""
        return self.count or _usable_cores()

    @property
    def dask_options(self) -> dict[str, Any]:
        """The keywords with which a dask collection that needs our memory is computed here."""
        return {"scheduler": "threads", "num_workers": min(self.local_count, _MAX_DASK_THREADS)}

    def map_threads(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Run `function` on each item in this process, for work that shares memory or waits."""
        if self.local_count == 1 or len(items) <= 1:
            return [function(item) for item in items]
        with ThreadPoolExecutor(self.local_count) as threads:
            return list(threads.map(function, items))

    def map(
        self,
        label: str,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        *,
        batch_size: int = 1,
        alone_up_to: int = 1,
    ) -> list[Result]:
        """Run `function` on each item, and return the results in order. Both must pickle.

        Give a `batch_size` for items that take less than a few milliseconds each, and say
        in `alone_up_to` how many are done sooner than local workers would start.
        """
        count = self.local_count
        size = max(1, min(batch_size, -(-len(items) // (4 * count))))
        tasks: list[Task] = [
            partial(_run_batch, function, items[start : start + size])
            for start in range(0, len(items), size)
        ]
        batches: dict[int, list[Result]] = {}

        def collect(index: int, outcome: list[Result] | Exception) -> None:
            if isinstance(outcome, Exception):
                raise outcome
            batches[index] = outcome
            if self.progress:
                self.progress(label, min(len(batches) * size, len(items)), len(items))

        if self.scheduler and tasks:
            from pipelines.runtime.cluster import run_on_cluster

            run_on_cluster(self.scheduler, label, tasks, collect)
        elif count == 1 or len(items) <= alone_up_to:
            for index, task in enumerate(tasks):
                collect(index, task())
        else:
            run_in_processes(count, tasks, collect)
        return [result for index in range(len(tasks)) for result in batches[index]]


class _Threads(Workers):
    def map(
        self, label: str, function: Callable[[Item], Result], items: Sequence[Item], **_: int
    ) -> list[Result]:
        done = itertools.count(1)

        def run(item: Item) -> Result:
            result = function(item)
            if self.progress:
                self.progress(label, next(done), len(items))
            return result

        results = self.map_threads(run, items)
        return_freed_memory()
        return results


def preferring_threads(workers: Workers) -> Workers:
    """Use threads for work that lets go of the interpreter: they load GDAL and numba just once."""
    is_few = not workers.scheduler and workers.local_count <= _MOST_BUSY_THREADS
    return _Threads(workers.count, None, workers.progress) if is_few else workers


def _usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_batch(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result] | Exception:
    """Run a batch. Errors for the user travel as values, or they would gain a traceback."""
    try:
        return [function(item) for item in items]
    except (TerrainError, OSError) as error:
        return portable(error)


def portable(error: Failure) -> Failure:
    """Return the error without its causes, which a library may have made impossible to pickle."""
    for each in [error, *getattr(error, "errors", ())]:
        each.__cause__ = each.__context__ = None
    return error
