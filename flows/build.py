"""The build as a Prefect flow."""

from datetime import datetime
from pathlib import Path
from typing import cast

from flows.embedded import flow
from flows.results import TELLING, RunRecord, artifact_key
from flows.tasks import logging_workers, run_as_task, subject_name

# isort: split
from prefect.artifacts import create_image_artifact
from prefect.runtime import flow_run
from prefect.states import Completed

from pipelines.build.report.write import leading_map
from pipelines.build.run import build
from pipelines.build.summary import BuildSummary, HeldError
from terrain_io.support.wording import counted

__all__ = ["build_flow"]


def _run_name() -> str:
    return f"{subject_name(Path(flow_run.parameters['recipe']))} {datetime.now():%Y-%m-%d %H:%M:%S}"


@flow(name="terrain-build", flow_run_name=_run_name, persist_result=False, **TELLING)
def build_flow(
    recipe: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    full: bool = False,
    overwrite: bool = False,
    keep_stages: Path | None = None,
    accept: bool = False,
) -> BuildSummary:
    """Run `build` on `recipe` as a Prefect flow, and return its `BuildSummary`.

    It uses so many `workers`, one a core by default, or the dask cluster at `scheduler`. `full`,
    `overwrite`, `keep_stages` and `accept` are as for `build`. A run that the gate holds ends in a
    failed state named Held, and a call raises `HeldError`. Bad data fails the run with a table of
    findings, and a call raises the error that `build` would.
    """
    name = subject_name(Path(recipe))
    record = RunRecord(artifact_key("terrain-build", name))

    def add(summary: BuildSummary) -> None:
        record.add(summary.headlines(), summary.findings, new=summary.new_findings)
        if (summary.written or summary.removed) and (picture := leading_map(Path(summary.report))):
            key = artifact_key("terrain-map", name)
            create_image_artifact(picture, key=key, description="The report's map")

    def work() -> BuildSummary:
        try:
            summary = build(
                recipe,
                workers=logging_workers(workers, scheduler),
                full=full,
                overwrite=overwrite,
                keep_stages=keep_stages,
                step=run_as_task,
                accept=accept,
            )
        except HeldError as held:
            add(held.summary)
            raise
        add(summary)
        return cast(BuildSummary, Completed(message=_outcome(summary), data=summary))

    return record.run(work)


def _outcome(summary: BuildSummary) -> str:
    if not (summary.written or summary.removed):
        return "No file changed."
    removed = f", and removed {len(summary.removed):,}" if summary.removed else ""
    changes = f": {summary.changes}" if summary.changes else ""
    release = f" as release {summary.release}" if summary.is_new_release else ""
    return f"Published {counted(len(summary.written), 'file')}{release}{removed}{changes}."
