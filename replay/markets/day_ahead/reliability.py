"""Reliability commitment: add units, and remove none, so that the expected load can be met."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.fleet import Fleet
from replay.inputs.foresight import Foresight
from replay.inputs.reshaping import joined, with_columns
from replay.inputs.series import ByBus
from replay.inputs.terms import History, hours_before, switches, terms_of
from replay.markets.day_ahead.commitment import Run, commit
from replay.markets.day_ahead.market import Cleared
from replay.rules.commitment.envelope import Request, flag, walk

STAGES = ("day-ahead", "reliability", "within-day", "look-ahead")
_WITHIN_DAY_LEAD_HOURS = 1


@dataclass(frozen=True)
class Schedule:
    """The commitment as it stands. Arrays are periods x units, over the day and its look-ahead."""

    stage: Ints  # the first of STAGES to have the unit on line; -1 if it is off
    regulating: Flags
    output_mw: Floats
    runs: list[Run]
    beyond: Flags  # who is to be on line in the hours after the look-ahead
    in_an_hour: int = 1  # periods

    @property
    def on(self) -> Flags:
        return self.stage >= 0

    def by_hour(self, values: NDArray[Any]) -> NDArray[Any]:
        """Hours x their periods x units."""
        return values.reshape(-1, self.in_an_hour, values.shape[1])

    def with_more(self, on: Flags, stage: str) -> Ints:
        return np.where(on & ~self.on, STAGES.index(stage), self.stage)


def as_cleared(cleared: Cleared) -> Schedule:
    plan = cleared.plan
    return Schedule(np.where(plan.on, 0, -1), plan.regulating, plan.output_mw, plan.runs, plan.on[:0])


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
        if inputs.beforehand and len(held) > len(cleared.plan.on):  # the plan for tomorrow saw less far
            held[inputs.kept.stop :] = False
        award = np.clip(cleared.plan.output_mw[of_epoch], offer["min_mw"], offer["max_mw"])
        for limit in ("min_mw", "max_mw"):
            changes[limit] = np.where(held, award, offer[limit])
            changes[f"emergency_{limit}"] = known(offer[f"emergency_{limit}"], offer[limit])
        for name in ("reg_price", "reg_min_mw", "reg_max_mw"):
            changes[name] = np.where(held, np.nan, offer[name])
    interchange = joined(inputs.interchange, ByBus(traded.values[hour], traded.shares))
    return replace(with_columns(inputs, **changes), interchange=interchange)


def day_before(forecast: DayInputs, cleared: Cleared, schedule: Schedule) -> Schedule:
    """It may see further than the market did. A start that it plans there has had its notice."""
    rules, hours = forecast.settings.day_ahead, min(len(forecast.intervals), len(schedule.on))
    inputs = after_awards(forecast, cleared, hold_stores=rules.stores == "scheduled")
    earlier = np.pad(schedule.on[:hours], ((0, len(forecast.intervals) - hours), (0, 0)))
    plan = commit(Request(inputs, cleared.plan.history, rules.reliability.lead_hours, earlier), "reliability")
    on, regulating, output = (
        np.vstack([getattr(plan, name)[:hours], getattr(schedule, name)[hours:]])
        for name in ("on", "regulating", "output_mw")
    )
    stage = schedule.with_more(on, "reliability")
    return Schedule(stage, regulating, output, schedule.runs + plan.runs, plan.on[hours:])


def as_handed_over(sight: Foresight, cleared: Cleared) -> Foresight:
    """Real-time inputs with what the market settled and was told. Stores keep to their plan."""
    inputs = after_awards(sight.inputs, cleared, hold_stores=True)
    hour = hours_of_epochs(inputs, cleared)[0]
    inputs = with_columns(inputs, emergency_only=flag(cleared.inputs, "emergency_only")[hour])
    unlimited = inputs.fleet.table.assign(storage_max_mwh=np.nan, daily_energy_mwh=np.nan)
    return replace(sight, inputs=replace(inputs, fleet=Fleet(unlimited, inputs.fleet.bus)))


def within_day(sight: Foresight, cleared: Cleared, schedule: Schedule) -> Schedule:
    """Each run sees hourly means until an hour after the next, and adds fast starts."""
    sight = as_handed_over(sight, cleared)
    inputs = sight.inputs
    every, hours = inputs.settings.day_ahead.reliability.within_day_hours, len(inputs.intervals)
    terms, in_market, opening = terms_of(inputs.fleet), offered(cleared), cleared.plan.history
    addable = in_market & inputs.fleet.having("fast_start", True)
    available = cleared.inputs.offers.available_mw > 0
    for first in range(0, hours if addable.any() else 0, every):
        now = slice(first, min(first + every + 1, hours))
        decided_at = inputs.intervals.starts[first] - 3600 * _WITHIN_DAY_LEAD_HOURS
        available[:hours] = sight.available_mw(decided_at) > 0
        starts = switches(opening.hours > 0, schedule.on)[0][:hours]
        history = History(
            hours=hours_before(opening.hours, schedule.on[:first])[-1],
            output_mw=schedule.output_mw[first - 1] if first else opening.output_mw,
            stored_mwh=np.zeros(0),
            starts=starts.sum(axis=0) - starts[now].sum(axis=0),
            notified=opening.notified - first,
        )
        earlier = np.where(in_market, schedule.on[now], inputs.offers.columns["committed"][now] == 1)
        seen = sight.seen(now.start, now.stop, decided_at)
        plan = commit(Request(seen, history, _WITHIN_DAY_LEAD_HOURS, earlier, addable), "within-day")
        on, regulating, output = schedule.on.copy(), schedule.regulating.copy(), schedule.output_mw.copy()
        on[now] |= plan.on & addable
        regulating[now], output[now] = plan.regulating, plan.output_mw
        # A unit added near the window's end owes its minimum run beyond it.
        on[first:] |= walk(on[first:], available[first:], terms, history) & (on != schedule.on).any(axis=0)
        schedule = Schedule(
            schedule.with_more(on, "within-day"),
            regulating,
            output,
            schedule.runs + plan.runs,
            schedule.beyond,
        )
    return schedule
