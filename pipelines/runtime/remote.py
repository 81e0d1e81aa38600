"""Sources and outputs at fsspec or GDAL URLs, copied so that the rest sees only local files."""

import json
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote, unquote

from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.support.errors import FormatError, OutputError, TerrainError, UsageError
from terrain_io.support.writer import replacing, write_atomically

MIRROR_FOLDER = "remote"

# A name such as survey::2024 is local: a chain of protocols ends in a URL, or begins with a cache.
_URL = re.compile(
    r"/vsi\w+/|(simple|file|block)cache::|([a-z][a-z0-9+]+::)*[a-z][a-z0-9+]+://", re.IGNORECASE
)
_GDAL_PREFIXES = {
    "/vsicurl/": "",
    "/vsigzip/": "",
    "/vsis3/": "s3://",
    "/vsigs/": "gs://",
    "/vsiaz/": "az://",
}
_VERSION_KEYS = (
    "ETag",
    "etag",
    "Last-Modified",
    "LastModified",
    "mtime",
    "updated",
    "generation",
    "CRC",
)
_MIRRORED = re.compile(rf".*?[/\\]{MIRROR_FOLDER}[/\\](url=[^/\\]+)[/\\]")


def is_url(text: str) -> bool:
    """Tell a URL from a local path. One whose first folder is there to be seen is local."""
    match = _URL.match(text)
    return match is not None and not os.path.isdir(match[0])  # noqa: PTH112 - it never raises


def without_secrets(text: str) -> str:
    """Return a URL as it may be shown or stored: no password, no signed query."""
    return re.sub(r"(?<=://)[^/@]*@|\?[^/]*=.*", "", text) if is_url(text) else text


def name_of_mirrored(text: str) -> str | None:
    """Replace the mirrored file's path that begins this text with that file's URL."""
    match = _MIRRORED.match(text) if "url=" in text else None
    return (
        None if match is None else f"{unquote(match[1].removeprefix('url='))}/{text[match.end() :]}"
    )


def mirror(url: str, cache: Path) -> Path:
    """Keep a copy of a file, folder or glob under `cache`, fetching only what has changed."""
    with _reaching(url):
        system, root, remote, is_single = _listing(url)
        shown = without_secrets(url).rstrip("/")
        label = posixpath.dirname(shown) if is_single else shown
        folder = cache / MIRROR_FOLDER / f"url={quote(label, safe='')[-200:]}"
        versions_path = folder.with_name(f"{folder.name}.json")
        versions = _read_versions(versions_path)
        local = {folder / _relative(path, root, url): path for path in remote}
        for target, path in local.items():
            details = system.info(path)
            version = [str(details[key]) for key in _VERSION_KEYS if key in details]
            is_current = version and versions.get(str(target.relative_to(folder))) == version
            if not (is_current and target.is_file() and target.stat().st_size == details["size"]):
                with replacing(target) as temporary:
                    system.get_file(path, str(temporary))
                versions[str(target.relative_to(folder))] = version
    for stale in (
        () if is_single else [p for p in folder.rglob("*") if p.is_file() and p not in local]
    ):
        stale.unlink()
    write_atomically(versions_path, json.dumps(versions))
    return next(iter(local)) if is_single else folder


@contextmanager
def local_copy(url: str) -> Iterator[Path]:
    """Yield the file or folder at `url`, under its own name, for the length of the block."""
    with TemporaryDirectory() as scratch:
        copy = mirror(url, Path(scratch))
        if copy.is_dir():
            copy = copy.rename(Path(scratch) / (_base_name(url).replace("*", "") or "source"))
        yield copy


