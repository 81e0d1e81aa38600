"""Writing and reading patches, which turn a copy of one release into a later release.

A patch is a ZIP archive. It holds a header called patch.json, the new terrain.json, and
`pages/NAME` for each data file that changed, in the encoding of `page_changes.py`. Each export that
changed is there whole, under its own name.
"""

import errno
import json
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pipelines.history.page_changes import apply_changes, encode_changes
from pipelines.store.releasing import has_checksum
from terrain_io.pagefile.folders import locate
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest, parse_manifest
from terrain_io.pagefile.releases import HISTORY_FOLDER, History
from terrain_io.support.errors import (
    ChecksumError,
    FormatError,
    StrPath,
    UsageError,
    newer_format_error,
)
from terrain_io.support.writer import check_outputs, replacing, same_place

PATCH_VERSION = 1

_FORMAT, _HEADER_NAME, _PAGES_PREFIX = "crc-terrain-patch", "patch.json", "pages/"
_MAX_MEMBER_BYTES = 2**28  # This is far more than any data file needs.
_PARSING_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    IndexError,
    TypeError,
    ValueError,
    RuntimeError,
)


@dataclass(frozen=True)
class PatchSummary:
    """A description of the patch that `patch` wrote.

    Attributes
    ----------
    path : str
        The patch file.
    since : int
        The number of the release that a copy must hold for the patch to apply.
    release : int
        The number of the release that the patch leads to.
    files : list of str
        The data files and exports that it changes.
    size_bytes : int
        The size of the patch, in bytes.
    data_bytes : int
        The total size of the data files of `release`, in bytes.

    Examples
    --------
    >>> summary = patch("sample/db", since=1, output="empty.patch")
    >>> summary.since, summary.release, summary.files
    (1, 1, [])
    """

    path: str
    since: int
    release: int
    files: list[str]
    size_bytes: int
    data_bytes: int


def patch(
    database: StrPath,
    since: int | str,
    output: StrPath,
    *,
    overwrite: bool = False,
    with_exports: bool = True,
) -> PatchSummary:
    """Write the pages that have changed since a release, for `update` to apply to a copy.

    Parameters
    ----------
    database : str or path-like
        The data base's folder or URL. With `@N`, the patch leads to release N and not to the last.
    since : int or str
        The release that the copy holds: its number, or a day such as "2026-03-31".
    output : str or path-like
        The file to write.
    overwrite : bool, default False
        Whether to replace that file if it exists.
    with_exports : bool, default True
        Whether to include the exports that changed, each of which goes in whole.

    Returns
    -------
    PatchSummary
        The two releases, the files that changed, and the size of the patch.

    Raises
    ------
    FormatError
        If the history lacks either release, or one of their files is damaged.
    OutputError
        If the output exists and `overwrite` is false, or it is a part of the data base.

    Examples
    --------
    >>> patch("sample/db", 1, "since-1.patch").files
    []
    """
    location = locate(database)
    output = Path(output)
    if location.file:
        raise UsageError(
            "is one file", "Name its folder.", path=location.folder.shown(location.file)
        )
    history = History(location.folder)
    base = history.find(str(since))
    release, manifest_bytes = history.select(location.release)
    old, new = history.manifest(base), history.parsed(manifest_bytes)
    inputs = [
        location.folder.path / name for name in (MANIFEST_NAME, *old.checksums, *new.checksums)
    ]
    check_outputs(output, overwrite=overwrite, inputs=inputs)
    if output.resolve().is_relative_to((location.folder.path / HISTORY_FOLDER).resolve()):
        raise same_place(output)
    before, after = old.checksums, new.checksums
    eligible = after if with_exports else new.files
    names = [name for name in eligible if before.get(name) != after[name]]
    header = {
        "format": _FORMAT,
        "version": PATCH_VERSION,
        "since": base.number,
        "release": release.number,
        "base_sha256": old.data_sha256,
        "result_sha256": new.data_sha256,
    }
    with (
        replacing(output, overwrite=overwrite) as temporary,
        zipfile.ZipFile(temporary, "w") as archive,
        TemporaryDirectory() as scratch,
    ):
        archive.writestr(_undated_member(_HEADER_NAME), json.dumps(header, indent=1))
        archive.writestr(_undated_member(MANIFEST_NAME), manifest_bytes)
        fetch_old = _checked_fetcher(history, old, Path(scratch, "old"))
        fetch_new = _checked_fetcher(history, new, Path(scratch, "new"))
        for name in names:
            if name in new.files:
                old_bytes = fetch_old(name).read_bytes() if name in before else b""
                changes = encode_changes(old_bytes, fetch_new(name).read_bytes())
                archive.writestr(_undated_member(_PAGES_PREFIX + name), changes)
            else:
                with (
                    fetch_new(name).open("rb") as source,
                    archive.open(_undated_member(name), "w", force_zip64=True) as target,
                ):
                    shutil.copyfileobj(source, target)
    return PatchSummary(
        path=str(output),
        since=base.number,
        release=release.number,
        files=names,
        size_bytes=output.stat().st_size,
        data_bytes=sum(record.size_bytes for record in new.files.values()),
    )


