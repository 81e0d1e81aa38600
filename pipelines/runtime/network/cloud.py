"""Files in any store that fsspec has a driver for."""

import os
import posixpath
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec

from pipelines.runtime.network import transfers as limits
from pipelines.runtime.network.store import (
    NoRangesError,
    RemoteFile,
    RemoteListing,
    Store,
    Wanted,
    changed,
    not_there,
)
from pipelines.runtime.network.transfers import PassingError, Transfers
from pipelines.runtime.remote import without_secrets
from pipelines.runtime.workers import Result
from terrain_io.support.errors import FormatError, OutputError, TerrainError, UsageError

_VERSION_KEYS = "ETag", "etag", "generation", "CRC", "LastModified", "mtime", "updated"
_BUCKET_SCHEMES = "s3", "s3a", "gs", "gcs", "az", "abfs", "abfss"
_CHUNK_BYTES = 8 * 2**20
_LASTING = (ValueError, TypeError, KeyError, NotImplementedError, IsADirectoryError)


class CloudStore(Store):
    def __init__(self, transfers: Transfers, url: str) -> None:
        super().__init__(transfers)
        self._is_packed = "::" in url
        self._has_buckets = url.partition("://")[0].lower() in _BUCKET_SCHEMES
        self._system, path = transfers.retrying(url, lambda: _connect(url))
        # A driver's path is its URL less a beginning, such as a scheme, and what it is packed in.
        own, link, outer = url.partition("::")
        own, path = own.rstrip("/"), path.rstrip("/")
        is_tail = path and own.endswith(path)
        self._start = own.removesuffix(path) if is_tail else f"{url.partition('://')[0]}://"
        self._end = link + outer

    def listing(self, url: str, wanted: Wanted) -> RemoteListing:
        path = self._path(url)
        if "*" in path:
            root = posixpath.dirname(path.split("*")[0])
            found: dict[str, Any] = {}
            matches = self._call(url, lambda: self._system.glob(path, detail=True))
            for match, details in matches.items():
                found |= self._find(url, match) if _may_be_folder(details) else {match: details}
        else:
            root, details = path, self._info(url)
            found = self._find(url, path) if _may_be_folder(details) else {}
            if not found and details["type"] != "directory":
                file = self._file(url, details) if wanted(without_secrets(url)) else None
                return RemoteListing({posixpath.basename(path): file}, True)
        files = {}
        for each, details in sorted(found.items()):
            own = self._start + each + self._end
            file = self._file(own, details) if wanted(without_secrets(own)) else None
            files[each.removeprefix(root).lstrip("/")] = file
        return RemoteListing(files, False)

    def describe(self, url: str) -> RemoteFile | None:
        details = self._info(url)
        return None if details["type"] == "directory" else self._file(url, details)

    def read(self, file: RemoteFile, start: int, stop: int | None) -> Generator[bytes]:
        if stop is not None and self._is_packed:
            raise NoRangesError
        with _reaching(file.url):
            if stop is not None:
                yield self._system.cat_file(self._path(file.url), start=start, end=stop)
                return
            with self._system.open(self._path(file.url), "rb") as stream:
                if start:
                    stream.seek(start)
                while chunk := stream.read(_CHUNK_BYTES):
                    yield chunk

    def confirm(self, file: RemoteFile) -> None:
        if self.describe(file.url) != file:
            raise changed(file.url)

    def check_destination(self, url: str) -> None:
        if not self._has_buckets:
            return
        bucket = self._path(url).split("/")[0]

        def is_missing() -> bool:
            with suppress(PermissionError):  # one may be allowed to write, and not to look
                try:
                    self._system.info(bucket)
                except FileNotFoundError:
                    return True
            return False

        if self._call(url, is_missing):
            remedy = "Check its name, or create it first."
            raise OutputError(f"there is no bucket {bucket}", remedy, path=without_secrets(url))

    def put(self, path: Path, url: str) -> None:
        with _reaching(url):
            if not self._has_buckets:  # there, this would create a bucket
                self._system.makedirs(posixpath.dirname(self._path(url)), exist_ok=True)
            self._system.put_file(str(path), self._path(url))

    def remove(self, url: str) -> None:
        with _reaching(url), suppress(FileNotFoundError):
            self._system.rm_file(self._path(url))

    def below(self, url: str, name: str) -> str:
        return f"{self._start}{self._path(url)}/{name}{self._end}"

    def close(self) -> None:
        """Do nothing: a driver hangs up when it is dropped."""

    def _path(self, url: str) -> str:
        return str(self._system._strip_protocol(url.partition("::")[0])).rstrip("/")

    def _call(self, url: str, request: Callable[[], Result]) -> Result:
        def attempt() -> Result:
            with _reaching(url):
                self._system.invalidate_cache()
                return request()

        return self.transfers.retrying(url, attempt)

    def _info(self, url: str) -> Any:
        return self._call(url, lambda: self._system.info(self._path(url)))

    def _find(self, url: str, path: str) -> dict[str, Any]:
        """List the files in a folder, less the empty objects that consoles make to mark folders."""
        found = self._call(url, lambda: self._system.find(f"{path}/", detail=True))
        folders = {path}
        for name in found:
            folders.update(name[: slash.start()] for slash in re.finditer("/", name))
        return {
            name: details
            for name, details in found.items()
            if not (name.endswith(("/", "_$folder$")) or details["type"] == "directory")
            and (details.get("size") or name not in folders)
        }

    def _file(self, url: str, details: Any) -> RemoteFile:
        version = next((str(details[key]) for key in _VERSION_KEYS if key in details), "")
        return RemoteFile(self, url, details.get("size"), version.strip('"'))  # adlfs may quote it


