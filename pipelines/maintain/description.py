"""Describing a data base."""

from dataclasses import dataclass

import numpy as np

from terrain_io.database import open_database
from terrain_io.errors import StrPath
from terrain_io.formats.layouts import DataFile
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.geo.lattice import NODE_AREA_KM2
from terrain_io.words import HEIGHT_MASK, Surface, codes_of, has_code, has_height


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

    def headlines(self) -> list[tuple[str, str]]:
        shift = f", shifted by {self.datum_shift}" * (
            self.datum == "NAD27" or self.datum_shift != DEFAULT_SHIFT
        )
        datum = (
            f"{self.datum} (assumed: there is no terrain.json)"
            if self.is_datum_assumed
            else self.datum
        )
        names = [file.name for file in self.files]
        listed = " ".join(names if len(names) <= 12 else [*names[:9], "...", *names[-2:]])
        offset = f", stored with an offset of {self.elevation_offset_m} m" * bool(
            self.elevation_offset_m
        )
        surfaces = ", ".join(f"{name} {count:,}" for name, count in self.surface_nodes.items())
        return [
            ("data base", self.path),
            ("layout", self.layout),
            ("datum", datum + shift),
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
    database = open_database(path)
    files = [_file_info(file, database.elevation_offset_m) for file in database.files]
    surfaces = {
        s.name.lower(): sum(f.surface_nodes.get(s.name.lower(), 0) for f in files) for s in Surface
    }
    nodes = sum(file.nodes for file in files)
    return DatabaseInfo(
        str(path),
        ", ".join(sorted({file.layout for file in files})),
        database.datum.name,
        database.manifest is None,
        database.datum.shift,
        database.elevation_offset_m,
        database.zones,
        sum(file.pages for file in files),
        nodes,
        nodes * NODE_AREA_KM2,
        min((file.lowest_m for file in files if file.lowest_m is not None), default=None),
        max((file.highest_m for file in files if file.highest_m is not None), default=None),
        {name: count for name, count in surfaces.items() if count},
        files,
    )


def _file_info(file: DataFile, elevation_offset_m: int) -> FileInfo:
    opened = file.open()
    words = opened.pages().own_words
    stored = words[has_height(words)] & HEIGHT_MASK
    counts = np.bincount(codes_of(words[has_code(words)]), minlength=len(Surface))
    return FileInfo(
        file.name,
        opened.layout,
        file.zone,
        file.path.stat().st_size,
        opened.page_count,
        stored.size,
        int(stored.min()) - elevation_offset_m if stored.size else None,
        int(stored.max()) - elevation_offset_m if stored.size else None,
        {surface.name.lower(): int(counts[surface]) for surface in Surface if counts[surface]},
    )
