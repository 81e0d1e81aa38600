"""Choosing one raster asset from each item of a STAC collection in the area."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import urljoin, urlsplit

from pipelines.runtime.remote import plain_url, without_secrets
from pipelines.sources.context import SourceContext
from pipelines.sources.published.stac_search import NOT_STAC_REMEDY, search
from terrain_io.raster.archives import ListedBand
from terrain_io.support.errors import DataError, FormatError, first_few

# A remote catalogue must not be able to name local files.
_ASSET_SCHEMES = "http", "https", "s3", "gs", "az"
_MAX_ASSETS_LISTED = 12


def asset_urls(
    context: SourceContext, api: str, collection: str, asset: str | None
) -> dict[str, tuple[ListedBand, ...]]:
    """Map the URL of one asset of each item in the area to its bands. The newest is last."""
    shown_url = without_secrets(api)
    boxes = context.clip.boxes
    if boxes == []:  # The area is empty. None would mean that there is no limit.
        return {}
    try:
        items = search(context, plain_url(api), collection)
        if not items:
            cause = f"has no item of the collection {collection!r}{' in the area' if boxes else ''}"
            raise DataError(
                cause,
                "Check the collection's name, and the area.",
                path=shown_url,
                code="missing-tiles",
            )
        chosen = _choose_assets(context, items, asset, shown_url)
        urls = {_asset_url(item, key, shown_url): _listed_bands(item, key) for item, key in chosen}
    except (KeyError, TypeError, AttributeError, ValueError):
        raise FormatError(
            "does not answer as a STAC API does",
            NOT_STAC_REMEDY,
            path=shown_url,
            code="bad-catalogue",
        ) from None
    if missing_count := len(items) - len(chosen):
        wanted = f"asset {asset!r}" if asset else "GeoTIFF"
        context.warn(
            "missing-tiles",
            shown_url,
            f"{missing_count:,} of {len(items):,} items have no {wanted}",
        )
    return urls


def _choose_assets(
    context: SourceContext, items: Sequence[Any], asset: str | None, shown_url: str
) -> list[tuple[Any, str]]:
    """Pair each item with its one asset that `asset` matches, or else with its only GeoTIFF."""

    def matching(assets: Any) -> list[str]:
        if asset is None:
            return [name for name, each in assets.items() if "tiff" in (each.get("type") or "")]
        return [asset] if asset in assets else [n for n in assets if fnmatchcase(n, asset)]

    found = [matching(item["assets"]) for item in items]
    if max(map(len, found)) != 1:
        cause = "has no one asset that is plainly the raster"
        if asset and not any(found):
            cause = f"has no asset {asset!r}"
        names = sorted({name for item in items for name in item["assets"]})
        choices = first_few(names, _MAX_ASSETS_LISTED)
        remedy = f"Set `asset` to one of {choices}; a * stands for any text."
        raise DataError(cause, remedy, path=shown_url, code="bad-catalogue")
    if asset is None and len(keys := sorted({name for names in found for name in names})) > 1:
        cause = f"took each item's only GeoTIFF, though their keys differ: {first_few(keys, 3)}"
        context.warn("assumed-heights", shown_url, f"{cause}; set `asset`, with * for what varies")
    return [(item, names[0]) for item, names in zip(items, found, strict=True) if names]


def _asset_url(item: Any, asset: str, shown_url: str) -> str:
    url: str = urljoin(item["base"], item["assets"][asset]["href"])
    if urlsplit(url).scheme not in _ASSET_SCHEMES or "::" in urlsplit(url).path:
        cause = f"puts the item {item['id']} at {without_secrets(url)}, which is not on a server"
        raise FormatError(
            cause, "Name such files with `path`.", path=shown_url, code="bad-catalogue"
        )
    return url


def _listed_bands(item: Any, key: str) -> tuple[ListedBand, ...]:
    """Read STAC 1.0's `raster:bands` or 1.1's `bands`. Empty if they add nothing to the file.

    A band's own keys win over its asset's, and those win over the item's properties.
    """
    shared = (item.get("properties") or {}) | item["assets"][key]
    bands = shared.get("raster:bands") or shared.get("bands") or [{}]
    listed = tuple(_parse_band(shared | band) for band in bands)
    return listed if any(each != ListedBand() for each in listed) else ()


def _parse_band(keys: dict[str, Any]) -> ListedBand:
    scale, offset = (keys.get(name, keys.get(f"raster:{name}")) for name in ("scale", "offset"))
    nodata = None if keys.get("nodata") in (None, "nan") else float(keys["nodata"])
    unit = str(keys["unit"]) if keys.get("unit") else None
    return ListedBand(float(scale or 1), float(offset or 0), unit, nodata)
