"""`ServedTerrain`, which opens any release of a terrain, and notices when it is rebuilt."""

import threading
import time
from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from pipelines.runtime.ledger import fingerprint
from pipelines.workbench.terrain.changes import ReleaseChanges
from pipelines.workbench.terrain.explorer import Explorer
from pipelines.workbench.terrain.reports import Reports
from terrain_io.pagefile.folders import locate, url_in
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.pagefile.releases import HISTORY_INDEX, History, Release, history
from terrain_io.pagefile.snapshots import FileSnapshot
from terrain_io.support.errors import ChangedError, StrPath, TerrainError, UsageError
from terrain_io.terrain import Terrain

LATEST = "latest"

_RELEASES_KEPT_OPEN = 4
_REMOTE_CHECK_INTERVAL_S = 30


class ServedTerrain:
    """The terrain at `path`, which is opened again whenever one of its files changes.

    The methods take a `release` as its number, as `LATEST`, or as None for the one in `path`.
    """

    def __init__(self, path: StrPath, opener: Callable[[StrPath], Terrain]) -> None:
        self._path, self._open, self._lock = path, opener, threading.RLock()
        location = locate(path)
        named = History(location.folder).find(location.release) if location.release else None
        self._default_release = str(named.number) if named else LATEST
        self._release_set = _ReleaseSet(path, opener)
        has_reports = self.explorer().database and not location.folder.is_remote
        self.reports = Reports(location.folder.path if has_reports else None)

    def explorer(self, release: str | None = None, stamp: str | None = None) -> Explorer:
        """Open a release. Raise `ChangedError` if the page's `stamp` is of other data."""
        with self._lock:
            if self._release_set.is_outdated():
                self._release_set = _ReleaseSet(self._path, self._open)
            explorer = self._release_set.explorer(release or self._default_release)
        if stamp not in (None, explorer.stamp):
            raise ChangedError(f"the {explorer.kind} has changed since the page was drawn")
        return explorer

    def changes(
        self, since: int, release: str | None = None, stamp: str | None = None
    ) -> ReleaseChanges:
        """Compare a release with the earlier release `since`."""
        with self._lock:
            new, old = self.explorer(release, stamp), self.explorer(str(since))
            return self._release_set.changes(new, old)

    def state(self, release: str | None = None) -> dict[str, str]:
        """Return the stamps that an open page polls, to learn of new data or a new report."""
        with self._lock:
            stamp, releases = self.explorer(release).stamp, self._release_set.releases
        notes = self.reports.stamp(), [each.number for each in releases]
        return {
            "release": release or self._default_release,
            "stamp": stamp,
            "notes_stamp": fingerprint(notes),
        }

    def describe(self, release: str | None = None) -> dict[str, Any]:
        """Return all that the page shows about a release, ready for JSON."""
        with self._lock:
            state = self.state(release)
            explorer, release_set = self.explorer(release, state["stamp"]), self._release_set
        releases = release_set.releases
        # A build's report is of the latest release, unless a rollback or an update came after it.
        is_reported = not releases or (
            state["release"] in (LATEST, str(releases[-1].number))
            and releases[-1].made_by not in ("rollback", "update")
        )
        warnings = [*explorer.terrain.warnings, *release_set.history_faults]
        return {
            **state,
            **explorer.describe(),
            **self.reports.describe(warnings, is_reported=is_reported),
            "releases": [
                {"number": r.number, "time": r.time, "made_by": r.made_by, "reason": r.reason}
                for r in releases
            ],
        }


class _ReleaseSet:
    """The releases that existed at one moment. Each is opened when it is first asked for."""

    def __init__(self, path: StrPath, opener: Callable[[StrPath], Terrain]) -> None:
        self._path, self._location, self._open = path, locate(path), opener
        folder = self._location.folder
        # The files' states are recorded before anything is opened, so that no change is missed.
        names = self._location.file or "", MANIFEST_NAME, HISTORY_INDEX
        self._snapshots = {FileSnapshot.of(folder.path / name) for name in names}
        self._remote_manifest = folder.read(MANIFEST_NAME) if folder.is_remote else None
        self._checked_s = time.monotonic()
        self.history_faults: list[str] = []
        self.explorer = lru_cache(_RELEASES_KEPT_OPEN)(self._open_release)
        self.changes = lru_cache(1)(ReleaseChanges)

    def is_outdated(self) -> bool:
        """Tell whether the files have changed. A remote server is asked only now and then."""
        if not self._location.folder.is_remote:
            return not all(each.is_untouched for each in self._snapshots)
        if time.monotonic() - self._checked_s < _REMOTE_CHECK_INTERVAL_S:
            return False
        self._checked_s = time.monotonic()
        return locate(self._path).folder.read(MANIFEST_NAME) != self._remote_manifest

    @cached_property
    def releases(self) -> list[Release]:
        """The releases, oldest first. Only a whole data base with a terrain.json has any."""
        if self._location.file or not self._location.folder.has(MANIFEST_NAME):
            return []
        try:
            return history(self._path, with_sources=False)
        except TerrainError as error:  # The latest data can be shown without its history.
            self.history_faults.append(str(error))
            return []

    def _open_release(self, release: str) -> Explorer:
        if release != LATEST and not release.isdecimal():
            raise UsageError(f"{release[:20]!r} is not the number of a release")
        name = self._path_of(release)
        if release != LATEST and locate(name).release is None:
            raise UsageError(f"has the name of release {release}", "Rename it.", path=name)
        try:
            explorer = Explorer(self._open(name), name, is_fixed=release != LATEST)
        except TerrainError as error:
            if error.code == "no-release":
                error.remedy = "Choose one of those."
            raise
        self._snapshots |= set(explorer.snapshots)
        return explorer

    def _path_of(self, release: str) -> str:
        """Write the path or URL that opens a release, such as db@3."""
        url = url_in(self._path)
        name, separator, query = url.partition("?") if url else (str(Path(self._path)), "", "")
        if self._location.release:
            name = name.rpartition("@")[0]
        suffix = "" if release == LATEST else f"@{release}"
        return f"{name.rstrip('/') if url else name}{suffix}{separator}{query}"
