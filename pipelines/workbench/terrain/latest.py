"""Following a terrain whose files a build or another program may replace."""

import threading
from collections.abc import Callable
from pathlib import Path

from pipelines.workbench.terrain.explorer import Explorer
from terrain_io.pagefile.sighting import Sighting
from terrain_io.support.errors import ChangedError
from terrain_io.terrain import Terrain


class Latest:
    """The terrain at `path`, opened again whenever it or one of its files has been touched."""

    def __init__(self, path: Path, open_it: Callable[[], Terrain]) -> None:
        self._path, self._open, self._lock = path, open_it, threading.Lock()
        self._reopen()

    def explorer(self, stamp: str | None = None) -> Explorer:
        """Give the present data, but refuse a page that shows the data of another `stamp`."""
        with self._lock:
            if not all(each.is_untouched for each in (self._seen, *self._explorer.sightings)):
                self._reopen()
            explorer = self._explorer
        if stamp not in (None, explorer.stamp):
            raise ChangedError(f"the {explorer.kind} has changed since the page was drawn")
        return explorer

    def _reopen(self) -> None:
        seen = Sighting.of(self._path)  # taken first, so that a change while opening is not missed
        self._explorer, self._seen = Explorer(self._open()), seen
