"""A conversion's two ends at URLs: a passing copy of its source, and sending what it made."""

import json
import posixpath
import re
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.runtime.network.mirror import Mirror, inside
from pipelines.runtime.network.opening import open_store
from pipelines.runtime.network.store import NoRangesError, NotThereError, RemoteFile
from pipelines.runtime.network.transfers import PassingError, Transfers
from pipelines.runtime.remote import base_name, glob_root, place_of, plain_url, without_secrets
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from terrain_io.pagefile.folders import Folder, locate
from terrain_io.pagefile.journal import JOURNAL, STATE_FOLDER, Journal
from terrain_io.pagefile.manifest import MANIFEST_NAME, is_plain_name
from terrain_io.pagefile.releases import HISTORY_INDEX, History
from terrain_io.raster.names import is_zarr
from terrain_io.support.errors import FormatError, OutputError, TerrainError, each_error, first_few
from terrain_io.support.findings import Finding
from terrain_io.support.paths import TIFF_SUFFIXES, may_be_tiff
from terrain_io.support.writer import same_place, write_atomically

_MAX_MANIFEST_BYTES = 2**26
_FILE_SUFFIX = re.compile(r"\.(tiff?|zip|gz|tar|nc|zarr|dt\d|hgt|vrt|patch)$", re.IGNORECASE)
_TIFF_MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


def is_tiff_at(url: str, workers: Workers | None = None) -> bool:
    """Tell whether a URL names one TIFF: by its suffix, or else by its first bytes."""
    url, name = plain_url(url), base_name(url)
    if name.lower().endswith(TIFF_SUFFIXES):
        return True
    if not may_be_tiff(name) or "*" in url:
        return False
    # After any failure the file is fetched whole, which says what is wrong.
    with (
        closing(open_store(url, Transfers(workers))) as store,
        suppress(TerrainError, PassingError, NoRangesError),
    ):
        file = store.describe(url)
        return file is not None and b"".join(store.read(file, 0, 4)) in _TIFF_MARKS
    return False


@contextmanager
def local_copy(url: str, workers: Workers | None = None) -> Iterator[tuple[Path, list[str]]]:
    """Yield the file or folder at `url` under its own name, and the URL of each file in it.

    Of a data base, or a release of one, only terrain.json and the data files that it lists come.
    """
    with TemporaryDirectory() as scratch:
        name = base_name(url).replace("*", "").strip(".") or "source"
        copy = Path(scratch) / "copy" / name
        copy.parent.mkdir()
        if not (urls := _copy_database(url, copy)):
            (mirrored,) = Mirror(Path(scratch)).fetch([url], workers)
            copy = mirrored.path.rename(
                copy.with_name(mirrored.path.name) if mirrored.is_single else copy
            )
            urls = [file.url for file in mirrored.files.values()]
        shown = without_secrets(url)
        try:
            yield copy, urls
        except TerrainError as failure:
            for error in each_error(failure):
                root = shown if error.path == str(copy) else glob_root(shown).rstrip("/")
                error.path = error.path and error.path.replace(str(copy), root)
            raise


def _copy_database(url: str, target: Path) -> list[str]:
    """Fetch a data base with no listing, and give its files' URLs; none if it is something else."""
    if "*" in url or _FILE_SUFFIX.search(base_name(url)):
        return []
    where = locate(plain_url(url))
    folder, kept = where.folder, History(where.folder)
    if not (where.release or (not where.file and holds_manifest(folder))):
        return []
    data = kept.manifest_bytes(kept.find(where.release)) if where.release else kept.current_bytes
    manifest = kept.parsed(data or b"")
    names = [name for name in manifest.files if name.startswith((where.file or "").upper())]
    write_atomically(target / MANIFEST_NAME, data or b"", durable=False)
    if where.release:
        copy = kept.copier(manifest)
        Transfers().each(lambda name: copy(name, target / name), names)
    else:  # a missing file is for `verify` to report
        Transfers().each(lambda name: folder.has(name) and folder.copy(name, target / name), names)
    folder.refuse_if_changing([MANIFEST_NAME, *names])
    return list(map(folder.shown, [MANIFEST_NAME, *names]))


def holds_manifest(folder: Folder) -> bool:
    """Tell a data base's URL from a file's, below which a server may refuse or answer anything."""
    try:
        return b'"crc-terrain"' in (folder.read(MANIFEST_NAME) or b"")[:200]
    except FormatError:
        return False


@contextmanager
def uploading(
    url: str,
    warnings: list[Finding],
    *,
    overwrite: bool = False,
    inputs: Collection[str] = (),
    workers: Workers | None = None,
    step: StepRunner = run_directly,
) -> Iterator[Path]:
    """Yield a local path for a file or folder, which is sent to `url` if the block ends well."""
    destination = _Destination(plain_url(url), Transfers(workers), {*map(place_of, inputs)})
    with closing(destination.store), TemporaryDirectory() as scratch:
        destination.store.check_destination(destination.url)
        local = Path(scratch) / (base_name(url) or "output")
        yield local
        warnings += step("UPLOAD", lambda: destination.send(local, overwrite))


