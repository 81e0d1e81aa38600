"""Searching a STAC API, and reading every page of its answer.

pystac-client is not used, since it takes an empty page or an error for the end of the answer.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any, NamedTuple
from urllib.parse import urljoin, urlsplit

from pipelines.runtime.network.http import new_session, send_request, sign_in_error
from pipelines.runtime.network.index_pages import looks_like_html
from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import without_secrets
from pipelines.sources.context import SourceContext
from terrain_io.geo.bounds import Bounds
from terrain_io.support.errors import FormatError

MAX_PAGES_PER_SEARCH = 10_000
# A search stops after this many empty pages in a row, since some servers offer more for ever.
MAX_EMPTY_PAGES = 25
NOT_STAC_REMEDY = "Give the address of a STAC API's landing page."

_ITEMS_PER_PAGE = 100  # More would save requests, but some servers refuse more.
_SEARCH_TYPES = "application/geo+json", "application/json", ""  # The first is preferred.


class _Request(NamedTuple):
    url: str
    method: str = "GET"
    parameters: dict[str, Any] | None = None
    """The query of a GET, or the body of a POST."""
    headers: dict[str, str] | None = None


def search(context: SourceContext, api: str, collection: str) -> list[Any]:
    """List a collection's items in the area, the newest last.

    Each item gains the key `base`, the URL that its assets' links are relative to.
    """
    boxes = context.clip.boxes
    items: dict[str, Any] = {}
    with closing(_StacApi(api)) as server:
        url, method = _search_link(server)
        for box in [None] if boxes is None else dict.fromkeys(_split_at_antimeridian(boxes)):
            query: dict[str, Any] = {"collections": [collection]} | ({"bbox": box} if box else {})
            if method == "GET":
                query = {key: ",".join(map(str, values)) for key, values in query.items()}
            first = _Request(url, method, query | {"limit": _ITEMS_PER_PAGE})
            items |= _read_pages(context, server, first)
    return sorted(items.values(), key=_date_and_id)


class _StacApi:
    """A client that reads JSON, with retries. Links to the API's host get its password and key."""

    def __init__(self, url: str) -> None:
        self.url = self.last_url = url
        self.shown_url = without_secrets(url)
        self._session, self._transfers = new_session(), Transfers()

    def read(self, request: _Request) -> Any:
        api, link = urlsplit(self.url), urlsplit(request.url)
        if link.netloc.rpartition("@")[2] == api.netloc.rpartition("@")[2]:
            key = "" if api.query in link.query else api.query
            link = link._replace(netloc=api.netloc, query="&".join(filter(None, [link.query, key])))
        url, method = link.geturl(), request.method
        options: dict[str, Any] = {"json" if method == "POST" else "params": request.parameters}

        def attempt() -> tuple[bytes, list[Any]]:
            with send_request(
                self._session, method, url, headers=request.headers, **options
            ) as response:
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


def _search_link(server: _StacApi) -> tuple[str, str]:
    """Find the URL and method of the API's JSON search. Its other searches may be web forms."""
    landing = server.read(_Request(server.url, headers={"Accept": "application/json"}))
    offered = [
        (_SEARCH_TYPES.index(kind), link.get("method", "GET").upper(), link["href"])
        for link in landing["links"]
        if link.get("rel") == "search" and (kind := _media_type(link)) in _SEARCH_TYPES
    ]
    if not offered:
        raise FormatError(
            "offers no search", NOT_STAC_REMEDY, path=server.shown_url, code="bad-catalogue"
        )
    _, method, href = min(offered, key=lambda link: link[:2])
    return urljoin(server.last_url, href), method


def _read_pages(context: SourceContext, server: _StacApi, first: _Request) -> dict[str, Any]:
    """Follow the `next` links, past empty pages too, and check the items against the count."""
    items: dict[str, Any] = {}
    sent: list[_Request] = []
    matched = empty_pages = 0
    request: _Request | None = first
    while request and empty_pages < MAX_EMPTY_PAGES:
        if request in sent or len(sent) == MAX_PAGES_PER_SEARCH:
            cause = f"gives pages that loop, or over {MAX_PAGES_PER_SEARCH:,} of them"
            raise FormatError(
                cause, "Try a smaller area.", path=server.shown_url, code="bad-catalogue"
            )
        sent.append(request)
        page = server.read(request)
        if not isinstance(features := page.get("features"), list):
            detail = str(page.get("description") or page.get("detail") or "")[:100]
            quoted = f" ({detail!r})" if detail else ""
            raise FormatError(
                f"answers with no list of items{quoted}",
                "Try again later, or with a smaller area.",
                path=server.shown_url,
                place=f"page {len(sent)} of the search",
                code="bad-catalogue",
            )
        for item in features:
            self_links = [each["href"] for each in item.get("links", []) if each["rel"] == "self"]
            base = urljoin(server.last_url, self_links[0] if self_links else "")
            items[item["id"]] = item | {"base": base}
        count = page.get("numberMatched") or (page.get("context") or {}).get("matched")
        matched = max(matched, int(count or 0))
        empty_pages = 0 if features else empty_pages + 1
        request = _next_request(page, request, server.last_url)
        if not features and (request in sent or 0 < matched <= len(items)):
            request = None
    if len(items) < matched:
        cause = f"counts {matched:,} items that match, but gave only {len(items):,}"
        remedy = 'Try again, or a smaller area. With on_error = "skip", those it gave are used.'
        context.reject(FormatError(cause, remedy, path=server.shown_url, code="incomplete-answer"))
    elif request:
        cause = f"still offered more after {MAX_EMPTY_PAGES} empty pages, so items may be missing"
        context.warn("incomplete-answer", server.shown_url, cause)
    elif not matched and len(sent) == 1 and len(items) == _ITEMS_PER_PAGE:
        cause = "gave one full page, with no count and no next page, so items may be missing"
        context.warn("incomplete-answer", server.shown_url, f"{cause}; try a smaller area")
    return items


def _next_request(page: Any, last: _Request, base: str) -> _Request | None:
    """Make the request that a page's `next` link describes, or None if it has no such link."""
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


def _date_and_id(item: Any) -> tuple[str, str]:
    properties = item.get("properties") or {}
    return properties.get("datetime") or properties.get("end_datetime") or "", str(item["id"])


def _split_at_antimeridian(boxes: Sequence[Bounds]) -> Iterator[Bounds]:
    for box in boxes:
        for wrap_deg in (-360, 0, 360):
            west, east = max(box.west + wrap_deg, -180), min(box.east + wrap_deg, 180)
            if west < east:
                yield Bounds(west, max(box.south, -90), east, min(box.north, 90))
