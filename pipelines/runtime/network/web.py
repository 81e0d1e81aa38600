"""Files on a web server. A folder is its index page."""

import posixpath
import re
import time
import zlib
from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import replace
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from urllib.parse import quote, unquote, urljoin, urlsplit

import requests

from pipelines.runtime.network.http import answer, new_session, sign_in_error
from pipelines.runtime.network.index_pages import (
    IndexPage,
    is_page_name,
    looks_like_html,
    may_match,
    read_index,
)
from pipelines.runtime.network.store import (
    NoRangesError,
    OtherVersionError,
    RemoteFile,
    RemoteListing,
    Store,
    Wanted,
    changed,
)
from pipelines.runtime.network.transfers import PassingError, Transfers
from pipelines.runtime.remote import base_name, query_mark, without_secrets
from terrain_io.support.errors import FormatError

MAX_INDEX_PAGES = 10_000  # of one folder
MAX_FOLDER_DEPTH = 32
MAX_PAGE_BYTES = 64 * 2**20

_CHUNK_BYTES = 2**14  # a broken connection loses up to this much
_CLOCK_TICK_S = 1.05  # HTTP's dates are in whole seconds
_MOST_EMPTY_PAGES = 25  # of one index, since some offer a next page for ever
_HEAD_REFUSALS = (400, 403, 405, 501)  # a URL may be signed for GET alone


