"""Read surveyed checkpoints, which are a site table with a column of ground heights."""

import re
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from terrain_io.geo.places import SupportsPlaces
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.tables import Row, Table
from terrain_io.support.wording import counted
from terrain_io.typed.site_cells import PlaceReader, cell_text, measure
from terrain_io.typed.site_columns import looks_like_height
from terrain_io.typed.site_headings import Heading, parse_heading
from terrain_io.typed.sites import read_each_row, read_site_table

_ABOVE_GROUND = re.compile(r"(?i)a\.?g\.?l|ground|sol\b")
# A cell gives no height if it is empty, says so, or holds a common nodata value.
_NO_HEIGHT = re.compile(r"(?i)|n/?a|nan|null|none|unknown|[-?]+|-(9{3,}|3276[78])([.,]0*)?")
# These headings name no quantity that a site table knows, but are heights in a survey.
_SURVEY_HEIGHT_NAMES = ("z",), ("surveyed",)
_NOT_HEIGHT_WORDS = {"error", "err", "accuracy", "sigma", "sd", "diff", "difference"}
_NOT_HEIGHT_WORDS |= {"source", "datum"}
_VERTICAL_WORDS = {"vertical", "verticale", "vert", "v", "z"}


@dataclass(frozen=True)
class Checkpoints:
    """Named points in WGS84 degrees, with the surveyed height of the ground above sea level."""

    names: list[str]
    lats: Floats
    lons: Floats
    heights_m: Floats
    findings: list[Finding]


def read_checkpoints(path: StrPath, terrain: SupportsPlaces | None = None) -> Checkpoints:
    """Read the rows that give both a place and a height. Each guess is among the findings."""
    table, warnings = _add_height_columns(read_site_table(path))
    reader = PlaceReader(table, "", terrain)

    def read_row(row: Row) -> tuple[float, float, float]:
        place = reader.read(row)
        is_unknown = _NO_HEIGHT.fullmatch(cell_text(table, row, "ground"))
        return place.lat, place.lon, np.nan if is_unknown else measure(table, row, "ground")

    values = np.array(read_each_row(table, read_row))
    is_complete = np.isfinite(values).all(axis=1)
    rows = list(compress(table.rows, is_complete))
    if not rows:
        cause = "has no row with both a place and a height"
        raise FormatError(cause, "Add some.", path=path, code="empty-table")
    if left_out := len(table.rows) - len(rows):
        cause = f"left out {counted(left_out, 'row')} with no place or no height"
        warnings.append(Finding.warning("left-out-features", cause))

    # The reader of sites wants only places, so it has reported the column of heights as unused.
    table_findings = table.findings
    ground = table.columns["ground"]
    if looks_like_height(parse_heading(ground, table.header[ground])):
        table_findings = [each for each in table.findings if each.code != "unused-height"]
    lats, lons, heights_m = values[is_complete].T
    return Checkpoints(
        names=[cell_text(table, row, "name") or f"line {row.line}" for row in rows],
        lats=lats,
        lons=lons,
        heights_m=heights_m,
        findings=[*table_findings, *reader.findings, *in_file(table.path, warnings)],
    )


def _add_height_columns(table: Table) -> tuple[Table, list[Finding]]:
    """Choose the columns of the ground's height, its unit and the point's name."""
    unused = [
        parse_heading(index, text)
        for index, text in enumerate(table.header)
        if index not in table.columns.values()
    ]
    candidates = sorted(
        filter(_may_be_ground, unused),
        key=lambda each: (each.quantity != "altitude", len(each.unknown_words)),
    )
    if not candidates:
        cause, remedy = "has no column of ground heights", "Head it elevation_m or elevation_ft."
        raise FormatError(cause, remedy, path=table.path, code="no-heights-field")
    chosen, *rejected = candidates
    warnings = []
    if rejected or chosen.quantity != "altitude" or chosen.unknown_words:
        cause = f"took {chosen.text[:60]!r} as the ground's height above sea level"
        cause += "".join(f", not {each.text[:60]!r}" for each in rejected)
        warnings.append(Finding.warning("assumed-heights", cause))
    columns = {"ground": chosen.index}
    for each in unused:
        if _is_unit_of(each, chosen):
            columns.setdefault("ground_unit" if each.quantity else "unit", each.index)
        elif each.quantity == "name" or each.text.lower() in ("site", "station", "point"):
            columns.setdefault("name", each.index)
    states_unit = chosen.unit or columns.keys() & {"unit", "ground_unit"}
    has_bare_number = any(row.cells[chosen.index].strip()[-1:].isdigit() for row in table.rows)
    if has_bare_number and not states_unit:
        cause = f"took the plain numbers under {chosen.text[:60]!r} as metres"
        warnings.append(Finding.warning("assumed-unit", cause))
    return replace(table, columns=table.columns | columns), warnings


def _is_unit_of(heading: Heading, ground: Heading) -> bool:
    """Tell whether a column has the unit of `ground`, unlike "accuracy unit" or "mast unit"."""
    if heading.part != "unit" or heading.structure or heading.quantity not in ("", ground.quantity):
        return False
    return _VERTICAL_WORDS.union(ground.unknown_words).issuperset(heading.unknown_words)


def _may_be_ground(heading: Heading) -> bool:
    if heading.part or heading.structure or _NOT_HEIGHT_WORDS.intersection(heading.unknown_words):
        return False
    # A height above the ellipsoid is tens of metres from the height above sea level.
    if "ellips" in heading.text.lower():
        return False
    if heading.quantity == "height":
        return not _ABOVE_GROUND.search(heading.text)
    if not heading.quantity:
        return heading.unknown_words in _SURVEY_HEIGHT_NAMES
    return heading.quantity == "altitude"
