"""The services that a source uses while it loads: finding files, caching and reporting."""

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
    """The settings and services of one build or conversion, and the findings of its sources."""

    recipe_path: Path
    """The recipe's file. The sources' paths are relative to its folder."""
    output: Path
    datum: Datum
    cache: Cache
    skips_bad_files: bool = False
    workers: Workers = field(default_factory=Workers)
    step: StepRunner = run_directly
    """Runs a named step, as in `context.step("SORT", work)`. Under Prefect, each is a task."""
    keep_stages: Path | None = None
    """A folder in which to save the files that pass between a source's stages."""
    area: Clip | None = None
    """The nodes that are wanted. None means the whole lattice."""
    errors: list[TerrainError] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """The warnings and notes so far. Errors are in `errors` instead."""
    seams: list[Seam] = field(default_factory=list)
    listed: Mapping[str, tuple[ListedBand, ...]] = field(default_factory=dict)
    """What a STAC catalogue says of each file's bands, by the path of the local copy."""
    sheet_rims: dict[NtsSheet, "SheetRim"] = field(default_factory=dict)
    """The edges of the hand-scaled sheets of every source so far, to compare with neighbours."""
    vertical_datum: str | None = None
    """The vertical datum of the output. With None, no height is moved."""
    grids: str | None = None
    """The folder or URL of the geoid grids."""
    stated_datums: dict[str, str] = field(default_factory=dict)
    """The vertical datum that each file states, by its path."""

    @property
    def clip(self) -> Clip:
        return self.area or Clip(ZoneTarget(self.datum))

    @property
    def target(self) -> Target:
        """The nodes that the source will be sampled at. By default they are the 500 m lattice."""
        return self.clip.target

    @property
    def finder(self) -> Finder:
        return Finder(self.recipe_path.parent, self.output, self.cache, self.workers)

    @property
    def datum_key(self) -> tuple[str, str]:
        """The datum as a cache key, in which a shift grid counts by its content, not its name."""
        name, shift = self.datum.name, self.datum.shift
        return name, shift if shift.startswith("EPSG:") else self.cache.ledger.digest(shift)

    def warn(self, code: str, path: object, cause: str) -> None:
        self.findings.append(Finding.warning(code, cause, path=without_secrets(str(path))))

    def leave_out(self, path: object, cause: str) -> None:
        """Record a file that was found, but is not part of the source."""
        self.findings.append(Finding("stray-file", "stray", cause, path=str(path)))

    def reject(self, error: TerrainError) -> None:
        """Report a bad file and leave it out. Unless `on_error = "skip"`, the build then fails."""
        self.errors += each_error(error)

    def stop_if_bad(self) -> None:
        """Raise the errors of the rejected files, unless bad files are to be skipped."""
        if not self.skips_bad_files:
            raise_any(self.errors, f"the source has {len(self.errors)} problems:")

    def refuse_empty_path(self, written: str, wanted: str, has_bad_files: bool) -> None:
        """Raise an error for a path that gave no good file, unless its bad files say enough.

        They do if the build will fail on them anyway, or if the path names just that one file. A
        folder with no good file is refused even with `on_error = "skip"`, as its disk may be
        missing.
        """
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
        """Run jobs in parallel through `Cache.results`, and return the results by job.

        A job that raises a `TerrainError` is passed to `reject`, and has no result.
        """
        outcomes = self.cache.results(label, function, jobs, result_type, self.workers, **batching)
        results = {}
        for job, outcome in outcomes.items():
            if isinstance(outcome, TerrainError):
                self.reject(outcome)
            else:
                results[job] = outcome
        return results

    def cache_path(self, suffix: str, inputs: Sequence[StrPath], options: object = None) -> Path:
        """Name a file in the cache, keyed by the inputs, the options and the datum.

        The first build that does not ask for the file deletes it.
        """
        return self.cache.path(suffix, inputs, (self.datum_key, options))

    def cached_file(
        self,
        suffix: str,
        inputs: Sequence[StrPath],
        options: object,
        make: Callable[[Path], Sequence[Finding]],
    ) -> Path:
        """Return a file in the cache, calling `make` to write it if it is not there yet.

        It is keyed as in `cache_path`. The findings that `make` returned are repeated in every
        build.
        """
        path, findings = self.cache.file(suffix, inputs, (self.datum_key, options), make)
        self.findings += findings
        return path
