"""The releases of a data base: what is recorded of each, and where its files lie.

A release's files stay where they were published until a later one replaces them. They are then
kept in history/files, under their checksums, so an old release is as quick to find as a new one.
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
from terrain_io.support.errors import FormatError, StrPath, UsageError

HISTORY_VERSION = 1
HISTORY_FOLDER = "history"
HISTORY_INDEX = f"{HISTORY_FOLDER}/terrain-history.json"  # for readers that cannot list a folder
RECORD_NAME, SOURCES_NAME = "release.json", "sources.json"
BUILD_REPORT = "report/terrain-build.json"

_RELEASES_FOLDER = f"{HISTORY_FOLDER}/releases"
_KEY_LENGTH = 32  # of a checksum's 64 digits, since Windows allows a path only 260 characters
_KEPT_NAME = re.compile(rf"{HISTORY_FOLDER}/files/[0-9a-f]{{{_KEY_LENGTH}}}/(?!\.\.?$)[^/\\:\0]+")
_MOST_RELEASES = 10**6
_BOOKKEEPING = "manifest_sha256", "retired", "withdrawn", "origins"


@dataclass(frozen=True)
class Release:
    """One release of a data base, from `history`.

    Attributes
    ----------
    number : int
        Counted from 1.
    time : str or None
        When it was published, in UTC, as "2026-03-31T02:00:07+00:00". None if that is unknown.
    made_by : str
        "build", "convert", "reindex", "rollback" or "update".
    program_version : str or None
        The version of crc-terrain that published it. None if that one kept no history.
    data_sha256 : str
        Equal for two releases with the same data files, exports, datum and height offset.
    recipe, gate : dict or None
        The recipe's tables, without secrets, and the verdict of its gate.
    changes : dict
        The names of the files `written` and `removed`, and a build's counts of changed nodes.
    reason, restores : str, and int or None
        Why a rollback was made, and the number of the release that it published again.
    sources : dict
        The SHA-256 of each source file, by its path. It is None for a file that was read in part
        from a server.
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
    manifest_sha256: str = ""  # empty until it is recorded
    retired: list[str] = field(default_factory=list)  # kept files that it was the first not to use
    withdrawn: list[str] = field(default_factory=list)  # the checksums that rollbacks withdrew
    origins: dict[str, str] = field(default_factory=dict)  # each data file's kept map of sources

    def as_json(self) -> dict[str, Any]:
        """Give it as `terrain history --json` does."""
        return {key: value for key, value in asdict(self).items() if key not in _BOOKKEEPING}

    def encode(self) -> dict[str, bytes]:
        """Make its two files. The list of sources, which may be long, lies apart."""
        record = {"version": HISTORY_VERSION, **vars(self)}
        sources = {key: record.pop(key) for key in ("sources", "origins")}
        return {
            release_file(self.number, name): (json.dumps(document, indent=1) + "\n").encode()
            for name, document in [(SOURCES_NAME, sources), (RECORD_NAME, record)]
        }


def release_file(number: int, name: str) -> str:
    return f"{_RELEASES_FOLDER}/{number}/{name}"


def kept_file(sha256: str, name: str) -> str:
    return f"{HISTORY_FOLDER}/files/{sha256[:_KEY_LENGTH]}/{PurePosixPath(name).name}"


def kept_files(manifest: Manifest) -> dict[str, str]:
    """Name where each file of a release is kept. A ZONE file and its index share a folder."""
    groups: dict[str, list[str]] = {}
    for name in sorted(manifest.files):
        groups.setdefault(name.split(".")[0], []).append(name)
    checksums, kept = manifest.checksums, dict[str, str]()
    for names in [*groups.values(), *([name] for name in manifest.exports)]:
        joined = " ".join(checksums[name] for name in names)
        key = hashlib.sha256(joined.encode()).hexdigest()
        kept |= {name: kept_file(key, name) for name in names}
    return kept


