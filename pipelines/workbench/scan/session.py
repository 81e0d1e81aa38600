"""One scan being worked on. Whatever it shows was read back from what it saved."""

import itertools
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from pipelines.contours.scan.files import ScanFiles
from pipelines.workbench.files import written_by
from pipelines.workbench.scan.history import History, Step, content_of, save
from pipelines.workbench.scan.reading import Reader, Reading, ScanSettings
from terrain_io.errors import UsageError
from terrain_io.formats.control_points import (
    ControlPoints,
    read_control_points,
    write_control_points,
)
from terrain_io.formats.edits import Edit, read_edits, write_edits
from terrain_io.formats.labels import Label, read_labels, write_labels

_Content = TypeVar("_Content")


class ScanSession:
    """Hold `lock` from reading it to saving a change that rests on that reading."""

    def __init__(self, files: ScanFiles, settings: ScanSettings) -> None:
        self.files, self.settings = files, settings
        self.history = History()
        self.lock = threading.RLock()
        self._reader = Reader(files, settings.colour)
        self._latest: tuple[object, Reading] | None = None

    def read(self) -> Reading:
        """The files as they are now, whoever changed them last."""
        with self.lock:
            version = self._version()
            if self._latest is None or self._latest[0] != version:
                self._latest = version, self._reader.read(self.settings)
            return self._latest[1]

    def save_labels(self, name: str, labels: Sequence[Label]) -> None:
        step = _step(name, self.files.labels, labels, read_labels, write_labels)
        self._commit(step, self._try("labels", step))

    def save_edits(self, name: str, edits: Sequence[Edit]) -> None:
        step = _step(name, self.files.edits, edits, read_edits, write_edits)
        trial = self._try("edits", step)
        idle = set(trial.scan.network.idle_joins) - set(self.read().scan.network.idle_joins)
        if idle.intersection(edits[-1:]):
            raise UsageError(
                "there are not two loose ends there", "Click on the ends of two lines."
            )
        self._commit(step, trial)

    def save_control(self, name: str, control: ControlPoints) -> None:
        """Saved untried, since the first two points can place nothing."""
        path = self.files.gcps
        step = _step(name, path, control, read_control_points, write_control_points)
        # An empty file would hide the image's own georeferencing.
        self.history.do(step if control.points else replace(step, after=None))
        self.settings = replace(self.settings, gcp_crs=None if control.points else control.crs)

    def _try(self, kind: str, step: Step) -> Reading:
        """Read the change from a scratch file, so that a build never meets one that fails."""
        with TemporaryDirectory() as folder:
            trial = Path(folder, step.path.name)
            trial.write_bytes(step.after or b"")
            return self._reader.read(self.settings, **{kind: trial})

    def _commit(self, step: Step, reading: Reading) -> None:
        self.history.do(step)
        self._latest = self._version(), reading

    def _version(self) -> object:
        files = self.files
        paths = files.gcps, files.labels, files.edits, files.mask
        return self.settings, [content_of(path) for path in paths]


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
    """A typed file may have comments or columns that ours leaves out."""
    for number in itertools.count(1):
        copy = path.with_name(f"{path.name}.orig{number if number > 1 else ''}")
        if not copy.exists():
            save(copy, content)
        if content_of(copy) == content:
            return
