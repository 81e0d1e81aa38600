"""Reading the history of a data base: the record of each release, and where its files lie.

A release's files stay where they were published until a later release replaces them. They are then
archived in history/files under their checksums, so an old release is as quick to find as a new one.
`pipelines/store/releasing.py` writes the history, and docs/reference/formats.md specifies it.
"""

import hashlib
import json
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, date, datetime, time
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

from terrain_io.pagefile.folders import Folder, locate
from terrain_io.pagefile.layouts import DataFile, data_files_in
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, parse_manifest
from terrain_io.support.errors import FormatError, StrPath, UsageError, newer_format_error

HISTORY_VERSION = 1
HISTORY_FOLDER = "history"
# A reader at a URL cannot list a folder, so this file gives the first and last releases' numbers.
HISTORY_INDEX = f"{HISTORY_FOLDER}/terrain-history.json"
RECORD_NAME, SOURCES_NAME = "release.json", "sources.json"
BUILD_REPORT = "report/terrain-build.json"

_RELEASES_FOLDER = f"{HISTORY_FOLDER}/releases"
_KEY_DIGITS = 32  # Only half of a SHA-256 is used, as Windows limits a path to 260 characters.
_ARCHIVE_PATH = re.compile(
    rf"{HISTORY_FOLDER}/files/[0-9a-f]{{{_KEY_DIGITS}}}/(?!\.\.?$)[^/\\:\0]+"
)
_MAX_RELEASES = 10**6
_INTERNAL_FIELDS = "manifest_sha256", "retired", "withdrawn", "origins"


@dataclass(frozen=True)
class Release:
    """The record of one release of a data base, as `history` returns it.

    Attributes
    ----------
    number : int
        The release's number, counted from 1.
    time : str or None
        When it was published, in UTC, as "2026-03-31T02:00:07+00:00". None if that is unknown.
    made_by : str
        The command that made it: "build", "convert", "reindex", "rollback" or "update".
    program_version : str or None
        The version of crc-terrain that published it. None if that version kept no history.
    data_sha256 : str
        A digest that is equal for releases with the same files, exports, datum and height offset.
    recipe : dict or None
        The recipe's tables, without secrets.
    changes : dict
        The names of the files `written` and `removed`, and a build's counts of changed nodes.
    gate : dict or None
        The verdict of the recipe's gate.
    reason : str
        Why a rollback or an update was made.
    restores : int or None
        The number of the release that a rollback published again.
    sources : dict
        The SHA-256 of each source file, by its path. It is None for a file that was read in part
        from a server.
    manifest_sha256 : str
        The SHA-256 of its terrain.json. It is empty if the history has no record of the release.
    retired : list of str
        The archived files that this release was the first not to use.
    withdrawn : list of str
        The checksums of the data that rollbacks have withdrawn.
    origins : dict
        For each data file, the path of the archived map of which source gave each node.

    Examples
    --------
    >>> latest = history("sample/db")[-1]
    >>> latest.number, latest.made_by
    (1, 'build')
    """

    number: int = 0
    time: str | None = None
    made_by: str = "build"
    program_version: str | None = None
    data_sha256: str = ""
    recipe: dict[str, Any] | None = None
    changes: dict[str, Any] = field(default_factory=dict)
    gate: dict[str, Any] | None = None
    reason: str = ""
    restores: int | None = None
    sources: dict[str, str | None] = field(default_factory=dict)
    manifest_sha256: str = ""
    retired: list[str] = field(default_factory=list)
    withdrawn: list[str] = field(default_factory=list)
    origins: dict[str, str] = field(default_factory=dict)

    def as_json(self) -> dict[str, Any]:
        """Convert the release to the form that `terrain history --json` prints.

        Returns
        -------
        dict
            The attributes from `number` to `sources`.
        """
        return {key: value for key, value in asdict(self).items() if key not in _INTERNAL_FIELDS}

    def encode(self) -> dict[str, bytes]:
        """Encode the release's two files. The list of sources may be long, so it has its own.

        Returns
        -------
        dict of str to bytes
            The contents of sources.json and release.json, by their paths within the data base.
        """
        record = {"version": HISTORY_VERSION, **vars(self)}
        sources = {key: record.pop(key) for key in ("sources", "origins")}
        return {
            release_file(self.number, name): (json.dumps(document, indent=1) + "\n").encode()
            for name, document in [(SOURCES_NAME, sources), (RECORD_NAME, record)]
        }


