"""`ScanSession`, which saves each change to a scan and reads the result back from the files."""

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
from pipelines.workbench.encoding import bytes_written_by
from pipelines.workbench.scan.history import (
    EditHistory,
    Rewrite,
    Step,
    read_if_exists,
    write_or_delete,
)
from pipelines.workbench.scan.reading import CachingReader, ScanInputs, ScanState
from terrain_io.support.errors import UsageError
from terrain_io.typed.clicks import Edit, Label, read_edits, read_labels, write_edits, write_labels
from terrain_io.typed.control_points import ControlPoints, read_control_points, write_control_points
from terrain_io.typed.scan_settings import ScanSettings, read_settings, write_settings

_Content = TypeVar("_Content")


class ScanSession:
    """One scan that is being edited.

    A change is saved without waiting for the lines to be traced, which is slow on a whole sheet.
    A caller must hold `change_lock` from reading `inputs` until the change based on them is saved.
    The `given` settings overrule the saved ones until the first change, which saves them.
    """

    def __init__(self, files: ScanFiles, given: ScanSettings) -> None:
        self.files, self._given = files, given
        self.history = EditHistory()
        self.change_lock = threading.RLock()
        self._read_lock = threading.Lock()
        self._reader = CachingReader(files)
        self._cached_inputs = lru_cache(1)(
            lambda settings, _contents: self._reader.inputs(settings)
        )
        self._latest: ScanState | None = None

    def inputs(self) -> ScanInputs:
        """Read the small files as they are now, even if another program changed them."""
        files = self.files
        paths = files.gcps, files.labels, files.edits, files.mask, files.settings
        with self.change_lock:
            given = ScanSettings() if self.history.done else self._given
            return self._cached_inputs(given, tuple(map(read_if_exists, paths)))

    def read(self) -> ScanState:
        """Trace and label the scan. To avoid deadlock, never call this holding `change_lock`."""
        with self._read_lock:
            inputs = self.inputs()
            if self._latest is None or self._latest.inputs is not inputs:
                self._latest = self._reader.read(inputs)
            return self._latest

    @property
    def network(self) -> Network:
        """The lines that were last read, which are the ones that the user is looking at."""
        if self._latest is None:
            raise UsageError("the lines are not traced yet", "Wait for them, then try again.")
        return self._latest.scan.network

    def save_labels(self, name: str, labels: Sequence[Label]) -> None:
        self.save(name, _plan_rewrite(self.files.labels, labels, read_labels, write_labels))

    def save_edits(self, name: str, edits: Sequence[Edit]) -> None:
        self.save(name, _plan_rewrite(self.files.edits, edits, read_edits, write_edits))

    def save_control(self, name: str, control: ControlPoints) -> None:
        points = _plan_rewrite(self.files.gcps, control, read_control_points, write_control_points)
        # An empty file would hide the image's own georeferencing.
        points = points if control.points else replace(points, after=None)
        # Another CRS among the settings would overrule the one that the points were typed in.
        crs = control.crs if control.crs == self.inputs().user_settings.gcp_crs else None
        self.save(name, points, gcp_crs=crs)

    def save(self, name: str, *rewrites: Rewrite, **new_settings: Any) -> None:
        """Save some files and the settings in force, as one step to undo that is called `name`."""
        inputs = self.inputs()
        # A unit from the margin is saved too, since another machine may be unable to read it.
        unit = inputs.settings.unit if inputs.settings.interval else inputs.user_settings.unit
        settings = replace(replace(inputs.user_settings, unit=unit), **new_settings)
        check_settings(settings)
        if settings != saved_settings(self.files):
            write = partial(write_settings, folder=self.files.settings.parent)
            rewrites = (
                _plan_rewrite(self.files.settings, settings, read_settings, write),
                *rewrites,
            )
        self.history.do(Step(name, rewrites))


def _plan_rewrite(
    path: Path,
    content: _Content,
    read: Callable[[Path], _Content],
    write: Callable[[_Content, Path], None],
) -> Rewrite:
    """Prepare to replace a file, first backing it up if we would not write it the same way."""

    def encode(value: _Content) -> bytes:
        return bytes_written_by(lambda scratch: write(value, scratch), path.suffix)

    before = read_if_exists(path)
    if before is not None and before != encode(read(path)):
        _back_up_original(path, before)
    return Rewrite(path, before, encode(content))


def _back_up_original(path: Path, content: bytes) -> None:
    """Copy a user's file to NAME.orig, as it may have comments or columns that ours will lack."""
    for number in itertools.count(1):
        copy = path.with_name(f"{path.name}.orig{number if number > 1 else ''}")
        if not copy.exists():
            write_or_delete(copy, content)
        if read_if_exists(copy) == content:
            return
