"""Addressing, listing and reading files that may be compressed or inside zip or tar archives."""

import mmap
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib import import_module
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from terrain_io.support.errors import FormatError

FETCH_AGAIN = "Fetch the file again, or take it out of the sources."
# This many archives may lie one inside another.
MAX_NESTING = 3
MAX_INNER_ARCHIVE_BYTES = 2**31  # An archive inside another is read into memory.
MAX_UNPACKED_BYTES = 2**35

_MMAP_FROM_BYTES = 2**18  # A smaller file is quicker to read than to map.
_CHUNK_BYTES = 2**22
_CODEC_MODULES = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_CODEC_SIGNATURES = b"\x1f\x8b", b"BZ", b"\xfd7"
_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tar\.(gz|bz2|xz))$", re.IGNORECASE)
_UNSUPPORTED_ARCHIVE = re.compile(r"\.(7z|rar|zst|z|lz4|cab|arj|lzh)$", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class ListedBand:
    """What a STAC catalogue says of a band. It applies where the file itself says nothing."""

    scale: float = 1.0
    offset: float = 0.0
    unit: str | None = None
    nodata: float | None = None


@dataclass(frozen=True, slots=True)
class Address:
    """Where a raster is: a plain or compressed file, or a member of an archive.

    `inside` names the member of each nested archive in turn, as that archive spells it. `group` is
    a group of a NetCDF file or a Zarr store. `listed` has a catalogue's metadata for each band.
    """

    path: str
    inside: tuple[str, ...] = ()
    group: str | None = None
    listed: tuple[ListedBand, ...] = ()

    def __str__(self) -> str:
        return "/".join([self.path, *self.inside]) if self.inside else self.path

    @property
    def member(self) -> str | None:
        """The path within the innermost archive, with forward slashes, or None outside one."""
        return self.inside[-1].replace("\\", "/") if self.inside else None

    @property
    def stored_name(self) -> str:
        """The file's name as it is stored, with any suffix such as .gz."""
        return self.member.rpartition("/")[2] if self.member else self.path.rpartition(os.sep)[2]

    @property
    def name(self) -> str:
        """The name that the file has once it is decompressed."""
        return self.stored_name.rpartition(".")[0] if self._codec else self.stored_name

    @property
    def is_packed(self) -> bool:
        """Whether the file is compressed or is inside an archive."""
        return bool(self.inside or self._codec)

    def head(self, size: int) -> bytes:
        """Read up to `size` bytes from the start of the decompressed file."""
        with self.open() as file:
            return file.read(size)

    def contents(self, max_bytes: int) -> bytes | mmap.mmap:
        """Read the whole decompressed file, or map it into memory if it is large and plain."""
        data: bytes | mmap.mmap
        if self.is_packed:
            with self.open() as packed:
                data = packed.read(max_bytes + 1)
        else:
            with _translating_errors(self.path), open(self.path, "rb", buffering=0) as file:  # noqa: PTH123
                if os.fstat(file.fileno()).st_size < _MMAP_FROM_BYTES:
                    data = file.readall()
                else:
                    data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if len(data) > max_bytes:
            cause = f"is larger than the limit of {max_bytes // 2**20} MiB for its format"
            raise FormatError(cause, FETCH_AGAIN, path=str(self), code="too-large")
        return data

    def siblings(self, *, whole_archive: bool = False) -> list["Address"]:
        """List the files in the same folder, or in the whole archive. This file is among them."""
        if not self.member:
            with os.scandir(Path(self.path).parent) as listing:
                return [Address(entry.path) for entry in listing if entry.is_file()]
        folder = self.member.removesuffix(self.stored_name)
        return [
            each
            for each in _members(Address(self.path, self.inside[:-1]))
            if whole_archive or (each.member or "").removesuffix(each.stored_name) == folder
        ]

    def unpack(self, target: Path, bytes_before: int = 0) -> int:
        """Write the file decompressed to `target`. This also tests the archive's checksum.

        Returns its size plus `bytes_before`, so that several files can share one size limit.
        """
        target.parent.mkdir(parents=True, exist_ok=True)
        with self.open() as packed, target.open("wb") as plain:
            while chunk := packed.read(_CHUNK_BYTES):
                plain.write(chunk)
                if bytes_before + plain.tell() > MAX_UNPACKED_BYTES:
                    cause = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**30} GiB"
                    raise FormatError(cause, "Unpack it first.", path=str(self), code="too-large")
            return bytes_before + plain.tell()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the decompressed file for reading. Any damage is raised as a `FormatError`."""
        with _translating_errors(str(self)), ExitStack() as stack:
            if self.inside:
                archive = _open_archive(Address(self.path, self.inside[:-1]))
                file = stack.enter_context(archive.open(self.inside[-1]))
            else:
                file = stack.enter_context(open(self.path, "rb"))  # noqa: PTH123 - Path is slow
            # Browsers and servers sometimes unpack a download and leave its name.
            if self._codec and file.peek(2)[:2] in _CODEC_SIGNATURES:  # type: ignore[union-attr]
                file = stack.enter_context(import_module(self._codec).open(file))
            yield file

    @property
    def _codec(self) -> str | None:
        name = self.inside[-1] if self.inside else self.path
        return _CODEC_MODULES.get(name[name.rfind(".") :].lower())


def addresses_in(path: str, zip_suffixes: tuple[str, ...] = ()) -> list[Address]:
    """List the members of an archive, expanding nested archives. Any other file lists itself.

    `zip_suffixes` are further endings, in lower case, that mark a file as a zip archive.
    """
    return _flatten(Address(path), zip_suffixes)


def is_other_archive(name: str) -> bool:
    """Tell whether a file that was not expanded is an archive, by its name."""
    return bool(_UNSUPPORTED_ARCHIVE.search(name) or _ARCHIVE.search(name))


def _flatten(address: Address, zip_suffixes: tuple[str, ...]) -> list[Address]:
    name = address.stored_name
    is_archive = _ARCHIVE.search(name) or name.lower().endswith(zip_suffixes)
    if not is_archive or name.startswith(".") or len(address.inside) >= MAX_NESTING:
        return [address]
    return [found for member in _members(address) for found in _flatten(member, zip_suffixes)]


def _members(archive: Address) -> list[Address]:
    with _translating_errors(str(archive)):
        names = sorted(_open_archive(archive).names())
    return [replace(archive, inside=(*archive.inside, name)) for name in names]


class _Zip:
    def __init__(self, file: str | IO[bytes]) -> None:
        import zipfile

        self._zip = zipfile.ZipFile(file)

    def names(self) -> list[str]:
        return [name for name in self._zip.namelist() if not name.endswith(("/", "\\"))]

    def open(self, name: str) -> IO[bytes]:
        return self._zip.open(name)


class _Tar:
    """A tar archive. Members would share one file position, so each one reopens the archive."""

    def __init__(self, file: str | BytesIO) -> None:
        self._source = file if isinstance(file, str) else file.getvalue()
        with self._reopen() as tar:
            self._members = {each.name: each for each in tar if each.isfile()}

    def names(self) -> list[str]:
        return list(self._members)

    @contextmanager
    def open(self, name: str) -> Iterator[Any]:
        with self._reopen() as tar:
            yield tar.extractfile(self._members[name])

    def _reopen(self) -> Any:
        import tarfile

        if isinstance(self._source, str):
            return tarfile.open(self._source)
        return tarfile.open(fileobj=BytesIO(self._source))


def _open_archive(address: Address) -> _Zip | _Tar:
    """Open an archive, reusing the handle while the process and the file stay the same.

    Reading a long directory again for each member would take quadratic time.
    """
    status = Path(address.path).stat()
    return _cached_archive(address, os.getpid(), status.st_ino, status.st_ctime_ns, status.st_size)


@lru_cache(maxsize=MAX_NESTING + 1)
def _cached_archive(address: Address, *_identity: int) -> _Zip | _Tar:
    head = address.head(4)
    if head.lstrip().startswith((b"<", b"{")):
        cause = "is a web page or an error message, not an archive"
        raise FormatError(cause, FETCH_AGAIN, path=str(address))
    file = BytesIO(address.contents(MAX_INNER_ARCHIVE_BYTES)) if address.inside else address.path
    name = address.stored_name.lower()
    is_tar = _ARCHIVE.search(name) and not (name.endswith(".zip") or head.startswith(b"PK"))
    return _Tar(file) if is_tar else _Zip(file)


@contextmanager
def _translating_errors(label: str) -> Iterator[None]:
    """Turn the errors of the file system and of each decompressor into a `FormatError`."""
    try:
        yield
    except (NotImplementedError, RuntimeError) as error:
        # The archive is encrypted, or uses an unknown method of compression.
        raise FormatError(
            f"cannot be unpacked ({error})", "Unpack it first.", path=label, code="unreadable-file"
        ) from error
    except (FileNotFoundError, PermissionError) as error:
        cause = f"cannot be read ({error.strerror})"
        raise FormatError(
            cause, "Check the path and its permissions.", path=label, code="unreadable-file"
        ) from error
    except Exception as error:
        is_codec_error = type(error).__module__ in ("zipfile", "tarfile", "gzip", "_lzma")
        is_bz2_error = type(error) is OSError and not error.errno
        if is_codec_error or is_bz2_error or isinstance(error, zlib.error | EOFError):
            raise FormatError(
                f"is a damaged archive ({error})", FETCH_AGAIN, path=label, code="damaged-file"
            ) from error
        raise
