"""SEARCH and MAPSN: finding sheets by number, name or place, and listing them in order."""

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
_LIKE_A_NUMBER = re.compile(r"\d+[A-Z][-/]\d+", re.IGNORECASE)
_SORT_KEYS = {
    "name": lambda each: (not each.name, name_key(each.name), each.sheet.number),  # MAPSA
    "position": lambda each: (each.sheet.zone, each.sheet),  # MAPSN
    "number": lambda each: each.sheet.number,  # MAPSM
}


def find_sheets(
    queries: str | Iterable[str] = (),
    *,
    catalogue: StrPath | None = None,
    order: SheetOrder | None = None,
    neighbours: bool = False,
    datum: DatumName = "NAD27",
) -> list[NamedSheet]:
    """Find 1:50 000 sheets, as a list of (name, sheet) pairs.

    - `queries` are numbers, areas ("41H"), names or places. With none, the whole catalogue is
      listed.
    - `catalogue` is a file of names. A sheet that it lacks has an empty name.
    - `order` is "name", "position" or "number"; by default they come as found.
    - `neighbours` adds the sheets that touch them, and `datum` is that of the sheets' edges.

    Example:

        >>> [str(found.sheet) for found in find_sheets("49.3,-123.1")]
        ['92G-06']
    """
    listed = [] if catalogue is None else read_catalogue(catalogue)
    queries = [queries] if isinstance(queries, str) else list(queries)
    if not queries and not listed:
        raise UsageError("no sheet was asked for", "Give a number, a place or a catalogue.")
    found = [sheet for query in queries for sheet in _search(query, listed, Datum(datum))]
    if neighbours:
        found += [other for sheet in found for other in sheet.neighbours()]
    names = {sheet: name for name, sheet in listed}
    named = [NamedSheet(names.get(sheet, ""), sheet) for sheet in dict.fromkeys(found)] or listed
    return sorted(named, key=_SORT_KEYS[order]) if order else named


def _search(query: str, listed: list[NamedSheet], datum: Datum) -> list[NtsSheet]:
    query = query.strip()
    if _AREA.fullmatch(query):
        return [NtsSheet.parse(f"{query}-{number}") for number in range(1, 17)]
    if SHEET_NUMBER.fullmatch(query) or _LIKE_A_NUMBER.fullmatch(query):
        return [NtsSheet.parse(query)]
    key = name_key(query)
    if by_name := [sheet for name, sheet in listed if key and name_key(name) == key]:
        return by_name
    if not re.search(r"\d", query):
        nearest = get_close_matches(key, [name_key(name) for name, _ in listed], n=1)
        remedy = f"Did you mean {nearest[0]}?" if nearest else "Give a catalogue that lists it."
        raise DataError(f"no sheet is named {query[:40]!r}", remedy, code="unknown-sheet")
    place = parse_place(query)
    lon, lat = datum.from_wgs84(place.lon, place.lat)
    if not (sheet := NtsSheet.at(float(lat), float(lon))):
        raise DataError(
            f"{place} is on no sheet",
            "They lie from 40 to 84 N and 48 to 144 W.",
            code="unknown-sheet",
        )
    return [sheet]
