"""`Listing`, a result as a table of plain values, ready to print or to write as CSV or JSON."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from terrain_io.pagefile.words import Surface
from terrain_io.support.arrays import Codes, Floats
from terrain_io.support.tables import format_csv

CellValue: TypeAlias = str | float | bool | None

DEGREE_DECIMALS = 7  # The seventh decimal of a degree is about a centimetre.


@dataclass(frozen=True)
class Listing:
    """A table that is stored by column, in which None stands for an unknown value."""

    columns: dict[str, list[CellValue]]

    @classmethod
    def of_records(cls, records: list[dict[str, CellValue]]) -> "Listing":
        """Make a table from one dict for each row."""
        names = dict.fromkeys(name for record in records for name in record)
        return cls({name: [record.get(name) for record in records] for name in names})

    def beside(
        self, others: Iterable[tuple[str, list[str]]], reserved: Collection[str] = ()
    ) -> "Listing":
        """Append a user's columns. A heading that is taken or `reserved` is prefixed "input_"."""
        columns = dict(self.columns)
        for heading, cells in others:
            while heading in columns or heading in reserved:
                heading = f"input_{heading}"
            columns[heading] = list(cells)
        return Listing(columns)

    def rows(self) -> list[tuple[CellValue, ...]]:
        """Return one tuple for each row."""
        return list(zip(*self.columns.values(), strict=True))

    def records(self) -> list[dict[str, CellValue]]:
        """Return one dict for each row, keyed by the headings."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows()]

    def to_csv(self) -> str:
        """Return the table as CSV text, with an empty cell for an unknown value."""
        return format_csv(list(self.columns), self.rows())


def rounded_cell(value: float, decimals: int) -> float | None:
    """Round a number for a table. NaN and infinity become None."""
    return round(float(value), decimals) + 0.0 if math.isfinite(value) else None


def rounded_cells(values: Floats, decimals: int) -> list[CellValue]:
    """Round an array for a table. NaN and infinity become None."""
    rounded = np.round(values.astype(float), decimals) + 0.0  # Adding zero turns -0.0 into 0.0.
    return [value if math.isfinite(value) else None for value in rounded.tolist()]


def ground_columns(
    lat: Floats, lon: Floats, elevation_m: Floats, surface: Codes
) -> dict[str, list[CellValue]]:
    """Make the columns that give the position, height and surface of some points."""
    codes = surface.tolist()
    names = [None, *map(surface_name, list(Surface)[1:])]
    return {
        "lat": rounded_cells(lat, DEGREE_DECIMALS),
        "lon": rounded_cells(lon, DEGREE_DECIMALS),
        "elevation_m": rounded_cells(elevation_m, 2),
        "surface": [code or None for code in codes],
        "surface_name": [names[code] for code in codes],
    }


def surface_name(code: int) -> str:
    return Surface(code).name.lower().replace("_", " ")
