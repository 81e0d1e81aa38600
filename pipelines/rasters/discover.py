"""Sorting a source's files into rasters, the files that those depend on, and strays."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TypeVar
from xml.etree import ElementTree

from pipelines.build.context import BuildContext
from terrain_io.errors import FormatError, NotARasterError, TerrainError
from terrain_io.rasters.archives import Address, addresses_in
from terrain_io.rasters.opening import claims_to_be_raster, is_companion, is_dted_name
from terrain_io.rasters.posts import Overrides, Raster

Opened = TypeVar("Opened", bound=Raster)

_NEVER_A_SIDECAR = re.compile(
    r"\.(dt\d|tiff?|hgt|dem|asc|nc|vrt|zip|gz|ovr|pdf|toml)$", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class Candidate:
    address: Address
    must_be_raster: bool  # by its name or by the recipe; otherwise GDAL's "no" makes it a stray
    files: tuple[str, ...]  # its own first, then world files, headers and a VRT's members

    @property
    def label(self) -> str:
        """What to call it in a message: a derived raster goes by what it was made from."""
        return str(self.address) if self.address.path == self.files[0] else self.files[0]

    def open(
        self, opener: Callable[[Address, Overrides], Opened], overrides: Overrides
    ) -> Opened | None:
        """None for a stray file."""
        try:
            return opener(self.address, overrides)
        except NotARasterError:
            if self.must_be_raster:
                raise
            return None


def discover(context: BuildContext, paths: Sequence[str]) -> list[Candidate]:
    """Everything that may be a raster, in the recipe's order. Strays are counted."""
    candidates = []
    sidecars_in = cache(_sidecars_by_stem)
    for path, is_named in context.find(paths):
        try:
            addresses = (
                [Address(path)] if Address(path).name.startswith(".") else addresses_in(path)
            )
            kept = [a for a in addresses if (is_named and not a.member) or not is_companion(a)]
            if is_named and not kept:
                raise FormatError(
                    "holds no raster", "Check that it is the right archive.", path=path
                )
            context.findings.stray_files += [str(a) for a in addresses if a not in kept]
            for address in kept:
                files = [path]
                if not is_dted_name(address):
                    folder, name = os.path.split(path)
                    files += sidecars_in(folder)[_stem(name)]
                    files += _vrt_members(address, set())
                must = claims_to_be_raster(address) or (is_named and not address.member)
                candidates.append(Candidate(address, must, tuple(dict.fromkeys(files))))
        except TerrainError as error:
            context.reject(error)
    return candidates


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
    from terrain_io.formats.gdal import open_dataset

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
