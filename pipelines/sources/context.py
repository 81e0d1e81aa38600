"""What the build lends a source while it loads: files, workers, a cache and a place to complain."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ConfigDict, TypeAdapter

from pipelines.build.recipe import Recipe
from pipelines.runtime.cache import Ledger, Stamp, fingerprint, take_stamp
from pipelines.runtime.finder import FoundFile, find_files, resolve_path
from pipelines.runtime.findings import Findings
from pipelines.runtime.remote import MIRROR_FOLDER, is_url, mirror, without_secrets
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers, portable
from terrain_io.geo.datums import Datum
from terrain_io.support.errors import ErrorList, FormatError, RecipeError, TerrainError
from terrain_io.support.writer import replacing, write_atomically

Job = TypeVar("Job")
Result = TypeVar("Result")


@dataclass
class SourceContext:
    recipe: Recipe
    cache_folder: Path
    ledger: Ledger = field(default_factory=Ledger)
    workers: Workers = field(default_factory=Workers)
    step: StepRunner = run_directly  # `context.step("SORT", work)` shows by name in a Prefect run
    keep_stages: Path | None = None  # where to save what passes between a source's stages
    findings: Findings = field(default_factory=Findings)
    used_cache_names: set[str] = field(default_factory=set)

    @property
    def datum(self) -> Datum:
        return self.recipe.datum

    def find(self, paths: Sequence[str]) -> list[FoundFile]:
        """The files that a recipe's files, folders, globs and URLs mean, in the order written."""
        found: dict[str, FoundFile] = {}
        for written in paths:
            local = self._local(written)
            for file in find_files(self.recipe.folder, local, self.recipe.output):
                found.pop(file.path, None)
                found[file.path] = file
        return list(found.values())

    def file(self, written: str) -> Path:
        """The one file that a recipe key names."""
        path = resolve_path(self.recipe.folder, self._local(written))
        if not path.is_file():
            raise RecipeError("is not a file", "Paths are relative to the recipe.", path=path)
        return path

    def warn(self, message: str) -> None:
        self.findings.warnings.append(message)

    def reject(self, error: TerrainError) -> None:
        """Report a bad file and leave it out. Unless `on_error = "skip"`, the build then fails."""
        self.findings.errors += error.errors if isinstance(error, ErrorList) else [error]

    def refuse_barren(self, written: str, wanted: str, has_bad_files: bool) -> None:
        """For a path that gave nothing. Even `skip` must not pass over a disk that is not there."""
        path = resolve_path(self.recipe.folder, written)
        if not has_bad_files or (self.recipe.settings.on_error == "skip" and not path.is_file()):
            raise RecipeError(
                f"holds no {'good ' * has_bad_files}{wanted}",
                "Check the path, and that its disk is mounted.",
                path=without_secrets(written) if is_url(written) else path,
            )

    def examine(
        self,
        label: str,
        function: Callable[[Job], Result],
        jobs: Mapping[Job, Sequence[str]],
        result_type: Any,
        **batching: int,
    ) -> dict[Job, Result]:
        """Run `function` on each job in parallel, or recall its result from the last build.

        `jobs` maps each argument to the files that it reads. A job's repr must hold every option
        that matters, and its result must be small and fit JSON as `result_type`. A job that raises
        a TerrainError is rejected, and has no result. `batching` goes to `Workers.map`.
        """
        adapter: TypeAdapter[list[Result]] = TypeAdapter(
            list[result_type], config=ConfigDict(ser_json_inf_nan="constants")
        )
        results: dict[Job, Result] = {}
        for job, files in jobs.items():
            digests = [self.ledger.known_digest(file) for file in files]
            if all(digests) and (saved := self.ledger.recall(fingerprint(label, job, digests))):
                results[job] = adapter.validate_python(json.loads(saved))[0]
        pending = [(job, files) for job, files in jobs.items() if job not in results]
        # A file that many jobs read, such as an archive, is digested here once and not by each.
        uses = Counter(file for _, files in pending for file in files)
        self._digest_all([file for file, count in uses.items() if count > 1])
        pending = [
            (job, [f for f in files if not self.ledger.known_digest(f)]) for job, files in pending
        ]
        run = partial(_stamp_and_run, function)
        outcomes = self.workers.map(label, run, pending, **batching)
        for (job, files), (stamps, outcome) in zip(pending, outcomes, strict=True):
            if isinstance(outcome, TerrainError):
                self.reject(outcome)
                continue
            results[job] = outcome
            self.ledger.record_stamps(zip(files, stamps, strict=True))
            key = fingerprint(label, job, [self.ledger.digest(file) for file in jobs[job]])
            self.ledger.remember(key, json.dumps(adapter.dump_python([outcome]), default=_plain))
        return {job: results[job] for job in jobs if job in results}

    def cache_path(self, suffix: str, inputs: Sequence[str | Path], options: object = None) -> Path:
        """Where to keep something derived from these files and options. It may exist already.

        Write it atomically. It is deleted after the first build that does not ask for it.
        """
        contents = [(Path(file).name, self.ledger.digest(str(file))) for file in inputs]
        name = fingerprint(self.datum_key, contents, options) + suffix
        self.used_cache_names.add(name)
        self.cache_folder.mkdir(parents=True, exist_ok=True)
        return self.cache_folder / name

    def cached_file(
        self,
        suffix: str,
        inputs: Sequence[str | Path],
        options: object,
        make: Callable[[Path], Sequence[str]],
    ) -> Path:
        """`cache_path`, made by `make(path)` if need be. Every build repeats its warnings."""
        path = self.cache_path(suffix, inputs, options)
        notes = self.cache_path(f"{suffix}.warnings", inputs, options)
        if not (path.exists() and notes.exists()):
            with replacing(path) as temporary:
                write_atomically(notes, json.dumps(list(make(temporary))))
        self.findings.warnings += json.loads(notes.read_bytes())
        return path

    @property
    def datum_key(self) -> tuple[str, str]:
        """The datum by content: a shift grid counts by its bytes, not its name."""
        name, shift = self.datum.name, self.datum.shift
        return name, shift if shift.startswith("EPSG:") else self.ledger.digest(shift)

    def _digest_all(self, files: Sequence[str]) -> None:
        for file in files:
            with suppress(FormatError):  # the jobs that read it will say so
                self.ledger.digest(file)

    def _local(self, written: str) -> str:
        if not is_url(written):
            return written
        self.used_cache_names.add(MIRROR_FOLDER)
        return str(mirror(written, self.cache_folder))


def _stamp_and_run(
    function: Callable[[Job], Result], task: tuple[Job, Sequence[str]]
) -> tuple[list[Stamp], Result | TerrainError]:
    job, files = task
    try:
        return [take_stamp(file) for file in files], function(job)
    except TerrainError as error:
        return [], portable(error)


def _plain(value: object) -> object:
    if isinstance(value, set | frozenset):
        return sorted(value)
    return value.item() if hasattr(value, "item") else str(value)
