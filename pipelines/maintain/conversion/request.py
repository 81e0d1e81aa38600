"""What is asked of a conversion, and what comes of it."""

from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

from pipelines.steps import StepRunner
from pipelines.workers import Workers
from terrain_io.geo.datums import DatumName
from terrain_io.rasters.posts import Overrides


@dataclass(frozen=True)
class ConvertOptions:
    """The keywords of `convert`. None is an option that was not given."""

    datum: DatumName | None = None
    elevation_offset_m: int | None = None
    sampling: str | None = None
    crs: str | None = None
    unit: str | None = None
    nodata: float | None = None
    origin: tuple[float, float] | None = None
    to_crs: str | None = None
    resolution_m: float | None = None
    level: int | None = None
    sheets: list[str] | None = None
    interval: float | None = None

    @property
    def overrides(self) -> Overrides:
        return Overrides(self.crs, self.unit, self.nodata)


@dataclass(frozen=True)
class Request:
    source: Path
    destination: Path
    to: str
    overwrite: bool
    options: ConvertOptions
    workers: Workers
    step: StepRunner
    scratch: Path  # a hidden folder near the destination, made at first need and deleted at the end
    inputs: frozenset[Path] = frozenset()  # resolved; no output may replace one
    warnings: list[str] = field(default_factory=list)

    def scratch_folder(self) -> Path:
        folder = self.scratch / uuid4().hex
        folder.mkdir(parents=True)
        return folder


@dataclass
class Conversion:
    output: str
    format: str
    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
