"""Summarising what a data base holds."""

from dataclasses import dataclass

import numpy as np

from pipelines.describe.node_info import node_info as node_info
from pipelines.runtime.remote import without_secrets
from terrain_io.geo.datums import DEFAULT_SHIFT
from terrain_io.geo.lattice import NODE_AREA_KM2
from terrain_io.pagefile.database import open_database
from terrain_io.pagefile.folders import url_in
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.words import HEIGHT_MASK, Surface, codes_of, has_code, has_height
from terrain_io.support.errors import StrPath


@dataclass(frozen=True)
class FileInfo:
    """The figures of one data file. They mean the same as those of `DatabaseInfo`."""

    name: str
    layout: str
    zone: int
    size_bytes: int
    pages: int
    nodes: int
    lowest_m: int | None
    highest_m: int | None
    surface_nodes: dict[str, int]


@dataclass(frozen=True)
class DatabaseInfo:
    """A summary of what a data base holds, as `info` returns it.

    Attributes
    ----------
    path : str
        What was opened.
    layout : str
        The layout of the files: "imw", "imw-pre1992" or "zone", or a list of them with commas.
    datum : str
        The datum of the lattice, such as "NAD27".
    is_datum_assumed : bool
        True if there is no terrain.json to state the datum.
    datum_shift : str
        The EPSG operation or grid file that shifts NAD27 to WGS84.
    elevation_offset_m : int
        The metres that were added to each height to store it.
    zones : list of int
        The UTM zones that have files.
    pages, nodes : int
        The number of pages, and the number of nodes that have a height.
    area_km2 : float
        The area that those nodes stand for, in square kilometres.
    lowest_m, highest_m : int or None
        The range of the true heights, in metres. None if there are no heights.
    surface_nodes : dict of str to int
        The number of nodes with each known surface, by the surface's name.
    files : list of FileInfo
        The same figures for each data file, with its `name` and `size_bytes`.
    vertical_datum : str or None
        The vertical datum that the recipe moved the heights to, if it named one.

    Examples
    --------
    >>> summary = info("sample/db")
    >>> summary.layout, [file.name for file in summary.files]
    ('imw', ['NJ16', 'NM09', 'NM10'])
    """

    path: str
    layout: str
    datum: str
    is_datum_assumed: bool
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
        """Describe the data base in words, as `terrain info` does.

        Returns
        -------
        list of tuple of str
            A (label, text) pair for each line.
        """
        names = [file.name for file in self.files]
        listed = " ".join(names if len(names) <= 12 else [*names[:9], "...", *names[-2:]])
        size_mb = sum(file.size_bytes for file in self.files) / 1e6
        surfaces = ", ".join(f"{name} {count:,}" for name, count in self.surface_nodes.items())
        return [
            ("data base", self.path),
            ("layout", self.layout),
            ("datum", self._describe_datum()),
            ("files", f"{len(names)}, {size_mb:,.1f} MB: {listed}"),
            ("pages", f"{self.pages:,}"),
            ("coverage", f"{self.area_km2:,.0f} km2: {self.nodes:,} heights"),
            ("heights", self._describe_heights()),
            ("surface", surfaces or "no codes"),
        ]

    def _describe_datum(self) -> str:
        text = self.datum
        if self.is_datum_assumed:
            text += " (assumed: there is no terrain.json)"
        if self.datum == "NAD27" or self.datum_shift != DEFAULT_SHIFT:
            text += f", shifted by {self.datum_shift}"
        if self.vertical_datum:
            text += f"; heights on {self.vertical_datum}"
        return text

    def _describe_heights(self) -> str:
        if not self.nodes:
            return "none"
        text = f"{self.lowest_m:,} to {self.highest_m:,} m"
        if self.elevation_offset_m:
            text += f", stored with an offset of {self.elevation_offset_m} m"
        return text


def info(path: StrPath) -> DatabaseInfo:
    """Summarise what a data base holds. This reads every page.

    Parameters
    ----------
    path : str or path-like
        A data base, a release of one such as `db@3`, or one data file.

    Returns
    -------
    DatabaseInfo
        Its layout and datum, its counts of pages and nodes, and the range of its heights.

    Raises
    ------
    FormatError
        If there is no data base there, or a file cannot be read.

    Examples
    --------
    >>> info("sample/db").zones
    [9, 10, 16]
    """
    database = open_database(path)
    files = [_file_info(file, database.elevation_offset_m) for file in database.files]
    names = [surface.name.lower() for surface in Surface]
    surfaces = {name: sum(file.surface_nodes.get(name, 0) for file in files) for name in names}
    nodes = sum(file.nodes for file in files)
    lowest_m = [file.lowest_m for file in files if file.lowest_m is not None]
    highest_m = [file.highest_m for file in files if file.highest_m is not None]
    provenance = database.manifest.provenance if database.manifest else {}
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
        lowest_m=min(lowest_m, default=None),
        highest_m=max(highest_m, default=None),
        surface_nodes={name: count for name, count in surfaces.items() if count},
        files=files,
        vertical_datum=provenance.get("vertical_datum"),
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
