"""Running tasks on a dask.distributed cluster whose workers see the same files as we do."""

from collections.abc import Callable, Sequence
from typing import Any
from uuid import uuid4

from distributed import Client, KilledWorker, as_completed

from terrain_io.support.errors import TerrainError, UsageError

_CONNECT_TIMEOUT_S = 10
_WORKER_TIMEOUT_S = 300  # A cluster's first worker may still be starting.


def run_on_cluster(
    address: str,
    label: str,
    tasks: Sequence[Callable[[], Any]],
    collect: Callable[[int, Any], None],
) -> None:
    """Call `collect(index, result)` as each task ends. A killed worker's tasks run again."""
    with connect(address) as client:
        run_id = uuid4().hex  # Dask would reuse the result of an earlier task with the same key.
        futures = {
            client.submit(task, key=(label, run_id, index)): index
            for index, task in enumerate(tasks)
        }
        try:
            for future in as_completed(futures, loop=client.loop):
                collect(futures[future], future.result())
        except KilledWorker as error:
            raise TerrainError(
                f"one task of {label} has killed every worker that tried it",
                "Give the workers more memory, and see their logs.",
                code="worker-killed",
            ) from error


def connect(address: str) -> Client:
    """Connect to a dask scheduler, and wait until it has a worker."""
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError as error:
        remedy = "Write it like tcp://127.0.0.1:8786."
        raise UsageError(f"{address!r} is not a scheduler's address", remedy) from error
    except OSError as error:
        remedy = "Start one with `dask scheduler`, or check the address."
        raise TerrainError(
            f"no dask scheduler answers at {address}", remedy, code="server-failed"
        ) from error
    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
    except TimeoutError as error:
        client.close()
        remedy = f"Start some with `dask worker {address}`."
        raise TerrainError(
            f"the scheduler at {address} has no workers", remedy, code="server-failed"
        ) from error
    return client
