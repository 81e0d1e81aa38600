"""Finding the one DEM in an archive, by the members' names or else by their content."""

import re
from collections.abc import Callable
from pathlib import Path

from terrain_io.raster.archives import Address, addresses_in
from terrain_io.raster.names import (
    has_raster_suffix,
    is_arcinfo_header,
    is_companion,
    is_vrt,
    side_layer_word,
)
from terrain_io.raster.posts import NotHeightsError, OtherLayerError, Raster
from terrain_io.raster.sketch import Sketch
from terrain_io.raster.vrt import MAX_VRT_BYTES
from terrain_io.support.errors import FormatError, NotARasterError, StrPath, first_few
from terrain_io.support.paths import PICTURE_SUFFIXES

_MAX_NAMES_SHOWN = 6
_MAX_OPENED = 16  # Each candidate must be unpacked to be examined, which is slow.

Opener = Callable[[Address], Raster]


def choose_dem(path: StrPath, opener: Opener) -> tuple[Address, list[Address]]:
    """Return the DEM that a path means, and the other rasters that were passed over for it."""
    if not Path(path).exists():
        raise FormatError("does not exist", "Check the path.", path=path, code="missing-file")
    found = addresses_in(str(Path(path).absolute()))
    if len(found) != 1:
        found = _without_vrt_members([address for address in found if not is_companion(address)])
    likely = [each for each in found if not each.name.lower().endswith(PICTURE_SUFFIXES)] or found
    if len(likely) > _MAX_OPENED:
        likely = list(filter(_is_named_as_raster, likely)) or likely
    if len(likely) > 1:
        likely = _narrow_to_dem(likely, opener)
    if len(likely) != 1:
        several = f"holds {len(likely)} rasters ({format_names(likely)}), not one"
        remedy = "Unpack the one you want, or build a data base from them all."
        raise FormatError(several if likely else "holds no raster", remedy, path=path)
    return likely[0], [each for each in found if each != likely[0] and "." in each.name]


def format_names(addresses: list[Address]) -> str:
    """Name the first few rasters, for a message."""
    names = [
        (Path(each.member or each.path).parent.name if is_arcinfo_header(each) else "") or each.name
        for each in addresses
    ]
    return first_few(names, _MAX_NAMES_SHOWN)


def _narrow_to_dem(addresses: list[Address], opener: Opener) -> list[Address]:
    """Narrow the candidates to one, or return all those between which it cannot be decided."""
    plain_names = [each for each in addresses if not side_layer_word(each)]
    if len(addresses) > _MAX_OPENED:
        return plain_names or addresses
    plain = _sketch_each(plain_names, opener)
    if len(plain) > 1 or any(not each or each.texture.is_like_ground for each in plain.values()):
        return list(plain)
    # No plainly named raster looks like ground, so the DEM may be named like a side layer.
    side_layers = _sketch_each([each for each in addresses if each not in plain_names], opener)
    rivals = {
        address: sketch
        for address, sketch in side_layers.items()
        if sketch and sketch.texture.is_like_ground
    }
    if not rivals:
        named_as_rasters = list(filter(_is_named_as_raster, addresses))
        return list(plain or side_layers or named_as_rasters or addresses)
    high_rivals = [address for address, sketch in rivals.items() if not sketch.has_small_numbers]
    if high_rivals and all(each and each.texture.is_like_classes for each in plain.values()):
        return high_rivals
    if not high_rivals and any(each and not each.has_small_numbers for each in plain.values()):
        return list(plain)
    return [*plain, *rivals]


def _sketch_each(addresses: list[Address], opener: Opener) -> dict[Address, Sketch | None]:
    """Sketch the rasters that may be heights. A faulty one gets None, and fails if it is chosen."""
    sketches: dict[Address, Sketch | None] = {}
    for address in addresses:
        try:
            with opener(address) as raster:
                sketches[address] = raster.glance()
        except FormatError as error:
            is_damaged = not isinstance(error, NotARasterError | NotHeightsError)
            may_be_dem = _is_named_as_raster(address) and not isinstance(error, OtherLayerError)
            if is_damaged or may_be_dem:
                sketches[address] = None
    return sketches


def _without_vrt_members(addresses: list[Address]) -> list[Address]:
    """Drop the tiles that a VRT in the archive joins, since the VRT stands for them."""
    vrts = [each for each in addresses if not side_layer_word(each) and is_vrt(each)]
    text = b"".join(each.contents(MAX_VRT_BYTES)[:] for each in vrts)
    names = set(
        re.findall(r"([^<>/\\]+)</Source(?:Filename|Dataset)>", text.decode(errors="replace"))
    )
    return [each for each in addresses if each.name not in names] or addresses


def _is_named_as_raster(address: Address) -> bool:
    return has_raster_suffix(address) or is_arcinfo_header(address)
