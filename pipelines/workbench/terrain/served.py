"""The terrain that is served: any of its releases, and whatever a build replaces it with."""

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
from terrain_io.pagefile.sighting import Sighting
from terrain_io.support.errors import ChangedError, StrPath, TerrainError, UsageError
from terrain_io.terrain import Terrain

LATEST = "latest"

_RELEASES_KEPT_OPEN = 4
_REMOTE_CHECK_S = 30  # a server is asked at most this often whether it has a new release


class ServedTerrain:
    """The terrain at `path`, opened again whenever one of its files has been touched.

    A release is named by its number, by `LATEST`, or by None for the one that `path` names.
    """

    def __init__(self, path: StrPath, open_it: Callable[[StrPath], Terrain]) -> None:
        self._path, self._open, self._lock = path, open_it, threading.RLock()
        where = locate(path)
        named = History(where.folder).find(where.release) if where.release else None
        self._usual = str(named.number) if named else LATEST
        self._publication = _Publication(path, open_it)
        has_reports = self.explorer().database and not where.folder.is_remote
        self.reports = Reports(where.folder.path if has_reports else None)

    def explorer(self, release: str | None = None, stamp: str | None = None) -> Explorer:
        """Give a release's data, but refuse a page that shows the data of another `stamp`."""
        with self._lock:
            if self._publication.is_outdated():
                self._publication = _Publication(self._path, self._open)
            explorer = self._publication.explorer(release or self._usual)
        if stamp not in (None, explorer.stamp):
            raise ChangedError(f"the {explorer.kind} has changed since the page was drawn")
        return explorer

    def changes(
        self, since: int, release: str | None = None, stamp: str | None = None
    ) -> ReleaseChanges:
        with self._lock:
            new, old = self.explorer(release, stamp), self.explorer(str(since))
            return self._publication.changes(new, old)

    def state(self, release: str | None = None) -> dict[str, str]:
        """Give the stamps by which an open page tells that its data, or its notes, are old."""
        with self._lock:
            stamp, releases = self.explorer(release).stamp, self._publication.releases
        notes = self.reports.stamp(), [each.number for each in releases]
        return {
            "release": release or self._usual,
            "stamp": stamp,
            "notes_stamp": fingerprint(notes),
        }

    def describe(self, release: str | None = None) -> dict[str, Any]:
        with self._lock:
            state = self.state(release)
            explorer, publication = self.explorer(release, state["stamp"]), self._publication
        releases = publication.releases
        # A build's report is of the latest release, unless a rollback or an update came after it.
        is_reported = all(
            state["release"] in (LATEST, str(newest.number))
            and newest.made_by not in ("rollback", "update")
            for newest in releases[-1:]
        )
        warnings = [*explorer.terrain.warnings, *publication.history_faults]
        return {
            **state,
            **explorer.describe(),
            **self.reports.describe(warnings, is_reported=is_reported),
            "releases": [
                {"number": r.number, "time": r.time, "made_by": r.made_by, "reason": r.reason}
                for r in releases
            ],
        }


class _Publication:
    """The releases as they were when it was made, each opened when it is first asked for."""

    def __init__(self, path: StrPath, open_it: Callable[[StrPath], Terrain]) -> None:
        self._path, self._where, self._open = path, locate(path), open_it
        folder = self._where.folder
        # These are taken before anything is opened, so that a change meanwhile is not missed.
        names = self._where.file or "", MANIFEST_NAME, HISTORY_INDEX
        self._sightings = {Sighting.of(folder.path / name) for name in names}
        self._remote_manifest = folder.read(MANIFEST_NAME) if folder.is_remote else None
        self._checked_s = time.monotonic()
        self.history_faults: list[str] = []
        self.explorer = lru_cache(_RELEASES_KEPT_OPEN)(self._explore)
        self.changes = lru_cache(1)(ReleaseChanges)

    def is_outdated(self) -> bool:
        if not self._where.folder.is_remote:
            return not all(each.is_untouched for each in self._sightings)
        if time.monotonic() - self._checked_s < _REMOTE_CHECK_S:
            return False
        self._checked_s = time.monotonic()
        return locate(self._path).folder.read(MANIFEST_NAME) != self._remote_manifest

    @cached_property
    def releases(self) -> list[Release]:
        """The oldest first. Only a whole data base with a terrain.json has any."""
        if self._where.file or not self._where.folder.has(MANIFEST_NAME):
            return []
        try:
            return history(self._path, with_sources=False)
        except TerrainError as error:  # the latest data can still be shown
            self.history_faults.append(str(error))
            return []

    def _explore(self, release: str) -> Explorer:
        if release != LATEST and not release.isdecimal():
            raise UsageError(f"{release[:20]!r} is not the number of a release")
        name = self._name_of(release)
        if release != LATEST and locate(name).release is None:
            raise UsageError(f"has the name of release {release}", "Rename it.", path=name)
        try:
            explorer = Explorer(self._open(name), name, is_fixed=release != LATEST)
        except TerrainError as error:
            if error.code == "no-release":
                error.remedy = "Choose one of those."
            raise
        self._sightings |= set(explorer.sightings)
        return explorer

    def _name_of(self, release: str) -> str:
        url = url_in(self._path)
        name, mark, query = url.partition("?") if url else (str(Path(self._path)), "", "")
        if self._where.release:
            name = name.rpartition("@")[0]
        suffix = "" if release == LATEST else f"@{release}"
        return f"{name.rstrip('/') if url else name}{suffix}{mark}{query}"
