"""What is asked of a conversion, and what comes of it."""

from dataclasses import dataclass, field
from pathlib import Path

from pipelines.steps import StepRunner
from pipelines.workers import Workers
from terrain_io.geo.datums import DatumName
from terrain_io.rasters.posts import Overrides


@dataclass(frozen=True)
class Request:
    source: Path
    destination: Path
    to: str
    overwrite: bool
    datum: DatumName | None
    elevation_offset_m: int | None
    overrides: Overrides
    workers: Workers
    step: StepRunner


@dataclass
class Conversion:
    output: str
    format: str
    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
