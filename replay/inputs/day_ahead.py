"""Load a day for the day-ahead market and for reliability commitment."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from replay.config.settings import Settings
from replay.errors import DayError, InputError, suggestion
from replay.inputs.bids import Bids, hours_with_fixed_demand, read_bids
from replay.inputs.day import DayInputs
from replay.inputs.loading import DayLoader
from replay.inputs.reshaping import by_the_hour, joined, window
from replay.inputs.series import ByBus
from replay.inputs.terms import check_terms

_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class DayAheadInputs:
    """Each `DayInputs` here is hourly, and has an epoch of offers for each hour."""

    market: DayInputs  # day-ahead offers and fixed demand, for the day and its look-ahead
    bids: Bids
    forecast: DayInputs  # the same, with the load forecast in place of the fixed demand
    within_day: DayInputs | None  # real-time offers and load, for the day alone
    notes: list[str]


def load_day_ahead(loader: DayLoader, day: date) -> DayAheadInputs:
    settings, store, rules = loader.settings, loader.store, loader.settings.day_ahead
    _check(loader)
    notes: list[str] = []
    has_forecast = "forecast" in store.distinct("loads", "kind")
    hourly = _hourly(settings, day, rules.look_ahead_hours)
    known_beforehand = {"load": "forecast" if has_forecast else "actual", "interchange": "scheduled"}
    hourly = hourly.model_copy(update={"scenario": settings.scenario.model_copy(update=known_beforehand)})
    table = "day_ahead_offers" if store.has("day_ahead_offers") else "offers"
    forecast = replace(by_the_hour(loader.load(day, hourly, table)), beforehand=True)
    bids = read_bids(store, forecast.intervals, loader.network.grid.buses, notes)
    market, forecast, bids = _with_fixed_demand(loader, forecast, bids)

    commits = not rules.alone and settings.market.commitment == "day-ahead"
    within_day = None
    if commits and rules.reliability.enabled and rules.reliability.within_day_hours:
        within_day = by_the_hour(loader.load(day, _hourly(settings, day, 0)))
    if not has_forecast:
        notes.append("There is no load forecast, so the day before sees the actual load.")
    if len(market.intervals) < market.kept.stop + rules.look_ahead_hours:
        notes.append(
            "The day-ahead look-ahead is cut short where the offers, loads or fixed demand bids end."
        )
    return DayAheadInputs(market, bids, forecast, within_day, notes)


def _check(loader: DayLoader) -> None:
    check_terms(loader.store, loader.fleet)
    watched, grid = loader.settings.day_ahead.watch_list, loader.network.grid
    names = {*grid.branches.names, *grid.flowgates.names}
    for name in () if watched == "all" else watched:
        if name not in names:
            hint = suggestion(name, names) or " Check it against the branches and flowgates tables."
            raise InputError(f"day_ahead.watch_list: there is no branch or flowgate '{name}'.{hint}")


def _hourly(settings: Settings, day: date, look_ahead_hours: int) -> Settings:
    """The settings of a market that clears whole hours, and knows nothing of actual output."""
    backtest = settings.backtest

    def hour_of(moment: datetime) -> datetime:
        return moment - (moment - backtest.midnight(backtest.day_of(moment))) % _HOUR

    timing = {
        "start": hour_of(backtest.begins),
        "end": hour_of(backtest.ends - backtest.interval),
        "interval_minutes": 60,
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
