"""Bringing a copy of a data base up to date, from a patch or from the data base itself."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pipelines.history.patches import PatchReader, open_patch
from pipelines.history.republish import Republication, republish, writable_folder
from pipelines.runtime.network.local_copies import holds_manifest, local_copy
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
    copy : str or path-like
        The copy's folder. If the source is a data base, a missing folder is created.
    source : str or path-like
        A file that `patch` wrote, or the data base's folder, or the URL of either. A folder may
        have `@N` to name a release, and only the files that differ are fetched from it.
    overwrite : bool, default False
        Whether to replace a copy that the source's history shows to be none of its releases.

    Returns
    -------
    Republication
        The files that changed. There are none if the copy was up to date.

    Raises
    ------
    FormatError
        If the copy is not what the source starts from, or a file fails its checksum.

    Examples
    --------
    >>> update("copy", "sample/db").written
    ['NJ16', 'NM09', 'NM10']
    """
    folder = writable_folder(copy)
    location = locate(source)
    if not location.file:
        if any(same_files([folder], [location.folder.path])):
            raise same_place(folder)
        if location.release or holds_manifest(location.folder):
            with publishing(folder) as publication:
                return _update_from_database(publication, location, overwrite)
    with ExitStack() as stack:
        url = url_in(source)
        path = stack.enter_context(local_copy(url))[0] if url else Path(source)
        source_name = location.folder.shown(location.file or "")
        if not path.is_file():
            remedy = f"Name a patch, or a data base's folder that has a {MANIFEST_NAME}."
            cause = "is no patch or data base" if path.exists() else "does not exist"
            raise FormatError(cause, remedy, path=source_name, code="missing-file")
        patch = stack.enter_context(open_patch(path, source_name, folder))
        return _update_from_patch(stack.enter_context(publishing(folder)), patch)


def _update_from_patch(publication: Publication, patch: PatchReader) -> Republication:
    previous = previous_manifest(publication.folder, overwrite=False)
    manifest = patch.manifest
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
        _release_record(publication, Release(number=patch.release)),
        left_out=[name for name in manifest.exports if name not in patch.names],
    )


def _update_from_database(
    publication: Publication, location: Location, overwrite: bool
) -> Republication:
    previous = previous_manifest(publication.folder, overwrite)
    history = History(location.folder)
    release, manifest_bytes = history.select(location.release)
    manifest = history.parsed(manifest_bytes)
    if previous and not overwrite and _was_never_released(previous, history):
        raise FormatError(
            f"is no release of {location.folder.shown()}, so nothing was changed",
            "Check both names, or pass --overwrite to replace it.",
            path=publication.folder,
            code="wrong-base",
        )
    record = _release_record(publication, history.with_sources(release))
    copier = history.copier(manifest)
    return republish(
        publication, manifest, manifest_bytes, previous, copier, record, overwrite=overwrite
    )


def _was_never_released(manifest: Manifest, history: History) -> bool:
    """Tell whether a history shows that it never held this data. A pruned history cannot."""
    if not history.numbers or history.numbers[0] != 1:
        return False
    recorded = (history.recorded(number).data_sha256 for number in reversed(history.numbers))
    is_current = history.current and history.current.data_sha256 == manifest.data_sha256
    return not is_current and manifest.data_sha256 not in recorded


def _release_record(publication: Publication, source_release: Release) -> Release | None:
    """Make the record of this update, or return None if the copy keeps no history."""
    if not History(LocalFolder(publication.folder)).numbers:
        return None
    reason = f"release {source_release.number} of its source"
    return Release(
        made_by="update",
        reason=reason,
        recipe=source_release.recipe,
        sources=source_release.sources,
    )
