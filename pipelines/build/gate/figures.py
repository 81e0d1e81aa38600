"""What the gate measures, as the summary and the JSON report hold it."""

from dataclasses import dataclass, field

from terrain_io.geo.lattice import NODE_AREA_KM2
from terrain_io.support.wording import counted

CHANGE_STEPS_M = (5, 20, 100)  # between the classes of change, on the map and in the counts
CHANGE_LABELS = ("under 5 m", "5 to 19 m", "20 to 99 m", "100 m or more")


def area_text(nodes: int) -> str:
    area_km2 = nodes * NODE_AREA_KM2
    return f"{area_km2:g} km2" if area_km2 < 100 else f"{area_km2:,.0f} km2"


@dataclass(frozen=True)
class ChangedNode:
    sheet: str
    lat: float  # WGS84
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
    """Counts of nodes. The mean and RMS are of new less old, over the changed heights."""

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
    """The new data base against the published one, in nodes and true heights."""

    published_nodes: int = 0
    lost: int = 0
    gained: int = 0
    changed: int = 0
    recoded: int = 0
    lost_percent: float = 0.0
    rms_m: float = 0.0  # over the changed heights
    largest_m: float = 0.0
    by_size: dict[str, int] = field(default_factory=lambda: dict.fromkeys(CHANGE_LABELS, 0))
    worst: list[ChangedNode] = field(default_factory=list)
    sheets: list[SheetChange] = field(default_factory=list)  # only those that differ
    not_compared: list[str] = field(default_factory=list)  # published files, missing or altered
    is_interpolated: bool = False  # the datum changed, so the two share no nodes
    recoded_percent: float = 0.0  # of the published surface codes, those changed or lost

    @property
    def loss(self) -> str:
        return f"{area_text(self.lost)} ({self.lost_percent:.3g}%)"

    def __str__(self) -> str:
        parts = [
            (self.lost, f"{self.loss} lost"),
            (self.gained, f"{area_text(self.gained)} gained"),
            (
                self.changed,
                f"{self.changed:,} heights changed, by {self.rms_m:,.1f} m RMS"
                f" and up to {self.largest_m:,.0f} m",
            ),
            (self.recoded, f"{self.recoded:,} surface codes changed"),
            (self.not_compared, f"{counted(len(self.not_compared), 'file')} not compared"),
        ]
        return "; ".join(text for count, text in parts if count) or "none in any height"


@dataclass(frozen=True)
class CheckedPoint:
    name: str
    lat: float
    lon: float
    surveyed_m: float
    error_m: float  # the data base's height less the surveyed one


@dataclass(frozen=True)
class SourceAccuracy:
    """The errors at the checkpoints whose nearest node has its height from one source."""

    source: int  # in the recipe, from 1
    kind: str
    path: str
    count: int
    rmse_m: float
    mean_m: float
    largest_m: float  # with its sign


@dataclass
class Accuracy:
    """The new data base against the checkpoints that it has a height for."""

    count: int = 0
    rmse_m: float | None = None
    mean_m: float | None = None
    worst: list[CheckedPoint] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)  # the names of those with no height
    lost: list[str] = field(default_factory=list)  # of these, any that the published one has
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
    outcome: str  # "passed", "held", "accepted", or "unchanged" if there was nothing new to judge
    broken: list[str] = field(default_factory=list)  # each rule, and what broke it
    checkpoints: Accuracy | None = None
