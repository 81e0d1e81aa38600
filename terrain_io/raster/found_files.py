"""Deciding which of the files that a search has found are rasters of heights.

A file that the user named must open. One that was merely found in a folder may be left out.
"""

import os
from dataclasses import dataclass

from terrain_io.raster.archives import Address, addresses_in, is_other_archive
from terrain_io.raster.door import reopen_raster
from terrain_io.raster.names import has_raster_suffix, is_companion, side_layer_word
from terrain_io.raster.posts import NotHeightsError, OtherLayerError, Overrides, Raster
from terrain_io.support.errors import NotARasterError


@dataclass(frozen=True, slots=True)
class LeftOut:
    """Why a file is not used.

    `is_worth_saying` asks for a warning: the file is a readable raster, or an archive that may hold
    one.
    """

    cause: str
    is_worth_saying: bool


def whole_store(path: str, is_named: bool) -> tuple[str, bool]:
    """Replace a file inside a Zarr store by the store, which then counts as found, not named."""
    store, found, _ = path.partition(f".zarr{os.sep}")
    return (f"{store}.zarr", False) if found else (path, is_named)


def possible_rasters(path: str, is_named: bool) -> tuple[list[Address], list[Address]]:
    """Divide a file, or an archive's members, into possible rasters and companion files."""
    rasters: list[Address] = []
    companions: list[Address] = []
    for address in addresses_in(path):
        may_be_raster = (is_named and not address.inside) or not is_companion(address)
        (rasters if may_be_raster else companions).append(address)
    return rasters, companions


def open_found(address: Address, is_named: bool, overrides: Overrides) -> Raster | LeftOut:
    """Open a raster, or say why the file is left out. A file that is meant as a DEM must open.

    The caller must already have refused the files of an unfinished commit.
    """
    try:
        return reopen_raster(address, overrides)
    except NotARasterError as error:
        if is_named or has_raster_suffix(address):
            raise
        return LeftOut(error.cause, is_worth_saying=is_other_archive(address.name))
    except NotHeightsError as error:
        is_meant_as_dem = has_raster_suffix(address) and not side_layer_word(address)
        if is_named or (is_meant_as_dem and not isinstance(error, OtherLayerError)):
            raise
        return LeftOut(error.cause, is_worth_saying=True)
