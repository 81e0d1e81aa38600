"""The folder of a data base, on a disk or at a URL, and the parsing of names such as `db@3`."""

import os
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from terrain_io.pagefile.journal import refuse_half_replaced
from terrain_io.pagefile.layouts import DataFile
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.pagefile.snapshots import FileSnapshot
from terrain_io.support.errors import StrPath

# Network code lies in a higher layer, so it is loaded by name, and only when a URL is opened.
_REMOTE_FOLDER = "pipelines.runtime.network.folders:RemoteFolder"
_URL = re.compile(r"([a-z][a-z0-9+]+):/+", re.IGNORECASE)
_RELEASE = re.compile(r"(.+)@([^@/\\]+)/?")
RELEASE_PATTERN = r"@(\d+|\d{4}-\d\d-\d\d([T ].*)?)"  # A release is named by its number or a date.
_RELEASE_AT_URL = re.compile(rf".+://[^/]*/.*{RELEASE_PATTERN}/?")


class Folder(ABC):
    """The folder of a data base. Names are relative to it, with forward slashes."""

    is_remote = False
    path: Path  # A remote folder has its URL here, without any secrets.

    @abstractmethod
    def shown(self, name: str = "") -> str:
        """Name the folder, or a file in it, for a message."""

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """Read a whole file, or return None if it does not exist."""

    @abstractmethod
    def copy(self, name: str, target: Path) -> None: ...

    @abstractmethod
    def refuse_if_changing(self, names: Sequence[str]) -> None:
        """Refuse if a commit is replacing these files, or has replaced terrain.json meanwhile."""


class SpanReader(Folder):
    """A folder at a URL, whose files can be read by byte ranges."""

    is_remote = True

    @abstractmethod
    def size_bytes(self, name: str) -> int | None:
        """Return a file's size, if the server gives it. Later reads must find this same version."""

    @abstractmethod
    def read_spans(self, name: str, spans: Sequence[tuple[int, int]]) -> list[bytes] | None:
        """Read each (start, stop) range of bytes, or return None if the server has no ranges."""

    @abstractmethod
    def names(self) -> list[str]:
        """List the data files on the server's index page, for a data base with no terrain.json."""


class LocalFolder(Folder):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest = FileSnapshot.of(path / MANIFEST_NAME)

    def shown(self, name: str = "") -> str:
        return str(self.path / name)

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()

    def read(self, name: str) -> bytes | None:
        try:
            return (self.path / name).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def copy(self, name: str, target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self.path / name, target)

    def refuse_if_changing(self, names: Sequence[str]) -> None:
        refuse_half_replaced(self.path / name for name in names)
        self._manifest.refuse_if_changed()


class Location(NamedTuple):
    """The parts of a data base's name, such as `db/NL18@3`."""

    folder: Folder
    file: str | None  # This is None unless one data file was named.
    release: str | None  # This is the text after the @, if there was one.

    @property
    def is_local_and_current(self) -> bool:
        """Whether this means the files on a disk as they are now, and not a release or a URL."""
        return self.release is None and not self.folder.is_remote

    @property
    def path(self) -> Path:
        whole = self.folder.path / (self.file or "")
        return Path(f"{whole}@{self.release}") if self.release else whole


def locate(name: StrPath) -> Location:
    """Parse a name such as `db`, `db/NL18` or `db@3`, or the URL of one."""
    if url := url_in(name):
        return _locate_url(url)
    text, release = str(name), None
    match = _RELEASE.fullmatch(text)
    # An @ is an ordinary character in the name of a file that exists.
    if match and not os.path.lexists(text) and os.path.exists(match[1]):  # noqa: PTH110
        text, release = match.groups()
    path = Path(text)
    if path.is_dir() or not (path.exists() or DataFile.named(path)):
        return Location(LocalFolder(path), None, release)
    return Location(LocalFolder(path.parent), path.name, release)


def _locate_url(url: str) -> Location:
    address, question_mark, query = url.partition("?")
    release = None
    if _RELEASE_AT_URL.fullmatch(address) and (match := _RELEASE.fullmatch(address)):
        address, release = match.groups()
    parent, _, last = address.rpartition("/")
    file = None
    if parent.count("/") > 1 and DataFile.named(Path(last)):  # A host's name is never a file's.
        address, file = parent, last
    return Location(resolve_name(_REMOTE_FOLDER)(address + question_mark + query), file, release)


def url_in(name: StrPath) -> str | None:
    """Return a name as a URL, or None if it is not one. Slashes that `Path` merged are restored."""
    text = name if isinstance(name, str) else Path(name).as_posix()
    scheme = _URL.match(text)
    if not scheme or os.path.isdir(f"{scheme[1]}:"):  # noqa: PTH112
        return None
    slashes = "///" if scheme[1].lower() == "file" else "//"
    return text if "://" in scheme[0] else f"{scheme[1]}:{slashes}{text[scheme.end() :]}"
