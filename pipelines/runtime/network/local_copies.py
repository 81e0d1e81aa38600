"""Temporary local copies, through which a command reads from a URL or writes to one."""

import re
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from pipelines.runtime.network.destination import Destination
from pipelines.runtime.network.mirror import Mirror
from pipelines.runtime.network.opening import open_store
from pipelines.runtime.network.store import RangesUnsupportedError
from pipelines.runtime.network.transfers import Transfers, TransientError
from pipelines.runtime.remote import base_name, canonical_url, glob_root, plain_url, without_secrets
from pipelines.runtime.steps import StepRunner, run_directly
from pipelines.runtime.workers import Workers
from terrain_io.pagefile.folders import Folder, locate
from terrain_io.pagefile.manifest import MANIFEST_NAME
from terrain_io.pagefile.releases import History
from terrain_io.support.errors import FormatError, TerrainError, each_error
from terrain_io.support.findings import Finding
from terrain_io.support.paths import TIFF_SUFFIXES, may_be_tiff
from terrain_io.support.writer import write_atomically

_FILE_SUFFIX = re.compile(r"\.(tiff?|zip|gz|tar|nc|zarr|dt\d|hgt|vrt|patch)$", re.IGNORECASE)
_TIFF_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


def is_tiff_at(url: str, workers: Workers | None = None) -> bool:
    """Tell whether a URL names one TIFF: by its suffix, or else by its first bytes."""
    url, name = plain_url(url), base_name(url)
    if name.lower().endswith(TIFF_SUFFIXES):
        return True
    if not may_be_tiff(name) or "*" in url:
        return False
    # After any failure the caller fetches the whole file, and that reports what is wrong.
    with (
        closing(open_store(url, Transfers(workers))) as store,
        suppress(TerrainError, TransientError, RangesUnsupportedError),
    ):
        file = store.describe(url)
        return file is not None and b"".join(store.read(file, 0, 4)) in _TIFF_SIGNATURES
    return False


@contextmanager
def local_copy(url: str, workers: Workers | None = None) -> Iterator[tuple[Path, list[str]]]:
    """Yield a temporary copy of the file or folder at `url`, and the URL of each file in it.

    For a data base or a release of one, only terrain.json and the files that it lists are copied.
    Errors raised in the block are made to name the URL instead of the copy.
    """
    with TemporaryDirectory() as scratch:
        name = base_name(url).replace("*", "").strip(".") or "source"
        copy = Path(scratch) / "copy" / name
        copy.parent.mkdir()
        if not (urls := _copy_database(url, copy)):
            (mirrored,) = Mirror(Path(scratch)).fetch([url], workers)
            copy = mirrored.path.rename(
                copy.with_name(mirrored.path.name) if mirrored.is_single else copy
            )
            urls = [file.url for file in mirrored.files.values()]
        safe_url = without_secrets(url)
        try:
            yield copy, urls
        except TerrainError as failure:
            for error in each_error(failure):
                root = safe_url if error.path == str(copy) else glob_root(safe_url).rstrip("/")
                error.path = error.path and error.path.replace(str(copy), root)
            raise


def _copy_database(url: str, target: Path) -> list[str]:
    """Copy a data base by its manifest and return its files' URLs, or [] if it is not one."""
    if "*" in url or _FILE_SUFFIX.search(base_name(url)):
        return []
    location = locate(plain_url(url))
    folder, history = location.folder, History(location.folder)
    if not location.release and (location.file or not holds_manifest(folder)):
        return []
    if location.release:
        data = history.manifest_bytes(history.find(location.release)) or b""
    else:
        data = history.current_bytes or b""
    manifest = history.parsed(data)
    names = [name for name in manifest.files if name.startswith((location.file or "").upper())]
    write_atomically(target / MANIFEST_NAME, data, durable=False)
    if location.release:
        copy = history.copier(manifest)
        Transfers().map(lambda name: copy(name, target / name), names)
    else:  # A missing file is left for `verify` to report.
        Transfers().map(lambda name: folder.has(name) and folder.copy(name, target / name), names)
    folder.refuse_if_changing([MANIFEST_NAME, *names])
    return list(map(folder.shown, [MANIFEST_NAME, *names]))


def holds_manifest(folder: Folder) -> bool:
    """Tell whether a URL has our terrain.json. Below a file's URL, a server may answer anything."""
    try:
        return b'"crc-terrain"' in (folder.read(MANIFEST_NAME) or b"")[:200]
    except FormatError:
        return False


@contextmanager
def uploading(
    url: str,
    warnings: list[Finding],
    *,
    overwrite: bool = False,
    inputs: Collection[str] = (),
    workers: Workers | None = None,
    step: StepRunner = run_directly,
) -> Iterator[Path]:
    """Yield a local path for a file or folder, which is sent to `url` if the block ends well."""
    destination = Destination(plain_url(url), Transfers(workers), {*map(canonical_url, inputs)})
    with closing(destination.store), TemporaryDirectory() as scratch:
        destination.store.check_destination(destination.url)
        local = Path(scratch) / (base_name(url) or "output")
        yield local
        warnings += step("UPLOAD", lambda: destination.send(local, overwrite))
