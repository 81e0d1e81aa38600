"""The cache of results and files that a build has derived from its sources.

A key is made from the content of every input, the options and `ALGORITHM_VERSION`. An entry
is given back only if it still has the checksum that was recorded when it was made.
"""

import json
import logging
import re
import shutil
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ConfigDict, TypeAdapter

from pipelines.runtime.ledger import (
    Ledger,
    Stamp,
    decode_checked,
    digest_if_readable,
    encode_checked,
    fingerprint,
    take_stamp,
)
from pipelines.runtime.remote import MIRROR_FOLDER, drop_mirrored
from pipelines.runtime.workers import Result, Workers, without_causes
from terrain_io.support.errors import ChangedError, FormatError, StrPath, TerrainError, first_few
from terrain_io.support.findings import Finding
from terrain_io.support.writer import remove, replacing, write_atomically

if TYPE_CHECKING:
    from pipelines.runtime.network.mirror import Mirror, PostBoxes

Job = TypeVar("Job")

# Our files are named by a fingerprint. The writer's temporary files match this pattern too.
_OWN_NAME = re.compile(r"\.?[0-9a-f]{32}\.[a-z].*")
_CHECKSUM_LOCK = threading.Lock()

log = logging.getLogger(__name__)


@dataclass
class Cache:
    """Small results are kept in the ledger, and files in `folder`. Losing it costs only time."""

    folder: Path
    ledger: Ledger = field(default_factory=Ledger)
    used_names: set[str] = field(default_factory=set)  # `drop_unused` spares these files.
    # For each file that `path` has named, whether it was already there with the right checksum.
    is_sound: dict[str, bool] = field(default_factory=dict)
    # The inputs that have lost a derived file. Jobs that read them are run again, to remake it.
    lost_inputs: set[str] = field(default_factory=set)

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
        if not jobs:
            return {}
        adapter: TypeAdapter[list[Result]] = TypeAdapter(
            list[result_type], config=ConfigDict(ser_json_inf_nan="constants")
        )
        ledger = self.ledger
        results: dict[Job, Any] = dict.fromkeys(jobs)
        due = []
        for job, files in jobs.items():
            digests = [ledger.known_digest(file) for file in files]
            is_known = all(digests) and self.lost_inputs.isdisjoint(files)
            if is_known and (saved := ledger.recall(fingerprint(label, job, digests))):
                results[job] = adapter.validate_python(json.loads(saved))[0]
            else:
                due.append((job, files))
        self._digest_shared([files for _, files in due])
        tasks = [(job, [f for f in files if not ledger.known_digest(f)]) for job, files in due]
        run = partial(_stamp_and_run, function, ledger.with_sha256)
        outcomes = workers.map(label, run, tasks, **batching)
        for (job, files), (stamps, outcome) in zip(due, outcomes, strict=True):
            results[job] = outcome
            ledger.record_stamps(stamps.items())
            if not isinstance(outcome, TerrainError):
                key = fingerprint(label, job, [ledger.digest(file) for file in files])
                ledger.remember(
                    key, json.dumps(adapter.dump_python([outcome]), default=_json_value)
                )
        return results

    def path(self, suffix: str, inputs: Sequence[StrPath], options: object) -> Path:
        """Name a file derived from these files and options, for the caller to make if it is absent.

        An existing file is deleted unless it has the checksum that `save` recorded. That removes
        damaged files, and those from a run whose inputs may have changed while it read them.
        """
        path = self._path_for(suffix, inputs, options)
        with _CHECKSUM_LOCK:
            if path.name not in self.is_sound:
                recorded = self.ledger.recall(path.name)
                is_sound = bool(recorded) and recorded == digest_if_readable(path)
                self.is_sound[path.name] = is_sound
                if not is_sound:
                    remove(path)
                if recorded and not is_sound:
                    log.info("%s is missing or damaged, and is made again", path)
                    self.lost_inputs.update(map(str, inputs))
        return path

    def file(
        self,
        suffix: str,
        inputs: Sequence[StrPath],
        options: object,
        make: Callable[[Path], Sequence[Finding]],
    ) -> tuple[Path, list[Finding]]:
        """Return a file, made by `make(path)` if need be, and the findings that `make` gave.

        Its checksum lies beside it, so that slow work outlives a run that fails later, and so that
        neither file need be forced to the disk.
        """
        path = self._path_for(suffix, inputs, options)
        record = self._path_for(f"{suffix}.findings", inputs, options)
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = decode_checked(record.read_bytes())
            if (saved["name"], saved["digest"]) == (path.name, digest_if_readable(path)):
                return path, [Finding(**each) for each in saved["findings"]]
        for damaged in (record, path):
            remove(damaged)
        with replacing(path, durable=False) as temporary:
            findings = list(make(temporary))
            self.refuse_changed(map(str, inputs))
        digest = self.ledger.digest_output(path)
        saved = {"name": path.name, "digest": digest, "findings": list(map(asdict, findings))}
        write_atomically(record, encode_checked(saved), durable=False)
        return path, findings

    def refuse_changed(self, paths: Iterable[str] | None = None) -> None:
        """Refuse to go on if an input, or one of `paths`, was touched after it was first seen."""
        own_folder = self.folder.absolute()
        changed = [
            path
            for path in self.ledger.changed(paths)
            if own_folder not in Path(path).absolute().parents
        ]
        if changed:
            others = f", as did {first_few(changed[1:], 2)}" if changed[1:] else ""
            raise ChangedError(
                f"changed while it was being read{others}",
                "Run again once it has been written.",
                path=changed[0],
            )

    @contextmanager
    def blaming_changes(self) -> Iterator[None]:
        """If the block fails and an input has changed, report the change as the cause."""
        try:
            yield
        except Exception:
            self.refuse_changed()
            raise

    def save(self, ledger_path: Path) -> None:
        """Record this run's results and files for later runs, unless an input changed during it."""
        self.refuse_changed()
        for name, is_sound in self.is_sound.items():
            if not is_sound:
                self.ledger.remember(name, digest_if_readable(self.folder / name) or "")
        self.ledger.save(ledger_path)

    @cached_property
    def mirror(self) -> "Mirror":
        """The local copies of remote files."""
        from pipelines.runtime.network.mirror import Mirror

        self.used_names.add(MIRROR_FOLDER)
        return Mirror(self.folder, self.ledger)

    def fetch_posts(self, jobs: Mapping[str, "PostBoxes"], workers: Workers) -> None:
        """Download the tiles of remote TIFFs that hold some boxes of posts, if they are not here.

        `jobs` maps a local stand-in for each TIFF to an overview level and the boxes. The paths of
        ordinary files are passed over.
        """
        if MIRROR_FOLDER in self.used_names:
            self.mirror.fetch_posts(jobs, workers)

    def drop_unused(self) -> None:
        """Delete our files that this run has not asked for. The folder may hold others' too."""
        drop_mirrored(self.folder, self.mirror.homes if MIRROR_FOLDER in self.used_names else ())
        for path in self.folder.glob("*"):
            if path.name not in self.used_names and _OWN_NAME.fullmatch(path.name):
                remove(path)

    def clear(self) -> None:
        """Delete all our files, as a cache that has used none of them would."""
        Cache(self.folder).drop_unused()

    @contextmanager
    def scratch_copy(self, *, empty: bool) -> Iterator["Cache"]:
        """Yield a cache that starts as this one, or `empty`, and never changes it."""
        with TemporaryDirectory() as scratch:
            if self.folder.is_dir() and not empty:
                shutil.copytree(
                    self.folder, scratch, copy_function=_link_or_copy, dirs_exist_ok=True
                )
            yield replace(self, folder=Path(scratch))

    def _path_for(self, suffix: str, inputs: Sequence[StrPath], options: object) -> Path:
        contents = [(Path(file).name, self.ledger.digest(str(file))) for file in inputs]
        name = fingerprint(contents, options) + suffix
        self.used_names.add(name)
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / name

    def _digest_shared(self, reads: Sequence[Sequence[str]]) -> None:
        """Digest here, once, each file that many jobs read, such as an archive."""
        for file, count in Counter(file for files in reads for file in files).items():
            if count > 1:
                with suppress(FormatError):  # The jobs that read the file will report this.
                    self.ledger.digest(file)


def _link_or_copy(source: str, target: str) -> None:
    """Link a file, or copy it where links take a privilege, as on Windows."""
    try:
        Path(target).symlink_to(Path(source).absolute())
    except OSError:
        shutil.copy2(source, target)


def _stamp_and_run(
    function: Callable[[Job], Result], with_sha256: bool, task: tuple[Job, Sequence[str]]
) -> tuple[dict[str, Stamp], Result | TerrainError]:
    """Digest a job's files and then run it, so that the worker does both from one disk read."""
    job, files = task
    stamps = {}
    try:
        stamps = {file: take_stamp(file, with_sha256=with_sha256) for file in files}
        return stamps, function(job)
    except TerrainError as error:
        return stamps, without_causes(error)


def _json_value(value: object) -> object:
    """Convert what `json` cannot write: a set, a numpy scalar or a path."""
    if isinstance(value, set | frozenset):
        return sorted(value)
    return value.item() if hasattr(value, "item") else str(value)
