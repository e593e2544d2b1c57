"""Load a day for the day-ahead market and for reliability commitment."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from replay.config.settings import Settings
from replay.errors import DayError, InputError, suggestion
from replay.inputs.bids import Bids, hours_with_fixed_demand, read_bids
from replay.inputs.day import DayInputs
from replay.inputs.foresight import Foresight, expecting, has_forecast, load_as_known, load_foresight
from replay.inputs.loading import DayLoader
from replay.inputs.reshaping import joined, window
from replay.inputs.series import ByBus
from replay.inputs.terms import check_terms


@dataclass(frozen=True)
class DayAheadInputs:
    """Each `DayInputs` here has an epoch of offers for each interval, and all but the last are hourly."""

    market: DayInputs  # day-ahead offers and fixed demand, for the day and its look-ahead
    bids: Bids
    forecast: DayInputs  # what reliability commitment expects on the day before
    within_day: Foresight | None  # real-time offers, for the day alone
    look_ahead: Foresight | None
    notes: list[str]

    @property
    def later(self) -> list[DayInputs]:
        return [self.forecast, *(each.inputs for each in (self.within_day, self.look_ahead) if each)]


def load_day_ahead(loader: DayLoader, day: date) -> DayAheadInputs:
    settings, rules = loader.settings, loader.settings.day_ahead
    _check(loader)
    notes: list[str] = []
    hourly = expecting(loader, _timed(settings, day, rules.look_ahead_hours))
    forecast = _beforehand(loader, day, hourly, rules.lead_hours)
    bids = read_bids(loader.store, forecast.intervals, loader.network.grid.buses, notes)
    market, forecast, bids = _with_fixed_demand(loader, forecast, bids)
    if not has_forecast(loader):
        notes.append("There is no load forecast, so the day before sees the actual load.")
    if len(market.intervals) < market.kept.stop + rules.look_ahead_hours:
        notes.append(
            "The day-ahead look-ahead is cut short where the offers, loads or fixed demand bids end."
        )

    within_day = look_ahead = None
    if commits(settings) and rules.reliability.enabled:
        forecast = _for_reliability(loader, forecast, notes)
        if rules.reliability.within_day_hours:
            hindsight = rules.reliability.sees != "forecast"
            within_day = load_foresight(loader, day, _timed(settings, day, 0), hindsight=hindsight)
    if (own := rules.look_ahead_commitment).enabled:
        timed = _timed(settings, day, own.hours, own.every_minutes)
        look_ahead = load_foresight(loader, day, timed, hindsight=own.sees == "actual")
    return DayAheadInputs(market, bids, forecast, within_day, look_ahead, notes)


def commits(settings: Settings) -> bool:
    """Whether real time runs under the day-ahead market's commitment."""
    return settings.market.commitment == "day-ahead" and not settings.day_ahead.alone


def check_look_ahead(settings: Settings) -> None:
    own, key = settings.day_ahead.look_ahead_commitment, "day_ahead.look_ahead_commitment"
    if own.enabled and not commits(settings):
        raise InputError(
            f'{key} changes the commitment that real time is handed. Set market.commitment = "day-ahead", '
            "and leave out day_ahead.alone."
        )
    if own.enabled and own.every_minutes % (minutes := settings.backtest.interval_minutes):
        raise InputError(
            f"{key}.every_minutes is {own.every_minutes}, which is not a whole number of {minutes}-minute "
            "intervals. Change it, or backtest.interval_minutes."
        )


def _beforehand(loader: DayLoader, day: date, settings: Settings, lead_hours: float) -> DayInputs:
    table = "day_ahead_offers" if loader.store.has("day_ahead_offers") else "offers"
    now = settings.backtest.span(day)[0].timestamp() - 3600 * lead_hours
    return replace(load_as_known(loader, day, settings, table, now), beforehand=True)


def _for_reliability(loader: DayLoader, forecast: DayInputs, notes: list[str]) -> DayInputs:
    """The market's forecast serves, unless this run sees further, or more."""
    rules, own, day = loader.settings.day_ahead.reliability, forecast.kept.stop, forecast.day
    news = any(np.isfinite(each.known_at).any() for each in (loader.unit_outages, *loader.network.spells))
    if rules.days == 1 and rules.sees != "actual" and not news:
        return forecast
    ahead = max(len(forecast.intervals) - own, 24 * (rules.days - 1))
    timed = _timed(loader.settings, day, ahead)
    if rules.sees == "actual":
        found = _beforehand(loader, day, timed, -np.inf)
    else:
        found = _beforehand(loader, day, expecting(loader, timed), rules.lead_hours)
    if len(found.intervals) < own + ahead:
        notes.append("Reliability commitment is cut short where the offers or loads end.")
    return found


def _check(loader: DayLoader) -> None:
    check_terms(loader.store, loader.fleet)
    watched, grid = loader.settings.day_ahead.watch_list, loader.network.grid
    names = {*grid.branches.names, *grid.flowgates.names}
    for name in () if watched == "all" else watched:
        if name not in names:
            hint = suggestion(name, names) or " Check it against the branches and flowgates tables."
            raise InputError(f"day_ahead.watch_list: there is no branch or flowgate '{name}'.{hint}")


def _timed(settings: Settings, day: date, look_ahead_hours: int, minutes: int = 60) -> Settings:
    """The settings of a market that starts on the hour, and knows nothing of actual output."""
    backtest = settings.backtest

    def start_of(moment: datetime, length: int) -> datetime:
        return moment - (moment - backtest.midnight(backtest.day_of(moment))) % timedelta(minutes=length)

    timing = {
        "start": start_of(backtest.begins, 60),
        "end": start_of(backtest.ends - backtest.interval, minutes),
        "interval_minutes": minutes,
        "horizon": 60 * look_ahead_hours or "interval",
        "start_of_day": "chained",
        "ramp_from": "simulated",
    }
    market = settings.market.on(day)
    market = market.model_copy(update={"pricing": "lmp"}) if market.pricing == "ex-post" else market
    sections = {"backtest": backtest.model_copy(update=timing), "market": market}
    return settings.model_copy(update=sections)


def _with_fixed_demand(
    loader: DayLoader, forecast: DayInputs, bids: Bids
) -> tuple[DayInputs, DayInputs, Bids]:
    """The market's inputs, and the forecast and the bids cut to the same hours."""
    choice, own = loader.settings.day_ahead.fixed_demand, forecast.kept.stop
    covered = hours_with_fixed_demand(bids)
    from_bids = choice == "bids" or (choice == "auto" and covered[:own].any())
    if from_bids and (choice == "auto" or covered[:own].any()):
        if len(gaps := np.flatnonzero(~covered[:own])):
            raise DayError(
                f"A gap in bids: no fixed demand for {len(gaps)} of the day's hours, from "
                f'{forecast.clock(gaps[0])}. Add it, or set day_ahead.fixed_demand = "forecast".'
            )
        hours = int(np.argmin(np.r_[covered, False]))
        forecast, bids = replace(window(forecast, 0, hours), kept=forecast.kept), bids.first_hours(hours)
    injected = bids.fixed("demand")
    demand = ByBus(-injected.values, injected.shares)
    for change in loader.settings.scenario.scale_load:
        demand = loader.demand.scaled(demand, change, forecast.intervals)
    return replace(forecast, loads=demand if from_bids else joined(forecast.loads, demand)), forecast, bids
