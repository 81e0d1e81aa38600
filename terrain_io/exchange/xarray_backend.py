"""xarray's `engine="crc"`: a file or a zone as a Dataset, a whole data base as a DataTree."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

from terrain_io.support.errors import DataError, UsageError

_PREFERRED_CHUNKS = {"y": 32 * 31, "x": 101 * 15}  # about one IMW file


class CrcBackend(BackendEntrypoint):
    """xarray imports every backend at its first `open_dataset`, so ours loads the rest late.

    >>> xr.open_dataset("db/NL18", engine="crc", chunks={})
    >>> xr.open_dataset("db", engine="crc", zone=18)
    >>> xr.open_datatree("db", engine="crc")["zone18"]
    """

    description = "Open CRC terrain data bases: IMW and ZONE files"
    supports_groups = True

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if isinstance(filename_or_obj, str | os.PathLike):
            from terrain_io.pagefile.database import is_database

            with suppress(OSError, ValueError):
                return is_database(filename_or_obj)
        return False

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_coords: Any = "all",
        zone: int | None = None,
        group: str | None = None,
    ) -> xr.Dataset:
        """Open one zone. `zone=18`, or `group="zone18"`, chooses among several."""
        from terrain_io.exchange.datasets import zone_group

        zones = _open_zones(filename_or_obj, drop_variables, mask_and_scale, decode_coords)
        wanted = (group or "").strip("/") if zone is None else zone_group(int(zone))
        if not wanted and len(zones) == 1:
            return zones.popitem()[1]
        if wanted not in zones:
            cause = f"has no {wanted}" if wanted else "spans several zones, each with its own CRS"
            remedy = f"It has {', '.join(zones)}: pass zone=N, or use xarray.open_datatree."
            raise UsageError(cause, remedy, path=filename_or_obj)
        return zones[wanted]

    def open_groups_as_dict(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_coords: Any = "all",
    ) -> dict[str, xr.Dataset]:
        zones = _open_zones(filename_or_obj, drop_variables, mask_and_scale, decode_coords)
        return {"/": xr.Dataset()} | {f"/{name}": dataset for name, dataset in zones.items()}

    def open_datatree(self, filename_or_obj: Any, **options: Any) -> xr.DataTree:
        return xr.DataTree.from_dict(self.open_groups_as_dict(filename_or_obj, **options))


def _open_zones(
    path: str, drop_variables: str | Iterable[str] | None, mask_and_scale: bool, decode_coords: Any
) -> dict[str, xr.Dataset]:
    from terrain_io.exchange.datasets import read_dataset, zone_group, zone_windows
    from terrain_io.pagefile.database import open_database

    database = open_database(Path(path).expanduser())
    zones = {}
    for zone, window in zone_windows(database.sheet_windows()).items():
        dataset = xr.decode_cf(
            read_dataset(database.only_zone(zone), window),
            mask_and_scale=mask_and_scale,
            decode_coords=decode_coords,
            drop_variables=drop_variables,
        )
        for variable in dataset.data_vars.values():
            variable.encoding["preferred_chunks"] = _PREFERRED_CHUNKS
        zones[zone_group(zone)] = dataset
    if not zones:
        raise DataError("has no pages", "Build it again.", path=path)
    return zones