def release_file(number: int, name: str) -> str:
    """Return the path, within the data base, of one of the files that record a release."""
    return f"{_RELEASES_FOLDER}/{number}/{name}"


def archive_path_of(sha256: str, name: str) -> str:
    """Return the path, within the data base, at which a file with this checksum is archived."""
    return f"{HISTORY_FOLDER}/files/{sha256[:_KEY_DIGITS]}/{PurePosixPath(name).name}"


def archive_paths(manifest: Manifest) -> dict[str, str]:
    """Return the archive path of each data file and export of a release, by its name.

    A ZONE file must lie beside its index, so the two share a folder named for both checksums.
    """
    names_by_stem: dict[str, list[str]] = {}
    for name in sorted(manifest.files):
        names_by_stem.setdefault(name.split(".")[0], []).append(name)
    groups = [*names_by_stem.values(), *([name] for name in manifest.exports)]
    checksums = manifest.checksums
    paths: dict[str, str] = {}
    for names in groups:
        joined = " ".join(checksums[name] for name in names)
        key = hashlib.sha256(joined.encode()).hexdigest()
        paths |= {name: archive_path_of(key, name) for name in names}
    return paths


def history(database: StrPath, *, with_sources: bool = True) -> list[Release]:
    """List the releases that a data base has kept.

    Parameters
    ----------
    database : str or path-like
        The data base's folder, or its URL. Any `@N` is ignored.
    with_sources : bool, default True
        Whether to read each release's `sources`, which is slow if there are thousands.

    Returns
    -------
    list of Release
        The releases, oldest first. The last is what the folder holds now. The list is empty for
        a data base that has neither a history nor a terrain.json.

    Raises
    ------
    FormatError
        If there is no data base there, or a record is damaged.

    Examples
    --------
    >>> [release.number for release in history("sample/db")]
    [1]
    """
    folder, file, _ = locate(database)
    if file and not DataFile.named(folder.path / file):
        raise _no_database_error(folder.shown(file))
    log = History(folder)
    releases = [log.recorded(number) for number in log.numbers]
    if with_sources:
        releases = [log.with_sources(release) for release in releases]
    is_on_disk = not folder.is_remote and folder.path.is_dir()
    if not (releases or log.current or (is_on_disk and any(data_files_in(folder.path)))):
        raise _no_database_error(folder.shown())
    return [*releases, log.unrecorded] if log.unrecorded else releases


def _no_database_error(path: str) -> FormatError:
    return FormatError("is no data base", "Check the path.", path=path, code="missing-file")


