"""The terminal: results go to standard output, progress and warnings to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from terrain_io.support.findings import Finding, findings_json, warning_texts
from terrain_io.support.wording import printable

if TYPE_CHECKING:
    from pipelines.runtime.workers import Workers

has_shown_json = False  # Once a result is printed, an error must not add a second JSON value.


def show(text: str) -> None:
    """Print a result on standard output."""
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
    """Print a message on standard error."""
    typer.echo(printable(text), err=True)


def warn(*findings: Finding) -> None:
    """Print the findings that are warnings on standard error."""
    for text in warning_texts(findings):
        note(f"warning: {text}")


@contextmanager
def showing_log(is_verbose: bool) -> Iterator[None]:
    """Print the library's log on standard error during the block, as `--verbose` asks."""
    if not is_verbose:
        yield
        return
    import logging

    from flows.library_log import sending_log

    class NoteHandler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            note(f"{time.strftime('%H:%M:%S')} {record.getMessage()}")

    with sending_log(NoteHandler(logging.DEBUG)):
        yield


@contextmanager
def workers_with_bar(count: int | None, scheduler: str | None = None) -> Iterator["Workers"]:
    """Yield workers whose progress is drawn as a bar."""
    from pipelines.runtime.workers import Workers

    with progress_bar() as progress:
        yield Workers(count, scheduler, progress)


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
    # The bar has no refresh thread, because workers can be forked only from a single thread.
    with Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, transient=True
    ) as bar:
        task = bar.add_task("", total=None, count="")
        describe = _ProgressText()

        def advance(label: str, done: int, total: int) -> None:
            label, count = describe(label, done, total)
            bar.update(
                task, description=label, completed=done, total=total, count=count, refresh=True
            )

        yield advance


class _ProgressText:
    """Turns progress into a label and a count, which for a download is in MB with its rate."""

    def __init__(self) -> None:
        self._download_start: tuple[float, int] | None = None  # This is (seconds, bytes).
        self._last_bytes = 0

    def __call__(self, label: str, done: int, total: int) -> tuple[str, str]:
        from pipelines.runtime.remote import DOWNLOAD_LABEL

        if label != DOWNLOAD_LABEL:
            self._download_start = None
            return label, f"{done}/{total}"
        now_s = time.monotonic()
        if not self._download_start or done < self._last_bytes:
            self._download_start = now_s, done
        self._last_bytes = done
        start_s, start_bytes = self._download_start
        count = f"{done / 1e6:,.1f}/{total / 1e6:,.1f} MB"
        if now_s > start_s:
            count += f" at {(done - start_bytes) / (now_s - start_s) / 1e6:,.1f} MB/s"
        return "download", count
