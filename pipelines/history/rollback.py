"""Publishing an old release again."""

from pipelines.history.republish import Republication, republish, writable_folder
from pipelines.runtime.publish import publishing
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import History, Release
from terrain_io.support.errors import FormatError, StrPath, UsageError


def rollback(database: StrPath, release: int | str, reason: str) -> Republication:
    """Publish an earlier release again, with its exports, as a new release.

    A later build that would publish the withdrawn data again is held back, until its sources
    change or it is accepted. If the data is already that release's, no new release is made.

    Parameters
    ----------
    database : str or path-like
        The data base's folder.
    release : int or str
        The number of the release to restore, or a day such as "2026-03-31".
    reason : str
        Why it is restored. This is recorded in the history.

    Returns
    -------
    Republication
        The new release's number, and the files that changed.

    Raises
    ------
    FormatError
        If there is no such release, or one of its files is damaged. Nothing is then changed.
    UsageError
        If the reason is blank, or `database` is a URL, a release or a single file.

    Examples
    --------
    >>> rollback("sample/db", 1, "the new sheets were in metres").release
    1
    """
    folder = writable_folder(database)
    if not reason.strip():
        raise UsageError("a rollback needs a reason", "Say why, for the record.")
    if not folder.is_dir():
        raise FormatError("does not exist", "Check the path.", path=folder, code="missing-file")
    with publishing(folder) as publication:
        history = History(LocalFolder(folder))
        target = history.with_sources(history.find(str(release)))
        manifest, previous = history.manifest(target), history.current
        withdrawn = _all_checksums(previous)
        if history.last:
            withdrawn.update(history.last.withdrawn)
        record = Release(
            made_by="rollback",
            recipe=target.recipe,
            reason=reason.strip(),
            restores=target.number,
            sources=target.sources,
            origins=target.origins,
            withdrawn=sorted(withdrawn - _all_checksums(manifest)),
        )
        manifest_bytes = history.manifest_bytes(target)
        return republish(
            publication, manifest, manifest_bytes, previous, history.copier(manifest), record
        )


def _all_checksums(manifest: Manifest | None) -> set[str]:
    """Collect the digests by which a later build could recognise this release's data."""
    if manifest is None:
        return set()
    return {manifest.data_sha256, manifest.lattice_sha256, *manifest.checksums.values()}