@contextmanager
def uploading(url: str, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a local path for a file or folder, which is sent to `url` if the block ends well."""
    with _reaching(url):
        system, root = _open(url)
    root = root.rstrip("/")
    with TemporaryDirectory() as scratch:
        local = Path(scratch) / (_base_name(url) or "output")
        yield local
        files = [
            path
            for path in local.rglob("*")
            if path.is_file() and ".terrain" not in path.relative_to(local).parts
        ]
        targets = {path: f"{root}/{path.relative_to(local).as_posix()}" for path in sorted(files)}
        targets = {local: root} if local.is_file() else targets
        is_http = root.startswith(("http://", "https://"))
        with _reaching(url):
            if not overwrite and (taken := next(filter(system.exists, targets.values()), None)):
                raise OutputError(
                    "already exists", "Pass --overwrite to replace it.", path=without_secrets(taken)
                )
            for path in sorted(targets, key=lambda path: path.name == MANIFEST_NAME):
                if not is_http:
                    system.makedirs(posixpath.dirname(targets[path]), exist_ok=True)
                system.put_file(str(path), targets[path], **({"method": "put"} if is_http else {}))


def _base_name(url: str) -> str:
    return unquote(posixpath.basename(without_secrets(url).split("::")[0].rstrip("/"))).replace(
        "/", "_"
    )


def _open(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        system, path = fsspec.url_to_fs(_for_fsspec(url), skip_instance_cache=True)
    except (ImportError, ValueError) as error:
        remedy = "Install its fsspec driver, such as s3fs or gcsfs, or copy the files here."
        raise UsageError(
            f"cannot be opened ({error})", remedy, path=without_secrets(url)
        ) from error
    return system, path


def _for_fsspec(url: str) -> str:
    if zipped := re.fullmatch(r"/vsizip/\{?(.*?\.zip)\}?(?:/(.*))?", url, re.IGNORECASE):
        archive = _for_fsspec(zipped[1])
        return f"zip://{zipped[2]}::{archive}" if zipped[2] else archive
    for prefix, scheme in _GDAL_PREFIXES.items():
        if url.startswith(prefix):
            return _for_fsspec(scheme + url.removeprefix(prefix))
    if url.startswith("/vsi"):
        raise ValueError(f"GDAL's {url.split('/')[1]} is not supported")
    return url


def _listing(url: str) -> tuple[Any, str, list[str], bool]:
    """Find the file system, the base folder of the names, the files, and if `url` is a file."""
    system, path = _open(url)
    if "*" in path.split("?")[0]:
        root = posixpath.dirname(path.split("*")[0])
        files = [each for match in system.glob(path) for each in _files_at(system, match)]
    else:
        root, files = path.rstrip("/"), _files_at(system, path)
    if not files:
        raise FormatError("holds no file", "Check the address.", path=without_secrets(url))
    is_single = files == [path]
    return system, posixpath.dirname(path.split("?")[0]) if is_single else root, files, is_single


def _files_at(system: Any, path: str) -> list[str]:
    details = system.info(path)
    if details["type"] == "directory":
        return sorted(system.find(path))
    is_index = details.get("mimetype") == "text/html"
    if not is_index or path.endswith((".html", ".htm")):
        return [path]
    # A web server's index page: its links that lead further down are the folder's contents.
    folder = path.rstrip("/") + "/"
    links = {
        link for link in system.ls(folder, detail=False) if "?" not in link and "#" not in link
    }
    below = sorted(
        link for link in links if link.startswith(folder) and link[len(folder) :].strip("./")
    )
    return [
        file for link in below if ".." not in link.split("/") for file in _files_at(system, link)
    ]


def _relative(path: str, root: str, url: str) -> Path:
    name = path.removeprefix(root).lstrip("/")
    name = unquote(name.split("?")[0]) if path.startswith("http") else name
    if ".." in name.replace("\\", "/").split("/") or Path(name).anchor:
        raise FormatError(f"lists {name!r}, which lies outside it", path=without_secrets(url))
    return Path(name)


def _read_versions(path: Path) -> dict[str, list[str]]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


@contextmanager
def _reaching(url: str) -> Iterator[None]:
    """Turn each driver's own errors, all but "not there", into OSError, which is retried."""
    shown = without_secrets(url)
    try:
        yield
    except TerrainError:
        raise
    except Exception as error:
        reason = error.__cause__ or error
        status = getattr(reason, "status", None)
        if isinstance(reason, FileNotFoundError) or status in (401, 403, 404, 410):
            cause = (
                f"does not exist, or may not be used (HTTP {status})"
                if status
                else "does not exist"
            )
            raise FormatError(cause, "Check the address.", path=shown) from error
        detail = (
            f"HTTP {status}"
            if status
            else getattr(reason, "strerror", None) or type(reason).__name__
        )
        raise OSError(
            getattr(reason, "errno", None), f"the transfer failed ({detail})", shown
        ) from error
