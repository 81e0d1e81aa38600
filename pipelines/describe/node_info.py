"""Describing one node of a data base: its height, its surface, and the sources that gave them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from pipelines.build.origins import NodeCorrection, NodeOrigin, origin_at
from pipelines.build.receipts import is_intact, origins_name, read_receipt
from pipelines.build.short_names import path_shortener
from pipelines.runtime.ledger import Ledger
from pipelines.store.releasing import has_checksum
from terrain_io.geo.lattice import PAGE_STEP_Y, SPACING_M, Window
from terrain_io.geo.places import PlaceLike, outside_error, parse_place
from terrain_io.pagefile.database import Database, open_database
from terrain_io.pagefile.folders import Location, locate
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import FileRecord
from terrain_io.pagefile.releases import History, Release, archive_path_of
from terrain_io.pagefile.words import Surface
from terrain_io.support.errors import StrPath
from terrain_io.terrain import as_terrain


@dataclass(frozen=True)
class NodeInfo:
    """One node of a data base, as `node_info` returns it.

    Attributes
    ----------
    zone, easting_m, northing_m : int
        The node's UTM zone, and its coordinates in metres on the data base's datum.
    file : str
        The name of the data file that holds it.
    elevation_m : int or None
        Its height in metres, or None if that is unknown.
    surface : str
        The name of its surface code, such as "trees".
    height_source, surface_source : str or None
        The source files that gave the height and the code, or None if that was not recorded.
    height_source_sha256, surface_source_sha256 : str or None
        The checksums that those files had when the release was made.
    release : int or None
        The number of the release that was read, or None if there is no terrain.json.
    corrections : list of NodeCorrection
        The corrections made at the node, in order. Each has its author, date and reason, and the
        value that it replaced.

    Examples
    --------
    >>> node = node_info("sample/db", "49.3,-123.1")
    >>> node.file, node.zone, node.release
    ('NM10', 10, 1)
    """

    zone: int
    easting_m: int
    northing_m: int
    file: str
    elevation_m: int | None
    surface: str
    height_source: str | None
    surface_source: str | None
    height_source_sha256: str | None = None
    surface_source_sha256: str | None = None
    release: int | None = None
    corrections: list[NodeCorrection] = field(default_factory=list)

    def headlines(self) -> list[tuple[str, str]]:
        """Describe the node in words, as `terrain info --at` does.

        Returns
        -------
        list of tuple of str
            A (label, text) pair for each line.
        """
        place = f"{self.zone} {self.easting_m / 1000:.1f} {self.northing_m / 1000:.1f}"
        node = f"{place} in {self.file}"
        if self.release:
            node += f" of release {self.release}"
        height = f"{self.elevation_m} m{_attribution(self.height_source)}"
        if self.elevation_m is None:
            height = f"unknown: a void in {self.height_source}" if self.height_source else "unknown"
        surface = self.surface
        if surface != "unknown":
            surface += _attribution(self.surface_source)
        checksums = {
            self.height_source: self.height_source_sha256,
            self.surface_source: self.surface_source_sha256,
        }
        return [
            ("node", node),
            ("height", height),
            ("surface", surface),
            *(("corrected", str(each)) for each in self.corrections),
            *(("SHA-256", f"{sha256}  {name}") for name, sha256 in checksums.items() if sha256),
        ]


def node_info(path: StrPath, place: PlaceLike) -> NodeInfo:
    """Describe the node nearest to a place, and tell which sources gave its values.

    Parameters
    ----------
    path : str or path-like
        A data base, a release of one such as `db@3`, or one data file.
    place : str, Place or tuple of float
        A place in any form that `parse_place` reads, such as "49.3,-123.1".

    Returns
    -------
    NodeInfo
        The node's height in metres, its surface, their source files and any corrections.

    Raises
    ------
    FormatError
        If the data base cannot be read.
    DataError
        If none of its files covers the place.

    Examples
    --------
    >>> node_info("sample/db", "49.3,-123.1").height_source
    'sheets/92G-06'
    """
    database, location = open_database(path), locate(path)
    file, x, y = locate_node(database, place, round)
    found = database.read(Window(file.zone, x, y, x + 1, y + 1))
    height_m = found.elevation_m.item()
    release = _opened_release(location, database)
    origin = _node_origin(location, release, database, file, (file.zone, x, y))
    provenance = database.manifest.provenance if database.manifest and any(origin) else {}
    shorten = path_shortener(provenance.get("sources", ()))
    return NodeInfo(
        zone=file.zone,
        easting_m=x * SPACING_M,
        northing_m=y * SPACING_M,
        file=file.name,
        elevation_m=None if np.isnan(height_m) else int(height_m),
        surface=Surface(found.surface.item()).name.lower(),
        height_source=origin.height_file and shorten(origin.height_file),
        surface_source=origin.code_file and shorten(origin.code_file),
        height_source_sha256=release.sources.get(origin.height_file or ""),
        surface_source_sha256=release.sources.get(origin.code_file or ""),
        release=release.number or None,
        corrections=[each.renamed(shorten) for each in origin.corrections],
    )


def locate_node(
    database: Database, place: PlaceLike, to_integer: Callable[[float], int]
) -> tuple[DataFile, int, int]:
    """Find the file and (x, y) of a place's node. `to_integer` is `round` or `math.floor`."""
    terrain = as_terrain(database)
    point = parse_place(place, terrain)
    zone, easting_m, northing_m = database.datum.locate(point.lon, point.lat)
    # A node that was typed in UTM is slightly off after the trip through latitude and longitude.
    x, y = (to_integer(round(float(metres) / SPACING_M, 4)) for metres in (easting_m, northing_m))
    for file in database.files:
        if file.zone == zone and y // PAGE_STEP_Y in file.page_rows:
            return file, x, y
    raise outside_error(point, terrain)


def _attribution(source: str | None) -> str:
    return f", from {source}" if source else "; its source is not recorded"


def _opened_release(location: Location, database: Database) -> Release:
    """Find the record of the release that was opened, or a blank record if there is none."""
    history = History(location.folder)
    if location.release:
        release: Release | None = history.find(location.release)
    else:
        release = history.unrecorded or history.last
    if release and database.manifest and database.manifest.data_sha256 == release.data_sha256:
        return history.with_sources(release)
    return Release()


def _node_origin(
    location: Location,
    release: Release,
    database: Database,
    file: DataFile,
    node: tuple[int, int, int],
) -> NodeOrigin:
    """Look up the node (zone, x, y) in a map of origins, if its file is still as it was built.

    The last build's map in `.terrain` is preferred, because it has the sources' present names. The
    release's archived map serves for an earlier release, and when `.terrain` is gone.
    """
    folder, name = file.path.parent, file.name
    archived_map = release.origins.get(name)
    if not location.folder.is_remote and not (location.release and archived_map):
        receipt = read_receipt(folder, name)
        if receipt and receipt.records and is_intact(receipt, folder, Ledger()):
            return origin_at(folder / origins_name(name), *node)
    sha256 = database.manifest.checksums.get(name, "") if database.manifest else ""
    if not (archived_map and (location.folder.is_remote or has_checksum(file.path, sha256))):
        return NodeOrigin(None, None)
    data = location.folder.read(archived_map) or b""
    if archive_path_of(FileRecord.of(data).sha256, archived_map) != archived_map:
        raise History(location.folder).damaged(archived_map)
    with TemporaryDirectory() as scratch:
        Path(scratch, name).write_bytes(data)
        return origin_at(Path(scratch, name), *node)
