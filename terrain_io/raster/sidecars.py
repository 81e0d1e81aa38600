"""The files that go with a raster: finding them, reading them, and unpacking them with it."""

import os
import re
from collections import defaultdict
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from terrain_io.raster.archives import Address
from terrain_io.raster.members import local_file, remote_name
from terrain_io.raster.names import is_dted_name, is_tile_index, is_vrt
from terrain_io.support.paths import files_under

_NEVER_A_SIDECAR = re.compile(r"\.(dt\d|tiff?|hgt|dem|asc|nc|vrt|zip|tar|pdf|toml)$", re.IGNORECASE)
_MAX_SIDECAR_BYTES = 2**20


class Dependencies:
    """The files that can change what a raster gives. One lists each folder only once."""

    def __init__(self) -> None:
        self._sidecars_in = cache(_sidecars_by_stem)

    def of(self, address: Address, remote: list[str] | None = None) -> tuple[str, ...]:
        """List its own file first, then world files, headers, and a list's members with theirs.

        The members that are on a server are added to `remote`.
        """
        if is_dted_name(address) or address.inside:
            return (address.path,)
        files: dict[str, None] = {}
        self._add(address.path, files, [] if remote is None else remote, set())
        return tuple(files)

    def _add(self, path: str, files: dict[str, None], remote: list[str], seen: set[str]) -> None:
        seen.add(os.path.realpath(path))
        if Path(path).is_dir():
            files |= dict.fromkeys(files_under(path, set()))
            return
        files[path] = None
        address = Address(path)
        files |= dict.fromkeys(self._sidecars_in(os.path.dirname(path))[_stem(address)])  # noqa: PTH120
        for name in _listed_names(address):
            remote += filter(None, [remote_name(name)])
            if (member := local_file(name)) and os.path.realpath(member) not in seen:
                self._add(member, files, remote, seen)


def _listed_names(address: Address) -> list[str]:
    if is_tile_index(address):
        from terrain_io.raster.tile_index import TileIndex

        return TileIndex(address.path).names()
    if is_vrt(address):
        from terrain_io.raster.vrt import Vrt

        return Vrt(address.path).names()
    return []


def plain_copy(address: Address, stack: ExitStack) -> Path:
    """Give the raster as a plain file. If packed, it and its sidecars last as long as `stack`."""
    if not address.is_packed:
        return Path(address.path)
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="terrain-")))
    if not (is_vrt(address) or is_tile_index(address)):
        for each in address.siblings():
            if each == address or _is_sidecar(each, address):
                each.unpack(folder / each.name)
        return folder / address.name
    if not address.inside:
        return Path(f"/vsigzip/{address.path}")  # its members' paths are relative to where it is
    for each in address.siblings(whole_archive=True):  # its members may be in any folder
        each.unpack(folder / _unpacked_path(each))
    return folder / _unpacked_path(address)


def _unpacked_path(address: Address) -> Path:
    """Place a member below the folder that it is unpacked to, whatever its path says."""
    parts = (address.member or "").split("/")[:-1]
    return Path(*(part for part in parts if part != ".." and ":" not in part), address.name)


def sidecar_text(path: Path, *endings: str) -> str:
    """Read the first of a plain raster's sidecars that has one of these endings; else nothing."""
    folder = path if path.is_dir() else path.parent
    if path.is_dir() or path.suffix.lower() == ".adf":
        names = [f"{ending[1:]}.adf" for ending in endings]
    else:
        names = [stem + ending for ending in endings for stem in (path.stem, path.name)]
    for name in names:  # trying each case is quicker than listing a folder of thousands
        stem, _, ending = name.rpartition(".")
        for spelling in (name, f"{stem}.{ending.upper()}", name.upper()):
            if os.path.isfile(folder / spelling):  # noqa: PTH113 - False for a name too long
                return Address(str(folder / spelling)).head(_MAX_SIDECAR_BYTES).decode("latin-1")
    return ""


def _is_sidecar(other: Address, raster: Address) -> bool:
    return _stem(other) == _stem(raster) and not _NEVER_A_SIDECAR.search(other.name)


def _sidecars_by_stem(folder: str) -> dict[str, list[str]]:
    """List the files in which GDAL may find a raster's place, CRS, unit, voids or very posts."""
    by_stem = defaultdict(list)
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        address = Address(entry.path)
        if not _NEVER_A_SIDECAR.search(address.name) and entry.is_file():
            by_stem[_stem(address)].append(entry.path)
    return by_stem


def _stem(address: Address) -> str:
    """Name the raster that a file is part of. An ArcInfo grid is all its folder's .adf files."""
    name = address.name.lower()
    return ".adf" if name.endswith(".adf") else name.split(".")[0] or name
