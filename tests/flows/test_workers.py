"""Local workers where a fork is not safe."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, wait
from contextvars import ContextVar
from functools import partial
from operator import call, truediv
from pathlib import Path

import pytest

from pipelines.runtime import processes
from pipelines.runtime.processes import sharing_worker_pools
from pipelines.runtime.spawned import SpawnedPool
from pipelines.runtime.workers import Workers
from terrain_io.support.errors import TerrainError

# With no __main__ guard, and a folder on its path that has a pipelines/ of its own.
SCRIPT = """
import operator, os, sys, threading
from pipelines import Workers
sys.path.insert(0, os.getcwd())
print("started")
def double(number):
    class Local(int): pass
    return Local(2 * number)
print(Workers(2).map("forked", double, [1, 2]))
threading.Thread(target=threading.Event().wait, daemon=True).start()
print(Workers(2).map("spawned", double, [1, 2]))
print(os.getpid() in Workers(2).map("spawned", operator.call, [os.getpid] * 2))
"""

FORKING_SCRIPT = """
import multiprocessing, os, threading
from pipelines import Workers
from pipelines.runtime.processes import forking_in_advance
def process_id(number):
    return os.getpid()
with forking_in_advance(2):
    forked = {child.pid for child in multiprocessing.active_children()}
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    results = Workers(2).map("first", process_id, range(4))
    results += Workers(2).map("second", lambda number: process_id(number), range(4))
print(len(forked), set(results) <= forked, multiprocessing.active_children())
"""

INTERRUPTED_SCRIPT = """
import contextlib, multiprocessing
from pipelines.runtime.processes import forking_in_advance, sharing_worker_pools
with forking_in_advance(2):
    for error in (ValueError, KeyboardInterrupt):
        with contextlib.suppress(error), sharing_worker_pools():
            raise error
        print(len(multiprocessing.active_children()))
"""

# A worker writes the length of a result and dies, as one does that is killed while it sends.
HALF_SENT_SCRIPT = """
import os, signal
from multiprocessing.connection import Connection
from pipelines import Workers
from terrain_io.support.errors import TerrainError
def die_while_sending(connection, data):
    os.write(connection.fileno(), len(data).to_bytes(4))
    signal.raise_signal(signal.SIGKILL)
def work(dies):
    if dies:
        Connection.send_bytes = die_while_sending
try:
    Workers(2).map("work", work, [True, False])
except TerrainError as error:
    print(error.code)
print(Workers(2).map("live", abs, [-1, -2]))
"""


@pytest.fixture(autouse=True)
def live_thread(monkeypatch):
    monkeypatch.setattr(processes, "_shared_pools", ContextVar("not the suite's", default=None))
    stop = threading.Event()
    thread = threading.Thread(target=stop.wait)
    thread.start()
    yield
    stop.set()
    thread.join()


def test_one_pool_of_processes_serves_a_run_and_ends_with_it():
    workers, lock = Workers(2), threading.Lock()
    with sharing_worker_pools():
        pids = {pid for _ in range(3) for pid in workers.map("pid", call, [os.getpid] * 4)}
        assert workers.map("noise", print, ["a", "b"]) == [None, None]
        assert workers.map("unpicklable", lambda n: lock.locked() + n, [1, 2]) == [1, 2]
        with pytest.raises(ZeroDivisionError):
            workers.map("bug", partial(truediv, 1), [1, 0])
        with pytest.raises(FileNotFoundError):
            workers.map("missing", Path.read_bytes, [Path("no such file")] * 2)
        assert set(workers.map("pid", call, [os.getpid] * 4)) <= pids
    assert len(pids) == 2
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_killed_worker_is_an_error_and_is_replaced():
    with sharing_worker_pools():
        with pytest.raises(TerrainError, match="was killed"):
            Workers(2).map("die", signal.raise_signal, [signal.SIGKILL] * 2)
        assert Workers(2).map("live", abs, [-1, -2]) == [1, 2]


def test_a_script_with_no_guard_runs_once(project):
    (script := project.parent / "elsewhere/script.py").parent.mkdir()
    script.write_text(SCRIPT)
    shown = subprocess.check_output([sys.executable, script], cwd=project.parent, text=True)
    assert shown.splitlines() == ["started", "[2, 4]", "[2, 4]", "False"]


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_workers_forked_in_advance_serve_a_block_with_threads_and_end_with_it():
    shown = subprocess.check_output([sys.executable, "-c", FORKING_SCRIPT], text=True)
    assert shown.strip() == "2 True []"


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_workers_forked_in_advance_end_with_an_interrupted_run_and_outlive_a_failed_one():
    shown = subprocess.check_output([sys.executable, "-c", INTERRUPTED_SCRIPT], text=True)
    assert shown.split() == ["2", "0"]


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")
def test_a_worker_that_dies_while_it_sends_a_result_is_an_error_and_not_a_hang():
    command = [sys.executable, "-c", HALF_SENT_SCRIPT]
    shown = subprocess.check_output(command, text=True, timeout=60)
    assert shown.splitlines() == ["worker-killed", "[1, 2]"]


def test_closing_a_pool_wakes_those_who_wait_on_it():
    pool = SpawnedPool(1)
    futures = [pool.submit(signal.pause) for _ in range(3)]
    pool.close()
    assert not wait(futures, timeout=0).not_done
    assert all(isinstance(future.exception(), BrokenExecutor) for future in futures)
