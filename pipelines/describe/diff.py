"""Finding where, and by how much, two data bases differ.

True heights and surface codes are compared, so layout, record order and offset do not count.
"""

import math
from dataclasses import asdict, dataclass, field
from functools import partial

import numpy as np

from pipelines.runtime.workers import Workers
from pipelines.store.pairing import paired_windows, read_pair
from terrain_io.geo.bounds import Bounds
from terrain_io.geo.datums import Datum, Pair
from terrain_io.geo.imw_sheets import ImwSheet
from terrain_io.geo.lattice import SPACING_M, Window
from terrain_io.pagefile.database import Database, open_database
from terrain_io.pagefile.resample import shares_lattice
from terrain_io.support.arrays import Bools
from terrain_io.support.errors import StrPath, UsageError
from terrain_io.support.findings import Finding, WithWarnings, findings_json, with_findings


@dataclass(frozen=True)
class NodeDifference:
    """The heights of one node in both data bases.

    `lat` and `lon` are WGS84 degrees. The UTM coordinates are on the first data base's datum.
    """

    lat: float
    lon: float
    zone: int
    easting_m: int
    northing_m: int
    first_m: float
    second_m: float

    @property
    def size_m(self) -> float:
        return abs(self.second_m - self.first_m)


@dataclass(frozen=True)
class SheetDifference:
    """The differences within one IMW sheet.

    Attributes
    ----------
    sheet : str
        The sheet's name, such as "NL18".
    compared, changed : int
        How many nodes have a height in both data bases, and how many of those heights differ.
    only_in_first, only_in_second : int
        How many nodes have a height in only one.
    codes_changed : int
        How many nodes have different surface codes.
    mean_m, rms_m, largest_m : float
        The mean, RMS and largest size of the changes (second minus first), in metres.
    bounds : Bounds or None
        The box round every difference, or None if there is none.
    worst : list of NodeDifference
        The nodes whose heights differ most.
    """

    sheet: str
    compared: int
    changed: int
    only_in_first: int
    only_in_second: int
    codes_changed: int
    mean_m: float
    rms_m: float
    largest_m: float
    bounds: Bounds | None
    worst: list[NodeDifference]


@dataclass
class Difference(WithWarnings):
    """How two data bases differ, as `diff` returns it.

    Attributes
    ----------
    compared : int
        The number of nodes that have a height in both.
    sheets : list of SheetDifference
        For each IMW sheet that differs: its counts of nodes, and the `mean_m`, `rms_m` and
        `largest_m` of the changes in metres.
    worst : list of NodeDifference
        The nodes that differ most, each with its place and its heights `first_m` and `second_m`.
    warnings : list of str
        The text of the findings.
    findings : list of Finding
        A warning if the second data base had to be interpolated to another datum.

    Examples
    --------
    >>> difference = diff("sample/old", "sample/db/NJ16")
    >>> [sheet.sheet for sheet in difference.sheets]
    ['NJ16']
    """

    compared: int = 0
    sheets: list[SheetDifference] = field(default_factory=list)
    worst: list[NodeDifference] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def same(self) -> bool:
        """Whether no sheet differs."""
        return not self.sheets

    def totals(self) -> dict[str, int]:
        """Add up the counts of all the sheets.

        Returns
        -------
        dict of str to int
            The numbers of nodes `changed`, `only_in_first`, `only_in_second` and `codes_changed`.
        """
        counts = ("changed", "only_in_first", "only_in_second", "codes_changed")
        return {name: sum(getattr(sheet, name) for sheet in self.sheets) for name in counts}

    def as_json(self) -> dict[str, object]:
        """Convert the result to the form that `terrain diff --json` prints.

        Returns
        -------
        dict
            The attributes, with `same` and the totals.
        """
        return {
            "same": self.same,
            **self.totals(),
            **asdict(self),
            "findings": findings_json(self.findings),
        }


