"""Running a plain function over many items, in local processes or on a dask cluster."""

import itertools
import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

from pipelines.runtime.allocator import return_freed_memory
from pipelines.runtime.processes import Task, run_in_processes
from terrain_io.support.errors import TerrainError

Item = TypeVar("Item")
Result = TypeVar("Result")
Failure = TypeVar("Failure", bound=Exception)
Progress: TypeAlias = Callable[[str, int, int], None]  # Its arguments are label, done and total.

_MAX_COMPUTE_THREADS = 4  # More would wait for the GIL, and processes are then worth starting.
_MAX_DASK_THREADS = 8  # More would hold more blocks in memory, and wait for the one reader.
_MIN_TASKS_PER_WORKER = 4  # With fewer and larger batches, some workers would finish early.


@dataclass(frozen=True)
class Workers:
    """Where parallel work runs: in local processes, or on a dask cluster.

    No result depends on the choice.

    Parameters
    ----------
    count : int, optional
        The number of local workers. The default is one for each core that this process may use.
    scheduler : str, optional
        The address of a dask scheduler, such as "tcp://127.0.0.1:8786", to use instead. Its
        workers must see the same files at the same paths.
    progress : callable, optional
        It is called with (label, done, total) as work finishes.

    Examples
    --------
    >>> Workers(count=1).map("lengths", len, ["NL18", "ZONE18"])
    [4, 6]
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
        """The keywords for `dask.compute` that run a collection in this process's threads."""
        return {"scheduler": "threads", "num_workers": min(self.local_count, _MAX_DASK_THREADS)}

    def map_threads(
        self, function: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """Run a function on each item in threads, for work that shares memory or waits.

        Parameters
        ----------
        function : callable
            It takes one item.
        items : sequence
            The items to work on.

        Returns
        -------
        list
            The results, in the order of the items.
        """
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
        """Run a function on each item, in local processes or on the cluster.

        Parameters
        ----------
        label : str
            The name of the work, which is passed to `progress`.
        function : callable
            It takes one item. The function, the items and the results must pickle.
        items : sequence
            The items to work on.
        batch_size : int, default 1
            The most items to send to a worker at once. Raise it if an item takes less than a few
            milliseconds.
        alone_up_to : int, default 1
            Up to this many items are done in this process, to save starting local workers.

        Returns
        -------
        list
            The results, in the order of the items.

        Raises
        ------
        TerrainError
            If a worker is killed, or the cluster cannot be reached. An error from `function` is
            raised as it is.
        """
        count = self.local_count
        largest_fair_batch = math.ceil(len(items) / (_MIN_TASKS_PER_WORKER * count))
        items_per_task = max(1, min(batch_size, largest_fair_batch))
        tasks: list[Task] = [
            partial(_run_batch, function, items[start : start + items_per_task])
            for start in range(0, len(items), items_per_task)
        ]
        batches: dict[int, list[Result]] = {}

        def collect(index: int, outcome: list[Result] | Exception) -> None:
            if isinstance(outcome, Exception):
                raise outcome
            batches[index] = outcome
            if self.progress:
                self.progress(label, min(len(batches) * items_per_task, len(items)), len(items))

        if self.scheduler and tasks:
            from pipelines.runtime.cluster import run_on_cluster

            run_on_cluster(self.scheduler, label, tasks, collect)
        elif count == 1 or len(items) <= alone_up_to:
            for index, task in enumerate(tasks):
                collect(index, task())
        else:
            run_in_processes(count, tasks, collect)
        return [result for index in range(len(tasks)) for result in batches[index]]


class _ThreadWorkers(Workers):
    """Workers whose `map` runs in this process's threads."""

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


def preferring_threads(workers: Workers, max_threads: int = _MAX_COMPUTE_THREADS) -> Workers:
    """Use threads, if there are few, for work that releases the GIL. They load GDAL only once."""
    if workers.scheduler or workers.local_count > max_threads:
        return workers
    return _ThreadWorkers(workers.count, progress=workers.progress)


def _usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_batch(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result] | Exception:
    """Run a batch. An error for the user is returned, since a pool adds a traceback if raised."""
    try:
        return [function(item) for item in items]
    except (TerrainError, OSError) as error:
        return without_causes(error)


def without_causes(error: Failure) -> Failure:
    """Return the error without its causes, which a library may have made impossible to pickle."""
    for each in [error, *getattr(error, "errors", ())]:
        each.__cause__ = each.__context__ = None
    return error