def _may_be_folder(details: Any) -> bool:
    return details["type"] == "directory" or not details.get("size")


def _options(url: str) -> dict[str, Any]:
    """Choose the settings of each driver in a chain."""
    options: dict[str, Any] = {}
    for scheme in re.findall(r"(?:^|::)(\w+)://", url):
        if scheme in ("s3", "s3a"):
            options[scheme] = _s3_options()
        elif scheme in ("http", "https"):
            from aiohttp import ClientTimeout

            timeout = ClientTimeout(sock_connect=limits.STALL_S, sock_read=limits.STALL_S)
            options[scheme] = {"client_kwargs": {"trust_env": True, "timeout": timeout}}
    return options


def _s3_options() -> dict[str, Any]:
    """Translate GDAL's settings for S3, which boto does not read."""

    def is_on(name: str, default: str = "NO") -> bool:
        return (os.environ.get(name) or default).upper() not in ("NO", "FALSE", "OFF", "0")

    options: dict[str, Any] = {"anon": True} if is_on("AWS_NO_SIGN_REQUEST") else {}
    if endpoint := os.environ.get("AWS_S3_ENDPOINT"):
        scheme = "https://" if is_on("AWS_HTTPS", "YES") else "http://"
        options["endpoint_url"] = endpoint if "://" in endpoint else scheme + endpoint
    if os.environ.get("AWS_VIRTUAL_HOSTING"):
        style = "virtual" if is_on("AWS_VIRTUAL_HOSTING") else "path"
        options["config_kwargs"] = {"s3": {"addressing_style": style}}
    if os.environ.get("AWS_REQUEST_PAYER", "").lower() == "requester":
        options["requester_pays"] = True
    return options


def _connect(url: str) -> Any:
    with _reaching(url):
        try:
            return fsspec.url_to_fs(url, skip_instance_cache=True, **_options(url))
        except (ImportError, ValueError) as error:
            remedy = "Install its fsspec driver, such as s3fs or gcsfs, or copy the files here."
            shown = without_secrets(url)
            reason = str(error).replace(url, shown)
            raise UsageError(f"cannot be opened ({reason})", remedy, path=shown) from None


@contextmanager
def _reaching(url: str) -> Iterator[None]:
    try:
        yield
    except TerrainError:
        raise
    except Exception as error:
        raise _failure(error, url) from None  # its own text may hold secrets


def _failure(error: Exception, url: str) -> Exception:
    shown, kind = without_secrets(url), type(error).__name__
    status = getattr(error.__cause__ or error, "status", None)
    if isinstance(error, PermissionError) or "Credentials" in kind or status in (401, 403):
        remedy = "Check the address and your credentials."
        remedy += " For a public bucket, set AWS_NO_SIGN_REQUEST=YES." if "s3://" in url else ""
        return FormatError("may not be used", remedy, path=shown, code="access-refused")
    is_unreached = isinstance(error.__cause__, OSError) and "http" in url  # fsspec's "not found"
    if isinstance(error, FileNotFoundError) and status in (None, 404, 410) and not is_unreached:
        return not_there(url)
    if kind == "FileExpired":
        return changed(url)
    if isinstance(error, _LASTING) or kind in ("BadZipFile", "ParamValidationError"):
        return FormatError(
            f"cannot be used ({kind})", "Check the address.", path=shown, code="unreachable"
        )
    return PassingError(f"HTTP {status}" if status else kind)
