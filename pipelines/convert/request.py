"""What is asked of a conversion, what comes of it, and its one-source recipe for the build."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

from pipelines.build.recipe import Recipe, recipe_from
from pipelines.convert.formats import FORMATS
from pipelines.runtime.steps import StepRunner
from pipelines.runtime.workers import Workers
from pipelines.sources.clip import AreaValue
from terrain_io.geo.datums import DatumName
from terrain_io.geo.regions import Region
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
    inputs: frozenset[Path] = frozenset()  # no output may replace one
    findings: list[Finding] = field(default_factory=list)
    source_url: str | None = None  # of a raster that is read by range, and so was not fetched
    within: tuple[Region, ...] = ()  # the area, once the source has been cut down to span it

    def warn(self, code: str, cause: str, path: object = None) -> None:
        self.findings.append(Finding.warning(code, cause, path=path))

    @property
    def names_one_file(self) -> bool:
        return self.destination.suffix.lower() in FORMATS[self.to].suffixes

    @property
    def is_one_grid(self) -> bool:
        return self.names_one_file and FORMATS[self.to].is_grid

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


def recipe_for(
    request: Request, path: Path, kind: str, layout: str, shift: str | None = None
) -> Recipe:
    options, path = request.options, path.absolute()
    name = f"./{path.name}" if path.name.startswith("~") else path.name or "."  # not a home
    source = {
        "kind": kind,
        "path": (kind == "raster" and request.source_url) or name,
        "sampling": options.sampling,
    }
    settings = {
        "output": str(request.destination),
        "layout": layout,
        "datum": options.datum,
        "datum_shift": shift,
        "area": options.area,
        "elevation_offset": options.elevation_offset_m,
        "source": [_given(source | vars(options.overrides))],
    }
    return replace(recipe_from(_given(settings), path.parent, "convert"), is_conversion=True)


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}
