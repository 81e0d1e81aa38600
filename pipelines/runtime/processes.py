"""Running tasks in local processes, which are forked where that is safe and otherwise spawned.

A forked worker starts at once, with everything that we have imported, so each call normally forks
its own. A spawned one must import it all again, so the calls of one run share a pool of them.
"""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self, TypeAlias, cast

from pipelines.runtime.allocator import keep_freed_memory
from pipelines.runtime.spawned import SpawnedPool
from terrain_io.support.errors import TerrainError

Task: TypeAlias = Callable[[], Any]
_Collect: TypeAlias = Callable[[int, Any], None]

_Pool: TypeAlias = "SpawnedPool | _ForkedPool"

_shared_pools: ContextVar[dict[int, _Pool] | None] = ContextVar("shared_pools", default=None)
_inherited_tasks: list[Task] = []  # A forked worker inherits these, so they need no pickling.


@contextmanager
def sharing_worker_pools() -> Iterator[dict[int, _Pool]]:
    """Share pools of workers within the block, and in threads that copy its context.

    It yields the pools, by their number of workers.
    """
    pools = _shared_pools.get()
    if pools is not None:
        try:
            yield pools
        except BaseException as error:
            # Workers that were forked in advance must not write once a build has lost its lock.
            for pool in list(pools.values()):
                if isinstance(pool, _ForkedPool):
                    pool.kill_if_interrupted(error)
            raise
        return
    pools = {}
    token = _shared_pools.set(pools)
    try:
        yield pools
    finally:
        _shared_pools.reset(token)
        for pool in list(pools.values()):
            pool.close()


@contextmanager
def forking_in_advance(count: int) -> Iterator[None]:
    """Fork `count` workers now, for a block that will start threads and so cannot fork later."""
    with sharing_worker_pools() as pools:
        if count == 1 or count in pools or not _can_fork():
            yield
            return
        with _ForkedPool(count) as pool:
            pools[count] = pool
            try:
                yield
            finally:
                del pools[count]


def run_in_processes(count: int, tasks: Sequence[Task], collect: _Collect) -> None:
    """Call `collect(index, result)` as each task ends. No task outlives a failure."""
    try:
        if _can_fork():
            with _ForkedPool(min(count, len(tasks)), tasks) as pool:
                _collect_all([pool.submit_inherited(index) for index in range(len(tasks))], collect)
        else:
            with sharing_worker_pools() as pools:
                shared_pool = pools.setdefault(count, SpawnedPool(count))
                _collect_all([shared_pool.submit(task) for task in tasks], collect)
    except BrokenExecutor as error:
        raise TerrainError(
            "a worker process was killed, most likely for want of memory",
            "Run again with fewer --workers; finished files are kept.",
            code="worker-killed",
        ) from error


def _can_fork() -> bool:
    """Tell whether a fork is safe, which it is only on Linux and from a single thread."""
    import multiprocessing

    is_daemon = multiprocessing.current_process().daemon  # A daemon may not have children.
    return sys.platform == "linux" and threading.active_count() == 1 and not is_daemon


def _collect_all(futures: list["Future[Any]"], collect: _Collect) -> None:
    """Collect the results. After a failure, cancel the queued tasks and wait for running ones."""
    indexes = {future: index for index, future in enumerate(futures)}
    try:
        for future in as_completed(futures):
            collect(indexes[future], future.result())
    except Exception:
        wait([future for future in futures if not future.cancel()])
        raise


class _ForkedPool:
    """Workers that are forked at once, and inherit `tasks`."""

    def __init__(self, count: int, tasks: Sequence[Task] = ()) -> None:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        self._executor = ProcessPoolExecutor(
            count, multiprocessing.get_context("fork"), initializer=_start_worker, initargs=(tasks,)
        )
        self._executor.submit(os.getpid)  # The executor forks all its workers at its first task.
        self._processes = list(self._executor._processes.values())
        # If a worker dies half way through sending a result, the executor waits for the rest until
        # every writing end of its pipe is closed. So we close ours, and one death ends all workers.
        self._executor._result_queue._writer.close()  # type: ignore[attr-defined]
        self._is_closing = False
        self._watcher = threading.Thread(target=self._kill_after_first_death, daemon=True)
        self._watcher.start()

    def submit(self, task: Task) -> "Future[Any]":
        """Queue a task, which is pickled."""
        return self._executor.submit(_run_task, cast(Task, _Cloudpickled(task)))

    def submit_inherited(self, index: int) -> "Future[Any]":
        """Queue one of the tasks that the workers inherited."""
        return self._executor.submit(_run_inherited_task, index)

    def close(self) -> None:
        """Wait for the workers to finish their tasks and exit."""
        self._is_closing = True
        self._executor.shutdown()
        self._watcher.join()

    def kill_if_interrupted(self, error: BaseException | None) -> None:
        """End the workers after Ctrl-C or a termination signal: a task may have minutes to go."""
        if error is not None and not isinstance(error, Exception):
            self._kill()
            self.close()

    def _kill_after_first_death(self) -> None:
        from multiprocessing import connection

        connection.wait([process.sentinel for process in self._processes])
        if not self._is_closing:
            self._kill()

    def _kill(self) -> None:
        for process in self._processes:
            process.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.kill_if_interrupted(error)
        self.close()


def _start_worker(tasks: Sequence[Task]) -> None:
    _inherited_tasks[:] = tasks
    _shared_pools.set(None)
    _exit_with_parent()
    keep_freed_memory()


def _run_task(task: Task) -> "_Cloudpickled":
    return _Cloudpickled(task())


def _run_inherited_task(index: int) -> "_Cloudpickled":
    return _run_task(_inherited_tasks[index])


class _Cloudpickled:
    """A wrapper that unpickles as its value, even one that needs cloudpickle, such as a lambda."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __reduce__(self) -> tuple[Callable[[bytes], Any], tuple[bytes]]:
        try:
            return pickle.loads, (pickle.dumps(self._value),)
        except (pickle.PicklingError, AttributeError):
            import cloudpickle

            return pickle.loads, (cloudpickle.dumps(self._value),)


def _exit_with_parent() -> None:
    """Leave Ctrl-C to the parent, and exit with it. An orphan would hold its lock for ever."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
