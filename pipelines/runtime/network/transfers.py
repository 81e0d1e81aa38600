"""Running network requests in parallel threads, with retries and a count of their bytes."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from pipelines.runtime.remote import DOWNLOAD_LABEL, without_secrets
from pipelines.runtime.workers import Item, Result, Workers

# The pauses double (exponential backoff). More would outlast a longer outage, but report it later.
RETRY_PAUSES_S: Sequence[float] = (0.5, 1, 2, 4, 8)
MAX_RETRY_AFTER_S = 300  # If a server asks for a longer wait, the transfer fails instead.
STALL_TIMEOUT_S = 60  # This limits silence. A transfer that keeps moving may take any time.
DEFAULT_CONNECTIONS = 8  # More would hide more latency, but servers begin to refuse them.

_PROGRESS_INTERVAL_S = 0.1


class TransientError(Exception):
    """A failure that a retry may cure, after at least `wait_s`. Its text holds no URL."""

    def __init__(self, reason: str, wait_s: float = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


class _CancelledError(Exception):
    """This transfer stopped because another one failed, or the user pressed Ctrl-C."""


class Transfers:
    """A group of transfers that share one progress count, and all stop if one of them fails."""

    def __init__(self, workers: Workers | None = None) -> None:
        workers = workers or Workers()
        self._workers = replace(workers, count=workers.count or DEFAULT_CONNECTIONS)
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._received_bytes = self._expected_bytes = 0
        self._last_report_s = 0.0

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Run `function` on the items in threads. The first failure stops the others."""
        results: dict[int, Result] = {}
        failures: list[Exception] = []

        def run(index: int) -> None:
            try:
                if not self._stop.is_set():
                    results[index] = function(items[index])
            except Exception as error:
                failures.append(error)
                self._stop.set()

        with self._stopping_on_interrupt():
            self._workers.map_threads(run, range(len(items)))
        if len(results) < len(items):
            causes = (error for error in failures if not isinstance(error, _CancelledError))
            raise next(causes, _CancelledError())
        return [results[index] for index in range(len(items))]

    def clear_failure(self) -> None:
        """Let transfers run again, after a failure that the caller has handled."""
        self._stop.clear()

    def retrying(
        self, url: str, attempt: Callable[[], Result], position: Callable[[], int] = lambda: 0
    ) -> Result:
        """Call `attempt` until it raises no `TransientError`, or raise `OSError` in the end.

        `position` returns how many bytes have been received. An attempt that gets further than all
        before it resets the count of failures, so a slow but advancing download is never given up.
        """
        failures, furthest = 0, position()
        while True:
            try:
                return attempt()
            except TransientError as error:
                reason, wait_s = str(error), error.wait_s
            has_advanced = position() > furthest
            if has_advanced:
                failures, furthest = 0, position()
            if wait_s > MAX_RETRY_AFTER_S:
                reason += f"; the server asks for a wait of {wait_s:,.0f} s"
            if failures == len(RETRY_PAUSES_S) or wait_s > MAX_RETRY_AFTER_S:
                cause = f"the transfer failed ({reason}). Try again later."
                raise OSError(None, cause, without_secrets(url))
            logging.getLogger(__name__).info("trying %s again (%s)", without_secrets(url), reason)
            pause_s = 0 if has_advanced else RETRY_PAUSES_S[failures]
            if self._stop.wait(max(wait_s, pause_s)):
                raise _CancelledError
            failures += 1

    def add_expected(self, size_bytes: int) -> None:
        """Add to the total of the progress count. A negative size takes from it."""
        with self._lock:
            self._expected_bytes += size_bytes

    def add_received(self, size_bytes: int) -> None:
        """Count bytes that have arrived, or end the calling transfer if the group has stopped."""
        if self._stop.is_set():
            raise _CancelledError
        with self._lock:
            self._received_bytes += size_bytes
            now_s, done, total = time.monotonic(), self._received_bytes, self._expected_bytes
            is_due = now_s - self._last_report_s > _PROGRESS_INTERVAL_S or done == total
            if self._workers.progress and is_due and done:
                self._last_report_s = now_s
                self._workers.progress(DOWNLOAD_LABEL, done, max(done, total))

    @contextmanager
    def _stopping_on_interrupt(self) -> Iterator[None]:
        """Make Ctrl-C stop the threads, which Python would otherwise wait for, maybe for hours."""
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
