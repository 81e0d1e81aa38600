"""The one door: heights and land cover are opened here, in any format, however they are packed."""

from functools import partial
from pathlib import Path

from terrain_io.pagefile.journal import refuse_half_replaced
from terrain_io.raster.archives import Address
from terrain_io.raster.dted import DtedCell, looks_like_dted
from terrain_io.raster.names import (
    is_dted_name,
    is_zarr,
    looks_like_points,
)
from terrain_io.raster.posts import OtherLayerError, Overrides, Raster
from terrain_io.raster.sidecars import Dependencies as Dependencies
from terrain_io.raster.sole_dem import choose_dem, list_names
from terrain_io.support.errors import NotARasterError, StrPath

_BYTES_SNIFFED = 2048
_HEADERS = (".sgrd", ".hdr", ".rdc", ".prj", ".tfw", ".aux.xml")
_HDF5_FOR_GDAL = (".bag", ".kea", ".h5", ".he5", ".hdf", ".hdf5")


def open_raster(where: Address | StrPath, overrides: Overrides | None = None) -> Raster:
    """Open an elevation raster. A path to an archive means the one DEM in it."""
    if isinstance(where, Address):
        return _open(where, overrides or Overrides())
    opener = partial(_open, overrides=overrides or Overrides())
    address, others = choose_dem(where, opener)
    raster = opener(address)
    if others:
        raster.warn(
            "left-out-file", f"{list_names([address])} was read, and not {list_names(others)}"
        )
    return raster


def sole_address(path: StrPath) -> Address:
    """Find the one raster that a path means: the file itself, or the only DEM in an archive."""
    return choose_dem(path, partial(_open, overrides=Overrides()))[0]


def _open_dted(address: Address, overrides: Overrides) -> Raster:
    if overrides.as_classes:
        remedy = "Heights go in a `raster` source."
        raise OtherLayerError("is DTED, not land cover", remedy, path=str(address))
    return DtedCell(address, overrides)


def _open(address: Address, overrides: Overrides) -> Raster:
    refuse_half_replaced([address.path])
    return reopen_raster(address, overrides)


def reopen_raster(address: Address, overrides: Overrides) -> Raster:
    """Open a raster that has been surveyed, without looking for an unfinished commit again.

    Each reader is loaded only when it is needed, so a build from DTED never loads GDAL.
    """
    if is_dted_name(address):
        return _open_dted(address, overrides)
    is_folder = Path(address.path).is_dir()
    head = b"" if is_folder else address.head(_BYTES_SNIFFED)
    if looks_like_dted(head):
        return _open_dted(address, overrides)
    is_netcdf4 = head.startswith(b"\x89HDF") and not address.name.lower().endswith(_HDF5_FOR_GDAL)
    if is_netcdf4 or head[:3] == b"CDF" or (is_folder and is_zarr(Path(address.path))):
        from terrain_io.raster.cf import open_cf

        if raster := open_cf(address, overrides):
            return raster
    if looks_like_points(head):
        from terrain_io.raster.xyz import XyzRaster

        return XyzRaster(address, overrides)
    from terrain_io.raster.gdal import GdalRaster

    try:
        return GdalRaster(address, overrides)
    except NotARasterError as error:
        if not address.name.lower().endswith(_HEADERS):
            raise
        remedy = "Name the raster beside it, such as the .sdat, .bil, .flt or .tif."
        raise NotARasterError("only describes a raster", remedy, path=str(address)) from error
