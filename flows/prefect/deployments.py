"""The process that registers a deployment for each config, and starts their runs."""

import asyncio
import sys
from contextlib import suppress
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import httpx
from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from flows.prefect.catching_up import catch_up
from flows.prefect.flow import backtest
from flows.prefect.server import server_fault, without_password
from flows.workers.tether import take_orders
from replay import __version__
from replay.config.settings import Config
from replay.errors import InputError

_FROM_CONFIG = "from-config"  # marks the schedule that the config owns; the others are the UI's
_POLL_SECONDS = 3
_CATCH_UP_SECONDS = 60


@dataclass(frozen=True)
class Offer:
    name: str
    config: str
    out: str
    data: str
    overrides: list[str]
    schedule: CronSchedule | None
    zone: str  # the market's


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


async def _register(client: PrefectClient, runner: Runner, offer: Offer) -> None:
    known = await _known(client, offer)
    deployment_id = await runner.aadd_deployment(await _deployment(offer, known))
    if known is None:
        return
    if offer.schedule is None:  # the server keeps a schedule that has a slug until it is told to delete it
        for each in await client.read_deployment_schedules(deployment_id):
            if each.slug == _FROM_CONFIG:
                await client.delete_deployment_schedule(deployment_id, each.id)
    # As they stood before, since registering counts as a change. A schedule that has changed missed nothing.
    known.schedules = [e for e in known.schedules if e.slug != _FROM_CONFIG or e.schedule == offer.schedule]
    await _catch_up(client, offer, known)


async def _known(client: PrefectClient, offer: Offer) -> DeploymentResponse | None:
    with suppress(ObjectNotFound):
        return await client.read_deployment_by_name(f"{backtest.name}/{offer.name}")
    return None


async def _catch_up(client: PrefectClient, offer: Offer, known: DeploymentResponse | None) -> None:
    if known and (due := await catch_up(client, known, ZoneInfo(offer.zone))):
        span = f"{due[0]:%Y-%m-%d} to {due[-1]:%Y-%m-%d}"
        print(f"backtest/{offer.name} catches up with missed runs: {len(due):,}, from {span}.", flush=True)


async def _keep_up(client: PrefectClient, offers: list[Offer]) -> None:
    """The server may stop, or the machine sleep, while this process lives on."""
    while True:
        await asyncio.sleep(_CATCH_UP_SECONDS)
        for offer in offers:
            with suppress(httpx.HTTPError, ObjectNotFound):
                await _catch_up(client, offer, await _known(client, offer))


def _when(deployment: DeploymentResponse | None, offer: Offer) -> str:
    active = [each.slug for each in deployment.schedules if each.active] if deployment else []
    if deployment and deployment.schedules and (deployment.paused or not active):
        return "on demand (its schedule is paused in the UI)"
    times = ["on the schedule set in the UI"] if set(active) - {_FROM_CONFIG} else []
    if offer.schedule and _FROM_CONFIG in active:
        times.insert(0, f'at "{offer.schedule.cron}" ({offer.schedule.timezone})')
    return " and ".join(times) or "on demand"


async def _deployment(offer: Offer, known: DeploymentResponse | None) -> RunnerDeployment:
    """The offer's deployment, which keeps the schedules and the pauses that were set in the UI."""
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
        schedules=schedules or None,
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
    async with get_client() as client:
        for offer in orders.offers:
            await _register(client, runner, offer)
            when = _when(await _known(client, offer), offer)
            lines.append(f"Deployment backtest/{offer.name} runs {when}, into {offer.out}")
        print(*lines, "Serving. Press Ctrl-C to stop.", sep="\n", flush=True)
        keeping_up = asyncio.create_task(_keep_up(client, orders.offers))
        try:
            await runner.start()
        finally:
            keeping_up.cancel()


if __name__ == "__main__":
    try:
        asyncio.run(_serve(take_orders()))
    except Exception:
        if fault := server_fault():
            sys.exit(fault)
        raise
