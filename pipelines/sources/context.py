"""What a source is lent while it loads: a finder, workers, a cache and a place to complain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipelines.runtime.cache import Cache, Job
from pipelines.runtime.finder import Finder, resolve_path
from pipelines.runtime.remote import is_url, without_secrets
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Result, Workers
from pipelines.sources.base import Seam
from pipelines.sources.clip import Clip
from terrain_io.geo.datums import Datum
from terrain_io.geo.nts import NtsSheet
from terrain_io.geo.targets import Target, ZoneTarget
from terrain_io.raster.archives import ListedBand
from terrain_io.support.errors import RecipeError, StrPath, TerrainError, each_error, raise_any
from terrain_io.support.findings import Finding

if TYPE_CHECKING:
    from pipelines.handscaled.edges import SheetRim


@dataclass
class SourceContext:
    recipe_path: Path  # the sources' paths are relative to its folder
    output: Path
    datum: Datum
    cache: Cache
    skips_bad_files: bool = False
    workers: Workers = field(default_factory=Workers)
    step: StepRunner = run_directly  # `context.step("SORT", work)` shows by name in a Prefect run
    keep_stages: Path | None = None  # where to save what passes between a source's stages
    area: Clip | None = None
    errors: list[TerrainError] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)  # all but the errors
    seams: list[Seam] = field(default_factory=list)
    listed: Mapping[str, tuple[ListedBand, ...]] = field(default_factory=dict)  # by local path
    sheet_rims: dict[NtsSheet, "SheetRim"] = field(default_factory=dict)  # shared by all sources
    vertical_datum: str | None = None  # of the output; None moves no height
    grids: str | None = None  # the folder or URL of geoid grids
    stated_datums: dict[str, str] = field(default_factory=dict)  # vertical, by file

    @property
    def clip(self) -> Clip:
        return self.area or Clip(ZoneTarget(self.datum))

    @property
    def target(self) -> Target:
        """The nodes that the source will be sampled at: the 500 m lattice, unless `area` says."""
        return self.clip.target

    @property
    def finder(self) -> Finder:
        return Finder(self.recipe_path.parent, self.output, self.cache, self.workers)

    @property
    def datum_key(self) -> tuple[str, str]:
        """The datum by content: a shift grid counts by its bytes, not its name."""
        name, shift = self.datum.name, self.datum.shift
        return name, shift if shift.startswith("EPSG:") else self.cache.ledger.digest(shift)

    def warn(self, code: str, path: object, cause: str) -> None:
        self.findings.append(Finding.warning(code, cause, path=without_secrets(str(path))))

    def leave_out(self, path: object, cause: str) -> None:
        """Count a file that was found, and is no part of the source."""
        self.findings.append(Finding("stray-file", "stray", cause, path=str(path)))

    def reject(self, error: TerrainError) -> None:
        """Report a bad file and leave it out. Unless `on_error = "skip"`, the build then fails."""
        self.errors += each_error(error)

    def stop_if_bad(self) -> None:
        """Raise what has been rejected, unless it is to be skipped, so that the step fails."""
        if not self.skips_bad_files:
            raise_any(self.errors, f"the source has {len(self.errors)} problems:")

    def refuse_empty_path(self, written: str, wanted: str, has_bad_files: bool) -> None:
        """Refuse a path that gave nothing. Even `skip` must not pass over a missing disk."""
        path = resolve_path(self.finder.folder, written)
        if not has_bad_files or (self.skips_bad_files and not path.is_file()):
            raise RecipeError(
                f"holds no good {wanted}" if has_bad_files else f"holds no {wanted}",
                "Check the path, and that its disk is mounted.",
                path=without_secrets(written) if is_url(written) else path,
                code="empty-source",
            )

    def examine(
        self,
        label: str,
        function: Callable[[Job], Result],
        jobs: Mapping[Job, Sequence[str]],
        result_type: Any,
        **batching: int,
    ) -> dict[Job, Result]:
        """Get `Cache.results`. A job that raises a TerrainError is rejected, and has no result."""
        outcomes = self.cache.results(label, function, jobs, result_type, self.workers, **batching)
        results = {}
        for job, outcome in outcomes.items():
            if isinstance(outcome, TerrainError):
                self.reject(outcome)
            else:
                results[job] = outcome
        return results

    def cache_path(self, suffix: str, inputs: Sequence[StrPath], options: object = None) -> Path:
        """Get `Cache.path` on this datum. The first build that does not ask for it deletes it."""
        return self.cache.path(suffix, inputs, (self.datum_key, options))

    def cached_file(
        self,
        suffix: str,
        inputs: Sequence[StrPath],
        options: object,
        make: Callable[[Path], Sequence[Finding]],
    ) -> Path:
        """Get `Cache.file` on this datum. Every build repeats its warnings."""
        path, findings = self.cache.file(suffix, inputs, (self.datum_key, options), make)
        self.findings += findings
        return path