def history(database: StrPath, *, with_sources: bool = True) -> list[Release]:
    """List the releases that a data base has kept.

    Parameters
    ----------
    database : path or URL
        The data base's folder. Any `@N` is ignored.
    with_sources : bool
        Whether to read each release's `sources`, which is slow if there are thousands.

    Returns
    -------
    list of Release
        The oldest first. The last is what the folder holds now. With no terrain.json there is none.

    Raises
    ------
    FormatError
        If there is no data base there, or a record is damaged.

    Examples
    --------
    >>> history("sample/db").pop().number
    1
    """
    where = locate(database)
    if where.file and not DataFile.named(where.folder.path / where.file):
        path = where.folder.shown(where.file)
        raise FormatError("is no data base", "Check the path.", path=path, code="missing-file")
    kept = History(where.folder)
    releases = list(map(kept.recorded, kept.numbers))
    releases = [kept.with_sources(each) if with_sources else each for each in releases]
    if not (releases or kept.current):
        from_disk = kept.folder.path
        if kept.folder.is_remote or not (from_disk.is_dir() and any(data_files_in(from_disk))):
            remedy = "Check the path."
            raise FormatError(
                "is no data base", remedy, path=kept.folder.shown(), code="missing-file"
            )
    return releases + list(filter(None, [kept.unrecorded]))


