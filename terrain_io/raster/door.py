"""The one door: every command opens a DEM here, whatever its format and however it is packed."""

from pathlib import Path
from typing import TYPE_CHECKING

from terrain_io.raster.archives import Address, addresses_in
from terrain_io.raster.dted import DtedCell, looks_like_dted
from terrain_io.raster.names import (
    claims_to_be_raster,
    is_companion,
    is_dted_name,
    is_zarr,
    looks_like_points,
    side_layer_word,
)
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.raster.sidecars import Dependencies as Dependencies
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.paths import PICTURE_SUFFIXES

if TYPE_CHECKING:
    from terrain_io.raster.class_raster import ClassRaster

_BYTES_SNIFFED = 2048
_NETCDF_NAMES = (".nc", ".nc4", ".cdf", ".grd")
_MOST_NAMED = 6


def open_raster(where: Address | StrPath, overrides: Overrides | None = None) -> Raster:
    """Open an elevation raster. A path to an archive means the one DEM in it."""
    if isinstance(where, Address):
        return _open(where, overrides or Overrides())
    address, others = _choose(where)
    raster = _open(address, overrides or Overrides())
    if others:
        raster.warnings.add(f"{address.name} was read, and not {_names(others)}")
    return raster


def open_classes(address: Address, overrides: Overrides) -> "ClassRaster":
    """Open a land-cover raster."""
    from terrain_io.raster.class_raster import ClassRaster

    return ClassRaster(address, overrides)


def sole_address(path: StrPath) -> Address:
    """Find the one raster that a path means: the file itself, or the only DEM in an archive."""
    return _choose(path)[0]


def _open(address: Address, overrides: Overrides) -> Raster:
    """Load each reader only when it is needed: a build from DTED never loads GDAL."""
    if is_dted_name(address):
        return DtedCell(address, overrides)
    is_folder = Path(address.path).is_dir()
    head = b"" if is_folder else address.head(_BYTES_SNIFFED)
    if looks_like_dted(head):
        return DtedCell(address, overrides)
    is_netcdf4 = head.startswith(b"\x89HDF") and address.name.lower().endswith(_NETCDF_NAMES)
    if is_netcdf4 or head[:3] == b"CDF" or (is_folder and is_zarr(Path(address.path))):
        from terrain_io.raster.cf import open_cf

        if raster := open_cf(address, overrides):
            return raster
    if looks_like_points(head):
        from terrain_io.raster.xyz import XyzRaster

        return XyzRaster(address, overrides)
    from terrain_io.raster.gdal import GdalRaster

    return GdalRaster(address, overrides)


def _choose(path: StrPath) -> tuple[Address, list[Address]]:
    """Find the DEM, and the other rasters that were passed over for it."""
    if not Path(path).exists():
        raise FormatError("does not exist", "Check the path.", path=path)
    found = addresses_in(str(Path(path).absolute()))
    if len(found) != 1:
        found = [address for address in found if not is_companion(address)]
    likely = found
    for is_likelier in (
        lambda each: not each.name.lower().endswith(PICTURE_SUFFIXES),
        lambda each: claims_to_be_raster(each) or each.name.lower() == "hdr.adf",
        lambda each: not side_layer_word(each),
    ):
        likely = list(filter(is_likelier, likely)) or likely
    if len(likely) != 1:
        cause = (
            f"holds {len(likely)} rasters ({_names(likely)}), not one"
            if likely
            else "holds no raster"
        )
        remedy = "Unpack the one you want, or build a data base from them all."
        raise FormatError(cause, remedy, path=path)
    return likely[0], [each for each in found if each != likely[0] and "." in each.name]


def _names(addresses: list[Address]) -> str:
    more = [f"{len(addresses) - _MOST_NAMED} more"] if len(addresses) > _MOST_NAMED else []
    return ", ".join([*(each.name for each in addresses[:_MOST_NAMED]), *more])
