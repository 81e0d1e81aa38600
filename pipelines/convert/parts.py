"""A data base's own nodes in parts, from which it can be made again."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pipelines.convert.outputs import nothing_to_convert, publish_files
from pipelines.convert.request import Request
from terrain_io.exchange.datasets import LatticePart, zone_parts
from terrain_io.pagefile.database import Database

SHEET_GLOB = "[NS][A-U][0-9][0-9]"


def by_sheet(database: Database) -> list[LatticePart]:
    windows = database.sheet_windows().items()
    return [LatticePart.of(sheet.name, database, {sheet: window}) for sheet, window in windows]


def by_zone(request: Request, database: Database) -> list[LatticePart]:
    """Make a part per zone, named as a group. A lone zone is the nameless root group."""
    if not (parts := zone_parts(database)):
        raise nothing_to_convert(request)
    return parts if len(parts) > 1 else [replace(parts[0], name="")]


def write_file_per_sheet(
    request: Request, database: Database, encode: Callable[[LatticePart], bytes], suffix: str
) -> list[str]:
    named = partial(_named, encode, suffix)
    return publish_files(request, named, by_sheet(database), SHEET_GLOB + suffix)


def _named(
    encode: Callable[[LatticePart], bytes], suffix: str, part: LatticePart
) -> dict[str, bytes]:
    return {part.name + suffix: encode(part)}
