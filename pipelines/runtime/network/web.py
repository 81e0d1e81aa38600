"""Files on a web server, where a folder is listed by reading its index page."""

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

from pipelines.runtime.network.http import new_session, send_request, sign_in_error
from pipelines.runtime.network.index_pages import (
    IndexPage,
    is_page_name,
    looks_like_html,
    may_match,
    read_index,
)
from pipelines.runtime.network.store import (
    RangesUnsupportedError,
    RemoteFile,
    RemoteListing,
    Store,
    UrlFilter,
    VersionMismatchError,
    changed_error,
)
from pipelines.runtime.network.transfers import Transfers, TransientError
from pipelines.runtime.remote import base_name, query_digest, without_secrets
from terrain_io.support.errors import FormatError

# These limits stop a looping or endless index of one folder.
MAX_INDEX_PAGES = 10_000
MAX_FOLDER_DEPTH = 32
MAX_PAGE_BYTES = 64 * 2**20

_CHUNK_BYTES = 2**14  # A broken connection loses up to this much.
_CLOCK_TICK_S = 1.05  # HTTP dates are in whole seconds.
_MAX_EMPTY_PAGES = 25  # Some indexes offer a next page for ever.
_GZIP_WBITS = 16 + zlib.MAX_WBITS  # This makes zlib expect a gzip header.
_HEAD_REFUSALS = (400, 403, 405, 501)  # A URL may be signed for GET alone.


