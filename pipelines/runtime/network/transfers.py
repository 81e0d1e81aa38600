"""What all transfers share: running side by side, counting bytes, and trying again."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pipelines.runtime.remote import DOWNLOAD_LABEL, without_secrets
from pipelines.runtime.workers import Item, Result, Workers

RETRY_PAUSES_S: Sequence[float] = (0.5, 1, 2, 4, 8)  # more outlast an outage, but report it later
LONGEST_RETRY_AFTER_S = 300
STALL_S = 60  # of silence; a transfer that keeps moving may take any time
CONNECTIONS = 8  # more hide more latency, but servers begin to refuse them

_REPORT_EVERY_S = 0.1


class PassingError(Exception):
    """A failure that may come right. Its text holds no URL."""

    def __init__(self, reason: str, wait_s: float = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


class _AbandonedError(Exception):
    """Another transfer has failed, or the user has interrupted."""


class Transfers:
    def __init__(self, workers: Workers | None = None) -> None:
        workers = workers or Workers()
        self._workers = replace(workers, count=workers.count or CONNECTIONS)
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._done_bytes = self._total_bytes = 0
        self._reported_s = 0.0

    def each(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Run `function` on the items side by side. The first failure stops the others."""
        failures: list[Exception] = []

        def run(item: Item) -> list[Result]:
            try:
                return [] if self._stop.is_set() else [function(item)]
            except Exception as error:
                failures.append(error)
                self._stop.set()
                return []

        with self._stopping_on_interrupt():
            results = self._workers.map_threads(run, items)
        if failures or not all(results):
            real = (each for each in failures if not isinstance(each, _AbandonedError))
            raise next(real, _AbandonedError())
        return [result for (result,) in results]

    def resume(self) -> None:
        """Go on after a failure that does not matter."""
        self._stop.clear()

    def retrying(
        self, url: str, attempt: Callable[[], Result], reached: Callable[[], int] = int
    ) -> Result:
        """Try until it works. An attempt that has `reached` further than any is no failure."""
        failures, furthest = 0, reached()
        while True:
            try:
                return attempt()
            except PassingError as error:
                reason, wait_s = str(error), error.wait_s
            if has_gained := reached() > furthest:
                failures, furthest = 0, reached()
            if wait_s > LONGEST_RETRY_AFTER_S:
                reason += f"; the server asks for a wait of {wait_s:,.0f} s"
            if failures == len(RETRY_PAUSES_S) or wait_s > LONGEST_RETRY_AFTER_S:
                cause = f"the transfer failed ({reason}). Try again later."
                raise OSError(None, cause, without_secrets(url))
            logging.getLogger(__name__).info("trying %s again (%s)", without_secrets(url), reason)
            if self._stop.wait(max(wait_s, 0 if has_gained else RETRY_PAUSES_S[failures])):
                raise _AbandonedError
            failures += 1

    def expect(self, size_bytes: int) -> None:
        with self._lock:
            self._total_bytes += size_bytes

    def count(self, size_bytes: int) -> None:
        """Record bytes that have arrived."""
        if self._stop.is_set():
            raise _AbandonedError
        with self._lock:
            self._done_bytes += size_bytes
            now_s, done = time.monotonic(), self._done_bytes
            is_due = now_s - self._reported_s > _REPORT_EVERY_S or done == self._total_bytes
            if self._workers.progress and is_due and done:
                self._reported_s = now_s
                self._workers.progress(DOWNLOAD_LABEL, done, max(done, self._total_bytes))

    @contextmanager
    def _stopping_on_interrupt(self) -> Iterator[None]:
        """Pass Ctrl-C on to the threads, which are waited for and may have hours to go."""
        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(*_: object) -> None:
            self._stop.set()
            raise KeyboardInterrupt

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
