"""Reliability commitment: add units, and remove none, so that the expected load can be met."""

from dataclasses import dataclass, replace

import numpy as np

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.fleet import Fleet
from replay.inputs.reshaping import joined, window, with_columns
from replay.inputs.series import ByBus
from replay.inputs.terms import History, hours_before, switches, terms_of
from replay.markets.day_ahead.commitment import Run, commit
from replay.markets.day_ahead.market import Cleared
from replay.rules.commitment.envelope import Request, flag, walk

STAGES = ("day-ahead", "reliability", "within-day")
_WITHIN_DAY_LEAD_HOURS = 1


@dataclass(frozen=True)
class Schedule:
    """The commitment as it stands. Arrays are hours x units, over the day and its look-ahead."""

    stage: Ints  # the first of STAGES to have the unit on line; -1 if it is off
    regulating: Flags
    output_mw: Floats
    runs: list[Run]

    @property
    def on(self) -> Flags:
        return self.stage >= 0

    def with_more(self, on: Flags, stage: str) -> Ints:
        return np.where(on & ~self.on, STAGES.index(stage), self.stage)


def as_cleared(cleared: Cleared) -> Schedule:
    plan = cleared.plan
    return Schedule(np.where(plan.on, 0, -1), plan.regulating, plan.output_mw, plan.runs)


def offered(cleared: Cleared) -> Flags:
    """By unit. One with no day-ahead offer all day keeps the status that its real-time offer gives it."""
    return np.asarray((cleared.inputs.offers.available_mw[cleared.inputs.kept] > 0).any(axis=0))


def hours_of_epochs(inputs: DayInputs, cleared: Cleared) -> tuple[Ints, Ints]:
    """The day-ahead hour of each interval, and of each epoch. Those beyond the horizon take its nearest."""
    starts = cleared.inputs.intervals.starts
    hour = np.clip((inputs.intervals.starts - starts[0]) // 3600, 0, len(starts) - 1)
    return hour, hour[np.unique(inputs.offers.epoch, return_index=True)[1]]


def after_awards(inputs: DayInputs, cleared: Cleared, *, hold_stores: bool) -> DayInputs:
    """Later inputs with what the market settled: cleared imports and exports flow, and stores keep to plan.

    Start-up and no-load costs that only the day-ahead offer states hold later too. No epoch spans two hours.
    """
    hour, of_epoch = hours_of_epochs(inputs, cleared)
    traded, offer = cleared.awarded("import", "export"), inputs.offers.columns
    changes = {
        name: known(offer[name], cleared.inputs.offers.columns[name][of_epoch])
        for name in ("startup_cost", "no_load_cost")
    }
    if hold_stores and len(stores := inputs.fleet.stores):
        held = cleared.plan.on[of_epoch] & np.isin(np.arange(len(inputs.fleet)), stores)
        award = np.clip(cleared.plan.output_mw[of_epoch], offer["min_mw"], offer["max_mw"])
        for limit in ("min_mw", "max_mw"):
            changes[limit] = np.where(held, award, offer[limit])
            changes[f"emergency_{limit}"] = known(offer[f"emergency_{limit}"], offer[limit])
        for name in ("reg_price", "reg_min_mw", "reg_max_mw"):
            changes[name] = np.where(held, np.nan, offer[name])
    interchange = joined(inputs.interchange, ByBus(traded.values[hour], traded.shares))
    return replace(with_columns(inputs, **changes), interchange=interchange)


def day_before(forecast: DayInputs, cleared: Cleared, schedule: Schedule) -> Schedule:
    rules = forecast.settings.day_ahead
    inputs = after_awards(forecast, cleared, hold_stores=rules.stores == "scheduled")
    request = Request(inputs, cleared.plan.history, rules.reliability.lead_hours, earlier=schedule.on)
    plan = commit(request, "reliability")
    return Schedule(
        schedule.with_more(plan.on, "reliability"), plan.regulating, plan.output_mw, schedule.runs + plan.runs
    )


def within_day(actual: DayInputs, cleared: Cleared, schedule: Schedule) -> Schedule:
    """Each run sees hourly means of what will happen until an hour after the next, and adds fast starts."""
    every, hours = actual.settings.day_ahead.reliability.within_day_hours, len(actual.intervals)
    inputs = after_awards(actual, cleared, hold_stores=True)
    inputs = with_columns(inputs, emergency_only=flag(cleared.inputs, "emergency_only")[:hours])
    unlimited = inputs.fleet.table.assign(storage_max_mwh=np.nan, daily_energy_mwh=np.nan)
    inputs = replace(inputs, fleet=Fleet(unlimited, inputs.fleet.bus))
    terms, in_market, opening = terms_of(inputs.fleet), offered(cleared), cleared.plan.history
    addable = in_market & inputs.fleet.having("fast_start", True)
    available = cleared.inputs.offers.available_mw > 0
    available[:hours] = inputs.offers.available_mw > 0
    for first in range(0, hours if addable.any() else 0, every):
        now = slice(first, min(first + every + 1, hours))
        starts = switches(opening.hours > 0, schedule.on)[0][:hours]
        history = History(
            hours=hours_before(opening.hours, schedule.on[:first])[-1],
            output_mw=schedule.output_mw[first - 1] if first else opening.output_mw,
            stored_mwh=np.zeros(0),
            starts=starts.sum(axis=0) - starts[now].sum(axis=0),
            notified=opening.notified - first,
        )
        earlier = np.where(in_market, schedule.on[now], inputs.offers.columns["committed"][now] == 1)
        request = Request(
            window(inputs, now.start, now.stop), history, _WITHIN_DAY_LEAD_HOURS, earlier, addable
        )
        plan = commit(request, "within-day")
        on, regulating, output = schedule.on.copy(), schedule.regulating.copy(), schedule.output_mw.copy()
        on[now] |= plan.on & addable
        regulating[now], output[now] = plan.regulating, plan.output_mw
        # A unit added near the window's end owes its minimum run beyond it.
        on[first:] |= walk(on[first:], available[first:], terms, history) & (on != schedule.on).any(axis=0)
        schedule = Schedule(
            schedule.with_more(on, "within-day"), regulating, output, schedule.runs + plan.runs
        )
    return schedule
