"""What a STAC item says of an asset's values, which the file itself may not say."""

from typing import Any

from terrain_io.raster.archives import ListedBand


def listed_bands(item: Any, key: str) -> tuple[ListedBand, ...]:
    """Read STAC 1.0's `raster:bands` or 1.1's `bands`, over the asset's keys and the item's."""
    shared = (item.get("properties") or {}) | item["assets"][key]
    bands = shared.get("raster:bands") or shared.get("bands") or [{}]
    listed = tuple(_band(shared | band) for band in bands)
    return listed if any(each != ListedBand() for each in listed) else ()


def _band(keys: dict[str, Any]) -> ListedBand:
    scale, offset = (keys.get(name, keys.get(f"raster:{name}")) for name in ("scale", "offset"))
    nodata = None if keys.get("nodata") in (None, "nan") else float(keys["nodata"])
    unit = str(keys["unit"]) if keys.get("unit") else None
    return ListedBand(float(scale or 1), float(offset or 0), unit, nodata)
