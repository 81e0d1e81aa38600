"""Bringing a copy of a data base up to date, from a patch or from the data base itself."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pipelines.history.patches import OpenPatch, opening_patch
from pipelines.history.restaging import Republication, republish, writable_folder
from pipelines.runtime.network.uploads import holds_manifest, local_copy
from pipelines.runtime.publish import Publication, publishing
from pipelines.store.commit import previous_manifest
from terrain_io.pagefile.folders import LocalFolder, Location, locate, url_in
from terrain_io.pagefile.manifest import MANIFEST_NAME, Manifest
from terrain_io.pagefile.releases import History, Release
from terrain_io.support.errors import FormatError, StrPath
from terrain_io.support.writer import same_files, same_place


def update(copy: StrPath, source: StrPath, *, overwrite: bool = False) -> Republication:
    """Bring a copy of a data base up to date, all or nothing.

    The copy needs only its data files and terrain.json. If it has a history, that gains a release.

    Parameters
    ----------
    copy : path
        The copy's folder. From a data base, it is made if it does not exist.
    source : path or URL
        A file from `patch`, or the data base's folder, which may have `@N`. From a folder, only
        the files that differ are fetched.
    overwrite : bool
        Whether a folder may replace a data base that its history shows to be none of its releases.

    Returns
    -------
    Republication
        The files that changed; none if the copy was up to date.

    Raises
    ------
    FormatError
        If the copy is not what the source starts from, or anything fails its checksum.

    Examples
    --------
    >>> update("copy", "sample/db").written
    ['NJ16', 'NM09', 'NM10']
    """
    folder, where = writable_folder(copy), locate(source)
    for same, _ in same_files([folder], [where.folder.path] if not where.file else []):
        raise same_place(same)
    with ExitStack() as stack:
        if not where.file and (where.release or holds_manifest(where.folder)):
            return _from_database(stack.enter_context(publishing(folder)), where, overwrite)
        url = url_in(source)
        path = stack.enter_context(local_copy(url))[0] if url else Path(source)
        shown = where.folder.shown(where.file or "")
        if not path.is_file():
            remedy = f"Name a patch, or a data base's folder that has a {MANIFEST_NAME}."
            cause = "is no patch or data base" if path.exists() else "does not exist"
            raise FormatError(cause, remedy, path=shown, code="missing-file")
        patch = stack.enter_context(opening_patch(path, shown, folder))
        return _from_patch(stack.enter_context(publishing(folder)), patch)


def _from_patch(publication: Publication, patch: OpenPatch) -> Republication:
    previous, manifest = previous_manifest(publication.folder, False), patch.manifest
    if not previous or previous.data_sha256 not in (patch.base_sha256, manifest.data_sha256):
        raise FormatError(
            f"is not release {patch.since}, which the patch starts from, so nothing was changed",
            "Apply the earlier patches first, or update from the data base's folder or URL.",
            path=publication.folder,
            code="wrong-base",
        )
    return republish(
        publication,
        manifest,
        patch.manifest_bytes,
        previous,
        partial(patch.extract, base=previous),
        _notes(publication, Release(number=patch.release)),
        left_out=[name for name in manifest.exports if name not in patch.names],
    )


def _from_database(publication: Publication, where: Location, overwrite: bool) -> Republication:
    previous, kept = previous_manifest(publication.folder, overwrite), History(where.folder)
    release, data = kept.chosen(where.release)
    manifest = kept.parsed(data)
    if previous and not overwrite and _was_never_released(previous, kept):
        raise FormatError(
            f"is no release of {where.folder.shown()}, so nothing was changed",
            "Check both names, or pass --overwrite to replace it.",
            path=publication.folder,
            code="wrong-base",
        )
    notes = _notes(publication, kept.with_sources(release))
    copier = kept.copier(manifest)
    return republish(publication, manifest, data, previous, copier, notes, overwrite=overwrite)


def _was_never_released(manifest: Manifest, kept: History) -> bool:
    """Only a history that has lost none of its releases can tell."""
    if not kept.numbers or kept.numbers[0] != 1:
        return False
    recorded = (kept.recorded(number).data_sha256 for number in reversed(kept.numbers))
    is_current = kept.current and kept.current.data_sha256 == manifest.data_sha256
    return not is_current and manifest.data_sha256 not in recorded


def _notes(publication: Publication, theirs: Release) -> Release | None:
    if not History(LocalFolder(publication.folder)).numbers:
        return None
    reason = f"release {theirs.number} of its source"
    return Release(made_by="update", reason=reason, recipe=theirs.recipe, sources=theirs.sources)
