"""Showing the heights and surface codes of one page, as the 1982 program DUMP did."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipelines.describe.node_info import locate_node
from terrain_io.geo.lattice import PAGE_COLUMNS, Window, page_of
from terrain_io.geo.places import PlaceLike
from terrain_io.pagefile.database import Database, open_database
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.pages import NO_RECORD, PageFile
from terrain_io.pagefile.words import codes_of, heights_of
from terrain_io.support.arrays import Bools, Ints
from terrain_io.support.errors import DataError, StrPath, UsageError


@dataclass(frozen=True)
class PageDump:
    """One page of a data file, as `dump` returns it. Rows run from north to south, as on a map.

    Attributes
    ----------
    file : str
        The name of the data file.
    record : int
        The number of the page's record in that file, from 1.
    page : int
        The page's rectangle number in an IMW file, or its record number in a ZONE file.
    zone : int
        The UTM zone.
    eastings_km, northings_km : list of float
        The easting of each of the 16 columns, and the northing of each of the 32 rows, in km.
    heights_m : list of list
        The heights in whole metres, as [row, column]. An unknown height is None.
    surface : list of list of int
        The `Surface` codes, as [row, column].

    Examples
    --------
    >>> page = dump("sample/db", file="NM10")
    >>> len(page.heights_m), len(page.heights_m[0])
    (32, 16)
    """

    file: str
    record: int
    page: int
    zone: int
    eastings_km: list[float]
    northings_km: list[float]
    heights_m: list[list[int | None]]
    surface: list[list[int]]

    def as_text(self) -> str:
        """Format the page as `terrain dump` prints it.

        Returns
        -------
        str
            A table of the heights, and another of the surface codes if any is known.
        """
        lines = [f"{self.file}, record {self.record}, page {self.page}, zone {self.zone}"]
        tables: list[tuple[str, Sequence[Sequence[int | None]]]] = [
            ("Heights in metres; - is unknown", self.heights_m)
        ]
        if np.any(self.surface):
            tables.append(("Surface codes", self.surface))
        for title, table in tables:
            lines += ["", title, f"{'km':>7} " + "".join(f"{km:6.1f}" for km in self.eastings_km)]
            for km, row in zip(self.northings_km, table, strict=True):
                lines.append(f"{km:7.1f} " + "".join(f"{'-' if n is None else n:>6}" for n in row))
        return "\n".join(lines)


def dump(
    path: StrPath,
    *,
    file: str | None = None,
    page: int | None = None,
    record: int | None = None,
    at: PlaceLike | None = None,
) -> PageDump:
    """Read one page of a data base.

    Choose the page by one of `page`, `record` and `at`. By default it is the first.

    Parameters
    ----------
    path : str or path-like
        A data base, or one of its files.
    file : str, optional
        The name of a data file, such as "NL18". `page` and `record` need it if there are several.
    page : int, optional
        A rectangle number in an IMW file, or a page number in a ZONE file.
    record : int, optional
        A record number, from 1. The first page of an IMW file is record 7.
    at : str, Place or tuple of float, optional
        Any place on the page, such as "49.3,-123.1".

    Returns
    -------
    PageDump
        The page's heights in metres, its surface codes and its coordinates.

    Raises
    ------
    DataError
        If there is no such file or page.
    UsageError
        If the page is chosen in several ways, or by a number in one of several files.

    Examples
    --------
    >>> dump("sample/db", at="49.3,-123.1").file
    'NM10'
    """
    if sum(choice is not None for choice in (page, record, at)) > 1:
        raise UsageError("a page is chosen by one of --page, --record and --at, not several")
    database = open_database(path)
    if at is not None:
        return _dump_at(database, at)
    files = [each for each in database.files if file is None or each.name == file.upper()]
    if not files:
        raise DataError(f"has no file {file}", "`terrain info` lists them.", path=database.path)
    if len(files) > 1 and (page, record) != (None, None):
        raise UsageError(
            "has several files", f"Choose one, as in --file {files[0].name}.", path=database.path
        )
    opened = files[0].open()
    is_wanted = opened.table != NO_RECORD
    wanted = "page"
    if record is not None:
        is_wanted &= opened.table + opened.first_record == record
        wanted = f"record {record}"
    if page is not None:
        is_wanted &= _page_numbers(opened) == page
        wanted = f"page {page}"
    return _dump_first_wanted(database, opened, is_wanted, wanted)


def _dump_at(database: Database, place: PlaceLike) -> PageDump:
    file, x, y = locate_node(database, place, math.floor)
    opened = file.open()
    column, row = page_of(np.array(x), np.array(y))
    rows, columns = np.indices(opened.table.shape)
    is_wanted = (columns == column) & (rows + opened.first_row == row) & (opened.table != NO_RECORD)
    return _dump_first_wanted(database, opened, is_wanted, f"page at {place}")


def _page_numbers(file: PageFile) -> Ints:
    if LAYOUTS[file.layout].has_unbroken_rows:
        return file.table + file.first_record
    return np.arange(file.table.size).reshape(-1, PAGE_COLUMNS)


def _dump_first_wanted(
    database: Database, file: PageFile, is_wanted: Bools, wanted: str
) -> PageDump:
    """Dump the first page in a mask over the file's table. `wanted` describes it for an error."""
    if not is_wanted.any():
        raise DataError(
            f"has no {wanted}", "Without options, dump shows the first page.", path=file.path
        )
    row, column = np.argwhere(is_wanted)[0].tolist()
    index, page_row = int(file.table[row, column]), file.first_row + row
    window = Window.of_pages(file.zone, range(column, column + 1), range(page_row, page_row + 1))
    words = file.records[index, ::-1].astype(np.uint16)
    heights_m = heights_of(words, database.elevation_offset_m).tolist()
    return PageDump(
        file=file.path.name,
        record=index + file.first_record,
        page=int(_page_numbers(file)[row, column]),
        zone=file.zone,
        eastings_km=(window.eastings_m / 1000).tolist(),
        northings_km=(window.northings_m[::-1] / 1000).tolist(),
        heights_m=[[None if np.isnan(h) else int(h) for h in line] for line in heights_m],
        surface=codes_of(words).tolist(),
    )
