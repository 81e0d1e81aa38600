"""Publishing an old release again."""

from pipelines.history.restaging import Republication, republish, writable_folder
from pipelines.runtime.publish import publishing
from terrain_io.pagefile.folders import LocalFolder
from terrain_io.pagefile.manifest import Manifest
from terrain_io.pagefile.releases import History, Release
from terrain_io.support.errors import FormatError, StrPath, UsageError


def rollback(database: StrPath, release: int | str, reason: str) -> Republication:
    """Publish an old release as a new one, with its exports.

    A later build that would publish the withdrawn data again is held, until its sources change or
    it is accepted. If the data is that release's already, no release is made.

    Parameters
    ----------
    database : path
        The data base's folder.
    release : int or str
        The release's number, or a day such as "2026-03-31".
    reason : str
        Why, for the record.

    Returns
    -------
    Republication
        The new release's number, and the files that changed.

    Raises
    ------
    FormatError
        If there is no such release, or one of its files is damaged. Nothing is then changed.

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
        kept = History(LocalFolder(folder))
        target = kept.with_sources(kept.find(str(release)))
        manifest, previous = kept.manifest(target), kept.current
        withdrawn = {*(kept.last.withdrawn if kept.last else ()), *_checksums(previous)}
        notes = Release(
            made_by="rollback",
            recipe=target.recipe,
            reason=reason.strip(),
            restores=target.number,
            sources=target.sources,
            origins=target.origins,
            withdrawn=sorted(withdrawn - _checksums(manifest)),
        )
        data = kept.manifest_bytes(target)
        return republish(publication, manifest, data, previous, kept.copier(manifest), notes)


def _checksums(manifest: Manifest | None) -> set[str]:
    if manifest is None:
        return set()
    return {manifest.data_sha256, manifest.lattice_sha256, *manifest.checksums.values()}
