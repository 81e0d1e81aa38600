"""Describing a data base, or one of its nodes and where that came from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pipelines.build.origins import NodeCorrection, NodeOrigin, origin_at
from pipelines.build.receipts import is_intact, origins_name, read_receipt
from pipelines.build.short_names import shortener
from pipelines.runtime.ledger import Ledger
from pipelines.runtime.remote import without_secrets
from pipelines.store.releasing import has_checksum
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.geo.lattice import NODE_AREA_KM2, PAGE_STEP_Y, SPACING_M, Window
from terrain_io.geo.places import PlaceLike, outside_error, parse_place
from terrain_io.pagefile.database import Database, open_database
from terrain_io.pagefile.folders import Location, locate, url_in
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import FileRecord
from terrain_io.pagefile.releases import History, Release, kept_file
from terrain_io.pagefile.words import HEIGHT_MASK, Surface, codes_of, has_code, has_height
from terrain_io.support.errors import StrPath
from terrain_io.terrain import as_terrain


@dataclass(frozen=True)
class FileInfo:
    name: str
    layout: str
    zone: int
    size_bytes: int
    pages: int
    nodes: int  # that have a height
    lowest_m: int | None
    highest_m: int | None
    surface_nodes: dict[str, int]  # by known surface


@dataclass(frozen=True)
class DatabaseInfo:
    """What a data base holds, from `info`.

    - `path` is what was opened, and `layout` that of its files.
    - `datum` and `datum_shift` place its lattice. `is_datum_assumed` if there is no terrain.json.
    - `elevation_offset_m` was added to the stored heights. `lowest_m` and `highest_m` are true
      heights, or None if it has none.
    - It has `pages` in `zones`, and `nodes` with a height, which stand for `area_km2`.
    - `surface_nodes` counts the nodes of each surface by name, and `files` has each file's figures.
    - `vertical_datum` is the one that its recipe moved the heights to, or None.
    """

    path: str
    layout: str
    datum: str
    is_datum_assumed: bool  # there is no terrain.json
    datum_shift: str
    elevation_offset_m: int
    zones: list[int]
    pages: int
    nodes: int
    area_km2: float
    lowest_m: int | None
    highest_m: int | None
    surface_nodes: dict[str, int]
    files: list[FileInfo]
    vertical_datum: str | None = None

    def headlines(self) -> list[tuple[str, str]]:
        """Describe it in words, as (label, text) pairs."""
        is_shifted = self.datum == "NAD27" or self.datum_shift != DEFAULT_SHIFT
        shift = f", shifted by {self.datum_shift}" if is_shifted else ""
        datum = (
            f"{self.datum} (assumed: there is no terrain.json)"
            if self.is_datum_assumed
            else self.datum
        )
        names = [file.name for file in self.files]
        listed = " ".join(names if len(names) <= 12 else [*names[:9], "...", *names[-2:]])
        offset_m = self.elevation_offset_m
        offset = f", stored with an offset of {offset_m} m" if offset_m else ""
        surfaces = ", ".join(f"{name} {count:,}" for name, count in self.surface_nodes.items())
        return [
            ("data base", self.path),
            ("layout", self.layout),
            (
                "datum",
                datum
                + shift
                + (f"; heights on {self.vertical_datum}" if self.vertical_datum else ""),
            ),
            (
                "files",
                f"{len(names)}, {sum(f.size_bytes for f in self.files) / 1e6:,.1f} MB: {listed}",
            ),
            ("pages", f"{self.pages:,}"),
            ("coverage", f"{self.area_km2:,.0f} km2: {self.nodes:,} heights"),
            (
                "heights",
                f"{self.lowest_m:,} to {self.highest_m:,} m{offset}" if self.nodes else "none",
            ),
            ("surface", surfaces or "no codes"),
        ]


def info(path: StrPath) -> DatabaseInfo:
    """Count what the data base or data file at `path` holds, as a `DatabaseInfo`.

    Example:

        >>> info("sample/db").zones
        [9, 10, 16]
    """
    database = open_database(path)
    files = [_file_info(file, database.elevation_offset_m) for file in database.files]
    surfaces = {
        s.name.lower(): sum(f.surface_nodes.get(s.name.lower(), 0) for f in files) for s in Surface
    }
    nodes = sum(file.nodes for file in files)
    return DatabaseInfo(
        path=without_secrets(url_in(path) or str(path)),
        layout=", ".join(sorted({file.layout for file in files})),
        datum=database.datum.name,
        is_datum_assumed=database.manifest is None,
        datum_shift=database.datum.shift,
        elevation_offset_m=database.elevation_offset_m,
        zones=database.zones,
        pages=sum(file.pages for file in files),
        nodes=nodes,
        area_km2=nodes * NODE_AREA_KM2,
        lowest_m=min((file.lowest_m for file in files if file.lowest_m is not None), default=None),
        highest_m=max(
            (file.highest_m for file in files if file.highest_m is not None), default=None
        ),
        surface_nodes={name: count for name, count in surfaces.items() if count},
        files=files,
        vertical_datum=database.manifest.provenance.get("vertical_datum")
        if database.manifest
        else None,
    )


def _file_info(file: DataFile, elevation_offset_m: int) -> FileInfo:
    opened = file.open()
    words = opened.pages().own_words
    stored = words[has_height(words)] & HEIGHT_MASK
    counts = np.bincount(codes_of(words[has_code(words)]), minlength=len(Surface))
    return FileInfo(
        name=file.name,
        layout=opened.layout,
        zone=file.zone,
        size_bytes=file.size_bytes,
        pages=opened.page_count,
        nodes=stored.size,
        lowest_m=int(stored.min()) - elevation_offset_m if stored.size else None,
        highest_m=int(stored.max()) - elevation_offset_m if stored.size else None,
        surface_nodes={
            surface.name.lower(): int(counts[surface]) for surface in Surface if counts[surface]
        },
    )


@dataclass(frozen=True)
class NodeInfo:
    """One node of a data base, from `node_info`.

    It lies in `file`, at `easting_m` and `northing_m` in `zone`. `elevation_m` is None if unknown,
    and `surface` is its code's name. `height_source` and `surface_source` are the files that they
    came from, or None where that was not recorded; `height_source_sha256` and
    `surface_source_sha256` are those files' checksums when `release` was made. `corrections` are
    those that stand at it, in order, each with its author, date, reason and what it replaced.
    """

    zone: int
    easting_m: int
    northing_m: int
    file: str
    elevation_m: int | None
    surface: str
    height_source: str | None  # the source file; None where that was not recorded
    surface_source: str | None
    height_source_sha256: str | None = None
    surface_source_sha256: str | None = None
    release: int | None = None
    corrections: list[NodeCorrection] = field(default_factory=list)

    def headlines(self) -> list[tuple[str, str]]:
        """Describe it in words, as (label, text) pairs."""

        def credit(source: str | None) -> str:
            return f", from {source}" if source else "; its source is not recorded"

        height = f"{self.elevation_m} m{credit(self.height_source)}"
        if self.elevation_m is None:
            height = f"unknown: a void in {self.height_source}" if self.height_source else "unknown"
        place = f"{self.zone} {self.easting_m / 1000:.1f} {self.northing_m / 1000:.1f}"
        checksums = {
            self.height_source: self.height_source_sha256,
            self.surface_source: self.surface_source_sha256,
        }
        return [
            (
                "node",
                f"{place} in {self.file}" + (f" of release {self.release}" if self.release else ""),
            ),
            ("height", height),
            ("surface", self.surface + credit(self.surface_source) * (self.surface != "unknown")),
            *(("corrected", str(each)) for each in self.corrections),
            *(("SHA-256", f"{sha256}  {name}") for name, sha256 in checksums.items() if sha256),
        ]


def node_info(path: StrPath, place: PlaceLike) -> NodeInfo:
    """Describe the node nearest `place` in the data base at `path`, as a `NodeInfo`.

    Example:

        >>> node_info("sample/db", "49.3,-123.1").height_source
        'sheets/92G-06'
    """
    database = open_database(path)
    file, x, y = locate_node(database, place, round)
    zone = file.zone
    found = database.read(Window(zone, x, y, x + 1, y + 1))
    height_m, surface = found.elevation_m.item(), Surface(found.surface.item())
    where = locate(path)
    release = _release_of(where, database)
    origins = _origin(where, release, database, file, (zone, x, y))
    short = shortener(
        database.manifest.provenance.get("sources", ())
        if database.manifest and any(origins)
        else ()
    )
    return NodeInfo(
        zone,
        x * SPACING_M,
        y * SPACING_M,
        file.name,
        None if np.isnan(height_m) else int(height_m),
        surface.name.lower(),
        height_source=origins.height_file and short(origins.height_file),
        surface_source=origins.code_file and short(origins.code_file),
        height_source_sha256=release.sources.get(origins.height_file or ""),
        surface_source_sha256=release.sources.get(origins.code_file or ""),
        release=release.number or None,
        corrections=[each.renamed(short) for each in origins.corrections],
    )


def locate_node(
    database: Database, place: PlaceLike, whole: Callable[[float], int]
) -> tuple[DataFile, int, int]:
    """Find a place's node (x, y), made `whole` by rounding or flooring, and its owning file."""
    terrain = as_terrain(database)
    point = parse_place(place, terrain)
    zone, easting_m, northing_m = database.datum.locate(point.lon, point.lat)
    # A typed node comes back from latitude and longitude a hair's breadth away.
    x, y = (whole(round(float(metres) / SPACING_M, 4)) for metres in (easting_m, northing_m))
    for file in database.files:
        if file.zone == zone and y // PAGE_STEP_Y in file.page_rows:
            return file, x, y
    raise outside_error(point, terrain)


