"""A pool of fresh interpreters, for a process that cannot fork.

The "spawn" method of multiprocessing would run the user's script again in each worker, unless the
script has a `__main__` guard. These workers never load it. They exchange pickled tasks and results
with us through pipes. A task that cannot be pickled or unpickled, such as a lambda or a function of
that script or of a notebook, runs in a thread of this process instead.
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
_WORKER_SCRIPT = """
import gc, os, signal, sys
gc.set_threshold(100_000)  # Imports make many objects and no garbage.
answers = os.dup(1)
os.dup2(2, 1)  # What a task prints must not get into the pipe of answers.
signal.signal(signal.SIGINT, signal.SIG_IGN)
sys.path[:] = sys.argv[1:]
import pipelines, terrain_io
del sys.path[0]
from pipelines.runtime.spawned import serve
serve(answers)
"""
_LENGTH_BYTES = 8  # Each message in a pipe begins with its length.
_RETURNED, _RAISED, _RUN_IN_PARENT = range(3)  # These say what became of a task.
_WORKER_VARIABLE = "CRC_TERRAIN_WORKER"  # It is set in a worker, which must start no others.


class SpawnedPool:
    """Up to `count` threads, each with a process that it starts when it first needs one."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count, "terrain-worker")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}  # The keys are thread ids.
        self._lock = threading.Lock()
        self._is_closed = False

    def submit(self, task: Callable[[], Any]) -> "Future[Any]":
        """Queue a task for the next free worker."""
        return self._threads.submit(self._run, task)

    def close(self) -> None:
        """End the processes at once, with whatever they are doing."""
        with self._lock:
            self._is_closed = True
        for process in list(self._processes.values()):
            process.kill()
        # Queued tasks are left to fail, because cancelling them would not wake their callers.
        self._threads.shutdown()
        for process in self._processes.values():
            _reap(process)

    def _run(self, task: Callable[[], Any]) -> Any:
        if self._is_closed:
            raise BrokenExecutor
        status, value = self._run_in_process(task)
        if status == _RAISED:
            error, remote_traceback = value
            error.add_note(f"In a worker process:\n{remote_traceback}")
            raise error
        return task() if status == _RUN_IN_PARENT else value

    def _run_in_process(self, task: Callable[[], Any]) -> tuple[int, Any]:
        try:
            request = pickle.dumps((Path.cwd(), task))
        except Exception:
            return _RUN_IN_PARENT, None
        process = self._process_of_thread()
        if not (process and process.stdin and process.stdout):
            return _RUN_IN_PARENT, None
        try:
            _send(process.stdin, request)
            answer = _receive(process.stdout)
        except (OSError, EOFError) as error:
            _reap(self._processes.pop(threading.get_ident()))
            raise BrokenExecutor from error
        try:
            status, value = pickle.loads(answer)
        except Exception:
            return _RUN_IN_PARENT, None
        return status, value

    def _process_of_thread(self) -> "subprocess.Popen[bytes] | None":
        """Return this thread's worker, starting it if need be, or None if none can be started."""
        if _WORKER_VARIABLE in os.environ or not sys.executable or getattr(sys, "frozen", False):
            return None
        with self._lock:
            if self._is_closed:
                raise BrokenExecutor
            if (thread := threading.get_ident()) not in self._processes:
                paths = [Path(__file__).parents[2], *sys.path]
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _WORKER_SCRIPT, *map(str, paths)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={"OPENBLAS_NUM_THREADS": "1", **os.environ, _WORKER_VARIABLE: "1"},
                )
            return self._processes[thread]


def serve(descriptor: int) -> None:
    """Answer tasks from standard input, and exit when it closes because the parent has gone."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(descriptor, "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr
    keep_freed_memory()
    pending: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        with suppress(OSError, EOFError):
            while True:
                pending.put(_receive(requests))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _send(answers, _run_request(pending.get()))


def _run_request(request: bytes) -> bytes:
    with suppress(Exception):  # Pickling and unpickling may raise any kind of error.
        folder, task = pickle.loads(request)
        os.chdir(folder)
        try:
            outcome = _RETURNED, task()
        except Exception as error:
            outcome = _RAISED, (error, traceback.format_exc())
        return pickle.dumps(outcome)
    return pickle.dumps((_RUN_IN_PARENT, None))


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES))
    pipe.write(message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    header = pipe.read(_LENGTH_BYTES)
    length = int.from_bytes(header)
    message = pipe.read(length)
    if len(header) < _LENGTH_BYTES or len(message) < length:
        raise EOFError
    return message


def _reap(process: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), process:  # Leaving the block closes its pipes and waits for it.
        process.kill()
