"""URLs as text: recognising them, hiding their secrets, and naming their local copies.

Nothing here makes a request or imports a network library. The `network` package does that.
"""

import hashlib
import os
import posixpath
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import unquote, urlsplit

from terrain_io.support.errors import TerrainError, UsageError, each_error
from terrain_io.support.writer import remove, write_atomically

MIRROR_FOLDER = "remote"
NOTE_SUFFIX = ".remote-note"  # A cached file with this suffix records what a server said.
DOWNLOAD_LABEL = "download (bytes)"  # Downloads report their progress under this label.

# An fsspec chain ends in a URL or begins with a cache, so a name such as survey::2024 is local.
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
_SCHEME_ALIASES = {"https": "http", "s3a": "s3", "gcs": "gs", "abfs": "az", "abfss": "az"}
# Each key is the query parameter that identifies a kind of signed URL (S3, Google, CloudFront and
# older S3, Azure). Its value matches all that kind's parameters, none of which selects data.
_SIGNING_KEYS = {
    "x-amz-signature": r"x-amz-.*",
    "x-goog-signature": r"x-goog-.*",
    "signature": r"signature|expires|awsaccesskeyid|googleaccessid|key-pair-id|policy|x-amz-.*",
    "sig": r"sig|s[epstv]|sr|spr|sip|srt|sk\w+",
}
# A password may have been typed with a bare @, / or ? in it.
_USER_INFO = re.compile(r"(?<=://)(?:[^/?]*|[^/:@\[]*:(?!\d*[/?])[^@]*)@")
_MIRRORED_PATH = re.compile(
    rf"(?P<home>.*?[/\\]{MIRROR_FOLDER}[/\\](?P<digest>[0-9a-f]+))[/\\](?P<kind>file|tree)\b[/\\]?"
)
_URL_FILE_NAME = "url.txt"

# This maps the name of each copy's folder to its URL. The folder also has a file with the URL, but
# a conversion deletes its folders before its errors are shown.
_mirrored_urls: dict[str, str] = {}


def is_url(text: str) -> bool:
    """Tell whether text is a URL. If its prefix is an existing local folder, it is not."""
    match = _URL.match(text)
    return match is not None and not os.path.isdir(match[0])  # noqa: PTH112 - it never raises


def is_web(url: str) -> bool:
    """Tell whether a URL is an HTTP or HTTPS one."""
    return url.lower().startswith(("http://", "https://"))


def without_secrets(text: str) -> str:
    """Return a URL as it may be shown or stored: no password, no signed query."""
    if not is_url(text):
        return text
    text = "::".join(_USER_INFO.sub("", link) for link in _split_chain(text))
    return re.sub(r"\?.*" if "http" in text.lower() else r"\?[^/]*=.*", "", text)


def redacted(value: object) -> object:
    """Take the secrets out of every URL in a value, or in its lists and tables."""
    if isinstance(value, dict):
        return {key: redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(redacted, value))
    return without_secrets(value) if isinstance(value, str) else value


def base_name(url: str) -> str:
    """Return the last part of a URL's path, as a safe file name."""
    name = posixpath.basename(_split_chain(without_secrets(url))[0].rstrip("/"))
    return re.sub(r"[/\\]", "_", unquote(name))


def glob_root(url: str) -> str:
    """Return the folder that holds all of a glob's matches, or any other URL unchanged."""
    if "*" not in url or len(_split_chain(url)) > 1:
        return url
    _, marker, digest = url.partition("?query-")  # `url_key` may have added this ending.
    return posixpath.dirname(url.partition("*")[0]) + marker + digest


def plain_url(url: str) -> str:
    """Rewrite a URL in fsspec's form, without GDAL's /vsi prefixes or fsspec's cache protocols."""
    url = re.sub(r"^((simple|file|block)cache::)+(?=.*://)", "", url)
    if zipped := re.fullmatch(r"/vsizip/\{?(.*?\.zip)\}?(?:/(.*))?", url, re.IGNORECASE):
        archive = plain_url(zipped[1])
        return f"zip://{zipped[2]}::{archive}" if zipped[2] else archive
    for prefix, scheme in _GDAL_PREFIXES.items():
        if url.startswith(prefix):
            return plain_url(scheme + url.removeprefix(prefix))
    if url.startswith("/vsi"):
        cause = f"cannot be opened (GDAL's {url.split('/')[1]} is not supported)"
        raise UsageError(cause, "Give its plain URL.", path=without_secrets(url))
    try:
        _ = is_web(url) and urlsplit(url).port  # Reading the port is what validates it.
    except ValueError:
        remedy = "Check its host and port. In a password, write / as %2F, ? as %3F and # as %23."
        raise UsageError("is not a URL", remedy, path=without_secrets(url)) from None
    return url


