"""The index of a 1982 ZONE file, and the .idx text file that holds it.

In 1982 the program MAKINDEX made this table, and the subroutine INDEX looked points up in it
(sections 3.1 and 3.2 of the report). The text file is ours: see docs/reference/formats.md.
"""

import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Self

import numpy as np

from terrain_io.geo.imw_sheets import LIMIT_Y
from terrain_io.geo.lattice import (
    FIRST_PAGE_X,
    PAGE_COLUMNS,
    PAGE_SHAPE,
    PAGE_STEP_X,
    PAGE_STEP_Y,
    SPACING_M,
)
from terrain_io.pagefile.pages import NO_RECORD
from terrain_io.support.arrays import Ints
from terrain_io.support.errors import DataError, FormatError, StrPath, newer_format_error
from terrain_io.support.tables import match_number, plain_line, read_lines, split_values

INDEX_VERSION = 1
PAGE_ROWS = range(-LIMIT_Y // PAGE_STEP_Y, LIMIT_Y // PAGE_STEP_Y)
MAX_PAGES = len(PAGE_ROWS) * PAGE_COLUMNS

_MAX_INDEX_BYTES = 2**20  # An index of every possible row takes under 20 kB.
_NODES_PER_KM = 1000 / SPACING_M
_NODES_PER_UNIT = {"km": _NODES_PER_KM, "half-km": 1, "m": 1 / SPACING_M}
_IS_SWAPPED = {"abcd": False, "dcba": True}
_KEYS = ("version", "zone", "unit", "byte-order", "northing", "rows", "pages", "check")
_NUMBER = re.compile(r"[-+]?[0-9]{1,10}([.,][0-9]{0,9})?")
_PUNCTUATION = str.maketrans(dict.fromkeys(';:="', " ") | {"\N{MINUS SIGN}": "-"})


@dataclass(frozen=True)
class ZoneIndex:
    """The index of a 1982 ZONE file, which says where each row of pages begins.

    Pages are numbered from 1. Node coordinates x and y are UTM eastings and northings in steps of
    500 m.

    Parameters
    ----------
    zone : int
        The UTM zone.
    first_row : int
        The southern row of pages, counted from the equator.
    first_columns : tuple of int
        The column of each row's first page, counted from easting 125 km.
    first_pages : tuple of int
        The number of each row's first page. A row with no pages has the next row's number.
    last_page : int
        The number of the file's last page.
    is_swapped : bool or None, default False
        Whether every four bytes of the file are reversed. None if the index does not say.
    check : int or None, default None
        A CRC-32 of a sample of the pages, which ties the index to one file.

    Examples
    --------
    >>> index = ZoneIndex.of_rows(18, {320: range(40, 43), 321: range(41, 43)})
    >>> index.first_pages, index.last_page
    ((1, 4), 5)
    >>> index.locate(*index.origin(4))
    (4, 1)
    """

    zone: int
    first_row: int
    first_columns: tuple[int, ...]
    first_pages: tuple[int, ...]
    last_page: int
    is_swapped: bool | None = False
    check: int | None = None

    @classmethod
    def of_rows(cls, zone: int, columns_by_row: Mapping[int, range]) -> Self:
        """Make the index of a file that holds one run of pages in each row.

        Parameters
        ----------
        zone : int
            The UTM zone.
        columns_by_row : mapping of int to range
            The page columns in each page row. Rows that are left out have no pages.

        Returns
        -------
        ZoneIndex
            The index, with pages numbered row by row from the south-west.

        Raises
        ------
        DataError
            If a page lies outside the zone's 100 columns, or beyond 84 degrees of latitude.
        """
        rows = range(min(columns_by_row), max(columns_by_row) + 1)
        runs = [columns_by_row.get(row, range(0)) for row in rows]
        for row, run in zip(rows, runs, strict=True):
            if row not in PAGE_ROWS or run.start < 0 or run.stop > PAGE_COLUMNS:
                raise DataError(
                    f"zone {zone} has no room for columns {run.start}..{run.stop - 1} of row {row}",
                    "Crop the data to its own UTM zone.",
                )
        *first_pages, end = accumulate(map(len, runs), initial=1)
        return cls(
            zone=zone,
            first_row=rows.start,
            first_columns=tuple(run.start for run in runs),
            first_pages=tuple(first_pages),
            last_page=end - 1,
        )

    @classmethod
    def around(cls, zone: int, columns: Ints, rows: Ints) -> Self:
        """Make the index with the shortest rows that hold the given pages.

        Parameters
        ----------
        zone : int
            The UTM zone.
        columns, rows : ndarray of int
            The column and row of each page.

        Returns
        -------
        ZoneIndex
            The index. It includes the pages in any gap within a row.
        """
        in_row = {row: columns[rows == row].tolist() for row in np.unique(rows).tolist()}
        return cls.of_rows(zone, {row: range(min(at), max(at) + 1) for row, at in in_row.items()})

    @property
    def row_lengths(self) -> Ints:
        """The number of pages in each row, from the south."""
        return np.diff([*self.first_pages, self.last_page + 1])

    def locate(self, x: int, y: int) -> tuple[int, int] | None:
        """Find where a node is stored, as the 1982 subroutine INDEX does in mode 1.

        Parameters
        ----------
        x, y : int
            The node's easting and northing, in steps of 500 m.

        Returns
        -------
        tuple of int or None
            The page number and the word number within it, both from 1. None outside the file.
        """
        row, in_y = divmod(y - self.first_row * PAGE_STEP_Y, PAGE_STEP_Y)
        column, in_x = divmod(x - FIRST_PAGE_X, PAGE_STEP_X)
        if not 0 <= row < len(self.first_pages):
            return None
        along = column - self.first_columns[row]
        if not 0 <= along < self.row_lengths[row]:
            return None
        return self.first_pages[row] + along, in_y * PAGE_SHAPE[1] + in_x + 1

    def origin(self, page: int) -> tuple[int, int] | None:
        """Find the south-west node of a page, as the 1982 subroutine INDEX does in mode -1.

        Parameters
        ----------
        page : int
            The page number, from 1.

        Returns
        -------
        tuple of int or None
            The node's (x, y) in steps of 500 m. None if the file has no such page.
        """
        if not 1 <= page <= self.last_page:
            return None
        row = bisect_right(self.first_pages, page) - 1
        column = self.first_columns[row] + page - self.first_pages[row]
        return FIRST_PAGE_X + column * PAGE_STEP_X, (self.first_row + row) * PAGE_STEP_Y

    def table(self) -> Ints:
        """Tabulate which record holds each page.

        Returns
        -------
        ndarray of int
            The page number less one, as [row - first_row, column]. It is -1 where there is no page.
        """
        along = np.arange(PAGE_COLUMNS) - np.array(self.first_columns)[:, None]
        is_stored = (along >= 0) & (along < self.row_lengths[:, None])
        return np.where(is_stored, along + np.array(self.first_pages)[:, None] - 1, NO_RECORD)

    def encode(self) -> bytes:
        """Encode the index as an .idx file.

        Returns
        -------
        bytes
            The file's text, which `read_zone_index` reads.
        """
        orders = [order for order, swapped in _IS_SWAPPED.items() if swapped is self.is_swapped]
        lines = [
            f"version {INDEX_VERSION}",
            f"zone {self.zone}",
            *(f"byte-order {order}" for order in orders),
            f"northing {self.first_row * PAGE_STEP_Y / _NODES_PER_KM:.1f}",
            f"rows {len(self.first_pages)}",
            f"pages {self.last_page}",
            *([] if self.check is None else [f"check {self.check}"]),
            "# Each row, from the south: the easting (km) and the number of its first page",
            *(
                f"{(FIRST_PAGE_X + column * PAGE_STEP_X) / _NODES_PER_KM:.1f} {page}"
                for column, page in zip(self.first_columns, self.first_pages, strict=True)
            ),
        ]
        return "".join(f"{line}\n" for line in lines).encode()


def read_zone_index(path: StrPath, zone: int) -> ZoneIndex:
    """Read the index of a ZONE file from its .idx file.

    Parameters
    ----------
    path : str or path-like
        The .idx file, as we write it or as a person types it from an old listing.
    zone : int
        The UTM zone of the ZONE file. A `zone` line in the index must agree with it.

    Returns
    -------
    ZoneIndex
        Where each row of pages begins.

    Raises
    ------
    FormatError
        If the file is missing, has a mistyped line, or has a later format version.

    Examples
    --------
    >>> read_zone_index("sample/old/ZONE16.idx", 16).last_page
    3
    """
    parser = _IndexParser(Path(path))
    for line, text in read_lines(path, _MAX_INDEX_BYTES):
        plain = plain_line(text.lower(), _PUNCTUATION)
        if cells := [cell for _, cell in split_values([(line, plain)], count=2, trim=",")]:
            parser.add(line, cells)
    return parser.index(zone)


@dataclass
class _IndexParser:
    """Collects the lines of an .idx file, then checks them and makes a `ZoneIndex`.

    `keys` maps a key to its (line number, value), and `rows` has (line number, easting, page).
    """

    path: Path
    keys: dict[str, tuple[int, str]] = field(default_factory=dict)
    rows: list[tuple[int, str, str]] = field(default_factory=list)

    def add(self, line: int, cells: list[str]) -> None:
        if len(cells) != 2:
            cause = "should hold a key and its value, or an easting and a page number"
            raise self._fault(line, cause)
        first, second = cells
        if first == "version" and self._whole_number(line, second) > INDEX_VERSION:
            raise newer_format_error(self.path, second, INDEX_VERSION, line)
        if _NUMBER.fullmatch(first):
            self.rows.append((line, first, second))
        elif first not in _KEYS:
            cause = f"{first[:20]!r} is not an easting or a key: {', '.join(_KEYS)}"
            raise self._fault(line, cause)
        elif self.keys.setdefault(first, (line, second))[0] != line:
            raise self._fault(line, f"gives {first} a second time")

    def index(self, zone: int) -> ZoneIndex:
        for key in ("northing", "pages"):
            if key not in self.keys:
                raise self._fault(None, f"has no `{key}` line")
        if not self.rows:
            raise self._fault(None, "lists no rows")
        self._expect("zone", zone, "its file is for zone")
        self._expect("rows", len(self.rows), "the number of rows listed is")
        order = self._choice("byte-order", _IS_SWAPPED)
        index = ZoneIndex(
            zone=zone,
            first_row=self._page_position(*self.keys["northing"], first_node=0, step=PAGE_STEP_Y),
            first_columns=tuple(
                self._page_position(line, easting, first_node=FIRST_PAGE_X, step=PAGE_STEP_X)
                for line, easting, _ in self.rows
            ),
            first_pages=tuple(self._whole_number(line, page) for line, _, page in self.rows),
            last_page=self._whole_number(*self.keys["pages"]),
            is_swapped=_IS_SWAPPED[order] if order else None,
            check=self._whole_number(*self.keys["check"]) if "check" in self.keys else None,
        )
        self._check_rows(index)
        return index

    def _check_rows(self, index: ZoneIndex) -> None:
        if index.first_row not in PAGE_ROWS or index.first_row + len(self.rows) > PAGE_ROWS.stop:
            raise self._fault(self.keys["northing"][0], "puts rows beyond 84 degrees of latitude")
        if index.first_pages[0] != 1:
            raise self._fault(self.rows[0][0], "the first row must begin with page 1")
        runs = zip(self.rows, index.first_columns, index.row_lengths.tolist(), strict=True)
        for (line, _, _), column, length in runs:
            if length < 0:
                raise self._fault(line, "begins after the next row does, or after the last page")
            if not 0 <= column <= PAGE_COLUMNS - length:
                cause = f"its {length} pages do not lie within eastings 125..875 km"
                raise self._fault(line, cause)

    def _page_position(self, line: int, text: str, *, first_node: int, step: int) -> int:
        """Find the row or column of pages that begins at a typed coordinate."""
        unit = self._choice("unit", _NODES_PER_UNIT) or "km"
        node = round(self._number(line, text) * _NODES_PER_UNIT[unit], 6)
        count, rest = divmod(node - first_node, step)
        if rest:
            below, above = ((node - rest + d) / _NODES_PER_UNIT[unit] for d in (0, step))
            cause = f"no page begins at {text} {unit}: the nearest are {below:.1f} and {above:.1f}"
            raise self._fault(line, cause)
        return int(count)

    def _expect(self, key: str, value: int, words: str) -> None:
        """Refuse an optional key whose value is not the one that is known from elsewhere."""
        if key in self.keys and (stated := self._whole_number(*self.keys[key])) != value:
            raise self._fault(self.keys[key][0], f"says {key} {stated}, but {words} {value}")

    def _choice(self, key: str, choices: Mapping[str, object]) -> str | None:
        line, text = self.keys.get(key, (None, None))
        if text is not None and text not in choices:
            raise self._fault(line, f"{key} must be one of: {', '.join(choices)}")
        return text

    def _whole_number(self, line: int, text: str) -> int:
        number = self._number(line, text)
        if number < 0 or not number.is_integer():
            raise self._fault(line, f"{text} is not a whole number")
        return int(number)

    def _number(self, line: int, text: str) -> float:
        if (number := match_number(text, _NUMBER)) is None:
            raise self._fault(line, f"{text[:20]!r} is not a number")
        return number

    def _fault(self, line: int | None, cause: str) -> FormatError:
        remedy = "Correct it, or run `terrain reindex --recover`."
        return FormatError(cause, remedy, path=self.path, place=line, code="bad-index")
