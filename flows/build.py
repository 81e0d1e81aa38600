"""The build as a Prefect flow."""

from pathlib import Path
from typing import cast

from flows.embedded import flow
from flows.notify import notify
from flows.tasks import logging_workers, record_result, run_as_task

# isort: split
from prefect.artifacts import create_image_artifact
from prefect.states import Failed

from pipelines.build.report.write import leading_map
from pipelines.build.run import build
from pipelines.build.summary import BuildSummary, HeldError

__all__ = ["build_flow"]


@flow(name="terrain-build", persist_result=False, on_failure=[notify], on_crashed=[notify])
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
    failed state named Held, and a call raises `HeldError`.
    """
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
        _record(held.summary)
        # Prefect takes a state that is returned as the run's, and raises its data to the caller.
        return cast(BuildSummary, Failed(name="Held", message=str(held), data=held))
    _record(summary)
    return summary


def _record(summary: BuildSummary) -> None:
    held = (
        [f"HELD {rule}" for rule in summary.gate.broken] if summary.gate and summary.is_held else []
    )
    skipped = [f"SKIPPED {error}" for error in summary.skipped_sources]
    record_result("terrain-build", summary.headlines(), [*held, *skipped, *summary.warnings])
    if (summary.written or summary.removed) and (picture := leading_map(Path(summary.report))):
        create_image_artifact(picture, key="terrain-map", description="The report's map")
