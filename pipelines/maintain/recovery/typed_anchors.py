"""Anchors as users type them: RECORD=PLACE, or FILE:RECORD=PLACE."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pipelines.maintain.recovery.anchors import Anchor
from terrain_io.arrays import Bools
from terrain_io.database import Database
from terrain_io.errors import UsageError
from terrain_io.formats.layouts import DataFile
from terrain_io.geo.datums import Datum
from terrain_io.geo.lattice import (
    PAGE_COLUMNS,
    PAGE_STEP_Y,
    SPACING_M,
    ZONE_WIDTH_DEG,
    central_meridian,
    page_of,
    wrap_longitude,
)
from terrain_io.geo.places import Place, parse_place
from terrain_io.terrain.of_database import DatabaseTerrain

_ANCHOR = re.compile(r"\s*(?:(\w+)\s*:\s*)?([0-9]{1,6})\s*=(.+)", re.DOTALL)
_FORM = "Write it like 412=45.955,-78.073 or NL17:412=45.955,-78.073."


def parse_anchors(texts: Sequence[str], database: Database) -> dict[str, list[Anchor]]:
    """Anchors by file. Unless one names its file, its place tells which is meant."""
    anchors = defaultdict(list)
    for text in texts:
        if not (match := _ANCHOR.fullmatch(text)):
            raise UsageError(f"the anchor {text[:60]!r} is not RECORD=PLACE", _FORM)
        name, record, where = match.groups()
        files = [
            f for f in database.files if not name or name.upper() in (f.name, f.path.name.upper())
        ]
        place = parse_place(where, _UnindexedTerrain(database))
        file, column, row = _page_at(place, files, database.datum)
        anchors[file.name].append(Anchor(int(record), column, row))
    return dict(anchors)


class _UnindexedTerrain(DatabaseTerrain):
    """With the indexes in doubt, only the files' names tell which northings can be meant."""

    def covers(self, lat: ArrayLike, lon: ArrayLike) -> Bools:
        rows = self.datum.locate(lon, lat)[2] // (PAGE_STEP_Y * SPACING_M)
        return np.isin(rows, [row for file in self.database.files for row in file.page_rows])


def _page_at(place: Place, files: Sequence[DataFile], datum: Datum) -> tuple[DataFile, int, int]:
    """A page may reach past its meridian, so the next zone's file serves if there is no other."""
    lon, lat = datum.from_wgs84(place.lon, place.lat)

    def off_meridian_deg(file: DataFile) -> float:
        return float(abs(wrap_longitude(lon - central_meridian(file.zone))))

    for file in sorted(files, key=off_meridian_deg):
        if off_meridian_deg(file) < ZONE_WIDTH_DEG:
            # Rounded, so that a typed corner is still in its page after two datum shifts.
            x, y = (np.round(datum.project(file.zone, lon, lat), 1) // SPACING_M).astype(int)
            column, row = map(int, page_of(x, y))
            if 0 <= column < PAGE_COLUMNS and row in file.page_rows:
                return file, column, row
    raise UsageError(f"the anchor at {place.text} is in none of the files to reindex", _FORM)
