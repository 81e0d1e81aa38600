"""Dividing an input on the lattice into sheets or zones, which convert back to the same bytes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipelines.convert.blocks import whole_metres
from pipelines.convert.database import read_as_database
from pipelines.convert.detection import Input
from pipelines.convert.mosaics import read_mosaic
from pipelines.convert.outputs import nothing_to_convert, publish_files
from pipelines.convert.request import ConvertOptions, Request
from pipelines.mosaic.mosaic import Mosaic
from terrain_io.exchange.datasets import (
    LatticePart,
    with_bands,
    with_heights,
    with_vertical_datum,
    zone_parts,
)
from terrain_io.geo.targets import ZoneTarget
from terrain_io.pagefile.database import Database
from terrain_io.pagefile.words import has_code

if TYPE_CHECKING:
    import xarray as xr

SHEET_GLOB = "[NS][A-U][0-9][0-9]"


@dataclass(frozen=True)
class OutputPart(LatticePart):
    """A sheet or a zone, with the bands that were asked for.

    If there is a `mosaic`, the heights come from it, since the data base has rounded or clamped
    them.
    """

    options: ConvertOptions
    mosaic: Mosaic | None
    vertical_datum: str | None

    def dataset(self) -> "xr.Dataset":
        dataset, as_float = super().dataset(), self.options.as_float
        if self.mosaic:
            heights_m = self.mosaic.read(self.window).heights_m[::-1]
            dataset = with_heights(dataset, heights_m if as_float else whole_metres(heights_m))
        elif as_float:
            heights_m = self.database.read(self.window).elevation_m[::-1]
            dataset = with_heights(dataset, heights_m.astype(np.float32))
        dataset = with_vertical_datum(dataset, self.vertical_datum)
        return with_bands(dataset, self.options.bands or "both")


class LatticeInput(NamedTuple):
    """An input on the lattice: its data base, which may be a scratch one, and its parts."""

    database: Database
    parts: list[OutputPart]


def by_sheet(database: Database) -> list[LatticePart]:
    """Make one part for each IMW sheet, named for that sheet."""
    windows = database.sheet_windows().items()
    return [LatticePart.of(sheet.name, database, {sheet: window}) for sheet, window in windows]


def by_zone(database: Database) -> list[LatticePart]:
    """Make one part for each zone, named as a group. A sole zone is the nameless root group."""
    parts = zone_parts(database)
    return parts if len(parts) != 1 else [replace(parts[0], name="")]


def read_parts(
    request: Request, source: Input, divide: Callable[[Database], list[LatticePart]]
) -> LatticeInput:
    """Put the input on the lattice, and `divide` it.

    An output that is a single grid keeps even the heights that a data base's words cannot hold.
    """
    options, scratch_request = request.options, replace(request, findings=[])
    database = read_as_database(scratch_request, source)
    other_findings = [finding for finding in scratch_request.findings if finding.code != "clamped"]
    may_exceed_words = request.is_one_grid and options.elevation_offset_m is None
    was_clamped = other_findings != scratch_request.findings
    was_rounded = options.as_float and source.kind != "database"
    needs_exact_heights = was_rounded or (was_clamped and may_exceed_words)
    request.findings.extend(other_findings if needs_exact_heights else scratch_request.findings)
    mosaic = (
        read_mosaic(request, source, ZoneTarget(database.datum)) if needs_exact_heights else None
    )
    has_codes = (has_code(file.open().records).any() for file in database.files)
    if not (parts := divide(database)) or (options.bands == "surface" and not any(has_codes)):
        raise nothing_to_convert(request)
    output_parts = [
        OutputPart(
            **vars(part),
            options=options,
            mosaic=mosaic and mosaic.within(part.window),
            vertical_datum=source.vertical_datum,
        )
        for part in parts
    ]
    return LatticeInput(database, output_parts)


def write_file_per_sheet(
    request: Request, source: Input, encode: Callable[[OutputPart], bytes], suffix: str
) -> list[str]:
    """Write each IMW sheet as a file of its own, such as NL18.tif."""
    parts = read_parts(request, source, by_sheet).parts
    encode_named = partial(_encode_named, encode, suffix)
    return publish_files(request, encode_named, parts, lookalikes=SHEET_GLOB + suffix)


def _encode_named(
    encode: Callable[[OutputPart], bytes], suffix: str, part: OutputPart
) -> dict[str, bytes]:
    return {part.name + suffix: encode(part)}
