"""What a URL's text tells: that it is one, how it may be shown, and where its copy is kept."""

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
NOTE_SUFFIX = ".remote-note"  # of a cached file that stands for what a server said
DOWNLOAD_LABEL = "download (bytes)"  # under which a `Progress` hears of them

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
_SCHEME_ALIASES = {"https": "http", "s3a": "s3", "gcs": "gs", "abfs": "az", "abfss": "az"}
# The parameters of each kind of signature, by the one that tells the kind. They choose no data.
_SIGNING_KEYS = {
    "x-amz-signature": r"x-amz-.*",
    "x-goog-signature": r"x-goog-.*",
    "signature": r"signature|expires|awsaccesskeyid|googleaccessid|key-pair-id|policy|x-amz-.*",
    "sig": r"sig|s[epstv]|sr|spr|sip|srt|sk\w+",
}
# A password may have been typed with a bare @, / or ? in it.
_USER = re.compile(r"(?<=://)(?:[^/?]*|[^/:@\[]*:(?!\d*[/?])[^@]*)@")
_MIRRORED = re.compile(
    rf"(?P<home>.*?[/\\]{MIRROR_FOLDER}[/\\](?P<digest>[0-9a-f]+))[/\\](?P<kind>file|tree)\b[/\\]?"
)
_URL_NOTE = "url.txt"

# By the digest that names a copy's folder, which in a conversion is gone before an error is shown.
_mirrored_urls: dict[str, str] = {}


def is_url(text: str) -> bool:
    """Tell a URL from a local path. One whose first folder is there to be seen is local."""
    match = _URL.match(text)
    return match is not None and not os.path.isdir(match[0])  # noqa: PTH112 - it never raises


def is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def without_secrets(text: str) -> str:
    """Return a URL as it may be shown or stored: no password, no signed query."""
    if not is_url(text):
        return text
    text = "::".join(_USER.sub("", link) for link in _links(text))
    return re.sub(r"\?.*" if "http" in text.lower() else r"\?[^/]*=.*", "", text)


def redacted(value: object) -> object:
    """Take the secrets out of every URL in a value, or in its lists and tables."""
    if isinstance(value, dict):
        return {key: redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(redacted, value))
    return without_secrets(value) if isinstance(value, str) else value


def base_name(url: str) -> str:
    name = posixpath.basename(_links(without_secrets(url))[0].rstrip("/"))
    return re.sub(r"[/\\]", "_", unquote(name))


def glob_root(url: str) -> str:
    """Name the folder below which a glob's files lie. Any other URL is its own."""
    if "*" not in url or len(_links(url)) > 1:
        return url
    return posixpath.dirname(url.partition("*")[0]) + "".join(url.partition("?query-")[1:])


def plain_url(url: str) -> str:
    """Spell a URL as fsspec does, without GDAL's prefixes, or a cache of fsspec's own."""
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
        _ = is_web(url) and urlsplit(url).port
    except ValueError:
        remedy = "Check its host and port. In a password, write / as %2F, ? as %3F and # as %23."
        raise UsageError("is not a URL", remedy, path=without_secrets(url)) from None
    return url


def local_path(url: str) -> Path | None:
    """Find the path that a file:// URL names; None for any other URL, or a glob."""
    if not url.lower().startswith("file://") or "*" in url:
        return None
    from urllib.request import url2pathname

    written = url[len("file://") :].removeprefix("localhost")
    return Path(written if os.path.lexists(written) else url2pathname(written))


def query_mark(url: str) -> str:
    """Name what a URL's query asks for, without giving it away; empty if it is only a signature."""
    pairs = [pair for pair in url.partition("?")[2].partition("#")[0].split("&") if pair]
    keys = [pair.partition("=")[0].lower() for pair in pairs]
    signing = next((pattern for key, pattern in _SIGNING_KEYS.items() if key in keys), "")
    kept = [pair for pair, key in zip(pairs, keys, strict=True) if not re.fullmatch(signing, key)]
    return f"query-{hashlib.sha256('&'.join(kept).encode()).hexdigest()[:12]}" if kept else ""


def url_key(url: str) -> str:
    """Name what a URL gives. A new password or signature does not change that."""
    mark = query_mark(url) if "?" not in without_secrets(url) else ""
    return without_secrets(url).rstrip("/") + (f"?{mark}" if mark else "")


def place_of(url: str) -> str:
    """Spell a URL so that the usual ways of writing one place come out alike."""
    scheme, _, rest = _links(without_secrets(plain_url(url)))[-1].partition("://")
    host, _, path = (unquote(rest) if is_web(f"{scheme}://") else rest).partition("/")
    host = re.sub(r":(80|443)$", "", host.lower()).replace("localhost", "127.0.0.1")
    path = posixpath.normpath(f"{host}/{path}").strip("/")
    return f"{_SCHEME_ALIASES.get(scheme.lower(), scheme.lower())}://{path}"


def mirrored_place(home: Path, url: str, *, is_single: bool) -> Path:
    """Name the folder for a URL's copies, and note the URL for `name_of_mirrored`.

    The URL is no part of the path, since Windows allows a path only 260 characters.
    """
    _mirrored_urls[home.name] = url_key(url)
    note, text = home / _URL_NOTE, url_key(url).encode()
    if not note.is_file() or note.read_bytes() != text:
        remove(note)
        write_atomically(note, text, durable=False)
    return home / ("file" if is_single else "tree")


def drop_mirrored(cache: Path, kept_homes: Collection[Path]) -> None:
    """Delete the folders of URLs' copies, except these."""
    for home in (cache / MIRROR_FOLDER).glob("[0-9a-f]" * 20):
        if home not in kept_homes:
            remove(home)
    with suppress(OSError):
        (cache / MIRROR_FOLDER).rmdir()  # only if it is empty


def name_of_mirrored(text: str) -> str | None:
    """Replace the mirrored file's path that begins this text with that file's URL."""
    match = _MIRRORED.match(text) if MIRROR_FOLDER in text else None
    if match is None:
        return None
    try:
        note = Path(match["home"], _URL_NOTE)
        url = _mirrored_urls.get(match["digest"]) or note.read_text("utf-8")
    except OSError:
        return None
    rest = text[match.end() :]
    if match["kind"] == "file":
        return url + rest.removeprefix(base_name(url))
    return f"{glob_root(url)}/{rest}" if rest else url


@contextmanager
def naming_urls() -> Iterator[None]:
    """Make errors name a URL, in place of its copy, which the user has never seen."""
    try:
        yield
    except TerrainError as failure:
        for error in each_error(failure):
            error.path = error.path and (
                name_of_mirrored(error.path) or without_secrets(error.path)
            )
        raise


def _links(url: str) -> list[str]:
    """Split a chain of protocols, but not an IPv6 address."""
    return re.split(r"::(?=\w+://)", url)
