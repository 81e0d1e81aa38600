"""A data base's own nodes in parts, from which it can be made again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Self

import xarray as xr

from pipelines.convert.outputs import nothing_to_convert, publish_files
from pipelines.convert.request import Request
from terrain_io.exchange.datasets import read_dataset, zone_group
from terrain_io.geo.grid import Grid, lattice_grid
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import Window
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.page_runs import page_runs
from terrain_io.raster.tile_notes import TileNotes

SHEET_GLOB = "[NS][A-U][0-9][0-9]"


@dataclass(frozen=True)
class LatticePart:
    """A sheet, or all the sheets of a zone."""

    name: str
    database: Database
    window: Window
    sheets: frozenset[ImwSheet]

    @classmethod
    def of(cls, name: str, database: Database, windows: Mapping[ImwSheet, Window]) -> Self:
        window = reduce(Window.union, windows.values())
        return cls(name, database.only_zone(window.zone), window, frozenset(windows))

    @property
    def grid(self) -> Grid:
        return lattice_grid(self.window, self.database.datum)

    def notes(self) -> TileNotes:
        database, pages = self.database, tuple(page_runs(self.database, self.window))
        return TileNotes(database.datum.shift, database.elevation_offset_m, self.sheets, pages)

    def dataset(self) -> xr.Dataset:
        return read_dataset(self.database, self.window, self.notes())


def by_sheet(database: Database) -> list[LatticePart]:
    windows = database.sheet_windows().items()
    return [LatticePart.of(sheet.name, database, {sheet: window}) for sheet, window in windows]


def by_zone(request: Request, database: Database) -> list[LatticePart]:
    """Make a part per zone, named as a group. A lone zone is the nameless root group."""
    windows = database.sheet_windows()
    zones = sorted({sheet.zone for sheet in windows})
    if not zones:
        raise nothing_to_convert(request)
    return [
        LatticePart.of(
            zone_group(zone) if len(zones) > 1 else "",
            database,
            {sheet: window for sheet, window in windows.items() if sheet.zone == zone},
        )
        for zone in zones
    ]


def write_file_per_sheet(
    request: Request, database: Database, encode: Callable[[LatticePart], bytes], suffix: str
) -> list[str]:
    named = partial(_named, encode, suffix)
    return publish_files(request, named, by_sheet(database), SHEET_GLOB + suffix)


def _named(
    encode: Callable[[LatticePart], bytes], suffix: str, part: LatticePart
) -> dict[str, bytes]:
    return {part.name + suffix: encode(part)}
