"""The build as a Prefect flow."""

from datetime import datetime
from pathlib import Path
from typing import cast

from prefect.artifacts import create_image_artifact
from prefect.runtime import flow_run
from prefect.states import Completed

from flows.results import (
    WEBHOOK_HOOKS,
    RunRecord,
    artifact_key,
    subject_name,
    terrain_flow,
    workers_with_progress,
)
from flows.tasks import run_as_task
from pipelines.build.report.write import leading_map
from pipelines.build.run import build
from pipelines.build.summary import BuildSummary, HeldError
from terrain_io.support.wording import counted

__all__ = ["build_flow"]


def _run_name() -> str:
    return f"{subject_name(flow_run.parameters['recipe'])} {datetime.now():%Y-%m-%d %H:%M:%S}"


@terrain_flow(name="terrain-build", flow_run_name=_run_name, **WEBHOOK_HOOKS)
def build_flow(
    recipe: Path,
    workers: int | None = None,
    scheduler: str | None = None,
    full: bool = False,
    overwrite: bool = False,
    keep_stages: Path | None = None,
    accept: bool = False,
) -> BuildSummary:
    """Build a data base from a recipe as a Prefect flow, with a task for each step.

    It writes the same bytes as `pipelines.build.build`. The run is recorded on the server at
    PREFECT_API_URL, or else on an embedded one, with its summary and findings as an artifact.

    Parameters
    ----------
    recipe : path
        The recipe's TOML file.
    workers : int, optional
        The number of local workers. The default is one for each core.
    scheduler : str, optional
        The address of a dask scheduler to use instead, such as "tcp://127.0.0.1:8786".
    full : bool, default False
        Whether to compute every file, even if its sources have not changed.
    overwrite : bool, default False
        Whether to replace a data base that no build made.
    keep_stages : path, optional
        A folder in which to save the intermediate files of hand-scaled sheets.
    accept : bool, default False
        Whether to publish a build that breaks a rule of the recipe's gate.

    Returns
    -------
    BuildSummary
        What was built, with the findings.

    Raises
    ------
    HeldError
        If the gate holds the build back. The run ends in a failed state named Held.
    TerrainError
        If the recipe or a source is bad. The run fails, with a table of the findings.

    Examples
    --------
    >>> summary = build_flow("sample/recipe.toml", workers=1)
    >>> sorted(summary.files)
    ['NJ16', 'NM09', 'NM10']
    """
    name = subject_name(recipe)
    record = RunRecord(artifact_key("terrain-build", name))

    def record_summary(summary: BuildSummary) -> None:
        record.add_summary(summary.headlines(), summary.findings, new=summary.new_findings)
        has_changed = summary.written or summary.removed
        if has_changed and (picture := leading_map(Path(summary.report))):
            key = artifact_key("terrain-map", name)
            create_image_artifact(picture, key=key, description="The report's map")

    def work() -> BuildSummary:
        try:
            summary = build(
                recipe,
                workers=workers_with_progress(workers, scheduler),
                full=full,
                overwrite=overwrite,
                keep_stages=keep_stages,
                step=run_as_task,
                accept=accept,
            )
        except HeldError as error:
            record_summary(error.summary)
            raise
        record_summary(summary)
        # Prefect takes a returned state as the run's, and returns its data to the caller.
        return cast(BuildSummary, Completed(message=_describe_outcome(summary), data=summary))

    return record.run(work)


def _describe_outcome(summary: BuildSummary) -> str:
    if not (summary.written or summary.removed):
        return "No file changed."
    removed = f", and removed {len(summary.removed):,}" if summary.removed else ""
    changes = f": {summary.changes}" if summary.changes else ""
    release = f" as release {summary.release}" if summary.is_new_release else ""
    return f"Published {counted(len(summary.written), 'file')}{release}{removed}{changes}."
