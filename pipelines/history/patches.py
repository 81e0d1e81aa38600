"""A patch: what a copy of one release needs in order to become a later one.

It is a ZIP archive of patch.json, the new terrain.json, `pages/NAME` for each data file that
changed, and each changed export whole, under its own name.
"""

import errno
import json
import shutil
import zipfile
import zlib
from collections.abc import Iterator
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
from terrain_io.support.errors import ChecksumError, FormatError, StrPath, UsageError
from terrain_io.support.writer import check_outputs, replacing, same_place

PATCH_VERSION = 1

_FORMAT, _HEADING_NAME, _PAGES = "crc-terrain-patch", "patch.json", "pages/"
_MAX_MEMBER_BYTES = 2**28  # far more than any data file
_UNREADABLE = (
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
    """The patch that `patch` wrote at `path`.

    Attributes
    ----------
    since, release : int
        It turns a copy of the first of these releases into the second.
    files : list of str
        The data files and exports that it changes.
    size_bytes, data_bytes : int
        Its own size, and that of all the data files of `release`.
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
    database : path or URL
        The data base's folder. With `@N`, the patch leads to that release and not to the last.
    since : int or str
        The release that the copy has: its number, or a day such as "2026-03-31".
    output : path
        The file to write.
    overwrite : bool
        Whether to replace that file if it exists.
    with_exports : bool
        Whether to include the exports that changed, each of which goes in whole.

    Returns
    -------
    PatchSummary

    Raises
    ------
    FormatError
        If either release is not kept, or a file of it is damaged.

    Examples
    --------
    >>> patch("sample/db", 1, "since-1.patch").files
    []
    """
    where, output = locate(database), Path(output)
    if where.file:
        raise UsageError("is one file", "Name its folder.", path=where.folder.shown(where.file))
    kept = History(where.folder)
    base = kept.find(str(since))
    release, data = kept.chosen(where.release)
    old, new = kept.manifest(base), kept.parsed(data)
    own = [where.folder.path / name for name in (MANIFEST_NAME, *old.checksums, *new.checksums)]
    check_outputs(output, overwrite=overwrite, inputs=own)
    if output.resolve().is_relative_to((where.folder.path / HISTORY_FOLDER).resolve()):
        raise same_place(output)
    before, after = old.checksums, new.checksums
    names = [
        name for name in (after if with_exports else new.files) if before.get(name) != after[name]
    ]
    heading = {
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
        archive.writestr(_member(_HEADING_NAME), json.dumps(heading, indent=1))
        archive.writestr(_member(MANIFEST_NAME), data)
        read_old, read_new = (_CheckedReader(kept, m, Path(scratch, "file")) for m in (old, new))
        for name in names:
            if name in new.files:
                former = read_old(name).read_bytes() if name in before else b""
                changes = encode_changes(former, read_new(name).read_bytes())
                archive.writestr(_member(_PAGES + name), changes)
            else:
                with (
                    read_new(name).open("rb") as source,
                    archive.open(_member(name), "w", force_zip64=True) as target,
                ):
                    shutil.copyfileobj(source, target)
    data_bytes = sum(record.size_bytes for record in new.files.values())
    return PatchSummary(
        str(output), base.number, release.number, names, output.stat().st_size, data_bytes
    )


class _CheckedReader:
    """Copies a release's files, one at a time, to a scratch path."""

    def __init__(self, kept: History, manifest: Manifest, scratch: Path) -> None:
        self._copy, self._checksums, self._scratch = (
            kept.copier(manifest),
            manifest.checksums,
            scratch,
        )

    def __call__(self, name: str) -> Path:
        origin = self._copy(name, self._scratch)
        if not has_checksum(self._scratch, self._checksums[name]):
            remedy = "Restore it from a copy or, if a release was being published, try again."
            raise ChecksumError(
                f"does not match its checksum in {MANIFEST_NAME}", remedy, path=origin
            )
        return self._scratch


def _member(name: str) -> zipfile.ZipInfo:
    """Describe a member with no date, so that equal patches are equal bytes."""
    member = zipfile.ZipInfo(name)
    member.compress_type = zipfile.ZIP_DEFLATED
    return member


class OpenPatch:
    """An open patch, for the copy in `folder`. Get one from `opening_patch`."""

    def __init__(self, archive: zipfile.ZipFile, shown: str, folder: Path) -> None:
        self._archive, self._shown, self._folder = archive, shown, folder
        with _reading(shown):
            heading: dict[str, Any] = json.loads(self._read(_HEADING_NAME))
            if heading["format"] != _FORMAT:
                raise ValueError
            if heading["version"] > PATCH_VERSION:
                cause = (
                    f"has format version {heading['version']}, past this program's {PATCH_VERSION}"
                )
                raise FormatError(cause, "Upgrade crc-terrain.", path=shown, code="newer-format")
            self.since, self.release = int(heading["since"]), int(heading["release"])
            self.base_sha256 = str(heading["base_sha256"])
            self.manifest_bytes = self._read(MANIFEST_NAME)
            self.manifest = parse_manifest(self.manifest_bytes, shown, folder)
            # A member's name is only ever looked up, and never made into a path.
            self.names = {name.removeprefix(_PAGES) for name in archive.namelist()}
            others = self.names - {_HEADING_NAME, MANIFEST_NAME, *self.manifest.checksums}
            if others or self.manifest.data_sha256 != heading["result_sha256"]:
                raise ValueError

    def extract(self, name: str, target: Path, base: Manifest) -> str:
        """Write a file of the new release, from the copy's own if that has one."""
        if name in base.files and not has_checksum(self._folder / name, base.files[name].sha256):
            raise FormatError(
                "is missing or altered, so the patch does not fit it and nothing was changed",
                "Update from the data base's folder or URL instead.",
                path=self._folder / name,
                code="wrong-base",
            )
        old = (self._folder / name).read_bytes() if name in base.files else b""
        with _reading(self._shown):
            if record := self.manifest.files.get(name):
                target.write_bytes(apply_changes(old, self._read(_PAGES + name), record.size_bytes))
            else:
                with self._archive.open(name) as source, target.open("wb") as file:
                    shutil.copyfileobj(source, file)
        return self._shown

    def _read(self, name: str) -> bytes:
        with self._archive.open(name) as member:
            if len(data := member.read(_MAX_MEMBER_BYTES + 1)) > _MAX_MEMBER_BYTES:
                raise ValueError
        return data


@contextmanager
def opening_patch(path: Path, shown: str, folder: Path) -> Iterator[OpenPatch]:
    with _reading(shown):
        archive = zipfile.ZipFile(path)
    with archive:
        yield OpenPatch(archive, shown, folder)


@contextmanager
def _reading(shown: str) -> Iterator[None]:
    try:
        yield
    except (*_UNREADABLE, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise FormatError(
            "is cut short or damaged, or is no patch, so nothing was changed",
            "Fetch it again, or make another with `terrain patch`.",
            path=shown,
            code="damaged-file",
        ) from None
