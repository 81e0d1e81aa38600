"""The node at a place, and where its values came from."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.build.ledger import Ledger
from pipelines.build.origins import NodeOrigin, origin_at
from pipelines.build.receipts import is_intact, origins_name, read_receipt
from terrain_io.database import Database, open_database
from terrain_io.errors import StrPath
from terrain_io.formats.layouts import DataFile
from terrain_io.geo.lattice import PAGE_STEP_Y, SPACING_M, Window
from terrain_io.geo.places import PlaceLike, outside_error, parse_place
from terrain_io.terrain import as_terrain
from terrain_io.words import Surface


@dataclass(frozen=True)
class NodeInfo:
    zone: int
    easting_m: int
    northing_m: int
    file: str
    elevation_m: int | None
    surface: str
    height_source: str | None  # the source file; None where that was not recorded
    surface_source: str | None

    def headlines(self) -> list[tuple[str, str]]:
        def credit(source: str | None) -> str:
            return f", from {source}" if source else "; its source is not recorded"

        height = f"{self.elevation_m} m{credit(self.height_source)}"
        if self.elevation_m is None:
            height = f"unknown: a void in {self.height_source}" if self.height_source else "unknown"
        place = f"{self.zone} {self.easting_m / 1000:.1f} {self.northing_m / 1000:.1f}"
        return [
            ("node", f"{place} in {self.file}"),
            ("height", height),
            ("surface", self.surface + credit(self.surface_source) * (self.surface != "unknown")),
        ]


def node_info(path: StrPath, place: PlaceLike) -> NodeInfo:
    """The node nearest a place, and the source files that gave it its height and its code."""
    database = open_database(path)
    file, x, y = locate_node(database, place, round)
    zone = file.zone
    found = database.read(Window(zone, x, y, x + 1, y + 1))
    height_m, surface = found.elevation_m.item(), Surface(found.surface.item())
    return NodeInfo(
        zone,
        x * SPACING_M,
        y * SPACING_M,
        file.name,
        None if np.isnan(height_m) else int(height_m),
        surface.name.lower(),
        *_origin(file.path.parent, file.name, zone, x, y),
    )


def locate_node(
    database: Database, place: PlaceLike, whole: Callable[[float], int]
) -> tuple[DataFile, int, int]:
    """A place's node (x, y), made `whole` by rounding or flooring, and the file that owns it."""
    terrain = as_terrain(database)
    point = parse_place(place, terrain)
    zone, easting_m, northing_m = database.datum.locate(point.lon, point.lat)
    # A typed node comes back from latitude and longitude a hair's breadth away.
    x, y = (whole(round(float(metres) / SPACING_M, 4)) for metres in (easting_m, northing_m))
    for file in database.files:
        if file.zone == zone and y // PAGE_STEP_Y in file.page_rows:
            return file, x, y
    raise outside_error(point, terrain)


def _origin(folder: Path, name: str, zone: int, x: int, y: int) -> NodeOrigin:
    """A record of origins counts only while the file is as the build left it."""
    receipt = read_receipt(folder, name)
    if receipt is None or not receipt.records or not is_intact(receipt, folder, Ledger()):
        return NodeOrigin(None, None)
    return origin_at(folder / origins_name(name), zone, x, y)