class History:
    """The history in a folder, which is read only as far as it is needed."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder

    @cached_property
    def numbers(self) -> Sequence[int]:
        """The numbers of the recorded releases, in order."""
        if not self.folder.is_remote:
            records = (self.folder.path / _RELEASES_FOLDER).glob(f"[1-9]*/{RECORD_NAME}")
            return sorted(int(p.parent.name) for p in records if p.parent.name.isdecimal())
        match self._document(HISTORY_INDEX):
            case None:
                return []
            case {"first": int(first), "last": int(last)} if 0 < first <= last < _MOST_RELEASES:
                return range(first, last + 1)
        raise self.damaged(HISTORY_INDEX)

    @cached_property
    def current_bytes(self) -> bytes | None:
        return self.folder.read(MANIFEST_NAME)

    @cached_property
    def current(self) -> Manifest | None:
        """The folder's own terrain.json."""
        data = self.current_bytes
        return None if data is None else self.parsed(data)

    @cached_property
    def last(self) -> Release | None:
        return self.recorded(self.numbers[-1]) if self.numbers else None

    @cached_property
    def unrecorded(self) -> Release | None:
        """What is known of the folder's data, if that was published with no record."""
        manifest, last = self.current, self.last
        if not manifest or (last and last.data_sha256 == manifest.data_sha256):
            return None
        made_by, report = str(manifest.provenance.get("made_by", "convert")), {}
        with suppress(ValueError, TypeError):
            report = dict(json.loads(self.folder.read(BUILD_REPORT) or b"{}"))
        report = report if made_by == "build" and not last else {}
        times = [report["built_at"]] if _moment(report.get("built_at")) else []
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
            found = self._record(int(label))
            if not found and self.unrecorded and self.unrecorded.number == int(label):
                found = self.unrecorded
        elif re.match(r"\d{4}-", label) and (moment := _moment(label)):
            found = self._current_at(moment)
        else:
            remedy = "After the @, write a number such as 3, or a day such as 2026-03-31."
            raise UsageError(f"{label!r} names no release", remedy, path=self.folder.shown())
        if found:
            return found
        numbers = [*self.numbers, *([self.unrecorded.number] if self.unrecorded else [])]
        kept = f"keeps {numbers[0]} to {numbers[-1]}" if numbers else "keeps none"
        raise FormatError(
            f"has no release {label if label.isdecimal() else f'as early as {label}'}; it {kept}",
            "`terrain history` lists them.",
            path=self.folder.shown(),
            code="no-release",
        )

    def recorded(self, number: int) -> Release:
        if release := self._record(number):
            return release
        raise self.damaged(release_file(number, RECORD_NAME))

    def with_sources(self, release: Release) -> Release:
        name = release_file(release.number, SOURCES_NAME)
        match self._document(name) if release.manifest_sha256 else {"sources": {}, "origins": {}}:
            case {"sources": dict(sources), "origins": dict(origins)} if _are_kept(
                origins.values()
            ):
                return replace(release, sources=sources, origins=origins)
        raise self.damaged(name)

    def manifest_bytes(self, release: Release) -> bytes:
        if not release.manifest_sha256:
            return self.current_bytes or b""
        data = self.folder.read(name := release_file(release.number, MANIFEST_NAME))
        if data is None or hashlib.sha256(data).hexdigest() != release.manifest_sha256:
            raise self.damaged(name)
        return data

    def manifest(self, release: Release) -> Manifest:
        return self.parsed(self.manifest_bytes(release))

    def parsed(self, data: bytes) -> Manifest:
        return parse_manifest(data, self.folder.shown(MANIFEST_NAME), self.folder.path)

    def chosen(self, label: str | None) -> tuple[Release, bytes]:
        """Find a release and its terrain.json; with no label, what the folder holds now."""
        if label:
            return (release := self.find(label)), self.manifest_bytes(release)
        self.folder.refuse_if_changing([MANIFEST_NAME])
        if not (self.current_bytes and (latest := self.unrecorded or self.last)):
            cause, path = f"has no {MANIFEST_NAME}", self.folder.shown()
            raise FormatError(cause, "Check the path.", path=path, code="no-manifest")
        return latest, self.current_bytes

    def copier(self, manifest: Manifest) -> Callable[[str, Path], str]:
        """Make a function that copies a file of this release, and says where it lay."""
        places = kept_files(manifest)

        def copy(name: str, target: Path) -> str:
            self.folder.copy(place := self.place(name, places[name]), target)
            return self.folder.shown(place)

        return copy

    def place(self, name: str, kept: str) -> str:
        """Find where a release's file lies now, given the name that `kept_files` has for it."""
        if self.folder.has(kept):
            return kept
        if self.is_current(name, kept) and self.folder.has(name):
            return name
        raise self.damaged(name if self.is_current(name, kept) else kept)

    def is_current(self, name: str, kept: str) -> bool:
        return self._current_places.get(name) == kept

    def damaged(self, name: str) -> FormatError:
        return FormatError(
            "is missing or damaged, and a release needs it",
            "Restore it from a copy.",
            path=self.folder.shown(name),
            code="damaged-history",
        )

    @cached_property
    def _current_places(self) -> dict[str, str]:
        return kept_files(self.current) if self.current else {}

    def _current_at(self, moment: datetime) -> Release | None:
        def published(release: Release) -> datetime:
            return _moment(release.time) or datetime.max.replace(tzinfo=UTC)

        count = bisect_right(self.numbers, moment, key=lambda n: published(self.recorded(n)))
        if count == len(self.numbers) and self.unrecorded and published(self.unrecorded) <= moment:
            return self.unrecorded
        return self.recorded(self.numbers[count - 1]) if count else None

    def _record(self, number: int) -> Release | None:
        if (saved := self._document(name := release_file(number, RECORD_NAME))) is None:
            return None
        release = Release(**{f.name: saved[f.name] for f in fields(Release) if f.name in saved})
        is_whole = release.number == number and release.manifest_sha256 and _moment(release.time)
        lists = release.retired, release.withdrawn
        if not (
            is_whole and all(type(each) is list for each in lists) and _are_kept(release.retired)
        ):
            raise self.damaged(name)
        return release

    def _document(self, name: str) -> dict[str, Any] | None:
        if (data := self.folder.read(name)) is None:
            return None
        try:
            document = dict(json.loads(data))
            is_newer = document.get("version", 0) > HISTORY_VERSION
        except (ValueError, TypeError, RecursionError):
            raise self.damaged(name) from None
        if is_newer:
            cause = (
                f"has format version {document['version']}, past this program's {HISTORY_VERSION}"
            )
            path = self.folder.shown(name)
            raise FormatError(cause, "Upgrade crc-terrain.", path=path, code="newer-format")
        return document


def time_text(epoch_s: float) -> str:
    return datetime.fromtimestamp(epoch_s, UTC).isoformat(timespec="seconds")


def _are_kept(names: Any) -> bool:
    """Tell whether names read from a record stay in history/files, since pruning deletes them."""
    return all(isinstance(name, str) and _KEPT_NAME.fullmatch(name) for name in names)


def _moment(text: Any) -> datetime | None:
    """Read a time, which is UTC unless it says otherwise. A day stands for its end."""
    with suppress(ValueError, TypeError):
        return datetime.combine(date.fromisoformat(text), time.max, UTC)
    with suppress(ValueError, TypeError):
        moment = datetime.fromisoformat(text)
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return None
