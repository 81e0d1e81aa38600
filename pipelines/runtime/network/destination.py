"""Uploading a local file or folder to a URL, with the guards that a local output has."""

import json
import posixpath
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.runtime.network.mirror import safe_relative_path
from pipelines.runtime.network.opening import open_store
from pipelines.runtime.network.store import NotFoundError, RemoteFile
from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import canonical_url, without_secrets
from terrain_io.pagefile.journal import JOURNAL, STATE_FOLDER, Journal
from terrain_io.pagefile.manifest import MANIFEST_NAME, is_plain_name
from terrain_io.pagefile.releases import HISTORY_INDEX
from terrain_io.raster.names import is_zarr
from terrain_io.support.errors import FormatError, OutputError, first_few
from terrain_io.support.findings import Finding
from terrain_io.support.writer import same_place

_MAX_MANIFEST_BYTES = 64 * 2**20


class Destination:
    """The URL to upload to. It never replaces one of `inputs`, which are canonical URLs."""

    def __init__(self, url: str, transfers: Transfers, inputs: set[str]) -> None:
        self.url, self.store = url, open_store(url, transfers)
        self._transfers, self._inputs = transfers, inputs
        self._has_begun = False  # Once true, the files that a retry finds there are its own.

    def send(self, local: Path, overwrite: bool) -> list[Finding]:
        """Upload the files, remove our older ones that they do not replace, and return warnings."""
        self._transfers.clear_failure()
        files = {
            path.relative_to(local).as_posix(): path
            for path in sorted(local.rglob("*"))
            if path.is_file() and STATE_FOLDER not in path.relative_to(local).parts
        }
        if local.is_file():
            uploads = {self.url: local}
        else:
            uploads = {self._url_of(name): path for name, path in files.items()}
        existing_names = self._list_names() if files else []
        obsolete_names = self._earlier_output(local, existing_names) - set(files)
        obsolete_urls = [self._url_of(name) for name in obsolete_names]

        self._refuse_data_loss(local, [*uploads, *obsolete_urls])
        existing_files = self._transfers.map(self._describe, list(uploads))
        affected_urls = [file.url for file in existing_files if file] + obsolete_urls
        if affected_urls and not overwrite and not self._has_begun:
            remedy, shown = "Pass --overwrite to replace it.", without_secrets(affected_urls[0])
            raise OutputError("already exists", remedy, path=shown, code="output-exists")

        self._has_begun = True
        needs_journal = bool(files and affected_urls)
        if needs_journal:
            self._put_journal(Journal(list(files), sorted(obsolete_names)))
        # The manifest goes last, so that the old one lists the obsolete files until they are gone.
        manifest = local / MANIFEST_NAME
        self._transfers.map(self._put, [job for job in uploads.items() if job[1] != manifest])
        self._transfers.map(self._remove, obsolete_urls)
        self._transfers.map(self._put, [job for job in uploads.items() if job[1] == manifest])
        if needs_journal:
            self._put_journal(Journal([], []))
            with suppress(FormatError):  # A server may forbid deletion, so it was emptied first.
                self._remove(self._url_of(JOURNAL))

        suffixes = {path.suffix for path in files.values()}
        our_names = {*files, *obsolete_names}
        others = [name for name in existing_names if name not in our_names]
        return self._warn_of_leftovers(others, suffixes)

    def _refuse_data_loss(self, local: Path, urls: list[str]) -> None:
        """Refuse to replace an input, or a data base that has a history."""
        for url in urls:
            if canonical_url(url) in self._inputs:
                raise same_place(without_secrets(url))
        if (local / MANIFEST_NAME).is_file() and self._describe(self._url_of(HISTORY_INDEX)):
            raise OutputError(
                "holds a data base with a history, whose last release an upload would lose",
                "Convert into its folder on a disk and copy that here, or name another URL.",
                path=without_secrets(self.url),
                code="output-exists",
            )

    def _warn_of_leftovers(self, names: list[str], suffixes: set[str]) -> list[Finding]:
        """Warn of other files that have the suffix of ours, and so might be taken for ours."""
        urls = [self._url_of(name) for name in names if posixpath.splitext(name)[1] in suffixes]
        if not urls:
            return []
        cause = "not from this conversion, and left untouched"
        shown = first_few(map(without_secrets, urls), 1)
        return [Finding.warning("leftover-file", cause, path=shown)]

    def _earlier_output(self, local: Path, existing_names: list[str]) -> set[str]:
        """Name the files of the data base or Zarr store that the new one replaces."""
        if local.is_dir() and is_zarr(local):
            return _zarr_names(existing_names, self.url)
        if not (local / MANIFEST_NAME).is_file():
            return set()
        file = self._describe(self._url_of(MANIFEST_NAME))
        if file and (file.size_bytes or 0) < _MAX_MANIFEST_BYTES:
            with suppress(ValueError, KeyError, TypeError):
                text = self._transfers.retrying(
                    file.url, lambda: b"".join(self.store.read(file, 0, None))
                )
                return set(filter(is_plain_name, json.loads(text)["files"]))
        return set()

    def _list_names(self) -> list[str]:
        """List the files that are there already, or none if the store cannot be listed."""
        try:
            listing = self.store.listing(self._url_of(""), lambda name: False)
        except (FormatError, OSError):
            self._transfers.clear_failure()
            return []
        return [] if listing.is_single else [name for name in listing.files if name != JOURNAL]

    def _url_of(self, name: str) -> str:
        return self.store.child_url(self.url, name)

    def _describe(self, url: str) -> RemoteFile | None:
        try:
            return self.store.describe(url)
        except NotFoundError:
            return None

    def _put(self, job: tuple[str, Path]) -> None:
        url, path = job
        self._transfers.retrying(url, partial(self.store.put, path, url))

    def _put_journal(self, journal: Journal) -> None:
        """Tell readers, as a commit on a disk does, which files may be old or new."""
        with TemporaryDirectory() as scratch:
            path = Path(scratch, "journal")
            path.write_text(journal.encode())
            self._put((self._url_of(JOURNAL), path))

    def _remove(self, url: str) -> None:
        self._transfers.retrying(url, partial(self.store.remove, url))


def _zarr_names(names: list[str], url: str) -> set[str]:
    """Pick a Zarr store's own files, by applying the local rule to empty files of these names."""
    from terrain_io.exchange.cf import zarr_files

    with TemporaryDirectory() as scratch:
        for name in names:
            path = Path(scratch) / safe_relative_path(name, url)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        return set(zarr_files(Path(scratch)))
