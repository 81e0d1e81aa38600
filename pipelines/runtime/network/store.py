"""What a web server and a cloud store both offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import without_secrets
from terrain_io.support.errors import ChangedError, FormatError

Wanted: TypeAlias = Callable[[str], bool]  # is asked about a file's URL, without its secrets


class NotThereError(FormatError):
    """A URL at which the server says that there is nothing."""

    code = "missing-file"


class NoRangesError(Exception):
    """The server sends only whole files."""


class OtherVersionError(Exception):
    """The server began to send the whole file, but not the version that it had described."""


@dataclass(frozen=True)
class RemoteFile:
    store: "Store" = field(repr=False, compare=False)
    url: str = field(repr=False)  # it may hold secrets
    size_bytes: int | None
    version: str  # an ETag or a time; empty if the server gives neither

    @property
    def shown(self) -> str:
        return without_secrets(self.url)


class RemoteListing(NamedTuple):
    files: dict[str, RemoteFile | None]  # by path below the folder; None for one not wanted
    is_single: bool  # the URL names a file


class Store(ABC):
    """`read`, `put` and `remove` make one attempt, and raise PassingError if another may work."""

    def __init__(self, transfers: Transfers) -> None:
        self.transfers = transfers

    @abstractmethod
    def listing(self, url: str, wanted: Wanted) -> RemoteListing:
        """Describe a file, or all the files of a folder or a glob."""

    @abstractmethod
    def describe(self, url: str) -> RemoteFile | None:
        """Describe a file; None if it is a folder."""

    @abstractmethod
    def read(self, file: RemoteFile, start: int, stop: int | None) -> Generator[bytes]:
        """Read from `start` to `stop`, or to the end."""

    @abstractmethod
    def confirm(self, file: RemoteFile) -> None:
        """Refuse what has been read of a file, if that has changed since it was described."""

    @abstractmethod
    def check_destination(self, url: str) -> None:
        """Refuse a place that could take no file."""

    @abstractmethod
    def put(self, path: Path, url: str) -> None: ...

    @abstractmethod
    def remove(self, url: str) -> None: ...

    @abstractmethod
    def below(self, url: str, name: str) -> str:
        """Give the URL of a file in a folder."""

    @abstractmethod
    def close(self) -> None:
        """Hang up. It may be used again."""


def not_there(url: str, detail: str = "") -> NotThereError:
    return NotThereError(f"does not exist{detail}", "Check the address.", path=without_secrets(url))


def changed(url: str) -> ChangedError:
    return ChangedError("changed while it was being read", "Run again.", path=without_secrets(url))
