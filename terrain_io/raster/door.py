"""The one entry point that opens heights or land cover. It picks a reader by name and content."""

from functools import partial
from pathlib import Path

from terrain_io.pagefile.journal import refuse_half_replaced
from terrain_io.raster.archive_dem import choose_dem, format_names
from terrain_io.raster.archives import Address
from terrain_io.raster.dted import DtedCell, looks_like_dted
from terrain_io.raster.names import SNIFFED_BYTES, is_dted_name, is_zarr, looks_like_points
from terrain_io.raster.posts import OtherLayerError, Overrides, Raster
from terrain_io.raster.sidecars import Dependencies as Dependencies
from terrain_io.support.errors import NotARasterError, StrPath

_SIDECAR_SUFFIXES = (".sgrd", ".hdr", ".rdc", ".prj", ".tfw", ".aux.xml")
# These formats share NetCDF-4's signature, but are left to GDAL.
_OTHER_HDF5 = (".bag", ".kea", ".h5", ".he5", ".hdf", ".hdf5")


def open_raster(where: Address | StrPath, overrides: Overrides | None = None) -> Raster:
    """Open a raster. The path of an archive means the one DEM that is in it."""
    if isinstance(where, Address):
        return _open_unless_half_replaced(where, overrides or Overrides())
    opener = partial(_open_unless_half_replaced, overrides=overrides or Overrides())
    address, others = choose_dem(where, opener)
    raster = opener(address)
    if others:
        raster.warn(
            "left-out-file", f"{format_names([address])} was read, and not {format_names(others)}"
        )
    return raster


def sole_address(path: StrPath) -> Address:
    """Find the one raster that a path means: the file itself, or the only DEM in an archive."""
    return choose_dem(path, partial(_open_unless_half_replaced, overrides=Overrides()))[0]


def _open_unless_half_replaced(address: Address, overrides: Overrides) -> Raster:
    refuse_half_replaced([address.path])
    return reopen_raster(address, overrides)


def reopen_raster(address: Address, overrides: Overrides) -> Raster:
    """Open a raster whose folder is already known to hold no unfinished commit.

    Each reader is imported only when it is needed, so a build from DTED never loads GDAL.
    """
    is_dted = is_dted_name(address)
    is_folder = not is_dted and Path(address.path).is_dir()
    head = b"" if is_dted or is_folder else address.head(SNIFFED_BYTES)
    if is_dted or looks_like_dted(head):
        if overrides.as_classes:
            remedy = "Heights go in a `raster` source."
            raise OtherLayerError("is DTED, not land cover", remedy, path=str(address))
        return DtedCell(address, overrides)
    is_netcdf4 = head.startswith(b"\x89HDF") and not address.name.lower().endswith(_OTHER_HDF5)
    if is_netcdf4 or head[:3] == b"CDF" or (is_folder and is_zarr(Path(address.path))):
        from terrain_io.raster.cf import CfRaster

        return CfRaster(address, overrides)
    if looks_like_points(head):
        from terrain_io.raster.xyz import XyzRaster

        return XyzRaster(address, overrides)
    from terrain_io.raster.gdal import GdalRaster

    try:
        return GdalRaster(address, overrides)
    except NotARasterError as error:
        if not address.name.lower().endswith(_SIDECAR_SUFFIXES):
            raise
        remedy = "Name the raster beside it, such as the .sdat, .bil, .flt or .tif."
        raise NotARasterError("only describes a raster", remedy, path=str(address)) from error
