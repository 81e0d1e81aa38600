"""Running a plain function over many items with dask, here or on a cluster.

Also tunes the allocator of a process that is ours: a worker, or a command.
"""

import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

from terrain_io.support.errors import TerrainError

Item = TypeVar("Item")
Result = TypeVar("Result")
Failure = TypeVar("Failure", bound=Exception)
Progress: TypeAlias = Callable[[str, int, int], None]  # (label, done, total)
_Task: TypeAlias = Callable[[], Any]
_MAX_DASK_THREADS = 8  # more hold more blocks in memory, and wait on the one reader
_KEPT_FREE_BYTES = 128 * 2**20  # more saves page faults, but each process holds it idle
_LARGEST_REUSED_BYTES = 32 * 2**20  # a larger array goes straight back to the system


@dataclass(frozen=True)
class Workers:
    """`count` local workers, one a core by default; or the cluster at `scheduler`."""

    count: int | None = None
    scheduler: str | None = None
    progress: Progress | None = None

    @property
    def local_count(self) -> int:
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
        tasks: list[_Task] = [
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
            _run_here(min(count, len(tasks)), label, tasks, collect)
        return [result for index in range(len(tasks)) for result in batches[index]]


def _usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _run_batch(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> list[Result] | Exception:
    """Run a batch. Errors for the user travel as values, or dask would add a traceback."""
    try:
        return [function(item) for item in items]
    except (TerrainError, OSError) as error:
        return portable(error)


def portable(error: Failure) -> Failure:
    """Return the error without its causes, which a library may have made impossible to pickle."""
    for each in [error, *getattr(error, "errors", ())]:
        each.__cause__ = each.__context__ = None
    return error


def _run_here(
    count: int, label: str, tasks: list[_Task], collect: Callable[[int, Any], None]
) -> None:
    import dask.multiprocessing
    import dask.threaded

    graph = {(label, index): (task,) for index, task in enumerate(tasks)}
    callbacks = [(None, None, None, lambda key, result, *_: collect(key[1], result), None)]
    # Processes escape the interpreter lock, and forked ones need no imports; but a fork is safe
    # only on Linux, and only from a process with one thread.
    if sys.platform == "linux" and _is_alone():
        with _forked_pool(count) as pool:
            dask.multiprocessing.get(
                graph,
                list(graph),
                pool=pool,
                callbacks=callbacks,
                chunksize=1,
                optimize_graph=False,
            )
    else:
        with ThreadPoolExecutor(count) as threads:  # waits, so that no task outlives a failure
            dask.threaded.get(graph, list(graph), pool=threads, callbacks=callbacks)


def _is_alone() -> bool:
    import multiprocessing

    return threading.active_count() == 1 and not multiprocessing.current_process().daemon


@contextmanager
def _forked_pool(count: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _start_worker)
    try:
        yield pool
    except BrokenExecutor as error:
        raise TerrainError(
            "a worker process was killed, most likely for want of memory",
            "Run again with fewer --workers; finished files are kept.",
        ) from error
    except KeyboardInterrupt:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # its task may have minutes to go
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    _follow_parent()
    keep_freed_memory()


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and die with it: an orphan would hold its lock for ever."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def keep_freed_memory() -> None:
    """Stop glibc handing each large array back: faulting it in again costs a fifth more."""
    if sys.platform != "linux":
        return
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError):  # another C library
        tune = ctypes.CDLL(None).mallopt
        tune(trim_threshold, _KEPT_FREE_BYTES)
        tune(mmap_threshold, _LARGEST_REUSED_BYTES)
