"""Surveyed checkpoints: a site table with a column of ground heights."""

import re
from dataclasses import dataclass, replace

import numpy as np

from terrain_io.geo.places import Ground
from terrain_io.support.arrays import Floats
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.findings import Finding, in_file
from terrain_io.support.tables import Row, Table
from terrain_io.support.wording import counted
from terrain_io.typed.site_cells import PlaceReader, cell_text, measure
from terrain_io.typed.site_columns import looks_like_height
from terrain_io.typed.site_headings import Heading, read_heading
from terrain_io.typed.sites import read_each_row, read_site_table

_ABOVE_GROUND = re.compile(r"(?i)a\.?g\.?l|ground|sol\b")
_NO_HEIGHT = re.compile(r"(?i)|n/?a|nan|null|none|unknown|[-?]+|-(9{3,}|3276[78])([.,]0*)?")
_BARE_NAMES = ("z",), ("surveyed",)
_NOT_A_HEIGHT = {"error", "err", "accuracy", "sigma", "sd", "diff", "difference", "source", "datum"}


@dataclass(frozen=True)
class Checkpoints:
    names: list[str]
    lats: Floats  # WGS84
    lons: Floats
    heights_m: Floats
    findings: list[Finding]


def read_checkpoints(path: StrPath, terrain: Ground | None = None) -> Checkpoints:
    """Read the rows that give both a place and a height. Any guess is among the warnings."""
    table, said = _with_heights(read_site_table(path))
    reader = PlaceReader(table, "", terrain)

    def read_row(row: Row) -> tuple[float, float, float]:
        place, is_unknown = reader.read(row), _NO_HEIGHT.fullmatch(cell_text(table, row, "ground"))
        return place.lat, place.lon, np.nan if is_unknown else measure(table, row, "ground")

    values = np.array(read_each_row(table, read_row))
    is_whole = np.isfinite(values).all(axis=1)
    rows = [row for row, whole in zip(table.rows, is_whole, strict=True) if whole]
    if not rows:
        raise FormatError(
            "has no row with both a place and a height", "Add some.", path=path, code="empty-table"
        )
    if unused := len(table.rows) - len(rows):
        said.append(
            Finding.warning(
                "left-out-features", f"left out {counted(unused, 'row')} with no place or no height"
            )
        )
    names = [cell_text(table, row, "name") or f"line {row.line}" for row in rows]
    ground = table.columns["ground"]
    is_listed = looks_like_height(read_heading(ground, table.header[ground]))
    # The site reader, which wants only places, has named every column of heights as unused.
    own = [each for each in table.findings if not (is_listed and each.code == "unused-height")]
    lats, lons, heights_m = values[is_whole].T
    warnings = [*own, *reader.findings, *in_file(table.path, said)]
    return Checkpoints(names, lats, lons, heights_m, warnings)


def _with_heights(table: Table) -> tuple[Table, list[Finding]]:
    """Add the columns of the ground's height, its unit and the point's name."""
    taken = table.columns.values()
    spare = [read_heading(i, text) for i, text in enumerate(table.header) if i not in taken]
    ranked = sorted(
        filter(_may_be_ground, spare), key=lambda h: (h.quantity != "ground", len(h.others))
    )
    if not ranked:
        remedy = "Head it elevation_m or elevation_ft."
        raise FormatError(
            "has no column of ground heights", remedy, path=table.path, code="no-heights-field"
        )
    chosen, said = ranked[0], []
    if len(ranked) > 1 or chosen.quantity != "ground" or chosen.others:
        rivals = "".join(f", not {each.text[:60]!r}" for each in ranked[1:])
        said.append(
            Finding.warning(
                "assumed-heights",
                f"took {chosen.text[:60]!r} as the ground's height above sea level{rivals}",
            )
        )
    columns = {"ground": chosen.index}
    for each in spare:
        if each.part == "unit" and each.quantity in ("", chosen.quantity) and not each.support:
            columns.setdefault("ground_unit" if each.quantity else "unit", each.index)
        elif each.quantity == "name" or each.text.lower() in ("site", "station", "point"):
            columns.setdefault("name", each.index)
    states_unit = chosen.unit or columns.keys() & {"unit", "ground_unit"}
    if not states_unit and any(
        row.cells[chosen.index].strip()[-1:].isdigit() for row in table.rows
    ):
        said.append(
            Finding.warning(
                "assumed-unit", f"took the plain numbers under {chosen.text[:60]!r} as metres"
            )
        )
    return replace(table, columns=table.columns | columns), said


def _may_be_ground(heading: Heading) -> bool:
    if heading.part or heading.support or _NOT_A_HEIGHT.intersection(heading.others):
        return False
    if "ellips" in heading.text.lower():  # tens of metres from the height above sea level
        return False
    if heading.quantity == "height":
        return not _ABOVE_GROUND.search(heading.text)
    return heading.quantity == "ground" or (not heading.quantity and heading.others in _BARE_NAMES)
