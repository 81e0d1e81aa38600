"""Searching a STAC API for a collection's rasters in an area."""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any
from urllib.parse import urljoin, urlsplit

from pystac_client import ItemSearch
from pystac_client.stac_api_io import StacApiIO

from pipelines.runtime.network.http import answer, new_session, sign_in_error
from pipelines.runtime.network.index_pages import looks_like_html
from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import plain_url, without_secrets
from pipelines.sources.context import SourceContext
from terrain_io.geo.bounds import Bounds
from terrain_io.support.errors import DataError, FormatError

MAX_PAGES = 10_000  # of one search

_ITEMS_PER_PAGE = 100  # more saves requests, but some servers refuse it
_ASSET_SCHEMES = "http", "https", "s3", "gs", "az"  # a catalogue may not name this machine's files
_NOT_STAC = "Give the address of a STAC API's landing page."


def asset_urls(context: SourceContext, api: str, collection: str, asset: str | None) -> list[str]:
    """List the URLs of one asset of every item in the area, the newest last, so that it wins."""
    shown, boxes = without_secrets(api), context.clip.boxes
    if boxes == []:
        return []
    try:
        items = _search(plain_url(api), collection, boxes)
        if not items:
            cause = f"has no item of the collection {collection!r}{' in the area' if boxes else ''}"
            raise DataError(
                cause,
                "Check the collection's name, and the area.",
                path=shown,
                code="missing-tiles",
            )
        asset = _choose_asset(items, asset, shown)
        urls = [_href(item, asset, shown) for item in items if asset in item["assets"]]
    except (KeyError, TypeError, AttributeError, ValueError):
        raise FormatError(
            "does not answer as a STAC API does", _NOT_STAC, path=shown, code="bad-catalogue"
        ) from None
    if lacking := len(items) - len(urls):
        context.warn(
            "missing-tiles", shown, f"{lacking:,} of {len(items):,} items have no asset {asset!r}"
        )
    return list(dict.fromkeys(urls))


class _PatientIO(StacApiIO):
    """Makes pystac-client's requests as all of ours are made, with the same retries."""

    def __init__(self, api: str) -> None:
        super().__init__()
        self.session, self.last_url = new_session(), api
        self._api, self._transfers = urlsplit(api), Transfers()
        self.asked: set[str] = set()

    def request(
        self,
        href: str,
        method: str | None = None,
        headers: dict[str, str] | None = None,
        parameters: dict[str, Any] | None = None,
    ) -> str:
        link, method = urlsplit(urljoin(self.last_url, href)), (method or "GET").upper()
        if link.netloc.rpartition("@")[2] == self._api.netloc.rpartition("@")[2]:
            key = "" if self._api.query in link.query else self._api.query
            query = "&".join(filter(None, [link.query, key]))
            link = link._replace(netloc=self._api.netloc, query=query)
        url, asked = link.geturl(), json.dumps([link.geturl(), headers, parameters])
        if asked in self.asked or len(self.asked) > MAX_PAGES:
            cause = f"gives pages that loop, or over {MAX_PAGES:,} of them"
            raise FormatError(
                cause, "Try a smaller area.", path=without_secrets(url), code="bad-catalogue"
            )
        self.asked.add(asked)
        options: dict[str, Any] = {"json" if method == "POST" else "params": parameters}

        def attempt() -> bytes:
            with answer(self.session, method, url, headers=headers, **options) as response:
                self.last_url = response.url
                return response.content

        if looks_like_html(body := self._transfers.retrying(url, attempt)):
            raise sign_in_error(url)
        return body.decode("utf-8-sig")


def _search(api: str, collection: str, boxes: Sequence[Bounds] | None) -> list[Any]:
    io, items = _PatientIO(api), {}
    with closing(io.session):
        landing = json.loads(io.request(api, headers={"Accept": "application/json"}))
        links = [link for link in landing["links"] if link.get("rel") == "search"]
        if not links:
            raise FormatError(
                "offers no search", _NOT_STAC, path=without_secrets(api), code="bad-catalogue"
            )
        link = min(links, key=lambda link: link.get("method", "GET") != "GET")
        url = urljoin(io.last_url, link["href"])
        for box in [None] if boxes is None else dict.fromkeys(_within_180(boxes)):
            io.asked.clear()
            search = ItemSearch(
                url,
                method=link.get("method", "GET"),
                stac_io=io,
                collections=[collection],
                bbox=box,
                limit=_ITEMS_PER_PAGE,
            )
            for item in search.items_as_dicts():
                own = [each["href"] for each in item.get("links", []) if each["rel"] == "self"]
                items[item["id"]] = item | {"base": urljoin(io.last_url, own[0] if own else "")}
    return sorted(items.values(), key=_age)


def _age(item: Any) -> tuple[str, str]:
    properties = item.get("properties") or {}
    return properties.get("datetime") or properties.get("end_datetime") or "", str(item["id"])


def _within_180(boxes: Sequence[Bounds]) -> Iterator[Bounds]:
    for box in boxes:
        for turn in (-360, 0, 360):
            west, east = max(box.west + turn, -180), min(box.east + turn, 180)
            if west < east:
                yield Bounds(west, max(box.south, -90), east, min(box.north, 90))


def _choose_asset(items: Sequence[Any], asset: str | None, shown: str) -> str:
    """Check the asset's name; or, with none, find the only GeoTIFF."""
    assets = {name: each for item in items for name, each in item["assets"].items()}
    rasters = [name for name, each in assets.items() if "tiff" in (each.get("type") or "")]
    if asset in assets or (asset is None and len(rasters) == 1):
        return asset or str(rasters[0])
    cause = f"has no asset {asset!r}" if asset else "has no one asset that is plainly the raster"
    raise DataError(
        cause,
        f"Set `asset` to one of {', '.join(sorted(assets))}.",
        path=shown,
        code="bad-catalogue",
    )


def _href(item: Any, asset: str, shown: str) -> str:
    url: str = urljoin(item["base"], item["assets"][asset]["href"])
    if urlsplit(url).scheme not in _ASSET_SCHEMES or "::" in urlsplit(url).path:
        cause = f"puts the item {item['id']} at {without_secrets(url)}, which is not on a server"
        raise FormatError(cause, "Name such files with `path`.", path=shown, code="bad-catalogue")
    return url
