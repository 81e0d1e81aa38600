"""Files in any store that fsspec has a driver for."""

import os
import posixpath
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import fsspec

from pipelines.runtime.network.store import (
    RangesUnsupportedError,
    RemoteFile,
    RemoteListing,
    Store,
    UrlFilter,
    changed_error,
    not_found_error,
)
from pipelines.runtime.network.transfers import STALL_TIMEOUT_S, Transfers, TransientError
from pipelines.runtime.remote import without_secrets
from pipelines.runtime.workers import Result
from terrain_io.support.errors import FormatError, OutputError, TerrainError, UsageError

# Drivers name a file's version differently. The first of these keys that is present is used.
_VERSION_KEYS = "ETag", "etag", "generation", "CRC", "LastModified", "mtime", "updated"
_BUCKET_SCHEMES = "s3", "s3a", "gs", "gcs", "az", "abfs", "abfss"
_CHUNK_BYTES = 8 * 2**20
_PERMANENT_ERRORS = (ValueError, TypeError, KeyError, NotImplementedError, IsADirectoryError)


class CloudStore(Store):
    """A bucket, or a chain of fsspec protocols such as zip://a.tif::s3://bucket/a.zip."""

    def __init__(self, transfers: Transfers, url: str) -> None:
        super().__init__(transfers)
        self._is_chained = "::" in url
        self._has_buckets = url.partition("://")[0].lower() in _BUCKET_SCHEMES
        self._filesystem, path = transfers.retrying(url, lambda: _connect(url))
        # A driver lists bare paths. The prefix (such as a scheme) and the suffix (the rest of a
        # chain) turn one back into a URL.
        inner_url, separator, outer_url = url.partition("::")
        inner_url, path = inner_url.rstrip("/"), path.rstrip("/")
        if path and inner_url.endswith(path):
            self._url_prefix = inner_url.removesuffix(path)
        else:
            self._url_prefix = f"{url.partition('://')[0]}://"
        self._url_suffix = separator + outer_url

    def listing(self, url: str, wanted: UrlFilter) -> RemoteListing:
        def if_wanted(file_url: str, details: Any) -> RemoteFile | None:
            is_wanted = wanted(without_secrets(file_url))
            return self._remote_file(file_url, details) if is_wanted else None

        path = self._path(url)
        if "*" in path:
            root = posixpath.dirname(path.split("*")[0])
            entries: dict[str, Any] = {}
            matches = self._with_retries(url, lambda: self._filesystem.glob(path, detail=True))
            for match, details in matches.items():
                entries |= (
                    self._files_below(url, match) if _may_be_folder(details) else {match: details}
                )
        else:
            root, details = path, self._info(url)
            entries = self._files_below(url, path) if _may_be_folder(details) else {}
            if not entries and details["type"] != "directory":
                name = posixpath.basename(path)
                return RemoteListing({name: if_wanted(url, details)}, is_single=True)
        files = {}
        for each, details in sorted(entries.items()):
            file_url = self._url_prefix + each + self._url_suffix
            files[each.removeprefix(root).lstrip("/")] = if_wanted(file_url, details)
        return RemoteListing(files, is_single=False)

    def describe(self, url: str) -> RemoteFile | None:
        details = self._info(url)
        return None if details["type"] == "directory" else self._remote_file(url, details)

    def read(self, file: RemoteFile, start: int, stop: int | None) -> Generator[bytes]:
        if stop is not None and self._is_chained:
            raise RangesUnsupportedError
        with _translating_errors(file.url):
            if stop is not None:
                yield self._filesystem.cat_file(self._path(file.url), start=start, end=stop)
                return
            with self._filesystem.open(self._path(file.url), "rb") as stream:
                if start:
                    stream.seek(start)
                while chunk := stream.read(_CHUNK_BYTES):
                    yield chunk

    def check_unchanged(self, file: RemoteFile) -> None:
        if self.describe(file.url) != file:
            raise changed_error(file.url)

    def check_destination(self, url: str) -> None:
        if not self._has_buckets:
            return
        bucket = self._path(url).split("/")[0]

        def is_missing() -> bool:
            with suppress(PermissionError):  # A user may be allowed to write but not to list.
                try:
                    self._filesystem.info(bucket)
                except FileNotFoundError:
                    return True
            return False

        if self._with_retries(url, is_missing):
            remedy = "Check its name, or create it first."
            raise OutputError(f"there is no bucket {bucket}", remedy, path=without_secrets(url))

    def put(self, path: Path, url: str) -> None:
        with _translating_errors(url):
            if not self._has_buckets:  # In a bucket store, makedirs would create the bucket.
                self._filesystem.makedirs(posixpath.dirname(self._path(url)), exist_ok=True)
            self._filesystem.put_file(str(path), self._path(url))

    def remove(self, url: str) -> None:
        with _translating_errors(url), suppress(FileNotFoundError):
            self._filesystem.rm_file(self._path(url))

    def child_url(self, url: str, name: str) -> str:
        return f"{self._url_prefix}{self._path(url)}/{name}{self._url_suffix}"

    def close(self) -> None:
        """Do nothing: a driver closes its connections when it is garbage collected."""

    def _path(self, url: str) -> str:
        return str(self._filesystem._strip_protocol(url.partition("::")[0])).rstrip("/")

    def _with_retries(self, url: str, request: Callable[[], Result]) -> Result:
        def attempt() -> Result:
            with _translating_errors(url):
                self._filesystem.invalidate_cache()
                return request()

        return self.transfers.retrying(url, attempt)

    def _info(self, url: str) -> Any:
        return self._with_retries(url, lambda: self._filesystem.info(self._path(url)))

    def _files_below(self, url: str, path: str) -> dict[str, Any]:
        """List the files in a folder, without the empty objects that stand for folders."""
        entries = self._with_retries(url, lambda: self._filesystem.find(f"{path}/", detail=True))
        folders = {path}
        for name in entries:
            folders.update(name[: slash.start()] for slash in re.finditer("/", name))
        return {
            name: details
            for name, details in entries.items()
            if not (name.endswith(("/", "_$folder$")) or details["type"] == "directory")
            and (details.get("size") or name not in folders)
        }

    def _remote_file(self, url: str, details: Any) -> RemoteFile:
        version = next((str(details[key]) for key in _VERSION_KEYS if key in details), "")
        # The Azure driver puts an ETag in quotes in some answers and not in others.
        return RemoteFile(self, url, details.get("size"), version.strip('"'))


