"""What a VRT or a tile index says of each raster that it lists. Any of it may be out of date."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from affine import Affine

PixelBox: TypeAlias = tuple[float, float, float, float]  # top, bottom, left, right, in pixels

_SUBDATASET = re.compile(r'(\w\w+):(?!//)"?(.+?)"?:([^:]*)')
_REMOTE = re.compile(r"(/vsi(?!zip|gzip|tar|mem|7z|rar|subfile|sparse)\w+[/?]|https?://|ftp://).*")


class GridPlace(NamedTuple):
    crs: str | None
    transform: Affine  # from a pixel's corner, as GDAL has it


@dataclass(eq=False)
class Member:
    name: str  # for GDAL
    band: int = 1
    box: PixelBox | None = None  # the list's pixels that it fills; None for all of them
    to_own_pixels: Affine | None = None  # from the list's; None if its place decides
    place: GridPlace | None = None  # where a warp recorded it to be
    shape: tuple[int, int] | None = None  # as the list recorded it
    nodata: float | None = None  # as the list recorded it
    data_type: str | None = None  # as the list recorded it, by GDAL's name
    gain: float | None = None  # what the list multiplies it by; None if copied, NaN if not linear
    options: Mapping[str, str] = field(default_factory=dict)  # for opening it
    is_warped: bool = False

    @property
    def label(self) -> str:
        """Its file's name, without the query of a URL, which may hold a secret."""
        return re.split(r"[/\\]", _file_part(self.name).partition("?")[0])[-1][:80]

    def part_of(self, window: PixelBox) -> PixelBox | None:
        """Find the whole pixels of a window that it fills; None if there are none."""
        top, bottom, left, right = self.box or window
        top, left = max(math.floor(top), window[0]), max(math.floor(left), window[2])
        bottom, right = min(math.ceil(bottom), window[1]), min(math.ceil(right), window[3])
        return (top, bottom, left, right) if top < bottom and left < right else None


class MemberList(ABC):
    members: list[Member]  # the later lies over the earlier
    place: GridPlace | None = None  # of a warp's output, as the warp itself has it
    function: str | None = None  # the pixel function that joins the members
    reach_posts = 4  # how far beyond a pixel GDAL's resampling may read

    @abstractmethod
    def names(self) -> list[str]:
        """List everything that it reads, as GDAL names it."""


def local_file(name: str) -> str | None:
    """Find the file behind a name such as /vsizip/a.zip/b.tif or NETCDF:"a.nc":height."""
    if remote_name(name) or name.startswith("<"):
        return None
    file = Path(re.sub(r"^(/vsi\w+/\{?)+|\}(?=/)", "", _file_part(name)))
    is_folder = any((file / each).is_file() for each in ("hdr.adf", ".zgroup", "zarr.json"))
    found = file if is_folder else next(filter(Path.is_file, (file, *file.parents)), None)
    return str(found.absolute()) if found else None


def remote_name(name: str) -> str | None:
    """Find the remote file behind a name, or the archive that holds it; None if it is local."""
    found = _REMOTE.search(_file_part(name))
    return re.sub(r"(?i)(\.(zip|tar|tgz|tar\.gz))\}?/.*", r"\1", found[0]) if found else None


def beside(list_name: str, name: str) -> str:
    """Resolve a name that is relative to the list."""
    folder = re.sub(r"[^/\\]*$", "", list_name.removeprefix("/vsigzip/"))
    if part := _SUBDATASET.fullmatch(name):
        return f'{part[1]}:"{beside(list_name, part[2])}":{part[3]}'
    return name if Path(name).is_absolute() or remote_name(name) else folder + name


def _file_part(name: str) -> str:
    if name.startswith("vrt://"):
        return _file_part(name.removeprefix("vrt://").rsplit("?", 1)[0])
    part = _SUBDATASET.fullmatch(name)
    return part[2] if part else name.removeprefix("GTI:")
