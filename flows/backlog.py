"""Keeping a deployment's missed runs from piling up. Prefect itself would make up every one."""

from collections import Counter
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound


async def drop_earlier_schedule(
    client: PrefectClient, deployment: str, times: CronSchedule, parameters: dict[str, Any]
) -> None:
    """Delete the queued runs of `deployment` ("flow/name") if its times or parameters changed."""
    try:
        earlier = await client.read_deployment_by_name(deployment)
    except ObjectNotFound:
        return
    if [each.schedule for each in earlier.schedules] != [times] or earlier.parameters != parameters:
        await client.pause_deployment(earlier.id)  # This deletes only the runs not yet due.
        await drop_missed_runs(client, [earlier.id], keep_oldest=False)


async def drop_missed_runs(
    client: PrefectClient, deployments: Collection[UUID], *, keep_oldest: bool = True
) -> tuple[bool, Counter[UUID]]:
    """Delete the scheduled runs that are due, except those that a person asked for.

    By default each deployment keeps its oldest, so that a recipe that has waited goes before one
    that has just run. Returns whether any run is still due, and the number deleted by deployment.
    """
    now, dropped = datetime.now(UTC), Counter[UUID]()
    while True:  # The server lists 200 runs at a time, oldest first.
        due = await client.get_scheduled_flow_runs_for_deployments(list(deployments), now)
        oldest: dict[UUID, UUID] = {}
        dropped_before = dropped.total()
        for run in due:
            if not run.auto_scheduled or not run.deployment_id:
                continue
            is_oldest = oldest.setdefault(run.deployment_id, run.id) == run.id
            if not (is_oldest and keep_oldest):
                await client.delete_flow_run(run.id)
                dropped[run.deployment_id] += 1
        if dropped.total() == dropped_before:
            return bool(due), dropped


async def abandoned_runs(client: PrefectClient, deployments: Collection[UUID]) -> list[FlowRun]:
    """List the runs that are under way. Before we start any, they are those of a dead process."""
    under_way = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    return await client.read_flow_runs(
        deployment_filter=DeploymentFilter.model_validate({"id": {"any_": list(deployments)}}),
        flow_run_filter=FlowRunFilter.model_validate(under_way),
    )
