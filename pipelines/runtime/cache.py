"""The one cache. A key is the content of every input, the options and the algorithm's version."""

import json
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ConfigDict, TypeAdapter

from pipelines.runtime.ledger import Ledger, Stamp, fingerprint, take_stamp
from pipelines.runtime.remote import MIRROR_FOLDER
from pipelines.runtime.workers import Result, Workers, portable
from terrain_io.support.errors import FormatError, StrPath, TerrainError
from terrain_io.support.findings import Finding
from terrain_io.support.writer import replacing, write_atomically

if TYPE_CHECKING:
    from pipelines.runtime.network.mirror import Mirror, PostBoxes

Job = TypeVar("Job")


@dataclass
class Cache:
    """Small results are kept in the ledger, and files in `folder`. Losing it costs only time."""

    folder: Path
    ledger: Ledger = field(default_factory=Ledger)
    used_names: set[str] = field(default_factory=set)

    def results(
        self,
        label: str,
        function: Callable[[Job], Result],
        jobs: Mapping[Job, Sequence[str]],
        result_type: Any,
        workers: Workers,
        **batching: int,
    ) -> dict[Job, Result | TerrainError]:
        """Run `function` on each job in parallel, or recall its result from the last time.

        `jobs` maps each argument to the files that it reads. A job's repr must hold every option
        that matters, and its result must be small and fit JSON as `result_type`. An error takes
        the place of a result, and is not kept. `batching` goes to `Workers.map`.
        """
        adapter: TypeAdapter[list[Result]] = TypeAdapter(
            list[result_type], config=ConfigDict(ser_json_inf_nan="constants")
        )
        ledger = self.ledger
        results: dict[Job, Result | TerrainError] = {}
        for job, files in jobs.items():
            digests = [ledger.known_digest(file) for file in files]
            if all(digests) and (saved := ledger.recall(fingerprint(label, job, digests))):
                results[job] = adapter.validate_python(json.loads(saved))[0]
        due = [job for job in jobs if job not in results]
        self._digest_shared([jobs[job] for job in due])
        tasks = [(job, [f for f in jobs[job] if not ledger.known_digest(f)]) for job in due]
        outcomes = workers.map(label, partial(_stamp_and_run, function), tasks, **batching)
        for (job, files), (stamps, outcome) in zip(tasks, outcomes, strict=True):
            results[job] = outcome
            if not isinstance(outcome, TerrainError):
                ledger.record_stamps(zip(files, stamps, strict=True))
                key = fingerprint(label, job, [ledger.digest(file) for file in jobs[job]])
                ledger.remember(key, json.dumps(adapter.dump_python([outcome]), default=_plain))
        return {job: results[job] for job in jobs}

    def path(self, suffix: str, inputs: Sequence[StrPath], options: object) -> Path:
        """Name a file derived from these files and options. It may exist already."""
        contents = [(Path(file).name, self.ledger.digest(str(file))) for file in inputs]
        name = fingerprint(contents, options) + suffix
        self.used_names.add(name)
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def file(
        self,
        suffix: str,
        inputs: Sequence[StrPath],
        options: object,
        make: Callable[[Path], Sequence[Finding]],
    ) -> tuple[Path, list[Finding]]:
        """Return `path`, made by `make(path)` if need be, and the findings that `make` gave."""
        path, notes = (self.path(end, inputs, options) for end in (suffix, f"{suffix}.findings"))
        with suppress(OSError, ValueError, KeyError, TypeError, FormatError):
            saved = json.loads(notes.read_bytes())
            if saved["digest"] == take_stamp(str(path)).digest:  # else it was cut short or altered
                return path, [Finding(**each) for each in saved["findings"]]
        with replacing(path) as temporary:
            findings = list(make(temporary))
        digest = take_stamp(str(path)).digest
        saved = {"digest": digest, "findings": list(map(asdict, findings))}
        write_atomically(notes, json.dumps(saved))
        return path, findings

    @cached_property
    def mirror(self) -> "Mirror":
        """The copies of remote files."""
        from pipelines.runtime.network.mirror import Mirror

        self.used_names.add(MIRROR_FOLDER)
        return Mirror(self.folder)

    def fetch_posts(self, jobs: Mapping[str, "PostBoxes"], workers: Workers) -> None:
        """Fetch the tiles under each stand-in's boxes, at its overview level, unless they are here.

        A path that is no stand-in is passed over.
        """
        if MIRROR_FOLDER in self.used_names:
            self.mirror.fetch_posts(jobs, workers)

    def drop_unused(self) -> None:
        if MIRROR_FOLDER in self.used_names:
            self.mirror.drop_unused()
        for path in self.folder.glob("*"):
            if path.name not in self.used_names:
                shutil.rmtree(path) if path.is_dir() else path.unlink()

    @contextmanager
    def scratch_copy(self, *, empty: bool) -> Iterator["Cache"]:
        """Yield a cache that starts as this one, or `empty`, and never changes it."""
        with TemporaryDirectory() as scratch:
            if self.folder.is_dir() and not empty:
                shutil.copytree(self.folder, scratch, copy_function=_lend, dirs_exist_ok=True)
            yield replace(self, folder=Path(scratch))

    def _digest_shared(self, reads: Sequence[Sequence[str]]) -> None:
        """Digest here, once, each file that many jobs read, such as an archive."""
        for file, count in Counter(file for files in reads for file in files).items():
            if count > 1:
                with suppress(FormatError):  # the jobs that read it will say so
                    self.ledger.digest(file)


def _lend(source: str, target: str) -> None:
    """Link a file, or copy it where links take a privilege, as on Windows."""
    try:
        Path(target).symlink_to(Path(source).absolute())
    except OSError:
        shutil.copy2(source, target)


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