class _Destination:
    def __init__(self, url: str, transfers: Transfers, inputs: set[str]) -> None:
        self.url, self.store = url, open_store(url, transfers)
        self._transfers, self._inputs = transfers, inputs
        self._has_begun = False  # if so, what a retry finds there is its own

    def send(self, local: Path, overwrite: bool) -> list[Finding]:
        """Send the files, then remove our older ones that they do not replace. Give warnings."""
        self._transfers.resume()
        files = {
            path.relative_to(local).as_posix(): path
            for path in sorted(local.rglob("*"))
            if path.is_file() and STATE_FOLDER not in path.relative_to(local).parts
        }
        targets = {self.store.below(self.url, name): path for name, path in files.items()}
        targets = {self.url: local} if local.is_file() else targets
        there = self._names() if files else []
        gone = self._ours(local, there) - set(files)
        outdated = [self.store.below(self.url, name) for name in gone]
        for url in [*targets, *outdated]:
            if place_of(url) in self._inputs:
                raise same_place(without_secrets(url))
        if (local / MANIFEST_NAME).is_file() and self._file(
            self.store.below(self.url, HISTORY_INDEX)
        ):
            raise OutputError(
                "holds a data base with a history, whose last release an upload would lose",
                "Convert into its folder on a disk and copy that here, or name another URL.",
                path=without_secrets(self.url),
                code="output-exists",
            )
        taken = [*filter(None, self._transfers.each(self._file, list(targets)))]
        if not overwrite and not self._has_begun:
            for url in [*(file.url for file in taken), *outdated]:
                remedy = "Pass --overwrite to replace it."
                raise OutputError(
                    "already exists", remedy, path=without_secrets(url), code="output-exists"
                )
        self._has_begun = True
        last, journal = local / MANIFEST_NAME, self.store.below(self.url, JOURNAL)
        is_replacing = bool(files and (taken or outdated))
        if is_replacing:
            self._put_journal(journal, Journal(list(files), sorted(gone)))
        self._transfers.each(self._put, [job for job in targets.items() if job[1] != last])
        self._transfers.each(self._remove, outdated)  # while the old manifest still lists them
        self._transfers.each(self._put, [job for job in targets.items() if job[1] == last])
        if is_replacing:
            self._put_journal(journal, Journal([], []))
            with suppress(FormatError):  # a server may allow no deletion
                self._remove(journal)
        suffixes = {path.suffix for path in files.values()}
        others = [
            url
            for name in there
            if name not in files and posixpath.splitext(name)[1] in suffixes
            if (url := self.store.below(self.url, name)) not in outdated
        ]
        fate = "not from this conversion, and left untouched"
        return (
            [
                Finding.warning(
                    "leftover-file", fate, path=first_few(map(without_secrets, others), 1)
                )
            ]
            if others
            else []
        )

    def _ours(self, local: Path, there: list[str]) -> set[str]:
        """Name the files of the data base or Zarr store that the new one replaces."""
        if local.is_dir() and is_zarr(local):
            return _zarr_names(there, self.url)
        manifest = self.store.below(self.url, MANIFEST_NAME)
        if not (local / MANIFEST_NAME).is_file() or not (file := self._file(manifest)):
            return set()
        with suppress(ValueError, KeyError, TypeError):
            if (file.size_bytes or 0) < _MAX_MANIFEST_BYTES:
                text = self._transfers.retrying(
                    manifest, lambda: b"".join(self.store.read(file, 0, None))
                )
                return set(filter(is_plain_name, json.loads(text)["files"]))
        return set()

    def _names(self) -> list[str]:
        """List what is there already, as far as the store will tell."""
        try:
            listing = self.store.listing(self.store.below(self.url, ""), lambda name: False)
        except (FormatError, OSError):
            self._transfers.resume()
            return []
        return [] if listing.is_single else [name for name in listing.files if name != JOURNAL]

    def _file(self, url: str) -> RemoteFile | None:
        try:
            return self.store.describe(url)
        except NotThereError:
            return None

    def _put(self, job: tuple[str, Path]) -> None:
        url, path = job
        self._transfers.retrying(url, partial(self.store.put, path, url))

    def _put_journal(self, url: str, journal: Journal) -> None:
        """Tell readers, as a commit on a disk does, which files may be old or new."""
        with TemporaryDirectory() as scratch:
            Path(scratch, "journal").write_text(journal.encode())
            self._put((url, Path(scratch, "journal")))

    def _remove(self, url: str) -> None:
        self._transfers.retrying(url, partial(self.store.remove, url))


def _zarr_names(names: list[str], url: str) -> set[str]:
    """Choose a store's own files as a local conversion does, from an empty likeness of it."""
    from terrain_io.exchange.cf import zarr_files

    with TemporaryDirectory() as scratch:
        for name in names:
            path = Path(scratch) / inside(name, url)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        return set(zarr_files(Path(scratch)))
