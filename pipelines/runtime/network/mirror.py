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
from pipelines.runtime.network.ranges import fetch_spans, is_sound, make_stand_in
from pipelines.runtime.network.store import (
    NotThereError,
    OtherVersionError,
    RemoteFile,
    RemoteListing,
    Store,
    Wanted,
    changed,
)
from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import (
    MIRROR_FOLDER,
    is_web,
    mirrored_place,
    plain_url,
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

# An overview level, or None for the full image, and the (rows, columns) wanted of it.
PostBoxes: TypeAlias = tuple[int | None, Sequence[tuple[slice, slice]]]

_TIFF = re.compile(r"\.g?tiff?$", re.IGNORECASE)
_SIDECAR = re.compile(r"\.(tfw|tiff?w|wld|prj|tab|aux|aux\.xml|ovr|rrd|msk)$", re.IGNORECASE)
_TRIES_FOR_A_VERSION = 2  # a cache that lags may answer the first
_WHOLE_UP_TO_BYTES = 2**16  # in parts, a smaller file would cost more requests and save nothing


class Mirrored(NamedTuple):
    path: Path  # the file, or the folder that holds the files
    files: dict[Path, RemoteFile]  # those that were wanted
    is_single: bool


@dataclass(frozen=True)
class _Copy:
    file: RemoteFile
    path: Path
    home: Path  # has the notes on its URL's files
    may_be_partial: bool

    @property
    def version(self) -> str:
        return _digest(self.home.name, self.note.name, self.file.version, self.file.size_bytes)

    @property
    def note(self) -> Path:
        return self.home / "notes" / _digest(self.path.relative_to(self.home).as_posix())


class Mirror:
    """The copies under one cache folder. Within one run, a file has one version."""

    def __init__(self, cache: Path, ledger: Ledger | None = None) -> None:
        self.folder = cache / MIRROR_FOLDER
        self.homes: set[Path] = set()  # the folders of the URLs that were asked for
        self._ledger = ledger or Ledger()
        self._transfers = Transfers()
        self._stores: dict[str, Store] = {}
        self._singles: dict[str, RemoteListing] = {}
        self._current: dict[Path, RemoteFile] = {}

    def fetch(
        self,
        urls: Sequence[str],
        workers: Workers | None = None,
        *,
        by_range: bool = False,
        wanted: Wanted | None = None,
    ) -> list[Mirrored]:
        """Bring files, folders and globs up to date. `by_range` allows stand-ins for TIFFs."""
        urls = list(map(plain_url, urls))
        with self._connected(workers) as transfers:
            for url in urls:
                self._store(url)
            listings = transfers.each(lambda url: self._list(url, wanted), urls)
            found, copies = [], dict[Path, _Copy]()
            for url, listing in zip(urls, listings, strict=True):
                mirrored, own = self._lay_out(url, listing, by_range)
                found.append(mirrored)
                copies |= {copy.path: copy for copy in own}
            due = [copy for copy in copies.values() if not self._is_current(copy)]
            transfers.expect(sum(c.file.size_bytes or 0 for c in due if not c.may_be_partial))
            transfers.each(self._update, due)
        return found

    def existing(self, urls: Sequence[str], workers: Workers | None = None) -> list[str]:
        """Keep the URLs that are there. Any answer but "not found" is an error."""

        def is_there(url: str) -> bool:
            try:
                return bool(self._list(plain_url(url), None))
            except NotThereError:
                return False

        with self._connected(workers) as transfers:
            answers = transfers.each(is_there, urls)
        return [url for url, is_found in zip(urls, answers, strict=True) if is_found]

    def versions(self, urls: Sequence[str], workers: Workers | None = None) -> list[str]:
        """Name each file's version, fetching none. It is empty where the server gives none."""

        def version(url: str) -> str:
            try:
                files = self._list(plain_url(url), None).files.values()
            except NotThereError:
                return "missing"
            known = [(file.version, file.size_bytes) for file in files if file and file.version]
            return _digest(known) if len(known) == len(files) else ""

        with self._connected(workers) as transfers:
            return list(transfers.each(version, urls))

    def fetch_posts(self, jobs: Mapping[str, PostBoxes], workers: Workers | None = None) -> None:
        """Fetch the tiles that stand-ins lack. Other paths are passed over."""

        due = {}
        for name, (level, boxes) in jobs.items():
            path = Path(name)
            stand_in = read_stand_in(path) if path in self._current else None
            if stand_in and len(spans := missing_spans(path, level, boxes)):
                due[stand_in.parts_folder(path)] = self._current[path], spans
        with self._connected(workers) as transfers:
            fetch_spans(due, transfers)

    @contextmanager
    def _connected(self, workers: Workers | None) -> Iterator[Transfers]:
        self._transfers = Transfers(workers)
        for store in self._stores.values():
            store.transfers = self._transfers
        try:
            yield self._transfers
        finally:
            for store in self._stores.values():
                store.close()

    def _store(self, url: str) -> Store:
        key = "web" if is_web(url) else url if "::" in url else "/".join(url.split("/")[:3])
        if key not in self._stores:
            self._stores.setdefault(key, open_store(url, self._transfers))
        return self._stores[key]

    def _list(self, url: str, wanted: Wanted | None) -> RemoteListing:
        if url in self._singles and (not wanted or wanted(without_secrets(url))):
            return self._singles[url]
        listing = _list_with_sidecars(self._store(url), url, wanted or (lambda name: True))
        if not listing.files:
            raise FormatError(
                "holds no file",
                "Check the address.",
                path=without_secrets(url),
                code="empty-source",
            )
        if wanted and _has_vrt(listing.files) and not all(listing.files.values()):
            return self._list(url, None)  # a VRT needs all its members
        if listing.is_single and all(listing.files.values()):
            self._singles[url] = listing
        return listing

    def _lay_out(
        self, url: str, listing: RemoteListing, by_range: bool
    ) -> tuple[Mirrored, list[_Copy]]:
        """Give each file its place, and delete the copies of those that are gone."""
        is_tiff = may_be_tiff if listing.is_single else _TIFF.search
        tiffs = set(filter(is_tiff, listing.files)) if by_range else set()
        home = self.folder / _digest(url_key(url), "by range" if tiffs else "whole")
        folder = mirrored_place(home, url, is_single=listing.is_single)
        self.homes.add(home)
        paths = {name: folder / inside(name, url) for name in listing.files}
        partial = _lone(tiffs, listing.files)
        copies = [
            _Copy(file, paths[name], home, name in partial and _is_worth_parts(file))
            for name, file in listing.files.items()
            if file
        ]
        if not listing.is_single:
            _remove_all_but(folder, set(paths.values()))
        path = next(iter(paths.values())) if listing.is_single else folder
        return Mirrored(path, {c.path: c.file for c in copies}, listing.is_single), copies

    def _is_current(self, copy: _Copy) -> bool:
        if earlier := self._current.get(copy.path):
            is_other = earlier.version and earlier.version != copy.file.version
            if is_other or earlier.size_bytes != copy.file.size_bytes:
                raise changed(copy.file.url)
            return True
        stand_in = read_stand_in(copy.path)
        parts = stand_in.parts_folder(copy.path) if stand_in else None
        try:
            is_same = copy.note.read_bytes() == self._note(copy, parts)
        except OSError:
            return False
        if is_same and parts:
            is_same = copy.may_be_partial and is_sound(parts, self._ledger)
        if is_current := is_same and bool(copy.file.version):
            self._current[copy.path] = copy.file
        return is_current

    def _update(self, copy: _Copy) -> None:
        _remove_parts(copy.path)
        for stale in (copy.note, copy.path):
            remove(stale)
        parts = _fetch_header(copy) if copy.may_be_partial else None
        if not parts:
            self._transfers.expect(copy.file.size_bytes or 0 if copy.may_be_partial else 0)
            copy = _fetch_whole(copy)
        write_atomically(copy.note, self._note(copy, parts), durable=False)
        self._current[copy.path] = copy.file

    def _note(self, copy: _Copy, parts: Path | None) -> bytes:
        """Describe a copy as it is now: its version, and the digests of the files made with it."""
        files = [copy.path, parts / TABLE_NAME] if parts else [copy.path]
        return json.dumps([copy.version, *map(self._ledger.digest_output, files)]).encode()


def _fetch_whole(copy: _Copy) -> _Copy:
    """Download a file. If the server keeps sending another version, the copy is given none.

    Such a copy is all of one response, so it mixes nothing, and the next run fetches it again.
    """

    def fetched(copy: _Copy) -> _Copy:
        partial = copy.note.with_suffix(f".{copy.version}")
        for older in copy.note.parent.glob(f"{copy.note.name}.*"):
            if not older.name.startswith(partial.name):
                remove(older)
        download(copy.file, copy.path, partial)
        return copy

    for _ in range(_TRIES_FOR_A_VERSION):
        with suppress(OtherVersionError):
            return fetched(copy)
    return fetched(replace(copy, file=replace(copy.file, version="")))


def _list_with_sidecars(store: Store, url: str, wanted: Wanted) -> RemoteListing:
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
    stems = {_stem(name) for name in files if is_match(name)}
    kept = [n for n in files if is_match(n) or (_SIDECAR.search(n) and _stem(n) in stems)]
    return RemoteListing({name: files[name] for name in kept}, False)


def _stem(name: str) -> tuple[str, str]:
    folder, own = posixpath.split(name.lower())
    return folder, own.split(".")[0]


def _fetch_header(copy: _Copy) -> Path | None:
    """Make a stand-in, and give its folder of parts; None if the file must be fetched whole."""

    stand_in = StandIn(copy.file.shown, copy.file.size_bytes or 0, copy.version)
    is_made = make_stand_in(copy.file, copy.path, stand_in)
    return stand_in.parts_folder(copy.path) if is_made else None


def _digest(*parts: object) -> str:
    return digest_bytes(json.dumps(parts).encode())[:20]


def _is_worth_parts(file: RemoteFile) -> bool:
    """Tell whether to read by range. With no version, a change between two reads would not show."""
    return bool(file.version) and (file.size_bytes or 0) > _WHOLE_UP_TO_BYTES


def _has_vrt(names: Collection[str]) -> bool:
    return len(names) > 1 and any(name.lower().endswith(".vrt") for name in names)


def _lone(tiffs: set[str], names: Collection[str]) -> set[str]:
    """Find the TIFFs that GDAL reads by themselves: with no sidecar, and not through a VRT."""
    accompanied = {_stem(name) for name in names if _SIDECAR.search(name)}
    lone = {name for name in tiffs if _stem(name) not in accompanied}
    return set() if _has_vrt(names) else lone


def inside(name: str, url: str) -> Path:
    """Make a relative path of a name that a server lists, which must not lead out."""
    if ".." in name.replace("\\", "/").split("/") or Path(name).anchor or "\0" in name:
        raise FormatError(
            f"lists {name!r}, which lies outside it",
            path=without_secrets(url),
            code="bad-catalogue",
        )
    return Path(name)


def _remove_all_but(folder: Path, kept: set[Path]) -> None:
    for path in sorted(folder.rglob("*"), reverse=True):  # a folder comes after what it holds
        if path.is_dir() and not any(path.iterdir()):
            path.rmdir()
        elif path.is_file() and path not in kept and not path.parent.name.startswith(PARTS_PREFIX):
            _remove_parts(path)
            path.unlink()


def _remove_parts(path: Path) -> None:
    if stand_in := read_stand_in(path):
        shutil.rmtree(stand_in.parts_folder(path), ignore_errors=True)
