"""Choosing the reader for a raster."""

import os
import re
from collections import defaultdict
from pathlib import Path
from xml.etree import ElementTree

from terrain_io.raster.archives import Address, addresses_in
from terrain_io.raster.dted import DtedCell, looks_like_dted
from terrain_io.raster.posts import Overrides, Raster
from terrain_io.support.errors import FormatError, StrPath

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
    """Whether it only goes with rasters: notes, statistics, previews, quality layers."""
    if address.name.lower().endswith(".txt"):  # also what ArcGIS calls an ASCII grid
        return not address.head(16).lstrip().lower().startswith(b"ncols")
    return bool(_COMPANION_NAME.search(address.name))


def claims_to_be_raster(address: Address) -> bool:
    return bool(_RASTER_NAME.search(address.name))


def is_dted_name(address: Address) -> bool:
    return bool(_DTED_NAME.search(address.name))


def open_address(address: Address, overrides: Overrides | None = None) -> Raster:
    overrides = overrides or Overrides()
    if is_dted_name(address) or (
        not Path(address.path).is_dir() and looks_like_dted(address.head(256))
    ):
        return DtedCell(address, overrides)
    from terrain_io.raster.gdal import GdalRaster  # a build from DTED never loads GDAL

    return GdalRaster(address, overrides)


def open_raster(path: StrPath, overrides: Overrides | None = None) -> Raster:
    """Open the one elevation raster at `path`: plain, gzipped, or alone in a zip archive."""
    if not Path(path).exists():
        raise FormatError("does not exist", "Check the path.", path=path)
    addresses = addresses_in(str(Path(path).absolute()))
    if len(addresses) > 1:
        addresses = [address for address in addresses if not is_companion(address)]
    if len(addresses) != 1:
        raise FormatError(
            f"holds {len(addresses)} rasters, not one",
            "Unpack the one you want, or build a data base from them all.",
            path=path,
        )
    return open_address(addresses[0], overrides)


def _sidecars_by_stem(folder: str) -> dict[str, list[str]]:
    """The files in which GDAL may find a raster's place, CRS, unit, voids or very posts."""
    by_stem = defaultdict(list)
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if not _NEVER_A_SIDECAR.search(entry.name) and entry.is_file():
            by_stem[_stem(entry.name)].append(entry.path)
    return by_stem


def _stem(name: str) -> str:
    """An ArcInfo grid is all the .adf files of its folder."""
    return ".adf" if name.lower().endswith(".adf") else name.split(".")[0].lower() or name


def _vrt_members(address: Address, seen: set[str]) -> list[str]:
    if not address.name.lower().endswith(".vrt") or address.member or address.path in seen:
        return []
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
    """The file in a GDAL name such as /vsizip/a.zip/b.tif or NETCDF:"a.nc":height."""
    inner = re.fullmatch(r'\w\w+:"?(.+?)"?:[^:]*', name)
    path = folder / re.sub(r"^(/vsi\w+/\{?)+|\}(?=/)", "", inner[1] if inner else name)
    return next((str(each) for each in (path, *path.parents) if each.is_file()), None)
