"""A pool of fresh interpreters, for a process that cannot fork.

multiprocessing's own would run the user's script again in each, unless it has a `__main__` guard.
These never load it. A task that cannot travel, such as a lambda or a function of that script or of
a notebook, runs in a thread here instead.
"""

import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from pipelines.runtime.allocator import keep_freed_memory

# Our packages are found first, because a user's folder on the path may have its own pipelines/.
_START = """
import gc, os, signal, sys
gc.set_threshold(100_000)  # imports make many objects and no garbage
answers = os.dup(1)
os.dup2(2, 1)  # what is printed must not fall among the answers
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
import pipelines, terrain_io
del sys.path[0]
from pipelines.runtime.spawned import serve
serve(answers)
"""
_LENGTH_BYTES = 8
_RETURNED, _RAISED, _UNSENDABLE = range(3)
_IN_WORKER = "CRC_TERRAIN_WORKER"  # set in a worker, whose own maps must start no more of them


class SpawnedPool:
    """Up to `count` threads, each with a process that it starts when it first needs one."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count, "terrain-worker")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}  # by thread
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(self, task: Callable[[], Any]) -> "Future[Any]":
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        """End the processes at once, with whatever they are doing."""
        with self._lock:
            self._is_closed = True
        for process in list(self._processes.values()):
            process.kill()
        self._threads.shutdown()  # queued tasks fail; cancelling them would not wake their callers
        for process in self._processes.values():
            _reap(process)

    def _run(self, task: Callable[[], Any]) -> Any:
        if self._is_closed:
            raise BrokenExecutor
        kind, value = self._ask(task)
        if kind == _RAISED:
            error, place = value
            error.add_note(f"In a worker process:\n{place}")
            raise error
        return task() if kind == _UNSENDABLE else value

    def _ask(self, task: Callable[[], Any]) -> tuple[int, Any]:
        try:
            request = pickle.dumps((Path.cwd(), task))
        except Exception:
            return _UNSENDABLE, None
        if not (process := self._process()) or not process.stdin or not process.stdout:
            return _UNSENDABLE, None
        try:
            _send(process.stdin, request)
            answer = _receive(process.stdout)
        except (OSError, EOFError) as error:
            _reap(self._processes.pop(threading.get_ident()))
            raise BrokenExecutor from error
        try:
            kind, value = pickle.loads(answer)
        except Exception:
            return _UNSENDABLE, None
        return kind, value

    def _process(self) -> "subprocess.Popen[bytes] | None":
        if _IN_WORKER in os.environ or not sys.executable or getattr(sys, "frozen", False):
            return None
        with self._lock:
            if self._is_closed:
                raise BrokenExecutor
            if (thread := threading.get_ident()) not in self._processes:
                paths = [Path(__file__).parents[2], *sys.path]
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, *map(str, paths)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ, _IN_WORKER: "1"},
                )
            return self._processes[thread]


def serve(descriptor: int) -> None:
    """Answer tasks from standard input, and die when it closes: the parent has gone."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(descriptor, "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr
    keep_freed_memory()
    waiting: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(OSError, EOFError):
            while True:
                waiting.put(_receive(requests))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _send(answers, _answer(waiting.get()))


def _answer(request: bytes) -> bytes:
    with suppress(Exception):  # of pickle's, either way
        folder, task = pickle.loads(request)
        os.chdir(folder)
        try:
            outcome = _RETURNED, task()
        except Exception as error:
            outcome = _RAISED, (error, traceback.format_exc())
        return pickle.dumps(outcome)
    return pickle.dumps((_UNSENDABLE, None))


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    header = pipe.read(_LENGTH_BYTES)
    message = pipe.read(length := int.from_bytes(header))
    if len(header) < _LENGTH_BYTES or len(message) < length:
        raise EOFError
    return message


def _reap(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:  # closes its pipes, and waits
        process.kill()
