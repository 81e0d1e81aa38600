"""Finding text in a numeric field of a GeoPackage or shapefile, which GDAL silently reads as 0."""

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from terrain_io.support.paths import beside

# A .dbf header has a fixed part, and then one descriptor of the same size for each field.
_DBF_ENTRY_BYTES = 32
_DBF_NUMERIC_CHARACTERS = b" \0*+-.,0123456789eE"  # Asterisks mean null.


def text_read_as_zero(
    file: Path, layer: str, columns: Mapping[str, NDArray[Any]]
) -> dict[str, str]:
    """Find the numeric fields that hold text, and return an example of the text in each."""
    fields_with_zeros = [
        name for name, values in columns.items() if values.dtype.kind in "iuf" and 0 in values
    ]
    if fields_with_zeros and file.suffix.lower() == ".gpkg":
        return _text_in_geopackage(file, layer, fields_with_zeros)
    if fields_with_zeros and file.suffix.lower() == ".shp":
        return _text_in_dbf(beside(file, f"{file.stem}.dbf")[0], list(columns), fields_with_zeros)
    return {}


def _text_in_geopackage(file: Path, layer: str, fields_with_zeros: Sequence[str]) -> dict[str, str]:
    found = {}
    with (
        closing(sqlite3.connect(f"{file.as_uri()}?mode=ro&immutable=1", uri=True)) as database,
        suppress(sqlite3.OperationalError),  # A view may need GDAL's own SQL functions.
    ):
        for name in fields_with_zeros:
            column, table = ('"' + each.replace('"', '""') + '"' for each in (name, layer))
            query = f"SELECT {column} FROM {table} WHERE typeof({column}) = 'text' LIMIT 1"
            if row := database.execute(query).fetchone():
                found[name] = row[0]
    return found


def _text_in_dbf(
    file: Path, names: Sequence[str], fields_with_zeros: Sequence[str]
) -> dict[str, str]:
    data = file.read_bytes()
    header_bytes = int.from_bytes(data[8:10], "little")
    record_bytes = int.from_bytes(data[10:12], "little")
    count = (len(data) - header_bytes) // record_bytes
    records = np.frombuffer(data, np.uint8, count * record_bytes, header_bytes).reshape(count, -1)
    records = records[records[:, 0] != ord("*")]  # A first byte of * marks a deleted record.
    found, offset = {}, 1
    for number, name in enumerate(names, 1):
        width = data[number * _DBF_ENTRY_BYTES + 16]  # Byte 16 of a descriptor is the width.
        cells = records[:, offset : offset + width]
        offset += width
        if name in fields_with_zeros:
            is_text = ~np.isin(cells, list(_DBF_NUMERIC_CHARACTERS)).all(axis=1)
            if is_text.any():
                found[name] = cells[is_text.argmax()].tobytes().decode("latin-1").strip()
    return found
