"""Searching a STAC API, to the end of its answer."""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple
from urllib.parse import urljoin, urlsplit

from pipelines.runtime.network.http import answer, new_session, sign_in_error
from pipelines.runtime.network.index_pages import looks_like_html
from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import without_secrets
from pipelines.sources.context import SourceContext
from terrain_io.geo.bounds import Bounds
from terrain_io.support.errors import FormatError

MAX_PAGES = 10_000  # of one search
MAX_EMPTY_PAGES = 25  # in a row, since some servers offer a next page for ever
NOT_STAC = "Give the address of a STAC API's landing page."

_ITEMS_PER_PAGE = 100  # more saves requests, but some servers refuse it
_SEARCH_TYPES = "application/geo+json", "application/json", ""  # the best first


class _Request(NamedTuple):
    url: str
    method: str = "GET"
    parameters: dict[str, Any] | None = None  # the query of a GET, or the body of a POST
    headers: dict[str, str] | None = None


def search(context: SourceContext, api: str, collection: str) -> list[Any]:
    """List a collection's items in the area, the newest last. Each gains `base`, its own URL."""
    boxes, items = context.clip.boxes, dict[str, Any]()
    with closing(_Api(api)) as server:
        url, method = _search_link(server)
        for box in [None] if boxes is None else dict.fromkeys(_within_180(boxes)):
            wanted: dict[str, Any] = {"collections": [collection]} | ({"bbox": box} if box else {})
            if method == "GET":
                wanted = {key: ",".join(map(str, values)) for key, values in wanted.items()}
            first = _Request(url, method, wanted | {"limit": _ITEMS_PER_PAGE})
            items |= _read_pages(context, server, first)
    return sorted(items.values(), key=_age)


class _Api:
    """Asks for JSON, with the usual retries. Links to its own host get its password and key."""

    def __init__(self, url: str) -> None:
        self.url = self.last_url = url
        self.shown = without_secrets(url)
        self._session, self._transfers = new_session(), Transfers()

    def read(self, request: _Request) -> Any:
        api, link = urlsplit(self.url), urlsplit(request.url)
        if link.netloc.rpartition("@")[2] == api.netloc.rpartition("@")[2]:
            key = "" if api.query in link.query else api.query
            link = link._replace(netloc=api.netloc, query="&".join(filter(None, [link.query, key])))
        url, method = link.geturl(), request.method
        options: dict[str, Any] = {"json" if method == "POST" else "params": request.parameters}

        def attempt() -> tuple[bytes, list[Any]]:
            with answer(self._session, method, url, headers=request.headers, **options) as response:
                self.last_url = response.url
                links = [{"rel": rel, "href": to["url"]} for rel, to in response.links.items()]
                return response.content, links

        body, header_links = self._transfers.retrying(url, attempt)
        if looks_like_html(body):
            raise sign_in_error(url)
        document = json.loads(body)
        return document | {"links": [*(document.get("links") or []), *header_links]}

    def close(self) -> None:
        self._session.close()


def _search_link(server: _Api) -> tuple[str, str]:
    """Find the URL and method of the search that answers in JSON. Another may be a web form."""
    landing = server.read(_Request(server.url, headers={"Accept": "application/json"}))
    offered = [
        (_SEARCH_TYPES.index(kind), link.get("method", "GET").upper(), link["href"])
        for link in landing["links"]
        if link.get("rel") == "search" and (kind := _media_type(link)) in _SEARCH_TYPES
    ]
    if not offered:
        raise FormatError("offers no search", NOT_STAC, path=server.shown, code="bad-catalogue")
    _, method, href = min(offered, key=lambda link: link[:2])
    return urljoin(server.last_url, href), method


def _read_pages(context: SourceContext, server: _Api, first: _Request) -> dict[str, Any]:
    """Follow the `next` links, past empty pages too, and hold the server to its own count."""
    items: dict[str, Any] = {}
    asked, matched, empty_pages = list[_Request](), 0, 0
    request: _Request | None = first
    while request and empty_pages < MAX_EMPTY_PAGES:
        if request in asked or len(asked) == MAX_PAGES:
            cause = f"gives pages that loop, or over {MAX_PAGES:,} of them"
            raise FormatError(cause, "Try a smaller area.", path=server.shown, code="bad-catalogue")
        asked.append(request)
        page = server.read(request)
        if not isinstance(features := page.get("features"), list):
            said = str(page.get("description") or page.get("detail") or "")[:100]
            raise FormatError(
                f"answers with no list of items{f' ({said!r})' if said else ''}",
                "Try again later, or with a smaller area.",
                path=server.shown,
                place=f"page {len(asked)} of the search",
                code="bad-catalogue",
            )
        for item in features:
            own = [each["href"] for each in item.get("links", []) if each["rel"] == "self"]
            items[item["id"]] = item | {"base": urljoin(server.last_url, own[0] if own else "")}
        count = page.get("numberMatched") or (page.get("context") or {}).get("matched")
        matched, empty_pages = max(matched, int(count or 0)), 0 if features else empty_pages + 1
        request = _following(page, request, server.last_url)
        if not features and (request in asked or 0 < matched <= len(items)):
            request = None
    if len(items) < matched:
        cause = f"counts {matched:,} items that match, but gave only {len(items):,}"
        remedy = 'Try again, or a smaller area. With on_error = "skip", those it gave are used.'
        context.reject(FormatError(cause, remedy, path=server.shown, code="incomplete-answer"))
    elif request:
        cause = f"still offered more after {MAX_EMPTY_PAGES} empty pages, so items may be missing"
        context.warn("incomplete-answer", server.shown, cause)
    elif not matched and len(asked) == 1 and len(items) == _ITEMS_PER_PAGE:
        cause = "gave one full page, with no count and no next page, so items may be missing"
        context.warn("incomplete-answer", server.shown, f"{cause}; try a smaller area")
    return items


def _following(page: Any, last: _Request, base: str) -> _Request | None:
    links = [link for link in page["links"] if link.get("rel") == "next"]
    if not links:
        return None
    link = min(links, key=lambda link: _media_type(link) not in _SEARCH_TYPES)
    method, headers, body = link.get("method", "GET").upper(), link.get("headers"), link.get("body")
    if link.get("merge"):
        headers = (last.headers or {}) | (headers or {})
    if link.get("merge") or body is None:
        body = (last.parameters or {}) | (body or {})
    return _Request(
        urljoin(base, link["href"]), method, body if method == "POST" else None, headers
    )


def _media_type(link: Any) -> str:
    return str(link.get("type") or "").partition(";")[0].strip().lower()


def _age(item: Any) -> tuple[str, str]:
    properties = item.get("properties") or {}
    return properties.get("datetime") or properties.get("end_datetime") or "", str(item["id"])


def _within_180(boxes: Sequence[Bounds]) -> Iterator[Bounds]:
    for box in boxes:
        for turn in (-360, 0, 360):
            west, east = max(box.west + turn, -180), min(box.east + turn, 180)
            if west < east:
                yield Bounds(west, max(box.south, -90), east, min(box.north, 90))