class WebStore(Store):
    def __init__(self, transfers: Transfers) -> None:
        super().__init__(transfers)
        self._session = new_session()
        self._restless_hosts: set[str] = set()  # those that date every answer anew
        self._unvouched: set[str] = set()  # the URLs of which a response named no version

    def listing(self, url: str, wanted: Wanted) -> RemoteListing:
        parts = urlsplit(url)
        if "*" in parts.path:
            root = posixpath.dirname(parts.path.split("*")[0]).rstrip("/") + "/"
            pattern = unquote(parts.path.removeprefix(root)).strip("/").split("/")
            return RemoteListing(
                self._walk(parts._replace(path=root).geturl(), pattern, wanted), False
            )
        if not parts.path.endswith("/"):
            if not wanted(without_secrets(url)):
                return RemoteListing({base_name(url): None}, True)
            if file := self.describe(url):
                return RemoteListing({base_name(url): file}, True)
        return RemoteListing(self._walk(url, [], wanted), False)

    def describe(self, url: str) -> RemoteFile | None:
        """Describe a file. A date of just now is a version only if it stays the same."""
        ask, host = partial(self._describe, url), urlsplit(url).netloc
        file, is_dated_now = self.transfers.retrying(url, ask)
        if not (file and is_dated_now):
            return file
        if host not in self._restless_hosts:
            time.sleep(_CLOCK_TICK_S)
            if self.transfers.retrying(url, ask)[0] == file:
                return file
            self._restless_hosts.add(host)
        return replace(file, version="")

    def read(self, file: RemoteFile, start: int, stop: int | None) -> Generator[bytes]:
        headers = {}
        if start or stop is not None:
            headers["Range"] = f"bytes={start}-{'' if stop is None else stop - 1}"
            if file.version and not file.version.startswith("W/"):
                headers["If-Range"] = file.version
        with answer(self._session, "GET", file.url, headers=headers, allowed=(416,)) as response:
            self._check(file, response, start if headers else None)
            for chunk in _body(response):
                if not start and looks_like_html(chunk) and not is_page_name(file.url):
                    raise sign_in_error(file.url)
                start += len(chunk)
                yield chunk
        if start < (stop or file.size_bytes or 0):
            raise PassingError("it was cut short")

    def confirm(self, file: RemoteFile) -> None:
        """Ask again only if a response named no version. The others were checked as they came."""
        if file.version and file.url in self._unvouched and self.describe(file.url) != file:
            raise changed(file.url)

    def check_destination(self, url: str) -> None:
        """Do nothing: only a PUT can tell."""

    def put(self, path: Path, url: str) -> None:
        with path.open("rb") as file:
            body = file if path.stat().st_size else b""  # an empty file would be sent in chunks
            with answer(self._session, "PUT", url, data=body) as response:
                if response.request.method != "PUT":  # a redirection has made it a GET
                    raise sign_in_error(url)

    def remove(self, url: str) -> None:
        with answer(self._session, "DELETE", url, allowed=(404, 410)) as response:
            if response.request.method != "DELETE":
                raise sign_in_error(url)

    def below(self, url: str, name: str) -> str:
        parts = urlsplit(url)
        return parts._replace(path=f"{parts.path.rstrip('/')}/{quote(name)}").geturl()

    def close(self) -> None:
        self._session.close()

    def _describe(self, url: str) -> tuple[RemoteFile | None, bool]:
        """Describe a file, and tell whether its only version is the time of the answer."""

        def described(response: requests.Response) -> tuple[RemoteFile, bool]:
            file = RemoteFile(self, url, _size_bytes(response), _version(response))
            return file, _is_dated_now(response)

        with answer(self._session, "HEAD", url, allowed=_HEAD_REFUSALS) as response:
            if response.ok and (not _is_html(response) or is_page_name(url)):
                return described(response)
        first_bytes = {"Range": "bytes=0-1023"}
        with answer(self._session, "GET", url, headers=first_bytes, allowed=(416,)) as response:
            if not response.ok:  # it has no first byte
                return RemoteFile(self, url, 0, ""), False
            head = next(response.iter_content(1024), b"")
            is_page = _is_html(response) and b"<" in head and b"\0" not in head
            if is_page and not is_page_name(url):  # some servers call any unknown type HTML
                return None, False
            return described(response)

    def _check(self, file: RemoteFile, response: requests.Response, start: int | None) -> None:
        is_page = _is_html(response) and response.ok and not is_page_name(file.url)
        if response.history and is_page:
            raise sign_in_error(file.url)
        size_bytes = _size_bytes(response)
        version = response.headers.get("ETag" if _time_s(file.version) is None else "Last-Modified")
        if file.version and not version:
            self._unvouched.add(file.url)
        is_other = version and file.version and _bare(version) != _bare(file.version)
        is_resized = None not in (size_bytes, file.size_bytes) and size_bytes != file.size_bytes
        if is_other and start is None:
            raise OtherVersionError
        if is_other or is_resized or not response.ok:
            raise sign_in_error(file.url) if is_page else changed(file.url)
        sent = response.headers.get("Content-Range", "")
        if start is not None and (_encoding(response) or not re.match(rf"bytes[ =]{start}-", sent)):
            raise NoRangesError

    def _walk(self, url: str, pattern: list[str], wanted: Wanted) -> dict[str, RemoteFile | None]:
        files: dict[str, RemoteFile | None] = {}
        folders = {"": url}
        for _ in range(MAX_FOLDER_DEPTH):
            indexes = self.transfers.each(self._entries, list(folders.values()))
            links = {
                prefix + name: link
                for prefix, entries in zip(folders, indexes, strict=True)
                for name, link in entries.items()
                if may_match((prefix + name).strip("/").split("/"), pattern, is_folder=True)
            }
            folders = {name: link for name, link in links.items() if name.endswith("/")}
            files |= {name: None for name in links if name not in folders}
            due = [n for n in links if n not in folders and wanted(without_secrets(links[n]))]
            described = self.transfers.each(self.describe, [links[name] for name in due])
            for name, file in zip(due, described, strict=True):
                files[name] = file
                if not file:
                    del files[name]
                    folders[f"{name}/"] = links[name]
            if not folders:
                return {
                    name: file
                    for name, file in sorted(files.items())
                    if may_match(name.split("/"), pattern, is_folder=False)
                }
        cause = f"has folders over {MAX_FOLDER_DEPTH} deep, past the limit"
        raise FormatError(
            cause, "Look for a link that loops.", path=without_secrets(url), code="too-large"
        )

    def _entries(self, url: str) -> dict[str, str]:
        """Read all the pages of a folder's index, and give its links by name."""
        links: dict[str, dict[str, str]] = defaultdict(dict)
        pages, folder, empty_pages = [url], None, 0
        for page_url in pages:
            page, folder = self.transfers.retrying(url, partial(self._page, page_url, folder))
            for name, link in page.entries:
                links[name].setdefault(query_mark(link), link)
            empty_pages += not page.entries
            if page.entries or empty_pages < _MOST_EMPTY_PAGES:
                pages += [each for each in dict.fromkeys(page.further_pages) if each not in pages]
            if len(pages) > MAX_INDEX_PAGES:
                cause = f"has an index of over {MAX_INDEX_PAGES:,} pages, past the limit"
                raise FormatError(
                    cause, "Name its files or folders.", path=without_secrets(url), code="too-large"
                )
        entries, query = {}, urlsplit(url).query
        for name, by_query in links.items():
            if "" in by_query or len(by_query) == 1 or name.endswith("/"):
                link = by_query.get("") or next(iter(by_query.values()))
                entries[name] = f"{link}?{query}" if query and "?" not in link else link
            else:
                entries |= {f"{mark}/{name}": link for mark, link in by_query.items()}
        return entries

    def _page(self, url: str, folder: str | None) -> tuple[IndexPage, str]:
        with answer(self._session, "GET", url) as response:
            if not _is_html(response):
                remedy = "Name its files, or give the server an index page."
                raise FormatError(
                    "has no index page", remedy, path=without_secrets(url), code="bad-catalogue"
                )
            body = bytearray()
            for chunk in _body(response):
                body += chunk
                if len(body) > MAX_PAGE_BYTES:
                    cause = f"is a page of over {MAX_PAGE_BYTES >> 20} MB, past the limit"
                    raise FormatError(
                        cause, "Name its files.", path=without_secrets(url), code="too-large"
                    )
        final, asked = urlsplit(response.url), urlsplit(url)
        if final.netloc == asked.netloc.rpartition("@")[2]:
            final = final._replace(netloc=asked.netloc)
        is_index_file = re.search(r"/(index|default)\.\w+$", final.path)
        own = posixpath.dirname(final.path) if is_index_file else final.path
        is_moved = base_name(final._replace(path=own).geturl()) != base_name(url)
        root = folder or final._replace(path=own.rstrip("/") + "/", query="").geturl()
        page = read_index(body.decode(errors="replace"), final.geturl() if folder else root, root)
        is_last = folder and not response.history and b"password" not in body  # and so may be empty
        if following := response.links.get("next"):
            page.further_pages.append(urljoin(final.geturl(), following["url"]))
        if (is_moved and not folder) or not (page.entries or page.is_plainly_index or is_last):
            raise sign_in_error(url)
        return page, root