class WebStore(Store):
    """Any number of HTTP servers, reached through one session."""

    def __init__(self, transfers: Transfers) -> None:
        super().__init__(transfers)
        self._session = new_session()
        self._hosts_with_moving_dates: set[str] = set()
        self._urls_read_without_version: set[str] = set()

    def listing(self, url: str, wanted: UrlFilter) -> RemoteListing:
        parts = urlsplit(url)
        if "*" in parts.path:
            root = posixpath.dirname(parts.path.split("*")[0]).rstrip("/") + "/"
            pattern = unquote(parts.path.removeprefix(root)).strip("/").split("/")
            root_url = parts._replace(path=root).geturl()
            return RemoteListing(self._walk(root_url, pattern, wanted), is_single=False)
        if not parts.path.endswith("/"):
            if not wanted(without_secrets(url)):
                return RemoteListing({base_name(url): None}, is_single=True)
            if file := self.describe(url):
                return RemoteListing({base_name(url): file}, is_single=True)
        return RemoteListing(self._walk(url, [], wanted), is_single=False)

    def describe(self, url: str) -> RemoteFile | None:
        """Describe a file, or return None if the URL is a folder.

        Some servers give the present time as Last-Modified. So a date of just now counts as a
        version only if it is still the same a second later.
        """
        describe_once, host = partial(self._describe_once, url), urlsplit(url).netloc
        file, is_dated_now = self.transfers.retrying(url, describe_once)
        if not (file and is_dated_now):
            return file
        if host not in self._hosts_with_moving_dates:
            time.sleep(_CLOCK_TICK_S)
            if self.transfers.retrying(url, describe_once)[0] == file:
                return file
            self._hosts_with_moving_dates.add(host)
        return replace(file, version="")

    def read(self, file: RemoteFile, start: int, stop: int | None) -> Generator[bytes]:
        headers = {}
        if start or stop is not None:
            headers["Range"] = f"bytes={start}-{'' if stop is None else stop - 1}"
            if file.version and not file.version.startswith("W/"):  # If-Range takes no weak ETag.
                headers["If-Range"] = file.version
        with send_request(
            self._session, "GET", file.url, headers=headers, allowed=(416,)
        ) as response:
            self._check_response(file, response, start if headers else None)
            for chunk in _iter_body(response):
                if not start and looks_like_html(chunk) and not is_page_name(file.url):
                    raise sign_in_error(file.url)
                start += len(chunk)
                yield chunk
        if start < (stop or file.size_bytes or 0):
            raise TransientError("it was cut short")

    def check_unchanged(self, file: RemoteFile) -> None:
        """Ask the server only if a response had no version. `read` has checked all the others."""
        is_unchecked = file.version and file.url in self._urls_read_without_version
        if is_unchecked and self.describe(file.url) != file:
            raise changed_error(file.url)

    def check_destination(self, url: str) -> None:
        """Do nothing: only a PUT can tell."""

    def put(self, path: Path, url: str) -> None:
        with path.open("rb") as file:
            # Given an empty file, requests uses chunked encoding, which some servers refuse.
            body = file if path.stat().st_size else b""
            with send_request(self._session, "PUT", url, data=body) as response:
                if response.request.method != "PUT":  # A redirect has turned it into a GET.
                    raise sign_in_error(url)

    def remove(self, url: str) -> None:
        with send_request(self._session, "DELETE", url, allowed=(404, 410)) as response:
            if response.request.method != "DELETE":
                raise sign_in_error(url)

    def child_url(self, url: str, name: str) -> str:
        parts = urlsplit(url)
        return parts._replace(path=f"{parts.path.rstrip('/')}/{quote(name)}").geturl()

    def close(self) -> None:
        self._session.close()

    def _describe_once(self, url: str) -> tuple[RemoteFile | None, bool]:
        """Describe a file, and tell whether its only version is the time of the answer."""

        def from_response(response: requests.Response) -> tuple[RemoteFile, bool]:
            file = RemoteFile(self, url, _size_bytes(response), _version(response))
            return file, _is_dated_now(response)

        with send_request(self._session, "HEAD", url, allowed=_HEAD_REFUSALS) as response:
            if response.ok and (not _is_html(response) or is_page_name(url)):
                return from_response(response)
        # HEAD was refused or gave HTML, so look at the first bytes.
        first_bytes = {"Range": "bytes=0-1023"}
        with send_request(
            self._session, "GET", url, headers=first_bytes, allowed=(416,)
        ) as response:
            if not response.ok:  # Status 416 means that the file is empty.
                return RemoteFile(self, url, 0, ""), False
            head = next(response.iter_content(1024), b"")
            # Some servers give any unknown file the type HTML, so the content must agree.
            is_page = _is_html(response) and b"<" in head and b"\0" not in head
            if is_page and not is_page_name(url):
                return None, False
            return from_response(response)

    def _check_response(
        self, file: RemoteFile, response: requests.Response, start: int | None
    ) -> None:
        """Refuse a response that is not this version of the file, from the byte `start` if any."""
        is_page = _is_html(response) and response.ok and not is_page_name(file.url)
        if response.history and is_page:
            raise sign_in_error(file.url)
        size_bytes = _size_bytes(response)
        version_header = "ETag" if _parse_date_s(file.version) is None else "Last-Modified"
        version = response.headers.get(version_header)
        if file.version and not version:
            self._urls_read_without_version.add(file.url)
        is_other_version = (
            version and file.version and _bare_version(version) != _bare_version(file.version)
        )
        is_resized = None not in (size_bytes, file.size_bytes) and size_bytes != file.size_bytes
        if is_other_version and start is None:
            raise VersionMismatchError
        if is_other_version or is_resized or not response.ok:
            raise sign_in_error(file.url) if is_page else changed_error(file.url)
        content_range = response.headers.get("Content-Range", "")
        is_plain_range = re.match(rf"bytes[ =]{start}-", content_range) and not _encoding(response)
        if start is not None and not is_plain_range:
            raise RangesUnsupportedError

    def _walk(
        self, url: str, pattern: list[str], wanted: UrlFilter
    ) -> dict[str, RemoteFile | None]:
        """List the files below a folder that match a glob's parts, one level at a time."""
        files: dict[str, RemoteFile | None] = {}
        folders = {"": url}
        for _ in range(MAX_FOLDER_DEPTH):
            indexes = self.transfers.map(self._read_entries, list(folders.values()))
            links = {
                prefix + name: link
                for prefix, entries in zip(folders, indexes, strict=True)
                for name, link in entries.items()
                if may_match((prefix + name).strip("/").split("/"), pattern, is_folder=True)
            }
            folders = {name: link for name, link in links.items() if name.endswith("/")}
            files |= {name: None for name in links if name not in folders}
            wanted_names = [
                n for n in links if n not in folders and wanted(without_secrets(links[n]))
            ]
            descriptions = self.transfers.map(self.describe, [links[name] for name in wanted_names])
            for name, file in zip(wanted_names, descriptions, strict=True):
                files[name] = file
                if not file:  # The link had no final slash, but leads to a folder.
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

    def _read_entries(self, url: str) -> dict[str, str]:
        """Read all the pages of a folder's index, and return its links by name."""
        links: dict[str, dict[str, str]] = defaultdict(dict)  # The keys are name, then query.
        pages, folder, empty_pages = [url], None, 0
        for page_url in pages:  # The list grows as further pages are found.
            page, folder = self.transfers.retrying(url, partial(self._read_page, page_url, folder))
            for name, link in page.entries:
                links[name].setdefault(query_digest(link), link)
            empty_pages += not page.entries
            if page.entries or empty_pages < _MAX_EMPTY_PAGES:
                pages += [each for each in dict.fromkeys(page.further_pages) if each not in pages]
            if len(pages) > MAX_INDEX_PAGES:
                cause = f"has an index of over {MAX_INDEX_PAGES:,} pages, past the limit"
                raise FormatError(
                    cause, "Name its files or folders.", path=without_secrets(url), code="too-large"
                )
        return _name_links(links, urlsplit(url).query)

    def _read_page(self, url: str, folder: str | None) -> tuple[IndexPage, str]:
        """Read one page of an index, and return it with the URL of its folder.

        `folder` is None for the first page, whose address after any redirects gives the folder.
        """
        with send_request(self._session, "GET", url) as response:
            body = _read_html(response, url)
        final, requested = urlsplit(response.url), urlsplit(url)
        if final.netloc == requested.netloc.rpartition("@")[2]:
            final = final._replace(netloc=requested.netloc)  # This restores any password.
        is_index_file = re.search(r"/(index|default)\.\w+$", final.path)
        folder_path = posixpath.dirname(final.path) if is_index_file else final.path
        is_redirected_away = base_name(final._replace(path=folder_path).geturl()) != base_name(url)
        root = folder or final._replace(path=folder_path.rstrip("/") + "/", query="").geturl()
        page = read_index(body.decode(errors="replace"), final.geturl() if folder else root, root)
        # A later page may be empty, unless it looks like a sign-in after a session has expired.
        may_be_empty = folder and not response.history and b"password" not in body
        if next_link := response.links.get("next"):
            page.further_pages.append(urljoin(final.geturl(), next_link["url"]))
        is_index = page.entries or page.has_index_marker or may_be_empty
        if not is_index or (is_redirected_away and not folder):
            raise sign_in_error(url)
        return page, root


