"""Results as rows of plain values, ready for a table, CSV or JSON."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.tables import format_csv

CellValue: TypeAlias = str | float | bool | None  # None is unknown

DEGREE_DECIMALS = 7  # a centimetre


@dataclass(frozen=True)
class Listing:
    columns: dict[str, list[CellValue]]

    @classmethod
    def of_records(cls, records: list[dict[str, CellValue]]) -> "Listing":
        names = dict.fromkeys(name for record in records for name in record)
        return cls({name: [record.get(name) for record in records] for name in names})

    def beside(
        self, others: Iterable[tuple[str, list[str]]], reserved: Collection[str] = ()
    ) -> "Listing":
        """Add a user's columns after ours. One that shares a name gets a prefix."""
        columns = dict(self.columns)
        for heading, cells in others:
            while heading in columns or heading in reserved:
                heading = f"input_{heading}"
            columns[heading] = list(cells)
        return Listing(columns)

    def rows(self) -> list[tuple[CellValue, ...]]:
        return list(zip(*self.columns.values(), strict=True))

    def records(self) -> list[dict[str, CellValue]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows()]

    def to_csv(self) -> str:
        return format_csv(list(self.columns), self.rows())


def rounded(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) + 0.0 if math.isfinite(value) else None


def numbers(values: Floats, decimals: int) -> list[CellValue]:
    near = np.round(values.astype(float), decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return [value if math.isfinite(value) else None for value in near.tolist()]


def ground_columns(
    lat: Floats, lon: Floats, elevation_m: Floats, surface: Codes
) -> dict[str, list[CellValue]]:
    codes = surface.tolist()
    names = [None, *map(surface_name, list(Surface)[1:])]
    return {
        "lat": numbers(lat, DEGREE_DECIMALS),
        "lon": numbers(lon, DEGREE_DECIMALS),
        "elevation_m": numbers(elevation_m, 2),
        "surface": [code or None for code in codes],
        "surface_name": [names[code] for code in codes],
    }


def surface_name(code: int) -> str:
    return Surface(code).name.lower().replace("_", " ")
