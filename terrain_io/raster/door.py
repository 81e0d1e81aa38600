"""The one door: every command opens a DEM here, and learns here which files it depends on."""

import os
import re
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from terrain_io.raster.archives import Address, addresses_in
from terrain_io.raster.dted import DtedCell, looks_like_dted
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.errors import FormatError, StrPath

if TYPE_CHECKING:
    from terrain_io.raster.class_raster import ClassRaster

_DTED_NAME = re.compile(r"\.dt[0-5]$", re.IGNORECASE)
_RASTER_NAME = re.compile(
    r"\.(dt[0-5]|dem|hgt|tiff?|gtiff?|asc|bil|bt|flt|grd|img|jp2|nc|sdat|vrt)$", re.IGNORECASE
)
_COMPANION_NAME = re.compile(
    r"^\.|~$|^(dmed|thumbs\.db|(?!hdr\.).*\.adf)$"
    r"|\.(aux|avg|bak|bilw|blw|bqw|clr|cpg|csv|dbf|dif|dmw|docx?|gif|gri|hdr|html?|ige|ini|jpe?g|json"
    r"|kml|kmz|log|max|md5?|meta|mgrd|min|mmm|msk|num|ovr|pdf|png|prj|properties|qml|rdc|rrd|sbn|sbx"
    r"|sch|sgrd|sha\d*|shp|shx|src|std|stx|swb|tfw|tifw|toml|txt|wld|xml|ya?ml)$"
    # Layers that ASTER, ALOS and Copernicus ship beside their heights, and usual derivatives.
    r"|[_-](num|msk|stk|wbm|edm|flm|hem|browse|preview|thumb|hillshade|slope|aspect)\.\w+$",
    re.IGNORECASE,
)
_NEVER_A_SIDECAR = re.compile(
    r"\.(dt\d|tiff?|hgt|dem|asc|nc|vrt|zip|gz|ovr|pdf|toml)$", re.IGNORECASE
)


def is_companion(address: Address) -> bool:
    """Tell whether it only goes with rasters: notes, statistics, previews, quality layers."""
    if address.name.lower().endswith(".txt"):  # also what ArcGIS calls an ASCII grid
        return not address.head(16).lstrip().lower().startswith(b"ncols")
    return bool(_COMPANION_NAME.search(address.name))


def claims_to_be_raster(address: Address) -> bool:
    return bool(_RASTER_NAME.search(address.name))


def is_dted_name(address: Address) -> bool:
    return bool(_DTED_NAME.search(address.name))


def open_raster(where: Address | StrPath, overrides: Overrides | None = None) -> Raster:
    """Open an elevation raster: plain, gzipped, or in a zip archive."""
    address = where if isinstance(where, Address) else sole_address(where)
    overrides = overrides or Overrides()
    if address.group is not None:
        from terrain_io.raster.cf import CfRaster

        return CfRaster(address, overrides)
    if is_dted_name(address) or (
        not Path(address.path).is_dir() and looks_like_dted(address.head(256))
    ):
        return DtedCell(address, overrides)
    from terrain_io.raster.gdal import GdalRaster  # a build from DTED never loads GDAL

    return GdalRaster(address, overrides)


def open_classes(address: Address, overrides: Overrides) -> "ClassRaster":
    """Open a land-cover raster."""
    from terrain_io.raster.class_raster import ClassRaster

    return ClassRaster(address, overrides)


def sole_address(path: StrPath) -> Address:
    """Find the one raster that a path means: the file itself, or the only one in an archive."""
    if not Path(path).exists():
        raise FormatError("does not exist", "Check the path.", path=path)
    addresses = addresses_in(str(Path(path).absolute()))
    if len(addresses) > 1:
        addresses = [address for address in addresses if not is_companion(address)]
    if len(addresses) != 1:
        remedy = "Unpack the one you want, or build a data base from them all."
        raise FormatError(f"holds {len(addresses)} rasters, not one", remedy, path=path)
    return addresses[0]


class Dependencies:
    """The files that can change what a raster gives. One lists each folder only once."""

    def __init__(self) -> None:
        self._sidecars_in = cache(_sidecars_by_stem)

    def of(self, address: Address) -> tuple[str, ...]:
        """List its own file first, then world files, headers and a VRT's members."""
        files = [address.path]
        if not is_dted_name(address):
            folder, name = os.path.split(address.path)
            files += self._sidecars_in(folder)[_stem(name)] + _vrt_members(address, set())
        return tuple(dict.fromkeys(files))


def _sidecars_by_stem(folder: str) -> dict[str, list[str]]:
    """List the files in which GDAL may find a raster's place, CRS, unit, voids or very posts."""
    by_stem = defaultdict(list)
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if not _NEVER_A_SIDECAR.search(entry.name) and entry.is_file():
            by_stem[_stem(entry.name)].append(entry.path)
    return by_stem


def _stem(name: str) -> str:
    """Name the raster that a file is part of. An ArcInfo grid is all its folder's .adf files."""
    return ".adf" if name.lower().endswith(".adf") else name.split(".")[0].lower() or name


def _vrt_members(address: Address, seen: set[str]) -> list[str]:
    if not address.name.lower().endswith(".vrt") or address.member or address.path in seen:
        return []
    from xml.etree import ElementTree

    from terrain_io.raster.gdal import open_dataset

    seen.add(address.path)
    with open_dataset(address) as dataset:
        sources = dataset.tags(1, ns="vrt_sources").values() if dataset.count else ()
        names = [
            *dataset.files,
            *(ElementTree.fromstring(s).findtext("SourceFilename", "") for s in sources),
        ]
    members = [path for name in names if (path := _file_behind(name, Path(address.path).parent))]
    return members + [file for member in members for file in _vrt_members(Address(member), seen)]


def _file_behind(name: str, folder: Path) -> str | None:
    """Find the file in a GDAL name such as /vsizip/a.zip/b.tif or NETCDF:"a.nc":height."""
    inner = re.fullmatch(r'\w\w+:"?(.+?)"?:[^:]*', name)
    path = folder / re.sub(r"^(/vsi\w+/\{?)+|\}(?=/)", "", inner[1] if inner else name)
    return next((str(each) for each in (path, *path.parents) if each.is_file()), None)
