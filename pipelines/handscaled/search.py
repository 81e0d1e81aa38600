"""SEARCH: find 1:50 000 sheets by number, name or place, and list them in order."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal, TypeAlias

from terrain_io.geo.datums import Datum, DatumName
from terrain_io.geo.nts import SHEET_NUMBER, NtsSheet
from terrain_io.geo.places import parse_place
from terrain_io.support.errors import DataError, StrPath, UsageError
from terrain_io.typed.catalogue import NamedSheet, name_key, read_catalogue

SheetOrder: TypeAlias = Literal["name", "position", "number"]

_AREA = re.compile(r"\d{1,3} ?[A-P]", re.IGNORECASE)
_RESEMBLES_NUMBER = re.compile(r"\d+[A-Z][-/]\d+", re.IGNORECASE)
# These are the orders of the 1982 lists MAPSA, MAPSN and MAPSM.
_SORT_KEYS = {
    "name": lambda each: (not each.name, name_key(each.name), each.sheet.number),
    "position": lambda each: (each.sheet.zone, each.sheet),
    "number": lambda each: each.sheet.number,
}


def find_sheets(
    queries: str | Iterable[str] = (),
    *,
    catalogue: StrPath | None = None,
    order: SheetOrder | None = None,
    neighbours: bool = False,
    datum: DatumName = "NAD27",
) -> list[NamedSheet]:
    """Find 1:50 000 sheets by number, area, name or place.

    Parameters
    ----------
    queries : str or iterable of str, optional
        Sheet numbers such as "41H-13", areas such as "41H", names in the catalogue, or places in
        any form that `parse_place` reads. With none, the whole catalogue is listed.
    catalogue : str or Path, optional
        A list of sheets' names and numbers.
    order : {"name", "position", "number"}, optional
        How to sort the sheets. By default they come as they were found.
    neighbours : bool, default False
        Whether to add the sheets that touch those that were found.
    datum : {"NAD27", "NAD83", "WGS84"}, default "NAD27"
        The datum of the sheets' edges, which decides the sheet of a place near one.

    Returns
    -------
    list of (str, NtsSheet)
        A named tuple of `name` and `sheet` for each. The name is empty unless the catalogue has it.

    Raises
    ------
    UsageError
        If a query is a number or a place that cannot be parsed, or if nothing is asked for.
    DataError
        If no sheet has the name, or the place is on no sheet.
    TerrainError
        If the catalogue cannot be read.

    Examples
    --------
    >>> [str(found.sheet) for found in find_sheets("49.3,-123.1")]
    ['92G-06']
    """
    entries = [] if catalogue is None else read_catalogue(catalogue)
    queries = [queries] if isinstance(queries, str) else list(queries)
    if not queries and not entries:
        raise UsageError("no sheet was asked for", "Give a number, a place or a catalogue.")
    found = [sheet for query in queries for sheet in _search(query, entries, Datum(datum))]
    if neighbours:
        found += [other for sheet in found for other in sheet.neighbours()]
    names = {sheet: name for name, sheet in entries}
    named = [NamedSheet(names.get(sheet, ""), sheet) for sheet in dict.fromkeys(found)] or entries
    return sorted(named, key=_SORT_KEYS[order]) if order else named


def _search(query: str, entries: list[NamedSheet], datum: Datum) -> list[NtsSheet]:
    query = query.strip()
    if _AREA.fullmatch(query):
        return [NtsSheet.parse(f"{query}-{number}") for number in range(1, 17)]
    if SHEET_NUMBER.fullmatch(query) or _RESEMBLES_NUMBER.fullmatch(query):
        return [NtsSheet.parse(query)]
    key = name_key(query)
    if by_name := [sheet for name, sheet in entries if key and name_key(name) == key]:
        return by_name
    if not re.search(r"\d", query):
        nearest = get_close_matches(key, [name_key(name) for name, _ in entries], n=1)
        remedy = f"Did you mean {nearest[0]}?" if nearest else "Give a catalogue that lists it."
        raise DataError(f"no sheet is named {query[:40]!r}", remedy, code="unknown-sheet")
    place = parse_place(query)
    lon, lat = datum.from_wgs84(place.lon, place.lat)
    if not (sheet := NtsSheet.at(float(lat), float(lon))):
        remedy = "They lie from 40 to 84 N and 48 to 144 W."
        raise DataError(f"{place} is on no sheet", remedy, code="unknown-sheet")
    return [sheet]
