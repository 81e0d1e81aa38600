"""Finding, reading and unpacking a raster's sidecars, such as its .prj, .hdr and world files."""

import os
import re
from collections import defaultdict
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from terrain_io.raster.archives import Address
from terrain_io.raster.names import is_dted_name, is_tile_index, is_vrt
from terrain_io.raster.virtual_members import local_file, remote_name
from terrain_io.support.paths import files_under

_NEVER_A_SIDECAR = re.compile(r"\.(dt\d|tiff?|hgt|dem|asc|nc|vrt|zip|tar|pdf|toml)$", re.IGNORECASE)
_MAX_SIDECAR_BYTES = 2**20


class Dependencies:
    """Lists the files that can change what a raster gives. An instance scans each folder once."""

    def __init__(self) -> None:
        self._sidecars_in = cache(_sidecars_by_stem)

    def of(self, address: Address, remote: list[str] | None = None) -> tuple[str, ...]:
        """List the raster's own file, then its sidecars, then any members and their sidecars.

        The names of the members that are on a server are appended to `remote`.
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
        for name in _member_names(address):
            if url := remote_name(name):
                remote.append(url)
            if (member := local_file(name)) and os.path.realpath(member) not in seen:
                self._add(member, files, remote, seen)


def _member_names(address: Address) -> list[str]:
    """List what a VRT or a tile index reads. Any other raster lists nothing."""
    if is_tile_index(address):
        from terrain_io.raster.tile_index import TileIndex

        return TileIndex(address.path).names()
    if is_vrt(address):
        from terrain_io.raster.vrt import Vrt

        return Vrt(address.path).names()
    return []


def plain_copy(address: Address, stack: ExitStack) -> Path:
    """Return the raster as a plain file, unpacking it and its sidecars if need be.

    Unpacked files are deleted when `stack` closes.
    """
    if not address.is_packed:
        return Path(address.path)
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="terrain-")))
    if not (is_vrt(address) or is_tile_index(address)):
        for each in address.siblings():
            if each == address or _is_sidecar(each, address):
                each.unpack(folder / each.name)
        return folder / address.name
    if not address.inside:
        # A compressed VRT must be read in place, since its members' paths are relative to it.
        return Path(f"/vsigzip/{address.path}")
    for each in address.siblings(whole_archive=True):  # A member may be in any folder.
        each.unpack(folder / _unpacked_path(each))
    return folder / _unpacked_path(address)


def _unpacked_path(address: Address) -> Path:
    """Make a member's path safe, so that it stays below the folder that it is unpacked to."""
    parts = (address.member or "").split("/")[:-1]
    return Path(*(part for part in parts if part != ".." and ":" not in part), address.name)


def sidecar_text(path: Path, suffix: str) -> str:
    """Read the sidecar that has this suffix, such as ".prj", or return "" if there is none."""
    folder = path if path.is_dir() else path.parent
    if path.is_dir() or path.suffix.lower() == ".adf":  # An ArcInfo grid has prj.adf.
        names = [f"{suffix[1:]}.adf"]
    else:
        names = [path.stem + suffix, path.name + suffix]
    # Trying each spelling is quicker than listing a folder of thousands of files.
    for name in names:
        stem, _, ending = name.rpartition(".")
        for spelling in (name, f"{stem}.{ending.upper()}", name.upper()):
            # Unlike Path.is_file, this does not raise for a name that is too long.
            if os.path.isfile(folder / spelling):  # noqa: PTH113
                return Address(str(folder / spelling)).head(_MAX_SIDECAR_BYTES).decode("latin-1")
    return ""


def _is_sidecar(other: Address, raster: Address) -> bool:
    return _stem(other) == _stem(raster) and not _NEVER_A_SIDECAR.search(other.name)


def _sidecars_by_stem(folder: str) -> dict[str, list[str]]:
    """Group a folder's possible sidecars by the stem of the raster that they go with."""
    by_stem = defaultdict(list)
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        address = Address(entry.path)
        if not _NEVER_A_SIDECAR.search(address.name) and entry.is_file():
            by_stem[_stem(address)].append(entry.path)
    return by_stem


def _stem(address: Address) -> str:
    """Name the raster that a file belongs to. All the .adf files of a folder are one grid."""
    name = address.name.lower()
    return ".adf" if name.endswith(".adf") else name.split(".")[0] or name
