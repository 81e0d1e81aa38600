"""The figures that the gate measures. Their fields are the keys of the JSON report."""

from dataclasses import dataclass, field

from terrain_io.geo.lattice import NODE_AREA_KM2
from terrain_io.support.wording import counted

# Changes of height are counted and drawn in four classes, which these limits divide.
CHANGE_STEPS_M = (5, 20, 100)
CHANGE_LABELS = ("under 5 m", "5 to 19 m", "20 to 99 m", "100 m or more")


def area_text(nodes: int) -> str:
    area_km2 = nodes * NODE_AREA_KM2
    return f"{area_km2:g} km2" if area_km2 < 100 else f"{area_km2:,.0f} km2"


@dataclass(frozen=True)
class ChangedNode:
    """A node whose height has changed, with its place in WGS84."""

    sheet: str
    lat: float
    lon: float
    old_m: float
    new_m: float

    @property
    def size_m(self) -> float:
        return abs(self.new_m - self.old_m)

    def __str__(self) -> str:
        return f"from {self.old_m:,.0f} to {self.new_m:,.0f} m at {self.lat:.4f}, {self.lon:.4f}"


@dataclass(frozen=True)
class SheetChange:
    """The numbers of nodes that differ in one IMW sheet.

    The mean and the RMS are of the new height minus the old, over the heights that changed.
    """

    sheet: str
    lost: int
    gained: int
    changed: int
    recoded: int
    mean_m: float
    rms_m: float
    largest_m: float


@dataclass
class Changes:
    """How the new data base differs from the published one.

    Attributes
    ----------
    published_nodes
        The number of heights in the published data base.
    lost, gained, changed, recoded
        The numbers of nodes that lose a height, gain one, get another, or get another surface code.
    rms_m, largest_m, by_size
        The sizes of the changes, over the heights that changed.
    worst, sheets
        The largest change in each of the worst sheets, and the counts of every sheet that differs.
    not_compared
        The published files that are missing or altered, and so could not be compared.
    is_interpolated
        Whether the datum changed, so that the two data bases share no nodes.
    recoded_percent
        The share of the published surface codes that are changed or lost.
    """

    published_nodes: int = 0
    lost: int = 0
    gained: int = 0
    changed: int = 0
    recoded: int = 0
    lost_percent: float = 0.0
    rms_m: float = 0.0
    largest_m: float = 0.0
    by_size: dict[str, int] = field(default_factory=lambda: dict.fromkeys(CHANGE_LABELS, 0))
    worst: list[ChangedNode] = field(default_factory=list)
    sheets: list[SheetChange] = field(default_factory=list)
    not_compared: list[str] = field(default_factory=list)
    is_interpolated: bool = False
    recoded_percent: float = 0.0

    @property
    def loss(self) -> str:
        return f"{area_text(self.lost)} ({self.lost_percent:.3g}%)"

    def __str__(self) -> str:
        parts = [
            (self.lost, f"{self.loss} lost"),
            (self.gained, f"{area_text(self.gained)} gained"),
            (
                self.changed,
                f"{counted(self.changed, 'height')} changed, by {self.rms_m:,.1f} m RMS"
                f" and up to {self.largest_m:,.0f} m",
            ),
            (self.recoded, f"{counted(self.recoded, 'surface code')} changed"),
            (self.not_compared, f"{counted(len(self.not_compared), 'file')} not compared"),
        ]
        return "; ".join(text for count, text in parts if count) or "none in any height"


@dataclass(frozen=True)
class CheckedPoint:
    """A checkpoint. Its error is the data base's height minus the surveyed one."""

    name: str
    lat: float
    lon: float
    surveyed_m: float
    error_m: float


@dataclass(frozen=True)
class SourceAccuracy:
    """The errors at the checkpoints whose nearest node has its height from one source.

    `source` is its number in the recipe, counted from 1. `largest_m` keeps its sign.
    """

    source: int
    kind: str
    path: str
    count: int
    rmse_m: float
    mean_m: float
    largest_m: float


@dataclass
class Accuracy:
    """The new data base's errors at the checkpoints that it has a height for.

    `unknown` names the checkpoints that have no height, and `lost` those of them that have one in
    the published data base.
    """

    count: int = 0
    rmse_m: float | None = None
    mean_m: float | None = None
    worst: list[CheckedPoint] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    by_source: list[SourceAccuracy] = field(default_factory=list)

    def __str__(self) -> str:
        found = f"{self.count:,} of {self.count + len(self.unknown):,} have a height"
        if self.rmse_m is None:
            return found
        whole = f"{found}: RMSE {self.rmse_m:,.2f} m, mean error {self.mean_m:+,.2f} m"
        parts = [
            f"source {each.source}: RMSE {each.rmse_m:,.2f} m at {each.count:,}"
            for each in self.by_source
        ]
        return "; ".join([whole, *parts]) if len(parts) > 1 else whole


@dataclass
class GateVerdict:
    """What the gate decided.

    Attributes
    ----------
    outcome
        "passed", "held", "accepted", or "unchanged" if there was nothing new to check.
    broken
        A sentence for each rule that was broken, which says what broke it.
    """

    outcome: str
    broken: list[str] = field(default_factory=list)
    checkpoints: Accuracy | None = None


@dataclass(frozen=True)
class FileAgreement:
    """How one file differs from an earlier source, as the file's heights minus that source's.

    Attributes
    ----------
    under_file
        The earlier source's file that has most of the shared nodes.
    spread_m
        The standard deviation that the quartiles of the differences imply.
    ratio
        The median ratio of the heights, or None on ground near sea level.
    finding
        The code of the warning about this file, if there is one.
    """

    file: str
    under_file: str
    nodes: int
    median_m: float
    spread_m: float
    ratio: float | None
    lat: float
    lon: float
    finding: str | None


@dataclass(frozen=True)
class SourceAgreement:
    """How one source differs from an earlier one, after any shift and before any blend.

    Sources are numbered as in the recipe, from 1. The figures are those of `FileAgreement`, and
    `files` begins with those that were warned of and then the largest differences.
    """

    source: int
    under_source: int
    nodes: int
    median_m: float
    spread_m: float
    ratio: float | None
    files: list[FileAgreement] = field(default_factory=list)


@dataclass(frozen=True)
class SourceShift:
    """What was added to the heights of one source, whose number is counted from 1.

    A fitted shift has the number of `nodes` that it rests on, and their `spread_m`.
    """

    source: int
    shift_m: float
    is_fitted: bool
    nodes: int | None = None
    spread_m: float | None = None

    def __str__(self) -> str:
        fit = f", fitted on {self.nodes:,} nodes" if self.is_fitted else ""
        return f"source {self.source} by {self.shift_m:+,.2f} m{fit}"
