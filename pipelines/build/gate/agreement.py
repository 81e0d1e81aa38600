"""How well the sources agree with the ground under them, as the summary and the JSON hold it."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class FileAgreement:
    """One file less the ground of one earlier source, of which `under_file` has the most."""

    file: str
    under_file: str
    nodes: int
    median_m: float
    spread_m: float  # the standard deviation that the quartiles imply
    ratio: float | None  # None on ground near sea level
    lat: float
    lon: float
    finding: str | None  # the code of what seems wrong with it


@dataclass(frozen=True)
class SourceAgreement:
    """One source less an earlier one, after any move and shift, and before any blend."""

    source: int  # in the recipe, from 1
    under_source: int
    nodes: int
    median_m: float
    spread_m: float
    ratio: float | None
    files: list[FileAgreement] = field(default_factory=list)  # the largest difference first


@dataclass(frozen=True)
class SourceShift:
    """What was added to one source's heights. A fit has the `nodes` and `spread_m` behind it."""

    source: int  # in the recipe, from 1
    shift_m: float
    is_fitted: bool
    nodes: int | None = None
    spread_m: float | None = None

    def __str__(self) -> str:
        fit = f", fitted on {self.nodes:,} nodes" if self.is_fitted else ""
        return f"source {self.source} by {self.shift_m:+,.2f} m{fit}"