def _release_of(where: Location, database: Database) -> Release:
    """Find the release that was opened; a blank one if there is no terrain.json."""
    kept = History(where.folder)
    release = kept.find(where.release) if where.release else kept.unrecorded or kept.last
    is_opened = (
        release and database.manifest and database.manifest.data_sha256 == release.data_sha256
    )
    return kept.with_sources(release) if release and is_opened else Release()


def _origin(
    where: Location,
    release: Release,
    database: Database,
    file: DataFile,
    node: tuple[int, int, int],
) -> NodeOrigin:
    """Look up a node's origins, whose record counts only while the file is as it was built.

    The last build knows a source's present name, and the release knows it without `.terrain`.
    """
    folder, name = file.path.parent, file.name
    receipt = None if where.folder.is_remote else read_receipt(folder, name)
    kept = release.origins.get(name)
    is_wanted = receipt and receipt.records and not (where.release and kept)
    if receipt and is_wanted and is_intact(receipt, folder, Ledger()):
        return origin_at(folder / origins_name(name), *node)
    sha256 = database.manifest.checksums.get(name, "") if database.manifest else ""
    if not (kept and (where.folder.is_remote or has_checksum(file.path, sha256))):
        return NodeOrigin(None, None)
    data = where.folder.read(kept) or b""
    if kept_file(FileRecord.of(data).sha256, kept) != kept:
        raise History(where.folder).damaged(kept)
    with TemporaryDirectory() as scratch:
        Path(scratch, name).write_bytes(data)
        return origin_at(Path(scratch, name), *node)
