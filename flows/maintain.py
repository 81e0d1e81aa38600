"""Convert, verify and reindex as Prefect flows."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import WithJsonSchema

from flows.embedded import Flow, flow
from flows.results import TELLING, RunRecord, artifact_key
from flows.tasks import logging_workers, run_as_task, subject_name
from pipelines.convert.request import Conversion
from pipelines.convert.run import convert
from pipelines.repair.reindex import reindex
from pipelines.repair.report import Reindexing
from pipelines.runtime.remote import redacted
from pipelines.store.verify import Verification, verify
from terrain_io.support.errors import ErrorList
from terrain_io.support.wording import counted

__all__ = ["convert_flow", "reindex_flow", "verify_flow"]


class _DiscreetFlow(Flow[..., Conversion]):
    """A flow whose runs are recorded without the passwords and signatures in their URLs."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        source = parameters.get("source", "")
        if not isinstance(source, str | PathLike):  # recording a Dataset would compute it
            parameters = parameters | {"source": f"<{type(source).__name__}>"}
        recorded = super().serialize_parameters(parameters)
        return {name: redacted(value) for name, value in recorded.items()}

    def with_options(self, **options: Any) -> Flow[..., Conversion]:
        changed = super().with_options(**options)
        changed.__class__ = type(self)
        return changed


@partial(_DiscreetFlow, name="terrain-convert", persist_result=False)
def convert_flow(
    source: Annotated[Any, WithJsonSchema({"type": "string"})],
    destination: str | Path,
    to: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    options: dict[str, Any] | None = None,
) -> Conversion:
    """Run `convert` as a Prefect flow, and return its `Conversion`.

    `source`, `destination` and `to` are as for `convert`, and `options` are its keywords. Only a
    call from Python can give an xarray object as the source. It uses so many `workers`, one a core
    by default, or the dask cluster at `scheduler`.
    """
    record, pool = RunRecord("terrain-convert"), logging_workers(workers, scheduler)

    def work() -> Conversion:
        result = convert(source, destination, to, workers=pool, step=run_as_task, **(options or {}))
        fields = {"output": result.output, "format": result.format, "files": str(len(result.files))}
        record.add(fields.items(), result.findings)
        return result

    return record.run(work)


@flow(name="terrain-verify", persist_result=False, **TELLING)
def verify_flow(path: Path, workers: int | None = None, history: bool = False) -> Verification:
    """Run `verify` on the data base at `path` as a Prefect flow; return its `Verification`.

    With `history`, its old releases are checked too. The run fails with an `ErrorList` if there is
    a fault.
    """
    record = RunRecord(artifact_key("terrain-verify", subject_name(Path(path))))

    def work() -> Verification:
        result = run_as_task(
            "VERIFY", partial(verify, path, workers=logging_workers(workers), history=history)
        )
        counts = {"files": result.files, "pages": result.pages, "faults": len(result.faults)}
        fields = [("data base", str(path)), *((label, f"{n:,}") for label, n in counts.items())]
        record.add(fields, [fault.finding for fault in result.faults])
        if not result.ok:
            raise ErrorList(f"{path} has {counted(len(result.faults), 'fault')}:", result.faults)
        return result

    return record.run(work)


@flow(name="terrain-reindex", persist_result=False)
def reindex_flow(
    path: Path, workers: int | None = None, options: dict[str, Any] | None = None
) -> Reindexing:
    """Run `reindex` on the data base at `path` as a Prefect flow; return its `Reindexing`.

    `options` are the keywords of `reindex`. The run fails with an `ErrorList` if any file could not
    be mended.
    """
    record, pool = RunRecord("terrain-reindex"), logging_workers(workers)

    def work() -> Reindexing:
        result = reindex(path, workers=pool, step=run_as_task, **(options or {}))
        changes = [file.summary() for file in result.files if file.changed]
        fields = [
            ("data base", str(path)),
            ("files", str(len(result.files))),
            ("changed", str(len(changes))),
        ]
        record.add(fields, result.findings, notes=changes)
        if not result.ok:
            left = counted(len(result.errors), "file was", "files were")
            raise ErrorList(f"{left} left unchanged:", result.errors)
        return result

    return record.run(work)
