"""Look-ahead commitment: all through the day, start and stop fast-start units for the next few hours."""

import numpy as np

from replay.arrays import Flags, Floats
from replay.inputs.foresight import Foresight
from replay.inputs.reshaping import with_columns
from replay.inputs.terms import History, hours_before, switches
from replay.markets.day_ahead.commitment import commit
from replay.markets.day_ahead.market import Cleared
from replay.markets.day_ahead.reliability import STAGES, Schedule, as_handed_over, offered
from replay.rules.commitment.envelope import Request, flag

_STAGE = "look-ahead"


def look_ahead(sight: Foresight, cleared: Cleared, schedule: Schedule) -> Schedule:
    """Each run is made one period before its first, which alone stands. The rest is its plan for the next."""
    sight = as_handed_over(sight, cleared)
    inputs, rules = sight.inputs, sight.inputs.settings.day_ahead.look_ahead_commitment
    in_an_hour, in_market, opening = 60 // rules.every_minutes, offered(cleared), cleared.plan.history
    addable = in_market & inputs.fleet.having("fast_start", True)
    hour = np.arange(len(schedule.stage)).repeat(in_an_hour)
    stage, regulating, output = schedule.stage[hour], schedule.regulating[hour], schedule.output_mw[hour]
    must_run = flag(cleared.inputs, "must_run")[hour]
    count, earlier, runs = min(len(inputs.intervals), len(stage)), stage >= 0, list(schedule.runs)
    on, given = earlier.copy(), inputs.offers.columns["committed"][:count] == 1
    really_available = sight.available_mw(np.inf) > 0
    periods, starts, output_mw = opening.hours * in_an_hour, np.zeros(len(addable)), opening.output_mw
    for first in range(inputs.kept.stop if addable.any() else 0):
        now = slice(first, min(first + rules.hours * in_an_hour, count))
        seen = sight.seen(now.start, now.stop, inputs.intervals.starts[first] - inputs.intervals.seconds)
        forced = must_run[now] | (earlier[now] & (not rules.stops))
        if now.stop < len(on):  # what comes after the window counts on this unit
            forced[-1] |= earlier[now.stop - 1] & earlier[now.stop]
        history = History(periods, output_mw, np.zeros(0), starts, _next_start(periods > 0, on[first:]))
        held = np.where(in_market, on[now], given[now])
        request = Request(
            with_columns(seen, must_run=forced & addable), history, inputs.hours, addable=addable, held=held
        )
        plan = commit(request, _STAGE)
        # An outage is no instruction to stop.
        on[now] = np.where(addable & (seen.offers.available_mw > 0), plan.on, on[now])
        regulating[first], output[first] = plan.regulating[0], plan.output_mw[0]
        runs += plan.runs
        ran = plan.on[:1] & really_available[first]
        starts = starts + switches(periods > 0, ran)[0][0]
        periods, output_mw = hours_before(periods, ran)[-1], plan.output_mw[0] * ran[0]
    stage = np.where(on, np.where(earlier, stage, STAGES.index(_STAGE)), -1)
    return Schedule(stage, regulating & on, output, runs, schedule.beyond, in_an_hour)


def _next_start(was_on: Flags, on: Flags) -> Floats:
    """By unit: the period of the first start that is planned, which has had its notice."""
    starts = switches(was_on, on)[0]
    return np.where(starts.any(axis=0), starts.argmax(axis=0), np.inf)