def _may_be_folder(details: Any) -> bool:
    return details["type"] == "directory" or not details.get("size")


def _driver_options(url: str) -> dict[str, Any]:
    """Choose the settings of each driver in a chain."""
    options: dict[str, Any] = {}
    for scheme in re.findall(r"(?:^|::)(\w+)://", url):
        if scheme in ("s3", "s3a"):
            options[scheme] = _s3_options()
        elif scheme in ("http", "https"):
            from aiohttp import ClientTimeout

            timeout = ClientTimeout(sock_connect=STALL_TIMEOUT_S, sock_read=STALL_TIMEOUT_S)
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
    with _translating_errors(url):
        try:
            return fsspec.url_to_fs(url, skip_instance_cache=True, **_driver_options(url))
        except (ImportError, ValueError) as error:
            remedy = "Install its fsspec driver, such as s3fs or gcsfs, or copy the files here."
            safe_url = without_secrets(url)
            reason = str(error).replace(url, safe_url)
            raise UsageError(f"cannot be opened ({reason})", remedy, path=safe_url) from None


@contextmanager
def _translating_errors(url: str) -> Iterator[None]:
    try:
        yield
    except TerrainError:
        raise
    except Exception as error:
        raise _translate_error(error, url) from None  # The original may show a secret URL.


def _translate_error(error: Exception, url: str) -> Exception:
    """Turn a driver's error into ours. Classes go by name, as the drivers are optional."""
    safe_url, kind = without_secrets(url), type(error).__name__
    status = getattr(error.__cause__ or error, "status", None)
    if isinstance(error, PermissionError) or "Credentials" in kind or status in (401, 403):
        remedy = "Check the address and your credentials."
        if "s3://" in url:
            remedy += " For a public bucket, set AWS_NO_SIGN_REQUEST=YES."
        return FormatError("may not be used", remedy, path=safe_url, code="access-refused")
    # fsspec's HTTP driver reports a failed connection as FileNotFoundError too.
    is_connection_error = isinstance(error.__cause__, OSError) and "http" in url
    is_missing = isinstance(error, FileNotFoundError) and status in (None, 404, 410)
    if is_missing and not is_connection_error:
        return not_found_error(url)
    if kind == "FileExpired":
        return changed_error(url)
    if isinstance(error, _PERMANENT_ERRORS) or kind in ("BadZipFile", "ParamValidationError"):
        return FormatError(
            f"cannot be used ({kind})", "Check the address.", path=safe_url, code="unreachable"
        )
    return TransientError(f"HTTP {status}" if status else kind)