def _is_html(response: requests.Response) -> bool:
    return "html" in response.headers.get("Content-Type", "").lower()


def _version(response: requests.Response) -> str:
    return response.headers.get("ETag") or response.headers.get("Last-Modified", "")


def _bare(version: str) -> str:
    """Drop what a server that compresses its answer adds to an ETag."""
    return re.sub(r'^W/|"|-(gzip|br|zstd)(?="?$)', "", version)


def _time_s(date: str) -> float | None:
    try:
        return parsedate_to_datetime(date).timestamp()
    except (ValueError, OverflowError):
        return None


def _is_dated_now(response: requests.Response) -> bool:
    modified_s = _time_s(_version(response))
    now_s = _time_s(response.headers.get("Date", "")) or time.time()
    return modified_s is not None and abs(now_s - modified_s) <= _CLOCK_TICK_S


def _encoding(response: requests.Response) -> str:
    return response.headers.get("Content-Encoding", "").lower().removeprefix("identity")


def _body(response: requests.Response) -> Iterator[bytes]:
    """Yield a response's data. Left to itself, urllib3 takes a gzip stream with no end as whole."""
    if _encoding(response) not in ("gzip", "x-gzip"):
        yield from response.iter_content(_CHUNK_BYTES)
        return
    del response.raw.headers["Content-Encoding"]
    member = zlib.decompressobj(wbits=31)
    try:
        for packed in response.iter_content(_CHUNK_BYTES):
            while packed:
                member = zlib.decompressobj(wbits=31) if member.eof else member
                yield member.decompress(packed)
                packed = member.unused_data
    except zlib.error:
        raise PassingError("its compression was damaged") from None
    if not member.eof:
        raise PassingError("it was cut short")


def _size_bytes(response: requests.Response) -> int | None:
    """Find the size of the whole file, if the response tells it."""
    headers = response.headers
    if _encoding(response):
        return None
    if response.status_code == 206:
        size = headers.get("Content-Range", "").rpartition("/")[2]
    else:
        size = headers.get("Content-Length", "")
    is_known = size.isdecimal() and (int(size) or response.request.method != "HEAD")
    return int(size) if is_known else None
