"""Undo and redo, by remembering the bytes of each file before and after it is saved."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from terrain_io.support.errors import OutputError, UsageError
from terrain_io.support.writer import write_atomically


@dataclass(frozen=True)
class Rewrite:
    """A change to one file. Content of None means that the file does not exist."""

    path: Path
    before: bytes | None
    after: bytes | None


@dataclass(frozen=True)
class Step:
    """One action of the user's, which is undone as a whole."""

    name: str
    rewrites: Sequence[Rewrite]


class EditHistory:
    """The stacks of steps that can be undone and redone."""

    def __init__(self) -> None:
        self.done: list[Step] = []
        self.undone: list[Step] = []

    def do(self, step: Step) -> None:
        _apply_all(step.rewrites)
        self.done.append(step)
        self.undone.clear()

    def undo(self) -> None:
        if not self.done:
            raise UsageError("there is nothing to undo")
        _apply_all([Rewrite(each.path, each.after, each.before) for each in self.done[-1].rewrites])
        self.undone.append(self.done.pop())

    def redo(self) -> None:
        if not self.undone:
            raise UsageError("there is nothing to redo")
        _apply_all(self.undone[-1].rewrites)
        self.done.append(self.undone.pop())


def read_if_exists(path: Path) -> bytes | None:
    return path.read_bytes() if path.is_file() else None


def write_or_delete(path: Path, content: bytes | None) -> None:
    """Replace a file atomically, or delete it if `content` is None."""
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


def _apply_all(rewrites: Sequence[Rewrite]) -> None:
    """Apply all the rewrites or none, and refuse if another program has changed a file."""
    with ExitStack() as on_failure:
        for each in rewrites:
            if read_if_exists(each.path) != each.before:
                raise OutputError(
                    "was changed by another program, and that change would be lost",
                    "Carry on from the file as it is now.",
                    path=each.path,
                )
            write_or_delete(each.path, each.after)
            on_failure.callback(write_or_delete, each.path, each.before)
        on_failure.pop_all()
