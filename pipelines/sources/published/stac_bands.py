"""Reading the scale, offset, unit and nodata value that a STAC item gives for an asset."""

from typing import Any

from terrain_io.raster.archives import ListedBand


def listed_bands(item: Any, key: str) -> tuple[ListedBand, ...]:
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
