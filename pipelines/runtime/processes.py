"""Running tasks in local processes: forked where that is safe, and otherwise spawned."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from pipelines.runtime.allocator import keep_freed_memory
from pipelines.runtime.spawned import SpawnedPool
from terrain_io.support.errors import TerrainError

Task: TypeAlias = Callable[[], Any]
_Collect: TypeAlias = Callable[[int, Any], None]

_kept_pools: ContextVar[dict[int, SpawnedPool] | None] = ContextVar("kept_pools", default=None)
_inherited: list[Task] = []  # in a forked worker, which so needs no task pickled


@contextmanager
def keeping_processes() -> Iterator[dict[int, SpawnedPool]]:
    """Let the maps in this block, and in threads that copy its context, share spawned workers."""
    if (pools := _kept_pools.get()) is not None:
        yield pools
        return
    token = _kept_pools.set(pools := {})
    try:
        yield pools
    finally:
        _kept_pools.reset(token)
        for pool in list(pools.values()):
            pool.close()


def run_in_processes(count: int, tasks: Sequence[Task], collect: _Collect) -> None:
    """Call `collect(index, result)` as each task ends. No task outlives a failure."""
    try:
        # Forked workers need no imports, but a fork is safe only on Linux, and with one thread.
        (_run_forked if _may_fork() else _run_spawned)(count, tasks, collect)
    except BrokenExecutor as error:
        raise TerrainError(
            "a worker process was killed, most likely for want of memory",
            "Run again with fewer --workers; finished files are kept.",
            code="worker-killed",
        ) from error


def _may_fork() -> bool:
    import multiprocessing

    is_alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and is_alone


def _collect_all(futures: list["Future[Any]"], collect: _Collect) -> None:
    indexes = {future: index for index, future in enumerate(futures)}
    for future in as_completed(futures):
        collect(indexes[future], future.result())


def _run_spawned(count: int, tasks: Sequence[Task], collect: _Collect) -> None:
    with keeping_processes() as pools:
        pool = pools.setdefault(count, SpawnedPool(count))
        futures = [pool.submit(task) for task in tasks]
        try:
            _collect_all(futures, collect)
        except Exception:
            wait([future for future in futures if not future.cancel()])
            raise


def _run_forked(count: int, tasks: Sequence[Task], collect: _Collect) -> None:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    others, fork = set(multiprocessing.active_children()), multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(min(count, len(tasks)), fork, _start_forked, (tasks,))
    try:
        _collect_all([pool.submit(_run_inherited, index) for index in range(len(tasks))], collect)
    except KeyboardInterrupt:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # its task may have minutes to go
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_forked(tasks: Sequence[Task]) -> None:
    _inherited[:] = tasks
    _kept_pools.set(None)
    _follow_parent()
    keep_freed_memory()


def _run_inherited(index: int) -> "_ByValue":
    return _ByValue(_inherited[index]())


class _ByValue:
    """Arrives as its result, even one that only cloudpickle can send, such as a local class's."""

    def __init__(self, result: object) -> None:
        self._result = result

    def __reduce__(self) -> tuple[Callable[[bytes], Any], tuple[bytes]]:
        try:
            return pickle.loads, (pickle.dumps(self._result),)
        except (pickle.PicklingError, AttributeError):
            import cloudpickle

            return pickle.loads, (cloudpickle.dumps(self._result),)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and die with it: an orphan would hold its lock for ever."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
