"""Which of the files that a search finds are rasters of heights, for sources and guides alike."""

import os
from dataclasses import dataclass

from terrain_io.raster.archives import Address, addresses_in, is_other_archive
from terrain_io.raster.door import reopen_raster
from terrain_io.raster.names import claims_to_be_raster, is_companion, side_layer_word
from terrain_io.raster.posts import NotHeightsError, OtherLayerError, Overrides, Raster
from terrain_io.support.errors import NotARasterError


@dataclass(frozen=True, slots=True)
class LeftOut:
    cause: str
    is_worth_saying: bool  # GDAL could read it, or it may hold something that GDAL could


def whole_store(path: str, is_named: bool) -> tuple[str, bool]:
    """Take any file of a Zarr store for the store, which the user then has not named."""
    store, found, _ = path.partition(f".zarr{os.sep}")
    return (f"{store}.zarr", False) if found else (path, is_named)


def possible_rasters(path: str, is_named: bool) -> tuple[list[Address], list[Address]]:
    """Divide a file, or an archive's members, into what may be rasters and what goes with them."""
    rasters: list[Address] = []
    companions: list[Address] = []
    for address in addresses_in(path):
        may_be_raster = (is_named and not address.inside) or not is_companion(address)
        (rasters if may_be_raster else companions).append(address)
    return rasters, companions


def open_found(address: Address, is_named: bool, overrides: Overrides) -> Raster | LeftOut:
    """Open a raster, or say why a file is left out. One that is meant as a DEM must open.

    Whoever found the file has already refused the files of an unfinished commit.
    """
    try:
        return reopen_raster(address, overrides)
    except NotARasterError as error:
        if is_named or claims_to_be_raster(address):
            raise
        return LeftOut(error.cause, is_worth_saying=is_other_archive(address.name))
    except NotHeightsError as error:
        is_meant_as_dem = claims_to_be_raster(address) and not side_layer_word(address)
        if is_named or (is_meant_as_dem and not isinstance(error, OtherLayerError)):
            raise
        return LeftOut(error.cause, is_worth_saying=True)
