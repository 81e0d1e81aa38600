"""What is asked of a conversion, and what comes of it."""

from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

from pipelines.convert.formats import FORMATS
from pipelines.runtime.cache import Cache
from pipelines.runtime.steps import StepRunner
from pipelines.runtime.workers import Workers
from pipelines.sources.clip import AreaValue
from pipelines.sources.context import SourceContext
from terrain_io.geo.datums import Datum, DatumName
from terrain_io.raster.posts import Overrides
from terrain_io.support.findings import Finding, WithWarnings


@dataclass(frozen=True)
class ConvertOptions:
    """The keywords of `convert`. None is an option that was not given."""

    datum: DatumName | None = None
    elevation_offset_m: int | None = None
    sampling: str | None = None
    crs: str | None = None
    unit: str | None = None
    nodata: float | None = None
    variable: str | None = None
    origin: tuple[float, float] | None = None
    to_crs: str | None = None
    resolution_m: float | None = None
    level: int | None = None
    sheets: list[str] | None = None
    interval: float | None = None
    area: AreaValue | None = None
    overview_m: float | None = None
    bands: str | None = None
    as_float: bool = False

    @property
    def asks_for_lattice(self) -> bool:
        return (self.datum, self.elevation_offset_m, self.sampling) != (None, None, None)

    @property
    def is_regridded(self) -> bool:
        return bool(self.to_crs or self.resolution_m)

    @property
    def overrides(self) -> Overrides:
        return Overrides(self.crs, self.unit, self.nodata, self.variable, self.overview_m)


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
    cache: Cache
    # No output may replace one. A recipe's sources join them once they are found.
    inputs: set[Path] = field(default_factory=set)
    findings: list[Finding] = field(default_factory=list)

    def warn(self, code: str, cause: str, path: object = None) -> None:
        self.findings.append(Finding.warning(code, cause, path=path))

    @property
    def names_one_file(self) -> bool:
        return self.destination.suffix.lower() in FORMATS[self.to].suffixes

    @property
    def is_one_grid(self) -> bool:
        """Whether it names one grid, which is off the lattice unless the source suits that."""
        return self.names_one_file and (FORMATS[self.to].is_grid or self.options.is_regridded)

    def context(self, beside: Path, datum: Datum) -> SourceContext:
        """Make what sources need in order to load. Their paths are from the folder of `beside`."""
        return SourceContext(
            beside, self.destination, datum, self.cache, workers=self.workers, step=self.step
        )

    def scratch_folder(self) -> Path:
        folder = self.scratch / uuid4().hex
        folder.mkdir(parents=True)
        return folder


@dataclass
class Conversion(WithWarnings):
    """What `convert` wrote: `files`, in the `format` chosen, at the path or URL `output`.

    `findings` say what was guessed or lost on the way, and `warnings` is their text.
    """

    output: str
    format: str
    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
