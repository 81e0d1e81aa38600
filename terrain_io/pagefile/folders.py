"""Where a data base lies, on a disk or at a URL, and which release of it a name asks for."""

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
from terrain_io.pagefile.sighting import Sighting
from terrain_io.support.errors import StrPath

# The one transport lies in a higher layer, so it is named here, and loaded only for a URL.
_REMOTE_FOLDER = "pipelines.runtime.network.folders:RemoteFolder"
_URL = re.compile(r"([a-z][a-z0-9+]+):/+", re.IGNORECASE)
_RELEASE = re.compile(r"(.+)@([^@/\\]+)/?")
_RELEASE_AT_URL = re.compile(r".+://[^/]*/.*@(\d+|\d{4}-\d\d-\d\d([T ].*)?)/?")


class Folder(ABC):
    """The folder of a data base. Names are relative to it, with forward slashes."""

    is_remote = False
    path: Path  # for a URL, its text without secrets

    @abstractmethod
    def shown(self, name: str = "") -> str:
        """Name the folder, or a file in it, for a message."""

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """Read a small file; None if it is not there."""

    @abstractmethod
    def copy(self, name: str, target: Path) -> None: ...

    @abstractmethod
    def refuse_if_changing(self, names: Sequence[str]) -> None:
        """Refuse if a commit is replacing these files, or has replaced terrain.json meanwhile."""


class SpanReader(Folder):
    """A folder at a URL, whose files are read in parts."""

    is_remote = True

    @abstractmethod
    def size_bytes(self, name: str) -> int | None:
        """Find a file's size, if the server tells it. Later reads are held to this version."""

    @abstractmethod
    def read_spans(self, name: str, spans: Sequence[tuple[int, int]]) -> list[bytes] | None:
        """Read each (start, stop) of a file; None if the server sends only whole files."""

    @abstractmethod
    def names(self) -> list[str]:
        """List its data files from an index page, for a data base with no terrain.json."""


class LocalFolder(Folder):
    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest = Sighting.of(path / MANIFEST_NAME)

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
    folder: Folder
    file: str | None  # the one data file that was named
    release: str | None  # what followed the @

    @property
    def is_plain(self) -> bool:
        """Whether it is the files on a disk, as they are now."""
        return self.release is None and not self.folder.is_remote

    @property
    def path(self) -> Path:
        whole = self.folder.path / (self.file or "")
        return Path(f"{whole}@{self.release}") if self.release else whole


def locate(name: StrPath) -> Location:
    """Take apart `db`, `db/NL18`, `db@3` or any one's URL. A path that exists is only a path."""
    text, query, release = str(name), "", None
    if url := url_in(name):
        text, query = re.findall(r"([^?]*)(.*)", url)[0]
    marked = None if os.path.lexists(text) else _RELEASE.fullmatch(text)
    if marked and (_RELEASE_AT_URL.fullmatch(text) if url else os.path.exists(marked[1])):  # noqa: PTH110
        text, release = marked.groups()
    if url:
        above, _, last = text.rpartition("/")
        file = last if above.count("/") > 1 and DataFile.named(Path(last)) else None
        return Location(
            resolve_name(_REMOTE_FOLDER)((above if file else text) + query), file, release
        )
    path = Path(text)
    if path.is_dir() or not (path.exists() or DataFile.named(path)):
        return Location(LocalFolder(path), None, release)
    return Location(LocalFolder(path.parent), path.name, release)


def url_in(name: StrPath) -> str | None:
    """Find the URL that a name is, even after `Path` has made one slash of its two."""
    text = name if isinstance(name, str) else Path(name).as_posix()
    scheme = _URL.match(text)
    if not scheme or os.path.isdir(f"{scheme[1]}:"):  # noqa: PTH112
        return None
    slashes = "///" if scheme[1].lower() == "file" else "//"
    return text if "://" in scheme[0] else f"{scheme[1]}:{slashes}{text[scheme.end() :]}"
