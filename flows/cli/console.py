"""The terminal: results go to standard output, progress and warnings to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import typer

from terrain_io.support.findings import Finding, findings_json, warning_texts
from terrain_io.support.wording import printable

has_shown_json = False  # if so, an error adds no second value


def show(text: str) -> None:
    typer.echo(printable(text))


def show_json(value: object, findings: Iterable[Finding] = ()) -> None:
    """Print the command's one JSON value. An object is given `findings`, unless it has its own."""
    global has_shown_json
    if isinstance(value, dict):
        value = {**value, "findings": value.get("findings", findings_json(findings))}
    has_shown_json = True
    typer.echo(json.dumps(value, indent=2, allow_nan=False))


def show_fields(fields: Iterable[tuple[str, str]]) -> None:
    """Print labels and values in two columns."""
    fields = list(fields)
    width = max(len(label) for label, _ in fields)
    show("\n".join(f"{label:<{width}}  {value}" for label, value in fields))


def note(text: str) -> None:
    typer.echo(printable(text), err=True)


def warn(*findings: Finding) -> None:
    """Print those that are warnings."""
    for text in warning_texts(findings):
        note(f"warning: {text}")


@contextmanager
def showing_log(is_wanted: bool) -> Iterator[None]:
    """Print the library's log on standard error during the block, as `--verbose` asks."""
    if not is_wanted:
        yield
        return
    import logging

    from flows.library_log import sending_log

    class Notes(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            note(f"{time.strftime('%H:%M:%S')} {record.getMessage()}")

    with sending_log(Notes(logging.DEBUG)):
        yield


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a `(label, done, total)` callback that draws a bar, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda label, done, total: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
    )
    # No refresh thread: workers are forked, which is safe only in a single-threaded process.
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, transient=True
    ) as bar:
        task = bar.add_task("", total=None, count="")
        describe = _Counting()

        def advance(label: str, done: int, total: int) -> None:
            label, count = describe(label, done, total)
            bar.update(
                task, description=label, completed=done, total=total, count=count, refresh=True
            )

        yield advance


class _Counting:
    """Puts progress into words: a count, or for a download its bytes and their rate."""

    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None  # the time, and the bytes done by then
        self._done = 0

    def __call__(self, label: str, done: int, total: int) -> tuple[str, str]:
        from pipelines.runtime.remote import DOWNLOAD_LABEL

        if label != DOWNLOAD_LABEL:
            self._first = None
            return label, f"{done}/{total}"
        now_s = time.monotonic()
        if not self._first or done < self._done:
            self._first = now_s, done
        self._done, (first_s, first_bytes) = done, self._first
        count = f"{done / 1e6:,.1f}/{total / 1e6:,.1f} MB"
        if now_s > first_s:
            count += f" at {(done - first_bytes) / (now_s - first_s) / 1e6:,.1f} MB/s"
        return "download", count