def diff(
    first: StrPath,
    second: StrPath,
    *,
    tolerance_m: float = 0,
    worst: int = 5,
    workers: Workers | None = None,
) -> Difference:
    """Compare the heights and surface codes of two data bases, node by node.

    They are compared at the nodes of the first. If the second is on another datum, it is
    interpolated there, with a warning.

    Parameters
    ----------
    first, second : str or path-like
        Each is a data base, a release of one such as `db@3`, or one data file, in any layout.
    tolerance_m : float, default 0
        A height counts as changed if it differs by more than this many metres.
    worst : int, default 5
        How many of the largest changes to list.
    workers : Workers, optional
        What runs the parallel work. By default, this machine's cores.

    Returns
    -------
    Difference
        The counts and sizes of the changes in each IMW sheet, and the worst nodes.

    Raises
    ------
    FormatError
        If either data base cannot be read.
    UsageError
        If `tolerance_m` or `worst` is negative.

    Examples
    --------
    >>> diff("sample/old", "sample/db/NJ16").same
    False
    """
    if not 0 <= tolerance_m < math.inf or worst < 0:
        raise UsageError("the tolerance and the number of worst nodes must be 0 or more")
    first_db, second_db = open_database(first), open_database(second)
    windows = paired_windows(first_db, second_db)
    compare = partial(_compare_sheet, first_db, second_db, tolerance_m, worst)
    sheets = (workers or Workers()).map("diff", compare, list(windows.items()), batch_size=4)
    nodes = sorted((node for each in sheets for node in each.worst), key=lambda node: -node.size_m)
    differing = [sheet for sheet in sheets if sheet.bounds]
    result = Difference(sum(sheet.compared for sheet in sheets), differing, nodes[:worst])
    if shares_lattice(first_db.datum, second_db.datum):
        return result
    # The message names each data base by its `path`, which leaves out a URL's secrets.
    cause = (
        f"{second_db.path} is on {second_db.datum.name}, so it was interpolated at the"
        f" {first_db.datum.name} nodes of {first_db.path}; that alone makes heights differ"
    )
    return with_findings(result, [Finding.warning("resampled", cause)])


def _compare_sheet(
    first: Database, second: Database, tolerance_m: float, worst: int, job: tuple[ImwSheet, Window]
) -> SheetDifference:
    sheet, window = job
    (first_m, first_codes), (second_m, second_codes) = read_pair(first, second, window)
    in_first, in_second = np.isfinite(first_m), np.isfinite(second_m)
    is_changed = np.abs(second_m - first_m) > tolerance_m
    is_recoded = first_codes != second_codes
    changes_m = second_m[is_changed].astype(float) - first_m[is_changed]
    return SheetDifference(
        sheet=sheet.name,
        compared=int(np.count_nonzero(in_first & in_second)),
        changed=changes_m.size,
        only_in_first=int(np.count_nonzero(in_first & ~in_second)),
        only_in_second=int(np.count_nonzero(in_second & ~in_first)),
        codes_changed=int(np.count_nonzero(is_recoded)),
        mean_m=float(changes_m.sum()) / max(changes_m.size, 1),
        rms_m=math.sqrt(np.square(changes_m).sum() / max(changes_m.size, 1)),
        largest_m=float(np.abs(changes_m).max(initial=0)),
        bounds=_bounds(window, first.datum, is_changed | is_recoded | (in_first != in_second)),
        worst=_worst_nodes(window, first.datum, (first_m, second_m), is_changed, worst),
    )


def _bounds(window: Window, datum: Datum, differs: Bools) -> Bounds | None:
    """Find the box round the nodes that differ, from the two ends of each row and column."""
    rows, columns = np.flatnonzero(differs.any(axis=1)), np.flatnonzero(differs.any(axis=0))
    if not rows.size:
        return None
    height, width = differs.shape
    wests, easts = differs.argmax(axis=1), width - 1 - differs[:, ::-1].argmax(axis=1)
    souths, norths = differs.argmax(axis=0), height - 1 - differs[::-1].argmax(axis=0)
    lat, lon = datum.utm_to_latlon(
        window.zone,
        window.eastings_m[np.concatenate([wests[rows], easts[rows], columns, columns])],
        window.northings_m[np.concatenate([rows, rows, souths[columns], norths[columns]])],
    )
    return Bounds.of_points(lat, lon)


def _worst_nodes(
    window: Window, datum: Datum, heights_m: Pair, is_changed: Bools, count: int
) -> list[NodeDifference]:
    first_m, second_m = (each[is_changed] for each in heights_m)
    at = np.argsort(-np.abs(second_m - first_m), kind="stable")[:count]
    rows, columns = np.divmod(np.flatnonzero(is_changed)[at], window.shape[1])
    x_m, y_m = (window.x0 + columns) * SPACING_M, (window.y0 + rows) * SPACING_M
    lat, lon = datum.utm_to_latlon(window.zone, x_m, y_m)
    return [
        NodeDifference(
            lat=float(lat[rank].round(6)),
            lon=float(lon[rank].round(6)),
            zone=window.zone,
            easting_m=int(x_m[rank]),
            northing_m=int(y_m[rank]),
            first_m=float(first_m[index]),
            second_m=float(second_m[index]),
        )
        for rank, index in enumerate(at)
    ]
