"""xarray's `engine="crc"`: a file or a zone as a Dataset, a whole data base as a DataTree."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from terrain_io.support.errors import DataError, UsageError

_PREFERRED_CHUNKS = {"y": 32 * 31, "x": 101 * 15}  # This is about one IMW file.


class CrcBackend(BackendEntrypoint):
    """Open a data base, or one of its files, in xarray.

    xarray imports every backend at its first `open_dataset`, so this module delays its own imports.

    >>> import xarray as xr
    >>> one_file = xr.open_dataset("sample/db/NM10", engine="crc", chunks={})
    >>> one_zone = xr.open_dataset("sample/db", engine="crc", zone=10)
    >>> sorted(xr.open_datatree("sample/db", engine="crc").children)
    ['zone09', 'zone10', 'zone16']
    """

    description = "Open CRC terrain data bases: IMW and ZONE files"
    supports_groups = True
    open_dataset_parameters = (
        "filename_or_obj",
        "drop_variables",
        "mask_and_scale",
        "decode_coords",
        "zone",
        "group",
    )

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if isinstance(filename_or_obj, str | os.PathLike):
            from terrain_io.pagefile.database import is_database

            with suppress(OSError, ValueError):
                return is_database(filename_or_obj)
        return False

    def open_dataset(self, filename_or_obj: Any, **options: Any) -> xr.Dataset:
        """Open one zone. `zone=18`, or `group="zone18"`, chooses among several."""
        zones = _open_zones(filename_or_obj, **options)
        if len(zones) > 1:
            cause = "spans several zones, each with its own CRS"
            raise _zone_error(cause, zones, filename_or_obj)
        return zones.popitem()[1]

    def open_groups_as_dict(self, filename_or_obj: Any, **options: Any) -> dict[str, xr.Dataset]:
        """Open every zone as a group. If one zone is chosen, it becomes the root, as in NetCDF."""
        zones = _open_zones(filename_or_obj, **options)
        if _chosen_group(options.get("zone"), options.get("group")):
            return {".": zones.popitem()[1]}
        return {"/": xr.Dataset()} | {f"/{name}": dataset for name, dataset in zones.items()}

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **options))


def _open_zones(
    path: Any,
    *,
    zone: int | None = None,
    group: str | None = None,
    decode_coords: Any = "all",
    **decoders: Any,
) -> dict[str, xr.Dataset]:
    """Open the chosen zone, or every zone. `decoders` are the keywords of `xarray.decode_cf`."""
    from terrain_io.exchange.datasets import zone_parts
    from terrain_io.pagefile.database import open_database
    from terrain_io.pagefile.folders import url_in

    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"a data base is not opened from a {type(path).__name__}", "Give a path.")
    database = open_database(url_in(path) or Path(path).expanduser().absolute())
    parts = {part.name: part for part in zone_parts(database)}
    if not parts:
        raise DataError("has no pages", "Build it again.", path=path)
    if (wanted := _chosen_group(zone, group)) and wanted not in parts:
        raise _zone_error(f"has no {wanted}", parts, path)
    zones = {}
    for name in [wanted] if wanted else parts:
        zones[name] = xr.decode_cf(parts[name].dataset(), decode_coords=decode_coords, **decoders)
        for variable in zones[name].variables.values():
            variable.encoding["source"] = str(database.path)
            if variable.ndim == 2:
                variable.encoding["preferred_chunks"] = _PREFERRED_CHUNKS
    return zones


def _chosen_group(zone: int | None, group: str | None) -> str:
    """Return the name of the group that `zone` or `group` asks for, or "" if neither does."""
    from terrain_io.exchange.datasets import zone_group

    by_name = (group or "").strip("/")
    if zone is None:
        return by_name
    try:
        by_number = zone_group(int(zone))
    except (TypeError, ValueError) as error:
        raise UsageError(f"zone={zone!r} is not a zone", "Give its number, as zone=18.") from error
    if by_name and by_name != by_number:
        raise UsageError(f"zone={zone!r} and group={group!r} disagree", "Give one of them.")
    return by_number


def _zone_error(cause: str, names: Iterable[str], path: Any) -> UsageError:
    remedy = f"It has {', '.join(names)}: pass zone=N, or use xarray.open_datatree."
    return UsageError(cause, remedy, path=path)
