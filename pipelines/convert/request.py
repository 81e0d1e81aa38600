"""The options, the working state and the result of a conversion."""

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
    """The keywords of `convert`, which documents them. None means that one was not given."""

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
        """Whether any option that describes the lattice was given."""
        return (self.datum, self.elevation_offset_m, self.sampling) != (None, None, None)

    @property
    def is_regridded(self) -> bool:
        """Whether the output was given a CRS or a resolution of its own."""
        return bool(self.to_crs or self.resolution_m)

    @property
    def overrides(self) -> Overrides:
        return Overrides(
            crs=self.crs,
            unit=self.unit,
            nodata=self.nodata,
            variable=self.variable,
            overview_m=self.overview_m,
        )


@dataclass(frozen=True)
class Request:
    """One conversion in progress: what was asked for, its resources, and its warnings so far.

    `scratch` is a hidden folder near the destination, made when it is needed and deleted at the
    end. `inputs` are the files that no output may replace. A recipe's sources join them once they
    are found.
    """

    source: Path
    destination: Path
    to: str
    overwrite: bool
    options: ConvertOptions
    workers: Workers
    step: StepRunner
    scratch: Path
    cache: Cache
    inputs: set[Path] = field(default_factory=set)
    findings: list[Finding] = field(default_factory=list)

    def warn(self, code: str, cause: str, path: object = None) -> None:
        self.findings.append(Finding.warning(code, cause, path=path))

    @property
    def names_one_file(self) -> bool:
        """Whether the destination's suffix means a single file or store, and not a folder."""
        return self.destination.suffix.lower() in FORMATS[self.to].suffixes

    @property
    def is_one_grid(self) -> bool:
        """Whether the output is a single grid, and so cannot keep the nodes of several zones."""
        has_no_zones = FORMATS[self.to].holds_one_grid or self.options.is_regridded
        return self.names_one_file and has_no_zones

    def context(self, beside: Path, datum: Datum) -> SourceContext:
        """Make the context in which sources load. Their paths start from the folder of `beside`."""
        return SourceContext(
            beside, self.destination, datum, self.cache, workers=self.workers, step=self.step
        )

    def scratch_folder(self) -> Path:
        """Make a new, empty folder inside `scratch`."""
        folder = self.scratch / uuid4().hex
        folder.mkdir(parents=True)
        return folder


@dataclass
class Conversion(WithWarnings):
    """The result of `convert`.

    Attributes
    ----------
    output : str
        The absolute path, or the URL, of the destination.
    format : str
        The format that was written, such as "imw" or "cog".
    files : list of str
        The names of the files written, relative to the destination if that is a folder.
    warnings : list of str
        The text of each warning in `findings`.
    findings : list of Finding
        What was guessed or lost on the way, each with its code, cause and remedy.

    Examples
    --------
    >>> result = convert("sample/db/NJ16", "NJ16.nc")
    >>> result.format, result.files, result.warnings
    ('netcdf', ['NJ16.nc'], [])
    """

    output: str
    format: str
    files: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
