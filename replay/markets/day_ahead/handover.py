"""Hand the commitment to the real-time market."""

from dataclasses import replace

import numpy as np

from replay.arrays import Ints
from replay.inputs.day import DayInputs
from replay.inputs.reshaping import with_columns, with_epochs
from replay.inputs.terms import hours_before
from replay.markets.day_ahead.market import Cleared
from replay.markets.day_ahead.reliability import Schedule, after_awards, offered


def after_day_ahead(inputs: DayInputs, cleared: Cleared, schedule: Schedule) -> DayInputs:
    """Real-time inputs under the commitment, and with the market's physical awards."""
    starts, opening = inputs.intervals.starts, cleared.inputs.intervals.starts[0]
    seconds, last = 3600 // schedule.in_an_hour, len(schedule.on) - 1
    period = np.clip((starts - opening) // seconds, 0, last)
    inputs = replace(inputs, offers=with_epochs(inputs.offers, np.r_[True, np.diff(period) != 0]))
    inputs = after_awards(inputs, cleared, hold_stores=inputs.settings.day_ahead.stores == "scheduled")
    of_epoch = period[np.unique(inputs.offers.epoch, return_index=True)[1]]
    offer, in_market = inputs.offers.columns, offered(cleared)
    regulating = schedule.regulating[of_epoch] & np.isfinite(offer["reg_price"])
    committed = np.where(in_market, schedule.on[of_epoch], offer["committed"])
    regulating = np.where(in_market, regulating, offer["regulating"])
    inputs = with_columns(inputs, committed=committed, regulating=regulating)
    before = cleared.plan.history.hours > 0 if starts[0] == opening else schedule.on[period[0]]
    after = schedule.on[min((starts[-1] + inputs.intervals.seconds - opening) // seconds, last)]
    before, after = np.where(in_market, before, inputs.on_before), np.where(in_market, after, inputs.on_after)
    hours, late = cleared.plan.history.hours, (starts[inputs.kept.start] - opening) / 3600
    hours = np.where(
        in_market, hours_before(hours, schedule.on[:1], late)[-1] if late else hours, inputs.hours_before
    )
    inputs = replace(inputs, on_before=before, on_after=after, hours_before=hours)
    return _with_run_downs(inputs, cleared, schedule, period)


def _with_run_downs(inputs: DayInputs, cleared: Cleared, schedule: Schedule, period: Ints) -> DayInputs:
    """Lower a unit's maximum along its ramp before a planned stop, which one interval alone would not see."""
    on, can, epoch = schedule.on, inputs.capability, inputs.offers.epoch
    planned = cleared.inputs.offers.available_mw.repeat(schedule.in_an_hour, axis=0) > 0  # and not an outage
    begins = cleared.inputs.intervals.starts[0] + 3600 // schedule.in_an_hour * np.arange(len(on))
    stops_at = np.full(on.shape, np.inf)
    for t in reversed(range(len(on) - 1)):
        stop = np.where(planned[t + 1], begins[t + 1], np.inf)
        stops_at[t] = np.where(on[t], np.where(on[t + 1], stops_at[t + 1], stop), np.inf)
    minutes = (stops_at[period] - inputs.intervals.starts[:, None] - inputs.intervals.seconds) / 60
    ramping = np.isfinite(minutes) & (minutes > 0) & np.isfinite(can.down_mw_per_min[epoch])
    most = np.full(minutes.shape, np.inf)
    last = np.maximum(can.shutdown_mw, can.floor_mw)[epoch]
    most[ramping] = last[ramping] + minutes[ramping] * can.down_mw_per_min[epoch][ramping]
    most[(most >= can.ceiling_mw[epoch]) | (most <= 0)] = np.inf
    if np.isinf(most).all():
        return inputs
    offers = with_epochs(inputs.offers, np.r_[True, (most[1:] != most[:-1]).any(axis=1)])
    firsts = np.unique(offers.epoch, return_index=True)[1]
    return replace(inputs, offers=replace(offers, available_mw=np.minimum(offers.available_mw, most[firsts])))
