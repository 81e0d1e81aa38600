"""A conversion's two ends at URLs: a passing copy of its source, and sending what it made."""

import json
import posixpath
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
from terrain_io.pagefile.journal import STATE_FOLDER
from terrain_io.pagefile.manifest import MANIFEST_NAME, is_plain_name
from terrain_io.raster.names import is_zarr
from terrain_io.support.errors import FormatError, OutputError, TerrainError, each_error, first_few
from terrain_io.support.findings import Finding
from terrain_io.support.paths import TIFF_SUFFIXES, may_be_tiff
from terrain_io.support.writer import same_place

_MAX_MANIFEST_BYTES = 2**26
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
    """Yield the file or folder at `url` under its own name, and the URL of each file in it."""
    with TemporaryDirectory() as scratch:
        (mirrored,) = Mirror(Path(scratch)).fetch([url], workers)
        name = mirrored.path.name if mirrored.is_single else base_name(url).replace("*", "")
        (Path(scratch) / "copy").mkdir()
        copy = mirrored.path.rename(Path(scratch) / "copy" / (name.strip(".") or "source"))
        shown = without_secrets(url)
        try:
            yield copy, [file.url for file in mirrored.files.values()]
        except TerrainError as failure:
            for error in each_error(failure):
                root = shown if error.path == str(copy) else glob_root(shown).rstrip("/")
                error.path = error.path and error.path.replace(str(copy), root)
            raise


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
        outdated = [self.store.below(self.url, n) for n in self._ours(local, there) - set(files)]
        for url in [*targets, *outdated]:
            if place_of(url) in self._inputs:
                raise same_place(without_secrets(url))
        if not overwrite and not self._has_begun:
            taken = [*filter(None, self._transfers.each(self._file, list(targets)))]
            for url in [*(file.url for file in taken), *outdated]:
                remedy = "Pass --overwrite to replace it."
                raise OutputError(
                    "already exists", remedy, path=without_secrets(url), code="output-exists"
                )
        self._has_begun = True
        last = local / MANIFEST_NAME
        self._transfers.each(self._put, [job for job in targets.items() if job[1] != last])
        self._transfers.each(self._remove, outdated)  # while the old manifest still lists them
        self._transfers.each(self._put, [job for job in targets.items() if job[1] == last])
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
        return [] if listing.is_single else list(listing.files)

    def _file(self, url: str) -> RemoteFile | None:
        try:
            return self.store.describe(url)
        except NotThereError:
            return None

    def _put(self, job: tuple[str, Path]) -> None:
        url, path = job
        self._transfers.retrying(url, partial(self.store.put, path, url))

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