class History:
    """A reader of the history in a data base's folder. It reads each file only when needed."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    @cached_property
    def numbers(self) -> Sequence[int]:
        """The numbers of the recorded releases, in order."""
        if not self.folder.is_remote:
            records = (self.folder.path / _RELEASES_FOLDER).glob(f"[1-9]*/{RECORD_NAME}")
            return sorted(int(p.parent.name) for p in records if p.parent.name.isdecimal())
        match self._read_json(HISTORY_INDEX):
            case None:
                return []
            case {"first": int(first), "last": int(last)} if 0 < first <= last < _MAX_RELEASES:
                return range(first, last + 1)
        raise self.damaged(HISTORY_INDEX)

    @cached_property
    def current_bytes(self) -> bytes | None:
        """The bytes of the folder's own terrain.json, or None if it has none."""
        return self.folder.read(MANIFEST_NAME)

    @cached_property
    def current(self) -> Manifest | None:
        """The folder's own terrain.json, or None if it has none."""
        data = self.current_bytes
        return None if data is None else self.parsed(data)

    @cached_property
    def last(self) -> Release | None:
        """The last recorded release, if there is one."""
        return self.recorded(self.numbers[-1]) if self.numbers else None

    @cached_property
    def unrecorded(self) -> Release | None:
        """A release that stands for the folder's data, if the history has no record of that data.

        This happens when the data was published without a history, as by an older version.
        """
        manifest, last = self.current, self.last
        if not manifest or (last and last.data_sha256 == manifest.data_sha256):
            return None
        made_by = str(manifest.provenance.get("made_by", "convert"))
        report: dict[str, Any] = {}
        if made_by == "build" and not last:
            with suppress(ValueError, TypeError):
                report = dict(json.loads(self.folder.read(BUILD_REPORT) or b"{}"))
        # The data is no newer than its build report says, or than its terrain.json.
        times = [report["built_at"]] if _parse_time(report.get("built_at")) else []
        if not self.folder.is_remote:
            times.append(time_text((self.folder.path / MANIFEST_NAME).stat().st_mtime))
        recipe = {key: value for key, value in manifest.provenance.items() if key != "made_by"}
        return Release(
            number=last.number + 1 if last else 1,
            time=min(times, default=None),
            made_by=str(report.get("made_by", made_by)),
            data_sha256=manifest.data_sha256,
            recipe=recipe or None,
            gate=report.get("gate"),
        )

    def find(self, label: str) -> Release:
        """Find a release by its number, or the one that was current at a time or a day's end."""
        if re.fullmatch(r"[0-9]{1,7}", label):
            found = self._read_record(int(label))
            if not found and self.unrecorded and self.unrecorded.number == int(label):
                found = self.unrecorded
        elif re.match(r"\d{4}-", label) and (moment := _parse_time(label)):
            found = self._current_at(moment)
        else:
            remedy = "After the @, write a number such as 3, or a day such as 2026-03-31."
            raise UsageError(f"{label!r} names no release", remedy, path=self.folder.shown())
        if found:
            return found
        numbers = [*self.numbers, self.unrecorded.number] if self.unrecorded else self.numbers
        available = f"{numbers[0]} to {numbers[-1]}" if numbers else "none"
        wanted = label if label.isdecimal() else f"as early as {label}"
        raise FormatError(
            f"has no release {wanted}; it keeps {available}",
            "`terrain history` lists them.",
            path=self.folder.shown(),
            code="no-release",
        )

    def recorded(self, number: int) -> Release:
        """Read the record of a release, without its sources. A missing record is an error."""
        if release := self._read_record(number):
            return release
        raise self.damaged(release_file(number, RECORD_NAME))

    def with_sources(self, release: Release) -> Release:
        """Return a release with its `sources` and `origins` read in."""
        if not release.manifest_sha256:  # A release with no record has no list of sources.
            return replace(release, sources={}, origins={})
        name = release_file(release.number, SOURCES_NAME)
        match self._read_json(name):
            case {"sources": dict(sources), "origins": dict(origins)}:
                if _are_archive_paths(origins.values()):
                    return replace(release, sources=sources, origins=origins)
        raise self.damaged(name)

    def manifest_bytes(self, release: Release) -> bytes:
        """Read a release's terrain.json, and test its checksum."""
        if not release.manifest_sha256:
            return self.current_bytes or b""
        name = release_file(release.number, MANIFEST_NAME)
        data = self.folder.read(name)
        if data is None or hashlib.sha256(data).hexdigest() != release.manifest_sha256:
            raise self.damaged(name)
        return data

    def manifest(self, release: Release) -> Manifest:
        return self.parsed(self.manifest_bytes(release))

    def parsed(self, data: bytes) -> Manifest:
        """Parse the bytes of one of this data base's terrain.json files."""
        return parse_manifest(data, self.folder.shown(MANIFEST_NAME), self.folder.path)

    def select(self, label: str | None) -> tuple[Release, bytes]:
        """Return a release and its terrain.json. With no label, take what the folder holds now."""
        if label:
            release = self.find(label)
            return release, self.manifest_bytes(release)
        self.folder.refuse_if_changing([MANIFEST_NAME])
        if not (self.current_bytes and (latest := self.unrecorded or self.last)):
            cause, path = f"has no {MANIFEST_NAME}", self.folder.shown()
            raise FormatError(cause, "Check the path.", path=path, code="no-manifest")
        return latest, self.current_bytes

    def copier(self, manifest: Manifest) -> Callable[[str, Path], str]:
        """Make a function `copy(name, target)` that copies a file of this release.

        It returns the path that it copied from, for use in a message.
        """
        archived = archive_paths(manifest)

        def copy(name: str, target: Path) -> str:
            source = self.present_path(name, archived[name])
            self.folder.copy(source, target)
            return self.folder.shown(source)

        return copy

    def present_path(self, name: str, archive_path: str) -> str:
        """Find where a release's file lies now: in the archive, or still where it was published."""
        if self.folder.has(archive_path):
            return archive_path
        if self.is_current(name, archive_path) and self.folder.has(name):
            return name
        raise self.damaged(name if self.is_current(name, archive_path) else archive_path)

    def is_current(self, name: str, archive_path: str) -> bool:
        """Tell whether the current release uses this same version of the file `name`."""
        return self._current_archive_paths.get(name) == archive_path

    def damaged(self, name: str) -> FormatError:
        """Make the error for a file of the history that is missing or damaged."""
        return FormatError(
            "is missing or damaged, and a release needs it",
            "Restore it from a copy.",
            path=self.folder.shown(name),
            code="damaged-history",
        )

    @cached_property
    def _current_archive_paths(self) -> dict[str, str]:
        return archive_paths(self.current) if self.current else {}

    def _current_at(self, moment: datetime) -> Release | None:
        """Find the last release that was published by a given time, by binary search."""

        def published(release: Release) -> datetime:
            return _parse_time(release.time) or datetime.max.replace(tzinfo=UTC)

        count = bisect_right(self.numbers, moment, key=lambda n: published(self.recorded(n)))
        if count == len(self.numbers) and self.unrecorded and published(self.unrecorded) <= moment:
            return self.unrecorded
        return self.recorded(self.numbers[count - 1]) if count else None

    def _read_record(self, number: int) -> Release | None:
        name = release_file(number, RECORD_NAME)
        if (saved := self._read_json(name)) is None:
            return None
        known_keys = {each.name for each in fields(Release)}
        release = Release(**{key: value for key, value in saved.items() if key in known_keys})
        is_valid = (
            release.number == number
            and release.manifest_sha256
            and _parse_time(release.time)
            and isinstance(release.withdrawn, list)
            and isinstance(release.retired, list)
            and _are_archive_paths(release.retired)
        )
        if not is_valid:
            raise self.damaged(name)
        return release

    def _read_json(self, name: str) -> dict[str, Any] | None:
        if (data := self.folder.read(name)) is None:
            return None
        try:
            document = dict(json.loads(data))
            is_newer = document.get("version", 0) > HISTORY_VERSION
        except (ValueError, TypeError, RecursionError):
            raise self.damaged(name) from None
        if is_newer:
            raise newer_format_error(self.folder.shown(name), document["version"], HISTORY_VERSION)
        return document


def time_text(epoch_s: float) -> str:
    """Format seconds since 1970 as an ISO 8601 time in UTC."""
    return datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="seconds")


def _are_archive_paths(names: Any) -> bool:
    """Tell whether names read from a record stay in history/files, since pruning deletes them."""
    return all(isinstance(name, str) and _ARCHIVE_PATH.fullmatch(name) for name in names)


def _parse_time(text: Any) -> datetime | None:
    """Parse an ISO 8601 time, or return None. The default zone is UTC, and a day means its end."""
    with suppress(ValueError, TypeError):
        return datetime.combine(date.fromisoformat(text), time.max, UTC)
    with suppress(ValueError, TypeError):
        moment = datetime.fromisoformat(text)
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None
