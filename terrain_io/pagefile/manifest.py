"""Reading and encoding terrain.json, the manifest of a data base.

It records what the data files cannot: their datum, height offset, checksums and provenance.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from terrain_io.geo.datums import Datum
from terrain_io.pagefile.layouts import LAYOUTS
from terrain_io.pagefile.snapshots import file_sha256
from terrain_io.pagefile.words import MAX_HEIGHT_M
from terrain_io.support.errors import FormatError, StrPath, UsageError, newer_format_error
from terrain_io.support.text import decode_text, read_text

MANIFEST_NAME = "terrain.json"
MANIFEST_VERSION = 1
EXPORTS_FOLDER = "exports"

_FORMAT = "crc-terrain"
_BAD_VALUE_ERRORS = AttributeError, OverflowError, RecursionError, TypeError, UsageError, ValueError


@dataclass(frozen=True)
class FileRecord:
    """The manifest's entry for one data file."""

    size_bytes: int
    sha256: str
    coverage: str = ""  # This says which nodes have heights, in the encoding of coverage.py.

    @classmethod
    def of(cls, data: bytes, coverage: str = "") -> Self:
        return cls(len(data), hashlib.sha256(data).hexdigest(), coverage)

    @classmethod
    def of_file(cls, path: Path) -> Self:
        return cls(path.stat().st_size, file_sha256(path))


@dataclass(frozen=True)
class Manifest:
    """The contents of terrain.json.

    Equal data bases must give equal bytes, so it holds no time stamp, and no absolute path except
    that of a datum-shift grid.
    """

    layout: str = "imw"
    datum: Datum = field(default_factory=Datum)
    elevation_offset_m: int = 0  # A stored height is the true height plus this offset.
    files: dict[str, FileRecord] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    # A key is a path such as exports/city.tif. Its value has "sha256", and may have other notes.
    exports: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each data file and export."""
        files = {name: record.sha256 for name, record in self.files.items()}
        return files | {name: record["sha256"] for name, record in self.exports.items()}

    @property
    def data_sha256(self) -> str:
        """A digest of the files, exports, datum and offset. The provenance does not count."""
        lattice = self.datum.name, Path(self.datum.shift).name, self.elevation_offset_m
        text = json.dumps([lattice, self.checksums], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @property
    def lattice_sha256(self) -> str:
        """The `data_sha256` of the data files alone, without the exports."""
        return replace(self, exports={}).data_sha256

    def lists(self, records: Mapping[str, FileRecord]) -> bool:
        """Tell whether every one of these data files is listed, with the same checksum."""
        return all(
            name in self.files and self.files[name].sha256 == record.sha256
            for name, record in records.items()
        )

    def encode(self) -> bytes:
        document = {
            "format": _FORMAT,
            "version": MANIFEST_VERSION,
            "layout": self.layout,
            "datum": self.datum.name,
            "datum_shift": self.datum.shift,
            "elevation_offset_m": self.elevation_offset_m,
            "files": {name: asdict(self.files[name]) for name in sorted(self.files)},
            "provenance": self.provenance,
        }
        if self.exports:
            document["exports"] = dict(sorted(self.exports.items()))
        return (json.dumps(document, indent=1) + "\n").encode()


def read_manifest(folder: Path) -> Manifest | None:
    """Read a folder's terrain.json, or return None if it has none."""
    path = folder / MANIFEST_NAME
    return parse_manifest(read_text(path), path, folder) if path.is_file() else None


def parse_manifest(content: str | bytes, path: StrPath, folder: Path) -> Manifest:
    """Parse the content of a terrain.json.

    `path` names it in errors, and `folder` is searched for its datum-shift grid.
    """
    line = None
    try:
        return _manifest_from(json.loads(_decoded(content, path)), path, folder)
    except json.JSONDecodeError as error:
        cause, line = f"is not JSON ({error.msg})", error.lineno
    except KeyError as error:
        cause = f"lacks the key {error}"
    except _BAD_VALUE_ERRORS as error:
        cause = f"is not a data base's terrain.json ({error})"
    remedy = "Restore it from a copy. Without it the files are taken as NAD27 with no offset."
    raise FormatError(cause, remedy, path=path, place=line, code="bad-manifest")


def is_plain_name(name: str) -> bool:
    """Tell whether a name read from a file stays inside the folder that it is joined to."""
    return name not in ("", ".", "..") and not set(name) & set("/\\:\0")


def is_export_name(name: str) -> bool:
    """Tell whether a path read from a file stays inside the exports folder."""
    folder, *parts = name.split("/")
    return folder == EXPORTS_FOLDER and bool(parts) and all(map(is_plain_name, parts))


def _decoded(content: str | bytes, path: StrPath) -> str:
    if isinstance(content, str):
        return content
    return content.decode() if content.isascii() else decode_text(content, path)


def _manifest_from(document: Any, path: StrPath, folder: Path) -> Manifest:
    if document["format"] != _FORMAT:
        raise ValueError(f"its format is {document['format']!r}")
    if document["version"] > MANIFEST_VERSION:
        raise newer_format_error(path, document["version"], MANIFEST_VERSION)
    layout, offset_m = document["layout"], document["elevation_offset_m"]
    if layout not in LAYOUTS:
        raise ValueError(f"its layout is {layout!r}")
    if type(offset_m) is not int or abs(offset_m) > 2 * MAX_HEIGHT_M:
        raise ValueError(f"its elevation_offset_m is {offset_m!r}")
    files = {
        name: FileRecord(
            int(record["size_bytes"]), str(record["sha256"]), str(record.get("coverage", ""))
        )
        for name, record in document["files"].items()
    }
    exports = {
        name: {**record, "sha256": str(record["sha256"])}
        for name, record in document.get("exports", {}).items()
    }
    if not (all(map(is_plain_name, files)) and all(map(is_export_name, exports))):
        raise ValueError("it lists a file outside its folder")
    datum = Datum(document["datum"], _find_shift_grid(document["datum_shift"], folder))
    return Manifest(
        layout=layout,
        datum=datum,
        elevation_offset_m=offset_m,
        files=files,
        provenance=dict(document.get("provenance", {})),
        exports=exports,
    )


def _find_shift_grid(shift: str, folder: Path) -> str:
    """Return the datum shift. A grid file that has moved is looked for in `folder`."""
    beside = folder / Path(shift).name
    try:
        is_lost = not shift.upper().startswith("EPSG:") and not Path(shift).is_file()
    except OSError as error:
        raise ValueError(f"its datum_shift cannot be read: {error.strerror}") from None
    return str(beside) if is_lost and beside.is_file() else shift