def local_path(url: str) -> Path | None:
    """Return the path that a file:// URL names, or None for a glob or any other URL."""
    if not url.lower().startswith("file://") or "*" in url:
        return None
    from urllib.request import url2pathname

    path = url[len("file://") :].removeprefix("localhost")
    return Path(path if os.path.lexists(path) else url2pathname(path))


def query_digest(url: str) -> str:
    """Return a digest of a URL's query, which may be secret, or "" if it is only a signature."""
    pairs = [pair for pair in url.partition("?")[2].partition("#")[0].split("&") if pair]
    keys = [pair.partition("=")[0].lower() for pair in pairs]
    signing_pattern = next((pattern for key, pattern in _SIGNING_KEYS.items() if key in keys), "")
    data_pairs = [
        pair
        for pair, key in zip(pairs, keys, strict=True)
        if not re.fullmatch(signing_pattern, key)
    ]
    if not data_pairs:
        return ""
    return "query-" + hashlib.sha256("&".join(data_pairs).encode()).hexdigest()[:12]


def url_key(url: str) -> str:
    """Return a key for the data at a URL, which a new password or signature does not change."""
    digest = query_digest(url) if "?" not in without_secrets(url) else ""
    return without_secrets(url).rstrip("/") + (f"?{digest}" if digest else "")


def canonical_url(url: str) -> str:
    """Normalise a URL, so that the usual ways of writing one location compare as equal."""
    scheme, _, rest = _split_chain(without_secrets(plain_url(url)))[-1].partition("://")
    host, _, path = (unquote(rest) if is_web(f"{scheme}://") else rest).partition("/")
    host = re.sub(r":(80|443)$", "", host.lower()).replace("localhost", "127.0.0.1")
    path = posixpath.normpath(f"{host}/{path}").strip("/")
    return f"{_SCHEME_ALIASES.get(scheme.lower(), scheme.lower())}://{path}"


def prepare_copy_folder(url_folder: Path, url: str, *, is_single: bool) -> Path:
    """Return the folder for a URL's copies, and record the URL for `name_of_mirrored`.

    The URL is not part of the path, since Windows allows a path only 260 characters.
    """
    _mirrored_urls[url_folder.name] = url_key(url)
    url_file = url_folder / _URL_FILE_NAME
    text = url_key(url).encode()
    if not url_file.is_file() or url_file.read_bytes() != text:
        remove(url_file)
        write_atomically(url_file, text, durable=False)
    return url_folder / ("file" if is_single else "tree")


def drop_mirrored(cache: Path, kept_folders: Collection[Path]) -> None:
    """Delete the folders of URLs' copies, except `kept_folders`."""
    for url_folder in (cache / MIRROR_FOLDER).glob("[0-9a-f]" * 20):
        if url_folder not in kept_folders:
            remove(url_folder)
    with suppress(OSError):
        (cache / MIRROR_FOLDER).rmdir()  # This fails unless the folder is empty.


def name_of_mirrored(text: str) -> str | None:
    """Replace the path of a local copy, at the start of text, with its URL; or return None."""
    match = _MIRRORED_PATH.match(text) if MIRROR_FOLDER in text else None
    if match is None:
        return None
    try:
        url_file = Path(match["home"], _URL_FILE_NAME)
        url = _mirrored_urls.get(match["digest"]) or url_file.read_text("utf-8")
    except OSError:
        return None
    rest = text[match.end() :]
    if match["kind"] == "file":
        return url + rest.removeprefix(base_name(url))
    return f"{glob_root(url)}/{rest}" if rest else url


def relative_name(file: str, folder: Path) -> str:
    """Name a source file by its URL or its path within `folder`, so that the project may move."""
    if file.endswith(NOTE_SUFFIX):  # A dry run keeps such a file in another folder.
        return Path(file).name
    return (name_of_mirrored(file) or file.removeprefix(f"{folder}{os.sep}")).replace(os.sep, "/")


@contextmanager
def naming_urls_in_errors() -> Iterator[None]:
    """Make errors from the block name a URL, and not its local copy, which users never see."""
    try:
        yield
    except TerrainError as failure:
        for error in each_error(failure):
            if error.path:
                error.path = name_of_mirrored(error.path) or without_secrets(error.path)
        raise


def _split_chain(url: str) -> list[str]:
    """Split a chain of protocols, but not an IPv6 address."""
    return re.split(r"::(?=\w+://)", url)
