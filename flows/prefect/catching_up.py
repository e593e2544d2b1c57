"""Prefect schedules only a few runs ahead. After a long stop, add those that it never scheduled."""

from collections.abc import AsyncIterator
from datetime import UTC, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Scheduled
from pydantic import TypeAdapter

SCHEDULED = "auto-scheduled"  # Prefect's tag on a schedule's runs
MOST_DAYS = 366


async def catch_up(client: PrefectClient, deployment: DeploymentResponse, zone: ZoneInfo) -> list[datetime]:
    """Add a run for each market day on which one was missed: all of a day's runs have the same period."""

    async def latest(**filters: Any) -> list[FlowRun]:
        return await client.read_flow_runs(
            deployment_filter=DeploymentFilter.model_validate({"id": {"any_": [deployment.id]}}),
            flow_run_filter=FlowRunFilter.model_validate({"tags": {"all_": [SCHEDULED]}, **filters}),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            limit=1,
        )

    now, added = datetime.now(UTC), []
    active = [each for each in deployment.schedules if each.active and not deployment.paused]
    started = await latest(start_time={"is_null_": False}, expected_start_time={"before_": now})
    for each in active:
        # A schedule's last change counts too, so that a pause is not made up for.
        bounds = [now - timedelta(MOST_DAYS), each.updated, *(run.expected_start_time for run in started)]
        async for due in _first_of_each_day(each.schedule, max(filter(None, bounds)), now, zone):
            if not await latest(expected_start_time={"after_": due, "before_": due}):
                await client.create_flow_run_from_deployment(
                    deployment.id,
                    parameters=each.parameters,
                    state=Scheduled(scheduled_time=due),
                    tags=[SCHEDULED],
                    idempotency_key=f"missed {deployment.id} {due.timestamp():.0f}",
                )
                added.append(due)
    return sorted(added)


async def _first_of_each_day(
    schedule: Any, since: datetime, until: datetime, zone: ZoneInfo
) -> AsyncIterator[datetime]:
    from prefect.server.schemas.schedules import SCHEDULE_TYPES  # only the server's can list their times

    clock: Any = TypeAdapter(SCHEDULE_TYPES).validate_python(schedule.model_dump())
    since += timedelta(seconds=1)
    while (found := await clock.get_dates(n=1, start=since)) and (due := found[0]) <= until:
        yield due
        since = datetime.combine(due.astimezone(zone).date() + timedelta(1), time(), zone)
