"""Opening a data base, and reading windows of nodes or points between nodes from it."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from operator import methodcaller
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from terrain_io.geo.bilinear import Samples, blend_heights, corner_weights, vote_codes
from terrain_io.geo.imw_sheets import LIMIT_Y, ImwSheet
from terrain_io.geo.lattice import (
    CENTRAL_X,
    FIRST_PAGE_X,
    PAGE_COLUMNS,
    PAGE_SHAPE,
    PAGE_STEP_X,
    PAGE_STEP_Y,
    SPACING_M,
    ZONE_COUNT,
    Window,
    page_of,
)
from terrain_io.pagefile.folders import locate, url_in
from terrain_io.pagefile.journal import JOURNAL, half_replaced, read_journal
from terrain_io.pagefile.layouts import DataFile, data_files_in, overlap_faults
from terrain_io.pagefile.listed import listed_files
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, read_manifest
from terrain_io.pagefile.pages import NO_RECORD, PageFile, join_pages
from terrain_io.pagefile.releases import HISTORY_INDEX
from terrain_io.pagefile.snapshots import FileSnapshot
from terrain_io.pagefile.words import (
    HEIGHT_MASK,
    MAX_HEIGHT_M,
    Surface,
    codes_of,
    empty_words,
    fill_unknown,
    has_height,
    heights_of,
    pack,
)
from terrain_io.support.arrays import Floats, Ints, Words
from terrain_io.support.errors import FormatError, StrPath, UsageError, raise_first

# Opening is retried during a commit. Longer pauses outlast a slower commit, but delay the error.
_COMMIT_PAUSES_S = (0, 0.02, 0.1, 0.3)
_MAX_OPEN_FILES = 200  # Each memory-mapped file holds a file descriptor.
_POINTS_PER_BATCH = 32_768  # A batch's working arrays fit in the processor's cache.
# A square's corners are south-west, south-east, north-west and north-east. These are the steps
# from the first corner to each: in nodes, and in words within a page.
_CORNERS_X, _CORNERS_Y = np.array([[0], [1], [0], [1]]), np.array([[0], [0], [1], [1]])
_CORNER_OFFSETS = 0, 1, PAGE_SHAPE[1], PAGE_SHAPE[1] + 1


def open_database(path: StrPath) -> "Database":
    """Open a data base, or one of its files, in any layout.

    Parameters
    ----------
    path : str or path-like
        A folder of data files, one such file, or the URL of either. Add `@3` to open release 3, or
        `@2026-03-31` for the release that was current at the end of that day in UTC.

    Returns
    -------
    Database
        The data base. Its files are mapped, or its pages fetched, only as they are needed.

    Raises
    ------
    FormatError
        If there is no data base there, it has no such release, or its files are being replaced.

    Examples
    --------
    >>> found = open_database("sample/db").lookup(lat=49.4, lon=-123.1)
    >>> round(float(found.elevation_m))
    704
    """
    location = locate(path)
    if not location.is_local_and_current:
        return Database(location.path, *listed_files(location))
    path = Path(path)
    folder = path if path.is_dir() else path.parent
    for pause_s in _COMMIT_PAUSES_S:
        time.sleep(pause_s)
        manifest_snapshot = FileSnapshot.of(folder / MANIFEST_NAME)
        manifest = read_manifest(folder)
        checksums = manifest.checksums if manifest else {}
        files = [file.with_snapshots(checksums) for file in find_data_files(path)]
        if not is_half_replaced(folder) and manifest_snapshot.is_untouched:
            raise_first(overlap_faults(files))
            return Database(path, files, manifest)
    raise half_replaced(folder)


def is_half_replaced(folder: Path) -> bool:
    """Tell whether a commit of data files or terrain.json is under way, or was interrupted."""
    try:
        journal = read_journal(folder)
    except PermissionError:  # The journal may be readable only by the user who is committing.
        return os.path.exists(folder / JOURNAL)  # noqa: PTH110 - Path.exists could raise again.
    names = [*journal.put, *journal.remove] if journal else []
    return any(name == MANIFEST_NAME or DataFile.named(Path(Path(name).stem)) for name in names)


def is_database(path: StrPath) -> bool:
    """Tell whether a name means a data base on a disk, or a release of one."""
    if not url_in(path) and (location := locate(path)).release:
        return location.folder.has(MANIFEST_NAME) or location.folder.has(HISTORY_INDEX)
    path = Path(path)
    if path.is_dir():
        return any(data_files_in(path))
    return path.is_file() and DataFile.identify(path) is not None


def find_data_files(path: Path) -> list[DataFile]:
    """List the data files in a folder, or the one file that `path` is. Finding none is an error."""
    if not path.exists():
        raise FormatError("does not exist", "Check the path.", path=path, code="missing-file")
    found = data_files_in(path) if path.is_dir() else [DataFile.identify(path)]
    files: dict[str, DataFile] = {}
    for file in filter(None, found):
        if (namesake := files.setdefault(file.name, file)) is not file:
            cause = f"and {namesake.path.name} beside it are both {file.name}"
            raise FormatError(cause, "Move one of them away.", path=file.path)
    if not files:
        raise FormatError(
            "holds no data-base files" if path.is_dir() else "is not a data-base file",
            "They are named like NL18 or ZONE18; `terrain build` and `terrain convert` make them.",
            path=path,
            code="empty-source",
        )
    return list(files.values())


class Database:
    """A data base of heights and surface codes on the 500 m UTM lattice.

    Use `open_database` to get one.

    Parameters
    ----------
    path : Path
        The folder, file or URL that was opened.
    files : sequence of DataFile
        The data files.
    manifest : Manifest or None
        The contents of terrain.json, or None if there is none.

    Attributes
    ----------
    datum : Datum
        The datum of the lattice. It is NAD27 if there is no terrain.json.
    elevation_offset_m : int
        The metres that were added to each height to store it. The methods that return heights
        take it off again.

    Examples
    --------
    >>> database = open_database("sample/db")
    >>> database.zones
    [9, 10, 16]
    >>> database.read(Window.inside(10, 490_000, 5_470_000, 492_000, 5_471_000)).elevation_m.shape
    (3, 5)
    """

    def __init__(self, path: Path, files: Sequence[DataFile], manifest: Manifest | None) -> None:
        self.path = path
        self.files = tuple(files)
        self.manifest = manifest
        self.datum = (manifest or Manifest()).datum
        self.elevation_offset_m = (manifest or Manifest()).elevation_offset_m
        self._files_by_zone: dict[int, list[DataFile]] = {}
        for file in files:
            self._files_by_zone.setdefault(file.zone, []).append(file)
        self._open: Callable[[DataFile], PageFile] = lru_cache(_MAX_OPEN_FILES)(
            methodcaller("open")
        )

    def __reduce__(self) -> tuple[type["Database"], tuple[object, ...]]:
        return type(self), (self.path, self.files, self.manifest)

    def __repr__(self) -> str:
        return f"<Database {self.path}: {len(self.files)} files on {self.datum.name}>"

    @property
    def zones(self) -> list[int]:
        """The UTM zones that have data files, in ascending order."""
        return sorted(self._files_by_zone)

    def only_zone(self, zone: int) -> "Database":
        """Make a data base of one zone's files, which is quick to send to a worker.

        Parameters
        ----------
        zone : int
            The UTM zone.

        Returns
        -------
        Database
            It has the same datum and offset, but its manifest lists no files or provenance.
        """
        manifest = self.manifest and replace(self.manifest, files={}, provenance={}, exports={})
        return Database(self.path, self._files_by_zone.get(zone, ()), manifest)

    def open_file(self, file: DataFile) -> PageFile:
        """Open one data file, or reuse it if it was opened recently.

        Parameters
        ----------
        file : DataFile
            One of `files`.

        Returns
        -------
        PageFile
            The file's records, and the place of each.
        """
        return self._open(file)

    def sheet_windows(self) -> dict[ImwSheet, Window]:
        """Find the extent of the pages in each IMW sheet, whatever the layout of the files.

        Returns
        -------
        dict of ImwSheet to Window
            The smallest window round the pages of each sheet that has any.
        """
        windows: dict[ImwSheet, Window] = {}
        for file in self.files:
            opened = file.open()
            for index in np.flatnonzero((opened.table != NO_RECORD).any(axis=1)).tolist():
                row = opened.first_row + index
                first, last = np.flatnonzero(opened.table[index] != NO_RECORD)[[0, -1]].tolist()
                window = Window.of_pages(file.zone, range(first, last + 1), range(row, row + 1))
                if sheet := ImwSheet.owning(file.zone, window.y0):
                    windows[sheet] = window.union(windows.get(sheet, window))
        return dict(sorted(windows.items()))

    def read_words(self, window: Window) -> Words:
        """Read the stored 16-bit words of a window of nodes.

        Parameters
        ----------
        window : Window
            The nodes to read.

        Returns
        -------
        ndarray of uint16
            The words as [y, x], southern row first. A node with no data is 0x1FFF.
        """
        if window.is_empty:
            return empty_words(window.shape)
        # The pages to the south and west may hold copies of the window's first row and column.
        x, y = np.array([window.x0 - 1, window.x1 - 1]), np.array([window.y0 - 1, window.y1 - 1])
        columns, rows = (range(int(ends[0]), int(ends[1]) + 1) for ends in page_of(x, y))
        block = empty_words((len(rows), len(columns), *PAGE_SHAPE))
        for file in self._files_by_zone.get(window.zone, ()):
            if file.page_rows.start < rows.stop and rows.start < file.page_rows.stop:
                # The mapping is not cached, so reading a whole data base takes little memory.
                pages = file.open().pages(columns, rows)
                block[pages.rows - rows.start, pages.columns - columns.start] = pages.words
        return join_pages(block)[window.slices_in(Window.of_pages(window.zone, columns, rows))]

    def read(self, window: Window) -> Samples:
        """Read the heights and surface codes of a window of nodes.

        Parameters
        ----------
        window : Window
            The nodes to read.

        Returns
        -------
        Samples
            Heights in metres (NaN where unknown) and codes, as [y, x], southern row first.
        """
        words = self.read_words(window)
        return Samples(heights_of(words, self.elevation_offset_m), codes_of(words))

    def read_whole_metres(self, window: Window, nodata_m: int) -> Ints:
        """Read the heights of a window of nodes as integers.

        Parameters
        ----------
        window : Window
            The nodes to read.
        nodata_m : int
            The value to give to a node that has no height.

        Returns
        -------
        ndarray of int16
            Heights in metres, as [y, x], southern row first.
        """
        words = self.read_words(window)
        heights_m = (words & HEIGHT_MASK).astype(np.int16) - np.int16(self.elevation_offset_m)
        heights_m[~has_height(words)] = nodata_m
        return heights_m

    def lookup(self, lat: ArrayLike, lon: ArrayLike) -> Samples:
        """Interpolate heights and surface codes at latitudes and longitudes.

        The height is bilinear in the four nodes round a point, and is unknown if any of them that
        has a weight is unknown. The surface code is the one with the most weight.

        Parameters
        ----------
        lat, lon : array_like
            WGS84 degrees, in shapes that broadcast together.

        Returns
        -------
        Samples
            Heights in metres (NaN where unknown) and surface codes, in the shape of the points.
        """
        lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
        zones, easting_m, northing_m = self.datum.locate(lon, lat)
        found = self.lookup_utm(zones, easting_m, northing_m)
        # A converted file may reach past its zone's meridians, so a point that its own zone lacks
        # is tried in the nearer of the two next zones.
        missed = np.flatnonzero(np.isnan(found.elevation_m) & (zones > 0))
        sides = np.where(easting_m.take(missed) > CENTRAL_X * SPACING_M, 1, -1)
        next_zones = (zones.take(missed) - 1 + sides) % ZONE_COUNT + 1
        for zone in set(self._files_by_zone).intersection(next_zones.tolist()):
            at = missed[next_zones == zone]
            place = self.datum.from_wgs84(lon.flat[at], lat.flat[at])
            heights_m, codes = self.lookup_utm(zone, *self.datum.project(zone, *place))
            found.elevation_m.put(at, heights_m)
            found.surface.put(at[codes > 0], codes[codes > 0])
        return found

    def lookup_utm(self, zone: ArrayLike, easting_m: ArrayLike, northing_m: ArrayLike) -> Samples:
        """Interpolate heights and surface codes at UTM coordinates, by the method of `lookup`.

        Parameters
        ----------
        zone : array_like of int
            The UTM zone of each point. Only that zone's files are read.
        easting_m, northing_m : array_like
            Metres on the data base's own datum. South of the equator, northings are negative.

        Returns
        -------
        Samples
            Heights in metres (NaN where unknown) and surface codes, in the shape of the points.

        Raises
        ------
        UsageError
            If a zone is not a whole number, is negative, or is over 60.
        """
        zones, x, y = np.broadcast_arrays(
            np.asarray(zone), np.divide(easting_m, SPACING_M), np.divide(northing_m, SPACING_M)
        )
        if ((zones < 0) | (zones > ZONE_COUNT) | (zones != zones.astype(np.uint8))).any():
            raise UsageError(f"a UTM zone is a whole number from 1 to {ZONE_COUNT}")
        found = Samples(np.full(x.shape, np.nan), np.zeros(x.shape, np.uint8))
        x, y = x.ravel(), y.ravel()
        is_on_lattice = (np.abs(x - CENTRAL_X) <= CENTRAL_X) & (np.abs(y) <= LIMIT_Y)
        zones = np.where(is_on_lattice, zones.ravel(), 0).astype(np.uint8)
        # Points are sorted by zone, then by bands of 128 rows, so that a batch touches few files.
        # Both fit in one 16-bit key, for which numpy has a fast radix sort.
        bands = np.where(is_on_lattice, y + LIMIT_Y, 0).astype(np.uint16) >> 7
        order = np.argsort(zones.astype(np.uint16) << 9 | bands, kind="stable")
        # The points of zone z are order[ends[z - 1] : ends[z]].
        ends = np.cumsum(np.bincount(zones, minlength=ZONE_COUNT + 1))
        for each_zone in self._files_by_zone:
            for start in range(ends[each_zone - 1], ends[each_zone], _POINTS_PER_BATCH):
                batch = order[start : min(start + _POINTS_PER_BATCH, ends[each_zone])]
                heights_m, codes = self._interpolate(each_zone, x[batch], y[batch])
                found.elevation_m.put(batch, heights_m)
                found.surface.put(batch, codes)
        return found

    def words_at(self, zone: int, x: Ints, y: Ints) -> Words:
        """Read the stored 16-bit words of scattered nodes.

        Parameters
        ----------
        zone : int
            The UTM zone.
        x, y : ndarray of int
            The nodes' eastings and northings in steps of 500 m, in arrays of one shape.

        Returns
        -------
        ndarray of uint16
            The words that `read_words` would give for those nodes.
        """
        columns, rows, in_x, in_y = _page_coordinates(x.ravel(), y.ravel())
        words: Words = self._page_words(zone, columns, rows, in_x, in_y)[0]
        # The pages to the west, south and south-west have copies of the nodes on a page's edges.
        on_west, on_south = in_x == 0, in_y == 0
        neighbours = (on_west, 1, 0), (on_south, 0, 1), (on_west & on_south, 1, 1)
        for is_copied, west, south in neighbours:
            at = np.flatnonzero(is_copied)
            copy_x, copy_y = in_x[at] + west * PAGE_STEP_X, in_y[at] + south * PAGE_STEP_Y
            copies = self._page_words(zone, columns[at] - west, rows[at] - south, copy_x, copy_y)
            words[at] = fill_unknown(words[at], copies[0])
        return words.reshape(x.shape)

    def _interpolate(self, zone: int, x: Floats, y: Floats) -> Samples:
        west, south = np.floor(x), np.floor(y)
        words = self._corner_words(zone, west.astype(np.int32), south.astype(np.int32))
        weights = corner_weights(x - west, y - south)
        heights_m = blend_heights(heights_of(words, self.elevation_offset_m), weights)
        return Samples(heights_m, vote_codes(codes_of(words), weights))

    def _corner_words(self, zone: int, x: Ints, y: Ints) -> Words:
        """Read [corner, point]: the four words of each square whose south-west node is (x, y)."""
        columns, rows, in_x, in_y = _page_coordinates(x, y)
        words = self._page_words(zone, columns, rows, in_x, in_y, _CORNER_OFFSETS)
        # A corner on a page's edge is also stored in another page, so `words_at` must read it.
        on_rim = (in_x == 0) | (in_x == PAGE_STEP_X - 1) | (in_y == 0) | (in_y == PAGE_STEP_Y - 1)
        at = np.flatnonzero(on_rim)
        words[:, at] = self.words_at(zone, x[at] + _CORNERS_X, y[at] + _CORNERS_Y)
        return words

    def _page_words(
        self,
        zone: int,
        columns: Ints,
        rows: Ints,
        in_x: Ints,
        in_y: Ints,
        offsets: Sequence[int] = (0,),
    ) -> Words:
        """Read [offset, node]: the word that lies each offset after each node in its page."""
        words = empty_words((len(offsets), rows.size))
        if not rows.size:
            return words
        lowest, highest = rows.min(), rows.max()
        is_indexed = (columns >= 0) & (columns < PAGE_COLUMNS)
        within = in_y * PAGE_SHAPE[1] + in_x
        for file in self._files_by_zone.get(zone, ()):
            if highest < file.page_rows.start or lowest >= file.page_rows.stop:
                continue
            opened = self.open_file(file)
            table_rows = rows - opened.first_row
            at = np.flatnonzero(is_indexed & (table_rows >= 0) & (table_rows < len(opened.table)))
            records = opened.table.take(table_rows[at] * PAGE_COLUMNS + columns[at])
            at, records = at[records != NO_RECORD], records[records != NO_RECORD]
            starts = records * (PAGE_SHAPE[0] * PAGE_SHAPE[1]) + within[at]
            for found, offset in zip(words, offsets, strict=True):
                found[at] = opened.records.take(starts + offset)
        return words


class SeaLevelDatabase(Database):
    """A data base that reads as 0 m wherever the code is sea and the height is below sea level."""

    def read_words(self, window: Window) -> Words:
        return self._raise_to_sea_level(super().read_words(window))

    def _corner_words(self, zone: int, x: Ints, y: Ints) -> Words:
        return self._raise_to_sea_level(super()._corner_words(zone, x, y))

    def _raise_to_sea_level(self, words: Words) -> Words:
        stored_zero = min(self.elevation_offset_m, MAX_HEIGHT_M)
        sea_level_word = pack(np.array(stored_zero), np.array(Surface.SEA))
        return np.where(codes_of(words) == Surface.SEA, np.maximum(words, sea_level_word), words)


def _page_coordinates(x: Ints, y: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """Return each node's page column, page row, and x and y within that page."""
    x, y = x.astype(np.int32, copy=False), y.astype(np.int32, copy=False)
    columns, rows = page_of(x, y)
    return columns, rows, x - FIRST_PAGE_X - columns * PAGE_STEP_X, y - rows * PAGE_STEP_Y
