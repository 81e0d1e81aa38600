"""A raster's address: a file, a gzipped file, or a member of a zip archive."""

import gzip
import mmap
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from terrain_io.support.errors import FormatError

FETCH_AGAIN = "Fetch the file again, or take it out of the sources."

_MAP_FROM_BYTES = 2**18  # below this, reading is quicker than mapping


@dataclass(frozen=True, slots=True)
class Address:
    path: str
    member: str | None = None
    group: str | None = None  # of a NetCDF file or a Zarr store

    def __str__(self) -> str:
        return self.path if self.member is None else f"{self.path}/{self.member}"

    @property
    def is_gzipped(self) -> bool:
        return self.member is None and self.path.lower().endswith(".gz")

    @property
    def name(self) -> str:
        """The raster's own name, as if unpacked."""
        name = self.member.rpartition("/")[2] if self.member else self.path.rpartition(os.sep)[2]
        return name[: -len(".gz")] if self.is_gzipped else name

    @property
    def for_gdal(self) -> str:
        if self.member is not None:
            archive = self.path if set(self.path) & set("{}") else f"{{{self.path}}}"
            return f"/vsizip/{archive}/{self.member}"
        return f"/vsigzip/{self.path}" if self.is_gzipped else self.path

    def head(self, size: int) -> bytes:
        with self._open() as file:
            return file.read(size)

    def contents(self, max_bytes: int) -> bytes | mmap.mmap:
        """Read all of it, memory-mapped where that pays."""
        with self._open() as file:
            if self._is_packed:
                data: bytes | mmap.mmap = file.read(max_bytes + 1)
            elif os.fstat(file.fileno()).st_size < _MAP_FROM_BYTES:
                data = file.read()
            else:
                data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if len(data) > max_bytes:
            cause = f"is larger than the limit of {max_bytes // 2**20} MiB for its format"
            raise FormatError(cause, FETCH_AGAIN, path=str(self))
        return data

    def size(self) -> int:
        """Find its unpacked size."""
        with self._open() as file:
            return file.seek(0, os.SEEK_END)

    def check_packing(self) -> None:
        """Unpack to the end, which tests the archive's own checksum."""
        if self._is_packed:
            with self._open() as file:
                while file.read(2**22):
                    pass

    @property
    def _is_packed(self) -> bool:
        return self.member is not None or self.is_gzipped

    @contextmanager
    def _open(self) -> Iterator[IO[bytes] | BufferedIOBase]:
        with _unpacking(str(self)):
            if self.member is not None:
                with _archive(self.path).open(self.member) as member:
                    yield member
            elif self.is_gzipped:
                with gzip.open(self.path) as unpacked:
                    yield unpacked
            else:
                with open(self.path, "rb") as file:  # noqa: PTH123 - Path is slow by the thousand
                    yield file


def is_other_archive(name: str) -> bool:
    """Tell whether a raster that could not be opened failed for being packed some other way."""
    return bool(
        re.search(r"\.(tar|tar\.gz|tgz|7z|rar|bz2|xz|zst)$|\.zip/.*\.(zip|gz)$", name.lower())
    )


def addresses_in(path: str) -> list[Address]:
    """List the members of a zip archive, or else the file itself."""
    if not path.lower().endswith(".zip"):
        return [Address(path)]
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        names = sorted(member.filename for member in archive.infolist() if not member.is_dir())
    return [Address(path, name) for name in names]


def _archive(path: str) -> zipfile.ZipFile:
    """Open an archive and keep it: reading a long directory again for each member is quadratic."""
    status = Path(path).stat()
    return _opened_archive(path, os.getpid(), status.st_ino, status.st_ctime_ns, status.st_size)


@lru_cache(maxsize=2)
def _opened_archive(path: str, *_identity: int) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)


@contextmanager
def _unpacking(label: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise FormatError(f"is a damaged archive ({error})", FETCH_AGAIN, path=label) from error
    except (NotImplementedError, RuntimeError) as error:  # encrypted, or an unknown method
        cause = f"cannot be unpacked ({error})"
        raise FormatError(cause, "Unpack it first.", path=label) from error
    except (FileNotFoundError, PermissionError) as error:
        cause = f"cannot be read ({error.strerror})"
        raise FormatError(cause, "Check the path and its permissions.", path=label) from error
