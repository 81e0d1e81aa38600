"""Local copies of remote files, fetched again only when those change."""

import json
import posixpath
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple, TypeAlias
from urllib.parse import unquote

from pipelines.runtime.ledger import Ledger, digest_bytes
from pipelines.runtime.network.downloads import download
from pipelines.runtime.network.opening import open_store
from pipelines.runtime.network.ranges import fetch_spans, make_stand_in, parts_are_intact
from pipelines.runtime.network.store import (
    NotFoundError,
    RemoteFile,
    RemoteListing,
    Store,
    UrlFilter,
    VersionMismatchError,
    changed_error,
)
from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import (
    MIRROR_FOLDER,
    is_web,
    plain_url,
    prepare_copy_folder,
    url_key,
    without_secrets,
)
from pipelines.runtime.workers import Workers
from terrain_io.raster.stand_in import (
    PARTS_PREFIX,
    TABLE_NAME,
    StandIn,
    missing_spans,
    read_stand_in,
)
from terrain_io.support.errors import FormatError
from terrain_io.support.paths import may_be_tiff
from terrain_io.support.writer import remove, write_atomically

# This is an overview level, or None for the full image, and the (rows, columns) wanted of it.
PostBoxes: TypeAlias = tuple[int | None, Sequence[tuple[slice, slice]]]

_TIFF = re.compile(r"\.g?tiff?$", re.IGNORECASE)
_SIDECAR = re.compile(r"\.(tfw|tiff?w|wld|prj|tab|aux|aux\.xml|ovr|rrd|msk)$", re.IGNORECASE)
_VERSION_ATTEMPTS = 2  # A lagging proxy may answer the first request with an old version.
_MAX_WHOLE_FILE_BYTES = 2**16  # Parts of so small a file would only cost more requests.


class Mirrored(NamedTuple):
    """The copy of one URL: a single file at `path`, or a folder there with the wanted `files`."""

    path: Path
    files: dict[Path, RemoteFile]
    is_single: bool


@dataclass(frozen=True)
class _Copy:
    """A remote file and its local `path`, within the `url_folder` of the URL that listed it."""

    file: RemoteFile
    path: Path
    url_folder: Path
    by_range: bool

    @property
    def version(self) -> str:
        """A digest that names this version of this file."""
        return _digest(
            self.url_folder.name, self.record_path.name, self.file.version, self.file.size_bytes
        )

    @property
    def record_path(self) -> Path:
        """The file that records which version the copy is, and the copy's digest."""
        return (
            self.url_folder / "notes" / _digest(self.path.relative_to(self.url_folder).as_posix())
        )


