"""Where, and by how much, two data bases differ. Layout, record order and offset do not count."""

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
    lat: float  # WGS84
    lon: float
    zone: int  # on the first data base's datum
    easting_m: int
    northing_m: int
    first_m: float
    second_m: float

    @property
    def size_m(self) -> float:
        return abs(self.second_m - self.first_m)


@dataclass(frozen=True)
class SheetDifference:
    """Counts of nodes. The mean and RMS are of second less first, over the changed heights."""

    sheet: str
    compared: int  # with a height in both
    changed: int
    only_in_first: int
    only_in_second: int
    codes_changed: int
    mean_m: float
    rms_m: float
    largest_m: float
    bounds: Bounds | None  # round every difference; None if there is none
    worst: list[NodeDifference]


@dataclass
class Difference(WithWarnings):
    """How two data bases differ, from `diff`.

    `compared` counts the nodes with a height in both. `sheets` has counts, and the changes in
    metres, for each IMW sheet that differs. `worst` are the nodes that differ most, each with its
    place, `first_m` and `second_m`. `findings` say if the datums differ, and `warnings` is their
    text.
    """

    compared: int = 0  # nodes with a height in both
    sheets: list[SheetDifference] = field(default_factory=list)  # only those that differ
    worst: list[NodeDifference] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def same(self) -> bool:
        """Whether no sheet differs."""
        return not self.sheets

    def totals(self) -> dict[str, int]:
        """Count the nodes whose heights changed, are in only one, or whose codes changed."""
        counts = ("changed", "only_in_first", "only_in_second", "codes_changed")
        return {name: sum(getattr(sheet, name) for sheet in self.sheets) for name in counts}

    def as_json(self) -> dict[str, object]:
        """Give it as `terrain diff --json` does."""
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
    """Compare the data bases `first` and `second`, as a `Difference`.

    True heights and codes are compared at the first one's nodes; a second on another datum is
    interpolated there, with a warning. A height counts as changed if it differs by more than
    `tolerance_m`. `worst` is how many of the largest changes to list.

    Example:

        >>> diff("sample/old", "sample/db/NJ16").same
        False
    """
    if not 0 <= tolerance_m < math.inf or worst < 0:
        raise UsageError("the tolerance and the number of worst nodes must be 0 or more")
    pair = open_database(first), open_database(second)
    datum = pair[0].datum
    windows = paired_windows(*pair)
    compare = partial(_compare_sheet, *pair, tolerance_m, worst)
    sheets = (workers or Workers()).map("diff", compare, list(windows.items()), batch_size=4)
    nodes = sorted((node for each in sheets for node in each.worst), key=lambda node: -node.size_m)
    differing = [sheet for sheet in sheets if sheet.bounds]
    result = Difference(sum(sheet.compared for sheet in sheets), differing, nodes[:worst])
    if not shares_lattice(datum, pair[1].datum):
        first, second = (each.path for each in pair)  # without a URL's secrets
        warning = Finding.warning(
            "resampled",
            f"{second} is on {pair[1].datum.name}, so it was interpolated at the {datum.name} nodes"
            f" of {first}; that alone makes heights differ",
        )
        return with_findings(result, [warning])
    return result


def _compare_sheet(
    first: Database, second: Database, tolerance_m: float, worst: int, job: tuple[ImwSheet, Window]
) -> SheetDifference:
    (sheet, window), datum = job, first.datum
    (ours_m, our_codes), (theirs_m, their_codes) = read_pair(first, second, window)
    in_first, in_second = np.isfinite(ours_m), np.isfinite(theirs_m)
    is_changed = np.abs(theirs_m - ours_m) > tolerance_m
    is_recoded = our_codes != their_codes
    rises_m = theirs_m[is_changed].astype(float) - ours_m[is_changed]
    return SheetDifference(
        sheet=sheet.name,
        compared=int(np.count_nonzero(in_first & in_second)),
        changed=rises_m.size,
        only_in_first=int(np.count_nonzero(in_first & ~in_second)),
        only_in_second=int(np.count_nonzero(in_second & ~in_first)),
        codes_changed=int(np.count_nonzero(is_recoded)),
        mean_m=float(rises_m.sum()) / max(rises_m.size, 1),
        rms_m=math.sqrt(np.square(rises_m).sum() / max(rises_m.size, 1)),
        largest_m=float(np.abs(rises_m).max(initial=0)),
        bounds=_bounds(window, datum, is_changed | is_recoded | (in_first != in_second)),
        worst=_worst_nodes(window, datum, (ours_m, theirs_m), is_changed, worst),
    )


def _bounds(window: Window, datum: Datum, differs: Bools) -> Bounds | None:
    """Bound the marked nodes. The outermost are at the ends of the rows and of the columns."""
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
    ours_m, theirs_m = (each[is_changed] for each in heights_m)
    at = np.argsort(-np.abs(theirs_m - ours_m), kind="stable")[:count]
    rows, columns = np.divmod(np.flatnonzero(is_changed)[at], window.shape[1])
    x_m, y_m = (window.x0 + columns) * SPACING_M, (window.y0 + rows) * SPACING_M
    lat, lon = datum.utm_to_latlon(window.zone, x_m, y_m)
    zones = np.full(at.shape, window.zone)
    fields = lat.round(6), lon.round(6), zones, x_m, y_m, ours_m[at], theirs_m[at]
    return [NodeDifference(*node) for node in zip(*(each.tolist() for each in fields), strict=True)]
