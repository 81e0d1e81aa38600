"""One scan being worked on. Whatever it shows was read back from what it saved."""

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

from pipelines.contours.scan.files import ScanFiles
from pipelines.contours.scan.options import check_settings, saved_settings
from pipelines.contours.scan.trace.network import Network
from pipelines.workbench.files import written_by
from pipelines.workbench.scan.history import EditHistory, Rewrite, Step, content_of, save
from pipelines.workbench.scan.reading import Marks, Reader, Reading
from terrain_io.support.errors import UsageError
from terrain_io.typed.clicks import Edit, Label, read_edits, read_labels, write_edits, write_labels
from terrain_io.typed.control_points import ControlPoints, read_control_points, write_control_points
from terrain_io.typed.scan_settings import ScanSettings, read_settings, write_settings

_Content = TypeVar("_Content")


class ScanSession:
    """Changes are saved without waiting for the lines, which take long on a whole sheet.

    Hold `changing` from looking at the marks until a change that rests on them is saved.
    The settings that are `given` overrule the saved ones until the first change, which saves them.
    """

    def __init__(self, files: ScanFiles, given: ScanSettings) -> None:
        self.files, self._given = files, given
        self.history = EditHistory()
        self.changing = threading.RLock()
        self._reading = threading.Lock()
        self._reader = Reader(files)
        self._marks = lru_cache(1)(lambda settings, _contents: self._reader.marks(settings))
        self._latest: Reading | None = None

    def marks(self) -> Marks:
        """Read the small files as they are now, whoever changed them last."""
        files = self.files
        paths = files.gcps, files.labels, files.edits, files.mask, files.settings
        with self.changing:
            given = ScanSettings() if self.history.done else self._given
            return self._marks(given, tuple(map(content_of, paths)))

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
        self.save(name, _rewrite(self.files.labels, labels, read_labels, write_labels))

    def save_edits(self, name: str, edits: Sequence[Edit]) -> None:
        self.save(name, _rewrite(self.files.edits, edits, read_edits, write_edits))

    def save_control(self, name: str, control: ControlPoints) -> None:
        points = _rewrite(self.files.gcps, control, read_control_points, write_control_points)
        # An empty file would hide the image's own georeferencing.
        points = points if control.points else replace(points, after=None)
        # Another CRS among the settings would overrule the one that the points were typed in.
        crs = control.crs if control.crs == self.marks().own_settings.gcp_crs else None
        self.save(name, points, gcp_crs=crs)

    def save(self, name: str, *rewrites: Rewrite, **new_settings: Any) -> None:
        """Make one step to undo, which also saves the settings that it was made under."""
        marks = self.marks()
        # A unit from the margin is saved too, since another machine may be unable to read it.
        unit = marks.settings.unit if marks.settings.interval else marks.own_settings.unit
        settings = replace(replace(marks.own_settings, unit=unit), **new_settings)
        check_settings(settings)
        if settings != saved_settings(self.files):
            write = partial(write_settings, folder=self.files.settings.parent)
            rewrites = (_rewrite(self.files.settings, settings, read_settings, write), *rewrites)
        self.history.do(Step(name, rewrites))


def _rewrite(
    path: Path,
    content: _Content,
    read: Callable[[Path], _Content],
    write: Callable[[_Content, Path], None],
) -> Rewrite:
    def encode(value: _Content) -> bytes:
        return written_by(lambda scratch: write(value, scratch), path.suffix)

    before = content_of(path)
    if before is not None and before != encode(read(path)):
        _keep_original(path, before)
    return Rewrite(path, before, encode(content))


def _keep_original(path: Path, content: bytes) -> None:
    """Keep a copy of a typed file, which may have comments or columns that ours leaves out."""
    for number in itertools.count(1):
        copy = path.with_name(f"{path.name}.orig{number if number > 1 else ''}")
        if not copy.exists():
            save(copy, content)
        if content_of(copy) == content:
            return
