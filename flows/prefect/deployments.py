"""The process that registers a deployment for each config, and starts their runs."""

import asyncio
import sys
from contextlib import suppress
from dataclasses import dataclass

from prefect import get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.prefect.flow import backtest
from flows.prefect.server import server_fault, without_password
from flows.workers.tether import take_orders
from replay import __version__
from replay.config.settings import Config
from replay.errors import InputError

_FROM_CONFIG = "from-config"  # marks the schedule that the config owns; the others are the UI's
_POLL_SECONDS = 3


@dataclass(frozen=True)
class Offer:
    name: str
    config: str
    out: str
    data: str
    overrides: list[str]
    schedule: CronSchedule | None


@dataclass(frozen=True)
class Orders:
    offers: list[Offer]
    limit: int


def schedule_of(config: Config) -> CronSchedule | None:
    schedule = config.settings.schedule
    if schedule.cron is None:
        return None
    try:
        return CronSchedule(
            cron=schedule.cron, timezone=schedule.timezone or config.settings.backtest.timezone
        )
    except ValueError as error:
        if "timezone" in str(error).lower():
            remedy = "schedule.timezone: Prefect does not know the zone. Name one such as America/Chicago."
        else:
            remedy = (
                f"schedule.cron: '{schedule.cron}' is not a cron expression. \"0 6 * * *\" is daily at 06:00."
            )
        raise InputError(f"{config.file}: {remedy}") from None


async def _deployment(offer: Offer) -> RunnerDeployment:
    """The offer's deployment, which keeps the schedules and the pauses that were set in the UI."""
    known = None
    async with get_client() as client:
        with suppress(ObjectNotFound):
            known = await client.read_deployment_by_name(f"{backtest.name}/{offer.name}")
    before = known.schedules if known else []
    schedules = [
        DeploymentScheduleCreate(
            schedule=each.schedule, active=each.active, slug=each.slug, parameters=each.parameters
        )
        for each in before
        if each.slug != _FROM_CONFIG
    ]
    if offer.schedule:
        active = all(each.active for each in before if each.slug == _FROM_CONFIG)
        schedules.append(DeploymentScheduleCreate(schedule=offer.schedule, active=active, slug=_FROM_CONFIG))
    deployment = await backtest.ato_deployment(
        offer.name,
        schedules=schedules,
        paused=bool(known and known.paused),
        parameters={
            "config": offer.config,
            "out": offer.out,
            "data": offer.data,
            "overrides": offer.overrides,
        },
        description=(backtest.description or "").partition("\n")[0],
        tags=["market-replay"],
        version=__version__,
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    deployment.entrypoint = "_market_replay.backtest"  # which a flows/ of the user's cannot hide
    return deployment


async def _serve(orders: Orders) -> None:
    # Runs that fall due while nothing serves them wait, and are caught up with.
    runner = Runner(
        limit=orders.limit, pause_on_shutdown=False, query_seconds=_POLL_SECONDS, prefetch_seconds=0
    )
    settings = get_current_settings()
    ui = without_password(str(settings.ui_url))
    lines = [f"Prefect's UI: {ui}", f"Its API:      {without_password(str(settings.api.url))}"]
    for offer in orders.offers:
        await runner.aadd_deployment(await _deployment(offer))
        when = f'at "{offer.schedule.cron}" ({offer.schedule.timezone})' if offer.schedule else "on demand"
        lines.append(f"Deployment backtest/{offer.name} runs {when}, into {offer.out}")
    print(*lines, "Serving. Press Ctrl-C to stop.", sep="\n", flush=True)
    await runner.start()


if __name__ == "__main__":
    try:
        asyncio.run(_serve(take_orders()))
    except Exception:
        if fault := server_fault():
            sys.exit(fault)
        raise