class Mirror:
    """The local copies under one cache folder.

    A mirror serves one run, and a remote file that changes during that run is an error.
    """

    def __init__(self, cache: Path, ledger: Ledger | None = None) -> None:
        self.folder = cache / MIRROR_FOLDER
        self.homes: set[Path] = set()  # Each URL that was asked for has one folder.
        self._ledger = ledger or Ledger()
        self._transfers = Transfers()
        self._stores: dict[str, Store] = {}
        self._single_file_listings: dict[str, RemoteListing] = {}
        self._checked_files: dict[Path, RemoteFile] = {}

    def fetch(
        self,
        urls: Sequence[str],
        workers: Workers | None = None,
        *,
        by_range: bool = False,
        wanted: UrlFilter | None = None,
    ) -> list[Mirrored]:
        """Bring the copies of files, folders and globs up to date.

        With `by_range`, only the header of a large TIFF is fetched, until `fetch_posts` is called.
        """
        urls = list(map(plain_url, urls))
        with self._connected(workers) as transfers:
            for url in urls:
                self._store(url)  # Stores are opened here, so that threads do not race to do it.
            listings = transfers.map(lambda url: self._list(url, wanted), urls)
            results = []
            copies: dict[Path, _Copy] = {}
            for url, listing in zip(urls, listings, strict=True):
                mirrored, url_copies = self._plan_copies(url, listing, by_range)
                results.append(mirrored)
                copies |= {copy.path: copy for copy in url_copies}
            outdated = [copy for copy in copies.values() if not self._is_current(copy)]
            transfers.add_expected(sum(c.file.size_bytes or 0 for c in outdated if not c.by_range))
            transfers.map(self._update, outdated)
        return results

    def existing(self, urls: Sequence[str], workers: Workers | None = None) -> list[str]:
        """Return the URLs that exist. Any answer but "not found" is an error."""

        def exists(url: str) -> bool:
            try:
                return bool(self._list(plain_url(url), None))
            except NotFoundError:
                return False

        with self._connected(workers) as transfers:
            verdicts = transfers.map(exists, urls)
        return [url for url, is_found in zip(urls, verdicts, strict=True) if is_found]

    def versions(self, urls: Sequence[str], workers: Workers | None = None) -> list[str]:
        """Return each URL's version without fetching it, or "" if its server gives none."""

        def version(url: str) -> str:
            try:
                files = self._list(plain_url(url), None).files.values()
            except NotFoundError:
                return "missing"
            known_versions = [
                (file.version, file.size_bytes) for file in files if file and file.version
            ]
            return _digest(known_versions) if len(known_versions) == len(files) else ""

        with self._connected(workers) as transfers:
            return list(transfers.map(version, urls))

    def fetch_posts(self, jobs: Mapping[str, PostBoxes], workers: Workers | None = None) -> None:
        """Fetch the tiles that hold these posts of each stand-in. Other paths are ignored."""
        missing = {}
        for name, (level, boxes) in jobs.items():
            path = Path(name)
            stand_in = read_stand_in(path) if path in self._checked_files else None
            if stand_in and len(spans := missing_spans(path, level, boxes)):
                missing[stand_in.parts_folder(path)] = self._checked_files[path], spans
        with self._connected(workers) as transfers:
            fetch_spans(missing, transfers)

    @contextmanager
    def _connected(self, workers: Workers | None) -> Iterator[Transfers]:
        """Start a new group of transfers, and close the stores' connections after the block."""
        self._transfers = Transfers(workers)
        for store in self._stores.values():
            store.transfers = self._transfers
        try:
            yield self._transfers
        finally:
            for store in self._stores.values():
                store.close()

    def _store(self, url: str) -> Store:
        """Return the one store for all web servers, or that of a URL's bucket or chain."""
        if is_web(url):
            key = "web"
        elif "::" in url:
            key = url
        else:
            key = "/".join(url.split("/")[:3])
        if key not in self._stores:
            self._stores.setdefault(key, open_store(url, self._transfers))
        return self._stores[key]

    def _list(self, url: str, wanted: UrlFilter | None) -> RemoteListing:
        if url in self._single_file_listings and (not wanted or wanted(without_secrets(url))):
            return self._single_file_listings[url]
        listing = _list_with_sidecars(self._store(url), url, wanted or (lambda name: True))
        if not listing.files:
            raise FormatError(
                "holds no file",
                "Check the address.",
                path=without_secrets(url),
                code="empty-source",
            )
        if wanted and _has_vrt(listing.files) and not all(listing.files.values()):
            return self._list(url, None)  # A VRT needs all its members, wanted or not.
        if listing.is_single and all(listing.files.values()):
            self._single_file_listings[url] = listing
        return listing

    def _plan_copies(
        self, url: str, listing: RemoteListing, by_range: bool
    ) -> tuple[Mirrored, list[_Copy]]:
        """Give each listed file a local path, and delete the copies of those that are gone."""
        is_tiff = may_be_tiff if listing.is_single else _TIFF.search
        tiffs = set(filter(is_tiff, listing.files)) if by_range else set()
        url_folder = self.folder / _digest(url_key(url), "by range" if tiffs else "whole")
        folder = prepare_copy_folder(url_folder, url, is_single=listing.is_single)
        self.homes.add(url_folder)
        paths = {name: folder / safe_relative_path(name, url) for name in listing.files}
        standalone = _standalone_tiffs(tiffs, listing.files)
        copies = [
            _Copy(file, paths[name], url_folder, name in standalone and _suits_range_reads(file))
            for name, file in listing.files.items()
            if file
        ]
        if not listing.is_single:
            _remove_all_but(folder, set(paths.values()))
        path = next(iter(paths.values())) if listing.is_single else folder
        return Mirrored(path, {c.path: c.file for c in copies}, listing.is_single), copies

    def _is_current(self, copy: _Copy) -> bool:
        """Tell whether a copy is undamaged, and of the version that the server now has."""
        if earlier := self._checked_files.get(copy.path):
            is_other_version = earlier.version and earlier.version != copy.file.version
            if is_other_version or earlier.size_bytes != copy.file.size_bytes:
                raise changed_error(copy.file.url)
            return True
        stand_in = read_stand_in(copy.path)
        parts = stand_in.parts_folder(copy.path) if stand_in else None
        try:
            is_same = copy.record_path.read_bytes() == self._encode_record(copy, parts)
        except OSError:
            return False
        if is_same and parts:
            is_same = copy.by_range and parts_are_intact(parts, self._ledger)
        is_current = is_same and bool(copy.file.version)
        if is_current:
            self._checked_files[copy.path] = copy.file
        return is_current

    def _update(self, copy: _Copy) -> None:
        _remove_parts(copy.path)
        for stale in (copy.record_path, copy.path):
            remove(stale)
        parts = _fetch_header(copy) if copy.by_range else None
        if not parts:
            if copy.by_range:  # `fetch` did not expect to download all of this file.
                self._transfers.add_expected(copy.file.size_bytes or 0)
            copy = _fetch_whole(copy)
        write_atomically(copy.record_path, self._encode_record(copy, parts), durable=False)
        self._checked_files[copy.path] = copy.file

    def _encode_record(self, copy: _Copy, parts: Path | None) -> bytes:
        """Describe a copy as it is now: its version, and the digests of the files made with it."""
        files = [copy.path, parts / TABLE_NAME] if parts else [copy.path]
        return json.dumps([copy.version, *map(self._ledger.digest_output, files)]).encode()