def _checked_fetcher(history: History, manifest: Manifest, scratch: Path) -> Callable[[str], Path]:
    """Make a function that copies a release's file to `scratch`, and tests its checksum."""
    copy, checksums = history.copier(manifest), manifest.checksums

    def fetch(name: str) -> Path:
        origin = copy(name, scratch)
        if not has_checksum(scratch, checksums[name]):
            cause = f"does not match its checksum in {MANIFEST_NAME}"
            remedy = "Restore it from a copy or, if a release was being published, try again."
            raise ChecksumError(cause, remedy, path=origin)
        return scratch

    return fetch


def _undated_member(name: str) -> zipfile.ZipInfo:
    """Describe a member with no date, so that equal patches are equal bytes."""
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED
    return member


class PatchReader:
    """An open patch, to be applied to the copy in `folder`. Use `open_patch` to get one.

    `patch_name` is what errors call the patch.
    """

    def __init__(self, archive: zipfile.ZipFile, patch_name: str, folder: Path) -> None:
        self._archive, self._patch_name, self._folder = archive, patch_name, folder
        with _reporting_damage(patch_name):
            header: dict[str, Any] = json.loads(self._read(_HEADER_NAME))
            if header["format"] != _FORMAT:
                raise ValueError
            if header["version"] > PATCH_VERSION:
                raise newer_format_error(patch_name, header["version"], PATCH_VERSION)
            self.since, self.release = int(header["since"]), int(header["release"])
            self.base_sha256 = str(header["base_sha256"])
            self.manifest_bytes = self._read(MANIFEST_NAME)
            self.manifest = parse_manifest(self.manifest_bytes, patch_name, folder)
            # A member's name is only ever looked up, and never made into a path.
            self.names = {name.removeprefix(_PAGES_PREFIX) for name in archive.namelist()}
            others = self.names - {_HEADER_NAME, MANIFEST_NAME, *self.manifest.checksums}
            if others or self.manifest.data_sha256 != header["result_sha256"]:
                raise ValueError

    def extract(self, name: str, target: Path, base: Manifest) -> str:
        """Write a file of the new release to `target`, and return the patch's name for messages.

        `base` is the copy's present manifest.
        """
        if name in base.files and not has_checksum(self._folder / name, base.files[name].sha256):
            raise FormatError(
                "is missing or altered, so the patch does not fit it and nothing was changed",
                "Update from the data base's folder or URL instead.",
                path=self._folder / name,
                code="wrong-base",
            )
        old = (self._folder / name).read_bytes() if name in base.files else b""
        with _reporting_damage(self._patch_name):
            if record := self.manifest.files.get(name):
                changes = self._read(_PAGES_PREFIX + name)
                target.write_bytes(apply_changes(old, changes, record.size_bytes))
            else:
                with self._archive.open(name) as source, target.open("wb") as file:
                    shutil.copyfileobj(source, file)
        return self._patch_name

    def _read(self, name: str) -> bytes:
        with self._archive.open(name) as member:
            if len(data := member.read(_MAX_MEMBER_BYTES + 1)) > _MAX_MEMBER_BYTES:
                raise ValueError
        return data


@contextmanager
def open_patch(path: Path, patch_name: str, folder: Path) -> Iterator[PatchReader]:
    with _reporting_damage(patch_name):
        archive = zipfile.ZipFile(path)
    with archive:
        yield PatchReader(archive, patch_name, folder)


@contextmanager
def _reporting_damage(patch_name: str) -> Iterator[None]:
    """Turn any failure to parse the patch into one clear error."""
    try:
        yield
    except (*_PARSING_ERRORS, OSError) as error:
        # A damaged archive can cause a bad seek. Other system errors are not the patch's fault.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise FormatError(
            "is cut short or damaged, or is no patch, so nothing was changed",
            "Fetch it again, or make another with `terrain patch`.",
            path=patch_name,
            code="damaged-file",
        ) from None
