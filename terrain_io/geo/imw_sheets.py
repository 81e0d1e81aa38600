"""Sheets of the International Map of the World (IMW), each 6 by 4 degrees and one data file."""

import re
from bisect import bisect_right
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Self

from terrain_io.geo.lattice import PAGE_COLUMNS, PAGE_STEP_Y, ZONE_COUNT, Window

BANDS_PER_HEMISPHERE = 21
BAND_HEIGHT_DEG = 4

_NAME = re.compile(r"([NS])([A-U])([0-9]{2})", re.IGNORECASE | re.ASCII)


def band_base_y(band: int) -> int:
    """Find a band's first row of nodes, by equation 1 of the 1992 report, mirrored in the south."""
    lat = BAND_HEIGHT_DEG * abs(band)
    y = PAGE_STEP_Y * (7 * lat + (1000 + (246 + lat) * lat) // 2000)
    return y if band >= 0 else -y


_BANDS = range(-BANDS_PER_HEMISPHERE, BANDS_PER_HEMISPHERE)
_BASES_Y = [band_base_y(band) for band in _BANDS]
# The sheets end at this row of nodes, near 84 degrees north, and at its negative in the south.
LIMIT_Y = band_base_y(BANDS_PER_HEMISPHERE)


@dataclass(frozen=True, slots=True, order=True)
class ImwSheet:
    """A sheet of the International Map of the World, whose nodes make one data file.

    Parameters
    ----------
    zone : int
        Its UTM zone, from 1 to 60.
    band : int
        Its 4-degree band of latitude. Band 0 is NA, just north of the equator, and band -1 is SA,
        just south of it.

    Examples
    --------
    >>> ImwSheet.from_name("NM10")
    ImwSheet(zone=10, band=12)
    """

    zone: int
    band: int

    @classmethod
    def from_name(cls, name: str) -> Self | None:
        """Find a sheet by its name.

        Parameters
        ----------
        name : str
            A name such as "NL18", in either letter case.

        Returns
        -------
        ImwSheet or None
            The sheet, or None if no sheet has that name.
        """
        match = _NAME.fullmatch(name)
        if not match or not 1 <= int(match[3]) <= ZONE_COUNT:
            return None
        letter = ascii_uppercase.index(match[2].upper())
        return cls(int(match[3]), letter if match[1] in "Nn" else -1 - letter)

    @classmethod
    def owning(cls, zone: int, y: int) -> Self | None:
        """Find the sheet that a row of nodes belongs to.

        Parameters
        ----------
        zone : int
            The UTM zone.
        y : int
            The row's northing, in steps of 500 m from the equator.

        Returns
        -------
        ImwSheet or None
            The sheet, or None beyond 84 degrees of latitude.
        """
        if not -LIMIT_Y <= y < LIMIT_Y:
            return None
        return cls(zone, _BANDS[bisect_right(_BASES_Y, y) - 1])

    @property
    def name(self) -> str:
        """The name of the sheet and of its file, such as "NL09"."""
        hemisphere, letter = ("N", self.band) if self.band >= 0 else ("S", -1 - self.band)
        return f"{hemisphere}{ascii_uppercase[letter]}{self.zone:02d}"

    @property
    def page_rows(self) -> range:
        """Its rows of pages, counted from the equator."""
        return range(
            band_base_y(self.band) // PAGE_STEP_Y, band_base_y(self.band + 1) // PAGE_STEP_Y
        )

    @property
    def window(self) -> Window:
        """Every node that its file can hold, the next sheet's first row included."""
        return Window.of_pages(self.zone, range(PAGE_COLUMNS), self.page_rows)

    def __str__(self) -> str:
        return self.name


def sheets_owning(window: Window) -> list[ImwSheet]:
    """List the sheets that own the window's nodes, from south to north."""
    first = ImwSheet.owning(window.zone, max(window.y0, -LIMIT_Y))
    last = ImwSheet.owning(window.zone, min(window.y1, LIMIT_Y) - 1)
    if window.is_empty or first is None or last is None:
        return []
    return [ImwSheet(window.zone, band) for band in range(first.band, last.band + 1)]
