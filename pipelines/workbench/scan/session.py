"""One scan being worked on. Whatever it shows was read back from what it saved."""

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.trace.network import Network
from pipelines.workbench.files import written_by
from pipelines.workbench.scan.history import History, Step, content_of, save
from pipelines.workbench.scan.reading import Marks, Reader, Reading, ScanSettings
from terrain_io.support.errors import UsageError
from terrain_io.typed.clicks import Edit, Label, read_edits, read_labels, write_edits, write_labels
from terrain_io.typed.control_points import ControlPoints, read_control_points, write_control_points

_Content = TypeVar("_Content")


class ScanSession:
    """Changes are saved without waiting for the lines, which take long on a whole sheet.

    Hold `changing` from looking at the marks until a change that rests on them is saved.
    """

    def __init__(self, files: ScanFiles, settings: ScanSettings) -> None:
        self.files, self.settings = files, settings
        self.history = History()
        self.changing = threading.RLock()
        self._reading = threading.Lock()
        self._reader = Reader(files, settings.index_every, settings.fit)
        self._marks = lru_cache(1)(lambda settings, _contents: self._reader.marks(settings))
        self._latest: Reading | None = None

    def marks(self) -> Marks:
        """Read the small files as they are now, whoever changed them last."""
        paths = self.files.gcps, self.files.labels, self.files.edits, self.files.mask
        with self.changing:
            return self._marks(self.settings, tuple(map(content_of, paths)))

    def read(self) -> Reading:
        """Read the lines and heights that those files give. Never call it holding `changing`."""
        with self._reading:
            marks = self.marks()
            if self._latest is None or self._latest.marks is not marks:
                self._latest = self._reader.read(marks)
            return self._latest

    @property
    def network(self) -> Network:
        """The lines last read, which are those that the user is looking at."""
        if self._latest is None:
            raise UsageError("the lines are not traced yet", "Wait for them, then try again.")
        return self._latest.scan.network

    def save_labels(self, name: str, labels: Sequence[Label]) -> None:
        self.history.do(_step(name, self.files.labels, labels, read_labels, write_labels))

    def save_edits(self, name: str, edits: Sequence[Edit]) -> None:
        self.history.do(_step(name, self.files.edits, edits, read_edits, write_edits))

    def save_control(self, name: str, control: ControlPoints) -> None:
        step = _step(name, self.files.gcps, control, read_control_points, write_control_points)
        # An empty file would hide the image's own georeferencing.
        self.history.do(step if control.points else replace(step, after=None))
        self.settings = replace(self.settings, gcp_crs=None if control.points else control.crs)


def _step(
    name: str,
    path: Path,
    content: _Content,
    read: Callable[[Path], _Content],
    write: Callable[[_Content, Path], None],
) -> Step:
    def encode(value: _Content) -> bytes:
        return written_by(lambda scratch: write(value, scratch), path.suffix)

    before = content_of(path)
    if before is not None and before != encode(read(path)):
        _keep_original(path, before)
    return Step(name, path, before, encode(content))


def _keep_original(path: Path, content: bytes) -> None:
    """Keep a copy of a typed file, which may have comments or columns that ours leaves out."""
    for number in itertools.count(1):
        copy = path.with_name(f"{path.name}.orig{number if number > 1 else ''}")
        if not copy.exists():
            save(copy, content)
        if content_of(copy) == content:
            return
