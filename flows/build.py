"""The build as a Prefect flow."""

from pathlib import Path

from flows.embedded import flow
from flows.tasks import logging_workers, record_result, run_as_task
from pipelines.build.run import build
from pipelines.build.summary import BuildSummary

__all__ = ["build_flow"]


@flow(name="terrain-build", persist_result=False)
def build_flow(
    recipe: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    full: bool = False,
    overwrite: bool = False,
    keep_stages: Path | None = None,
    accept: bool = False,
) -> BuildSummary:
    """Bring a recipe's data base up to date. The same steps, and bytes, as `terrain build`."""
    summary = build(
        recipe,
        workers=logging_workers(workers, scheduler),
        full=full,
        overwrite=overwrite,
        keep_stages=keep_stages,
        step=run_as_task,
        accept=accept,
    )
    skipped = [f"SKIPPED {error}" for error in summary.skipped_sources]
    record_result("terrain-build", summary.headlines(), [*skipped, *summary.warnings])
    return summary