def _fetch_whole(copy: _Copy) -> _Copy:
    """Download a file, and return its copy with the version that may be recorded for it.

    If the server keeps sending another version than it described, the copy is given no version. It
    then comes from one response, so it mixes nothing, and the next run fetches it again.
    """

    def fetch(copy: _Copy) -> _Copy:
        partial = copy.record_path.with_suffix(f".{copy.version}")
        for older in copy.record_path.parent.glob(f"{copy.record_path.name}.*"):
            if not older.name.startswith(partial.name):
                remove(older)
        download(copy.file, copy.path, partial)
        return copy

    for _ in range(_VERSION_ATTEMPTS):
        with suppress(VersionMismatchError):
            return fetch(copy)
    return fetch(replace(copy, file=replace(copy.file, version="")))


def _list_with_sidecars(store: Store, url: str, wanted: UrlFilter) -> RemoteListing:
    """List a URL. A glob of TIFFs also gives their sidecars, which on a disk GDAL would find."""
    address, mark, query = url.partition("?")
    pattern = unquote(address.rpartition("/")[2])
    if "*" not in address or not _TIFF.search(pattern):
        return store.listing(url, wanted)

    def is_match(name: str) -> bool:
        return fnmatchcase(unquote(name.partition("?")[0].rpartition("/")[2]), pattern)

    files = store.listing(
        _TIFF.sub(".*", address) + mark + query,
        lambda name: bool(is_match(name) or _SIDECAR.search(name)) and wanted(name),
    ).files
    stems = {_folder_and_stem(name) for name in files if is_match(name)}
    selected = [
        n for n in files if is_match(n) or (_SIDECAR.search(n) and _folder_and_stem(n) in stems)
    ]
    return RemoteListing({name: files[name] for name in selected}, is_single=False)


def _folder_and_stem(name: str) -> tuple[str, str]:
    folder, file_name = posixpath.split(name.lower())
    return folder, file_name.split(".")[0]


def _fetch_header(copy: _Copy) -> Path | None:
    """Make a stand-in and return its folder of parts, or None if the file must come whole."""
    stand_in = StandIn(copy.file.safe_url, copy.file.size_bytes or 0, copy.version)
    is_made = make_stand_in(copy.file, copy.path, stand_in)
    return stand_in.parts_folder(copy.path) if is_made else None


def _digest(*parts: object) -> str:
    return digest_bytes(json.dumps(parts).encode())[:20]


def _suits_range_reads(file: RemoteFile) -> bool:
    """Tell whether to read by range. With no version, a change between two reads would not show."""
    return bool(file.version) and (file.size_bytes or 0) > _MAX_WHOLE_FILE_BYTES


def _has_vrt(names: Collection[str]) -> bool:
    return len(names) > 1 and any(name.lower().endswith(".vrt") for name in names)


def _standalone_tiffs(tiffs: set[str], names: Collection[str]) -> set[str]:
    """Find the TIFFs that GDAL reads by themselves: with no sidecar, and not through a VRT."""
    with_sidecars = {_folder_and_stem(name) for name in names if _SIDECAR.search(name)}
    standalone = {name for name in tiffs if _folder_and_stem(name) not in with_sidecars}
    return set() if _has_vrt(names) else standalone


def safe_relative_path(name: str, url: str) -> Path:
    """Turn a name that a server lists into a relative path, and refuse one that escapes."""
    if ".." in name.replace("\\", "/").split("/") or Path(name).anchor or "\0" in name:
        raise FormatError(
            f"lists {name!r}, which lies outside it",
            path=without_secrets(url),
            code="bad-catalogue",
        )
    return Path(name)


def _remove_all_but(folder: Path, kept: set[Path]) -> None:
    for path in sorted(folder.rglob("*"), reverse=True):  # A folder comes after its contents.
        if path.is_dir() and not any(path.iterdir()):
            path.rmdir()
        elif path.is_file() and path not in kept and not path.parent.name.startswith(PARTS_PREFIX):
            _remove_parts(path)
            path.unlink()


def _remove_parts(path: Path) -> None:
    if stand_in := read_stand_in(path):
        shutil.rmtree(stand_in.parts_folder(path), ignore_errors=True)
