"""Keeping a deployment's missed runs from piling up. Prefect itself would make up every one."""

from collections import Counter
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import flows.embedded  # noqa: F401 - it sets Prefect up

# isort: split
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectNotFound


async def drop_earlier_schedule(
    client: PrefectClient, deployment: str, times: CronSchedule, parameters: dict[str, Any]
) -> None:
    """Delete the runs that `deployment`, as "flow/name", queued under other times or parameters."""
    try:
        earlier = await client.read_deployment_by_name(deployment)
    except ObjectNotFound:
        return
    if [each.schedule for each in earlier.schedules] != [times] or earlier.parameters != parameters:
        await client.pause_deployment(earlier.id)  # this deletes only the runs not yet due
        await drop_missed_runs(client, [earlier.id], keeps_one=False)


async def drop_missed_runs(
    client: PrefectClient, deployments: Collection[UUID], *, keeps_one: bool = True
) -> tuple[bool, Counter[UUID]]:
    """Delete each deployment's due runs, by default all but one, and none that a person asked for.

    The oldest is kept, so that a recipe that has waited goes before one that has just run. Returns
    whether any run is due, and how many were deleted of each deployment.
    """
    now, dropped = datetime.now(UTC), Counter[UUID]()
    while True:  # the server lists 200 at a time, oldest first
        due = await client.get_scheduled_flow_runs_for_deployments(list(deployments), now)
        kept: dict[UUID, UUID] = {}
        extra = [
            (run.deployment_id, run.id)
            for run in due
            if run.auto_scheduled
            and run.deployment_id
            and not (keeps_one and kept.setdefault(run.deployment_id, run.id) == run.id)
        ]
        if not extra:
            return bool(due), dropped
        for deployment, run_id in extra:
            await client.delete_flow_run(run_id)
            dropped[deployment] += 1


async def abandoned_runs(client: PrefectClient, deployments: Collection[UUID]) -> list[FlowRun]:
    """List the runs that the server takes to be under way, before this process has started any."""
    under_way = {"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}}
    return await client.read_flow_runs(
        deployment_filter=DeploymentFilter.model_validate({"id": {"any_": list(deployments)}}),
        flow_run_filter=FlowRunFilter.model_validate(under_way),
    )
