"""Saving whole files so that each save can be undone, byte for byte."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from terrain_io.support.errors import OutputError, UsageError
from terrain_io.support.writer import write_atomically


@dataclass(frozen=True)
class Rewrite:
    path: Path
    before: bytes | None  # None is no file
    after: bytes | None


@dataclass(frozen=True)
class Step:
    name: str
    rewrites: Sequence[Rewrite]


class EditHistory:
    def __init__(self) -> None:
        self.done: list[Step] = []
        self.undone: list[Step] = []

    def do(self, step: Step) -> None:
        _apply(step.rewrites)
        self.done.append(step)
        self.undone.clear()

    def undo(self) -> None:
        if not self.done:
            raise UsageError("there is nothing to undo")
        _apply([Rewrite(each.path, each.after, each.before) for each in self.done[-1].rewrites])
        self.undone.append(self.done.pop())

    def redo(self) -> None:
        if not self.undone:
            raise UsageError("there is nothing to redo")
        _apply(self.undone[-1].rewrites)
        self.done.append(self.undone.pop())


def content_of(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def save(path: Path, content: bytes | None) -> None:
    try:
        if content is None:
            path.unlink(missing_ok=True)
        else:
            write_atomically(path, content)
    except OSError as error:
        raise OutputError(
            f"cannot be saved ({error.strerror})",
            "Close any program that holds it, or copy the scan to a folder that you can write to.",
            path=path,
        ) from error


def _apply(rewrites: Sequence[Rewrite]) -> None:
    """Make all of them, or none."""
    with ExitStack() as on_failure:
        for each in rewrites:
            if content_of(each.path) != each.before:
                raise OutputError(
                    "was changed by another program, and that change would be lost",
                    "Carry on from the file as it is now.",
                    path=each.path,
                )
            save(each.path, each.after)
            on_failure.callback(save, each.path, each.before)
        on_failure.pop_all()
