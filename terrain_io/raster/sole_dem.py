"""Finding the one DEM in an archive: by names where they are clear, and by content where not."""

import re
from collections.abc import Callable
from pathlib import Path

from terrain_io.raster.archives import Address, addresses_in
from terrain_io.raster.names import (
    claims_to_be_raster,
    is_companion,
    is_grid_header,
    is_vrt,
    side_layer_word,
)
from terrain_io.raster.posts import NotHeightsError, OtherLayerError, Raster
from terrain_io.raster.sketch import Sketch
from terrain_io.raster.vrt import MAX_VRT_BYTES
from terrain_io.support.errors import FormatError, NotARasterError, StrPath, first_few
from terrain_io.support.paths import PICTURE_SUFFIXES

_MOST_NAMED = 6
_MOST_OPENED = 16  # each is unpacked to be looked at

Opener = Callable[[Address], Raster]


def choose_dem(path: StrPath, opener: Opener) -> tuple[Address, list[Address]]:
    """Find the DEM, and the other rasters that were passed over for it."""
    if not Path(path).exists():
        raise FormatError("does not exist", "Check the path.", path=path, code="missing-file")
    found = addresses_in(str(Path(path).absolute()))
    if len(found) != 1:
        found = _without_vrt_members([address for address in found if not is_companion(address)])
    likely = [each for each in found if not each.name.lower().endswith(PICTURE_SUFFIXES)] or found
    if len(likely) > _MOST_OPENED:
        likely = list(filter(_is_named_as_raster, likely)) or likely
    if len(likely) > 1:
        likely = _likeliest(likely, opener)
    if len(likely) != 1:
        cause = (
            f"holds {len(likely)} rasters ({list_names(likely)}), not one"
            if likely
            else "holds no raster"
        )
        remedy = "Unpack the one you want, or build a data base from them all."
        raise FormatError(cause, remedy, path=path)
    return likely[0], [each for each in found if each != likely[0] and "." in each.name]


def list_names(addresses: list[Address]) -> str:
    names = [
        (Path(each.member or each.path).parent.name if is_grid_header(each) else "") or each.name
        for each in addresses
    ]
    return first_few(names, _MOST_NAMED)


def _likeliest(addresses: list[Address], opener: Opener) -> list[Address]:
    """Narrow them to one, unless their names and their contents leave a doubt."""
    plain = [each for each in addresses if not side_layer_word(each)]
    if len(addresses) > _MOST_OPENED:
        return plain or addresses
    looks = _glances(plain, opener)
    if len(looks) > 1 or any(not look or look.texture.is_like_ground for look in looks.values()):
        return list(looks)
    doubted = _glances([each for each in addresses if each not in plain], opener)
    rivals = {each: look for each, look in doubted.items() if look and look.texture.is_like_ground}
    if not rivals:
        return list(looks or doubted) or list(filter(_is_named_as_raster, addresses)) or addresses
    are_classes = all(look and look.texture.is_like_classes for look in looks.values())
    high = [each for each, look in rivals.items() if not look.has_small_numbers]
    if are_classes and high:
        return high
    is_high = any(look and not look.has_small_numbers for look in looks.values())
    return list(looks) if is_high and not high else [*looks, *rivals]


def _glances(addresses: list[Address], opener: Opener) -> dict[Address, Sketch | None]:
    """Look at those that may be heights. One with a fault gets None, and is refused if chosen."""
    looks: dict[Address, Sketch | None] = {}
    for address in addresses:
        try:
            with opener(address) as raster:
                looks[address] = raster.glance()
        except FormatError as error:
            is_stray = isinstance(error, NotARasterError | NotHeightsError)
            is_meant = _is_named_as_raster(address) and not isinstance(error, OtherLayerError)
            if is_meant or not is_stray:
                looks[address] = None
    return looks


def _without_vrt_members(addresses: list[Address]) -> list[Address]:
    """Let a VRT stand for the tiles that it joins."""
    vrts = [each for each in addresses if not side_layer_word(each) and is_vrt(each)]
    text = b"".join(each.contents(MAX_VRT_BYTES)[:] for each in vrts)
    names = set(
        re.findall(r"([^<>/\\]+)</Source(?:Filename|Dataset)>", text.decode(errors="replace"))
    )
    return [each for each in addresses if each.name not in names] or addresses


def _is_named_as_raster(address: Address) -> bool:
    return claims_to_be_raster(address) or is_grid_header(address)
