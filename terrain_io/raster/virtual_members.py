"""The members of a virtual raster, and the names by which GDAL refers to them.

A virtual raster is a VRT or a tile index: a file that lists other rasters, its members. Messages
call it a "list". What it records about a member may be out of date.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from affine import Affine

from terrain_io.raster.names import is_raster_folder

# A box is (top, bottom, left, right), in pixels.
PixelBox: TypeAlias = tuple[float, float, float, float]

_SUBDATASET = re.compile(r'(\w\w+):(?!//)"?(.+?)"?:([^:]*)')
_REMOTE = re.compile(r"(/vsi(?!zip|gzip|tar|mem|7z|rar|subfile|sparse)\w+[/?]|https?://|ftp://).*")


class PixelGeoreference(NamedTuple):
    crs: str | None
    transform: Affine  # It maps a pixel's corner, as in GDAL.


@dataclass(eq=False)
class Member:
    """What a virtual raster records about one of the rasters that it reads.

    Attributes
    ----------
    name, options
        What GDAL needs to open the member.
    box
        The virtual raster's pixels that the member fills, or None for all of them.
    to_member_pixels
        The map from the virtual raster's pixels to the member's, or None if georeferences give it.
    place
        Where a warped VRT recorded the member to be.
    shape, nodata, data_type
        The member's properties when the virtual raster was made. The type has GDAL's name.
    gain
        The factor applied to its values: None if they are copied, and NaN if that is not linear.
    """

    name: str
    band: int = 1
    box: PixelBox | None = None
    to_member_pixels: Affine | None = None
    place: PixelGeoreference | None = None
    shape: tuple[int, int] | None = None
    nodata: float | None = None
    data_type: str | None = None
    gain: float | None = None
    options: Mapping[str, str] = field(default_factory=dict)
    is_warped: bool = False

    @property
    def label(self) -> str:
        """The file's name for messages. A URL's query is left out, since it may hold a secret."""
        return re.split(r"[/\\]", _file_part(self.name).partition("?")[0])[-1][:80]

    def overlap(self, window: PixelBox) -> PixelBox | None:
        """Find the whole pixels of a window that the member reaches, or None if there are none."""
        top, bottom, left, right = self.box or window
        top, left = max(math.floor(top), window[0]), max(math.floor(left), window[2])
        bottom, right = min(math.ceil(bottom), window[1]), min(math.ceil(right), window[3])
        return (top, bottom, left, right) if top < bottom and left < right else None


class VirtualRaster(ABC):
    """One band of a VRT or a tile index, as a list of members."""

    members: list[Member]  # A later member covers an earlier one.
    place: PixelGeoreference | None = None  # Only a warped VRT has this, for its output.
    function: str | None = None  # This names the pixel function that combines the members.
    reach_posts = 4  # GDAL's resampling may read this far beyond a pixel.

    @abstractmethod
    def names(self) -> list[str]:
        """List every file that any band reads, as GDAL names it."""


def local_file(name: str) -> str | None:
    """Find the file behind a name such as /vsizip/a.zip/b.tif or NETCDF:"a.nc":height."""
    if remote_name(name) or name.startswith("<"):
        return None
    file = Path(re.sub(r"^(/vsi\w+/\{?)+|\}(?=/)", "", _file_part(name)))
    files = filter(Path.is_file, (file, *file.parents))  # A parent may be an archive.
    found = file if is_raster_folder(file) else next(files, None)
    return str(found.absolute()) if found else None


def remote_name(name: str) -> str | None:
    """Find the remote file behind a name, or the archive that holds it; None if it is local."""
    found = _REMOTE.search(_file_part(name))
    return re.sub(r"(?i)(\.(zip|tar|tgz|tar\.gz))\}?/.*", r"\1", found[0]) if found else None


def resolve_member_name(virtual_name: str, name: str) -> str:
    """Resolve a member's name, which may be relative to the virtual raster's own."""
    folder = re.sub(r"[^/\\]*$", "", virtual_name.removeprefix("/vsigzip/"))
    if part := _SUBDATASET.fullmatch(name):
        return f'{part[1]}:"{resolve_member_name(virtual_name, part[2])}":{part[3]}'
    return name if Path(name).is_absolute() or remote_name(name) else folder + name


def _file_part(name: str) -> str:
    """Strip the syntax of a subdataset, a vrt:// connection or a tile index from a name."""
    if name.startswith("vrt://"):
        return _file_part(name.removeprefix("vrt://").rsplit("?", 1)[0])
    part = _SUBDATASET.fullmatch(name)
    return part[2] if part else name.removeprefix("GTI:")
