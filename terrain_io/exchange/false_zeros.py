"""Text in a field of numbers, which GDAL reads as 0 without a word in two formats."""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from terrain_io.support.paths import beside

_DBF_ENTRY_BYTES = 32  # the header's own part, and then each field's
_DBF_NUMBER_BYTES = b" \0*+-.,0123456789eE"  # stars are its null


def text_read_as_zero(
    file: Path, layer: str, columns: Mapping[str, NDArray[Any]]
) -> dict[str, str]:
    """Find the fields of numbers that hold text, each with an example."""
    suspects = [n for n, each in columns.items() if each.dtype.kind in "iuf" and (each == 0).any()]
    if suspects and file.suffix.lower() == ".gpkg":
        return _in_geopackage(file, layer, suspects)
    if suspects and file.suffix.lower() == ".shp":
        return _in_dbf(beside(file, f"{file.stem}.dbf")[0], list(columns), suspects)
    return {}


def _in_geopackage(file: Path, layer: str, suspects: Sequence[str]) -> dict[str, str]:
    found = {}
    with (
        closing(sqlite3.connect(f"{file.as_uri()}?mode=ro&immutable=1", uri=True)) as database,
        suppress(sqlite3.OperationalError),  # a view that needs GDAL's own SQL functions
    ):
        for name in suspects:
            column, table = ('"' + each.replace('"', '""') + '"' for each in (name, layer))
            query = f"SELECT {column} FROM {table} WHERE typeof({column}) = 'text' LIMIT 1"
            if row := database.execute(query).fetchone():
                found[name] = row[0]
    return found


def _in_dbf(file: Path, names: Sequence[str], suspects: Sequence[str]) -> dict[str, str]:
    data = file.read_bytes()
    start, record_bytes = (int.from_bytes(data[at : at + 2], "little") for at in (8, 10))
    count = (len(data) - start) // record_bytes
    records = np.frombuffer(data, np.uint8, count * record_bytes, start).reshape(count, -1)
    records = records[records[:, 0] != ord("*")]  # deleted ones
    found, at = {}, 1
    for number, name in enumerate(names, 1):
        width = data[number * _DBF_ENTRY_BYTES + 16]
        cells, at = records[:, at : at + width], at + width
        if name in suspects:
            is_text = ~np.isin(cells, list(_DBF_NUMBER_BYTES)).all(axis=1)
            if is_text.any():
                found[name] = cells[is_text.argmax()].tobytes().decode("latin-1").strip()
    return found
