"""The interface that web servers and cloud stores share, and its errors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeAlias

from pipelines.runtime.network.transfers import Transfers
from pipelines.runtime.remote import without_secrets
from terrain_io.support.errors import ChangedError, FormatError

# A filter is given a file's URL without its secrets, and tells whether the file is wanted.
UrlFilter: TypeAlias = Callable[[str], bool]


class NotFoundError(FormatError):
    """The server says that there is nothing at a URL."""

    code = "missing-file"


class RangesUnsupportedError(Exception):
    """The server sends only whole files."""


class VersionMismatchError(Exception):
    """The server began to send the whole file, but not the version that it had described."""


@dataclass(frozen=True)
class RemoteFile:
    """A file as its store described it. `version` is an ETag or a time, or empty if unknown."""

    store: "Store" = field(repr=False, compare=False)
    url: str = field(repr=False)  # A URL may hold secrets.
    size_bytes: int | None
    version: str

    @property
    def safe_url(self) -> str:
        """The URL without its password or signature, as messages may show it."""
        return without_secrets(self.url)


class RemoteListing(NamedTuple):
    """The files at a URL, by their paths below it. A file that was not wanted is None.

    `is_single` is true if the URL names one file, and false for a folder or a glob.
    """

    files: dict[str, RemoteFile | None]
    is_single: bool


class Store(ABC):
    """A place that holds files at URLs.

    `read`, `put` and `remove` make one attempt, and raise `TransientError` if another may work.
    The other methods retry by themselves.
    """

    def __init__(self, transfers: Transfers) -> None:
        self.transfers = transfers

    @abstractmethod
    def listing(self, url: str, wanted: UrlFilter) -> RemoteListing:
        """Describe a file, or all the files of a folder or a glob."""

    @abstractmethod
    def describe(self, url: str) -> RemoteFile | None:
        """Describe a file, or return None if the URL is a folder."""

    @abstractmethod
    def read(self, file: RemoteFile, start: int, stop: int | None) -> Generator[bytes]:
        """Yield a file's bytes in chunks, from `start` up to `stop` or the end."""

    @abstractmethod
    def check_unchanged(self, file: RemoteFile) -> None:
        """Raise `ChangedError` if a file has changed since it was described."""

    @abstractmethod
    def check_destination(self, url: str) -> None:
        """Raise `OutputError` if it is already known that nothing can be written at a URL."""

    @abstractmethod
    def put(self, path: Path, url: str) -> None:
        """Upload a local file."""

    @abstractmethod
    def remove(self, url: str) -> None:
        """Delete a file, if it exists."""

    @abstractmethod
    def child_url(self, url: str, name: str) -> str:
        """Return the URL of the file `name` in the folder at `url`."""

    @abstractmethod
    def close(self) -> None:
        """Close the connections. The store opens new ones if it is used again."""


def not_found_error(url: str, detail: str = "") -> NotFoundError:
    return NotFoundError(f"does not exist{detail}", "Check the address.", path=without_secrets(url))


def changed_error(url: str) -> ChangedError:
    return ChangedError("changed while it was being read", "Run again.", path=without_secrets(url))
