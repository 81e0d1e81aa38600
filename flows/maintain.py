"""Convert, verify and reindex as Prefect flows."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import WithJsonSchema

from flows.results import (
    WEBHOOK_HOOKS,
    RunRecord,
    artifact_key,
    shown_path,
    subject_name,
    terrain_flow,
    workers_with_progress,
)
from flows.tasks import run_as_task
from pipelines.convert.request import Conversion
from pipelines.convert.run import convert
from pipelines.repair.reindex import reindex
from pipelines.repair.report import Reindexing
from pipelines.store.verify import Verification, verify
from terrain_io.support.errors import ErrorList
from terrain_io.support.wording import counted

__all__ = ["convert_flow", "reindex_flow", "verify_flow"]


@terrain_flow(name="terrain-convert")
def convert_flow(
    # Prefect's UI can give only a string, but a call from Python may give any object.
    source: Annotated[Any, WithJsonSchema({"type": "string"})],
    destination: str | Path,
    to: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    options: dict[str, Any] | None = None,
) -> Conversion:
    """Convert between formats as a Prefect flow.

    It writes the same bytes as `pipelines.maintain.convert`.

    Parameters
    ----------
    source : path, URL or xarray object
        What to read. Only a call from Python can give an xarray object.
    destination : path or URL
        The folder or file to write.
    to : str, optional
        The format to write, such as "imw" or "cog". By default the destination's suffix implies it.
    workers : int, optional
        The number of local workers. The default is one for each core.
    scheduler : str, optional
        The address of a dask scheduler to use instead, such as "tcp://127.0.0.1:8786".
    options : dict, optional
        Further keywords of `convert`, such as "overwrite" or "resolution_m".

    Returns
    -------
    Conversion
        The files that were written, with the findings.

    Raises
    ------
    TerrainError
        If the source is bad, an option does not apply, or the destination may not be replaced.

    Examples
    --------
    >>> convert_flow("sample/db/NJ16", "tiles", "cog", workers=1).files
    ['NJ16.tif']
    """
    record = RunRecord("terrain-convert")

    def work() -> Conversion:
        pool = workers_with_progress(workers, scheduler)
        result = convert(source, destination, to, workers=pool, step=run_as_task, **(options or {}))
        fields = {"output": result.output, "format": result.format, "files": str(len(result.files))}
        record.add_summary(fields.items(), result.findings)
        return result

    return record.run(work)


@terrain_flow(name="terrain-verify", **WEBHOOK_HOOKS)
def verify_flow(path: Path, workers: int | None = None, history: bool = False) -> Verification:
    """Verify a data base as a Prefect flow, which fails if there is a fault.

    Parameters
    ----------
    path : path
        The data base's folder, one of its files, or its URL.
    workers : int, optional
        The number of local workers. The default is one for each core.
    history : bool, default False
        Whether to check its old releases too.

    Returns
    -------
    Verification
        The numbers of files and pages that were checked.

    Raises
    ------
    ErrorList
        If the data base has faults. It lists them all.

    Examples
    --------
    >>> verify_flow("sample/db", workers=1).ok
    True
    """
    record = RunRecord(artifact_key("terrain-verify", subject_name(path)))

    def work() -> Verification:
        pool = workers_with_progress(workers)
        result = run_as_task("VERIFY", partial(verify, path, workers=pool, history=history))
        fields = [
            ("data base", shown_path(path)),
            ("files", f"{result.files:,}"),
            ("pages", f"{result.pages:,}"),
            ("faults", f"{len(result.faults):,}"),
        ]
        record.add_summary(fields, [fault.finding for fault in result.faults])
        if not result.ok:
            heading = f"{shown_path(path)} has {counted(len(result.faults), 'fault')}:"
            raise ErrorList(heading, result.faults)
        return result

    return record.run(work)


@terrain_flow(name="terrain-reindex")
def reindex_flow(
    path: Path, workers: int | None = None, options: dict[str, Any] | None = None
) -> Reindexing:
    """Regenerate a data base's indexes and page edges as a Prefect flow.

    Parameters
    ----------
    path : path
        The data base's folder, or one of its files.
    workers : int, optional
        The number of local workers. The default is one for each core.
    options : dict, optional
        Keywords of `pipelines.maintain.reindex`, such as "recover" or "dry_run".

    Returns
    -------
    Reindexing
        What was done to each file.

    Raises
    ------
    ErrorList
        If any file could not be mended.

    Examples
    --------
    >>> reindex_flow("sample/db", workers=1, options={"dry_run": True}).ok
    True
    """
    record = RunRecord("terrain-reindex")

    def work() -> Reindexing:
        pool = workers_with_progress(workers)
        result = reindex(path, workers=pool, step=run_as_task, **(options or {}))
        changes = [file.summary() for file in result.files if file.changed]
        fields = [
            ("data base", shown_path(path)),
            ("files", str(len(result.files))),
            ("changed", str(len(changes))),
        ]
        record.add_summary(fields, result.findings, notes=changes)
        if not result.ok:
            subject = counted(len(result.errors), "file was", "files were")
            raise ErrorList(f"{subject} left unchanged:", result.errors)
        return result

    return record.run(work)