def _name_links(links: dict[str, dict[str, str]], folder_query: str) -> dict[str, str]:
    """Choose one link for each name, but keep files apart if only their queries differ."""
    entries = {}
    for name, by_query in links.items():
        if "" in by_query or len(by_query) == 1 or name.endswith("/"):
            link = by_query.get("") or next(iter(by_query.values()))
            # The folder's query may be a signature, which its files need too.
            entries[name] = f"{link}?{folder_query}" if folder_query and "?" not in link else link
        else:
            entries |= {f"{digest}/{name}": link for digest, link in by_query.items()}
    return entries


def _read_html(response: requests.Response, url: str) -> bytearray:
    if not _is_html(response):
        remedy = "Name its files, or give the server an index page."
        raise FormatError(
            "has no index page", remedy, path=without_secrets(url), code="bad-catalogue"
        )
    body = bytearray()
    for chunk in _iter_body(response):
        body += chunk
        if len(body) > MAX_PAGE_BYTES:
            cause = f"is a page of over {MAX_PAGE_BYTES >> 20} MB, past the limit"
            raise FormatError(cause, "Name its files.", path=without_secrets(url), code="too-large")
    return body


def _is_html(response: requests.Response) -> bool:
    return "html" in response.headers.get("Content-Type", "").lower()


def _version(response: requests.Response) -> str:
    return response.headers.get("ETag") or response.headers.get("Last-Modified", "")


def _bare_version(version: str) -> str:
    """Drop what a server that compresses its answer adds to an ETag."""
    return re.sub(r'^W/|"|-(gzip|br|zstd)(?="?$)', "", version)


def _parse_date_s(date: str) -> float | None:
    try:
        return parsedate_to_datetime(date).timestamp()
    except (ValueError, OverflowError):
        return None


def _is_dated_now(response: requests.Response) -> bool:
    modified_s = _parse_date_s(_version(response))
    now_s = _parse_date_s(response.headers.get("Date", "")) or time.time()
    return modified_s is not None and abs(now_s - modified_s) <= _CLOCK_TICK_S


def _encoding(response: requests.Response) -> str:
    return response.headers.get("Content-Encoding", "").lower().removeprefix("identity")


def _iter_body(response: requests.Response) -> Iterator[bytes]:
    """Yield a response's data. We unpack gzip here, as urllib3 accepts a truncated stream."""
    if _encoding(response) not in ("gzip", "x-gzip"):
        yield from response.iter_content(_CHUNK_BYTES)
        return
    del response.raw.headers["Content-Encoding"]
    member = zlib.decompressobj(wbits=_GZIP_WBITS)
    try:
        for compressed in response.iter_content(_CHUNK_BYTES):
            while compressed:
                member = zlib.decompressobj(wbits=_GZIP_WBITS) if member.eof else member
                yield member.decompress(compressed)
                compressed = member.unused_data
    except zlib.error:
        raise TransientError("its compression was damaged") from None
    if not member.eof:
        raise TransientError("it was cut short")


def _size_bytes(response: requests.Response) -> int | None:
    """Find the size of the whole file, if the response tells it."""
    headers = response.headers
    if _encoding(response):
        return None
    if response.status_code == 206:
        size = headers.get("Content-Range", "").rpartition("/")[2]
    else:
        size = headers.get("Content-Length", "")
    # Some servers answer every HEAD with a length of 0.
    is_known = size.isdecimal() and (int(size) or response.request.method != "HEAD")
    return int(size) if is_known else None
