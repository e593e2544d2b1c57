"""How long each unit has been on line or off, for the rules that last a minimum run or a minimum rest."""

import numpy as np

from replay.arrays import Flags, Floats, known
from replay.config.market import Market
from replay.inputs.fleet import Fleet
from replay.inputs.offers import Offers, derated
from replay.inputs.series import Intervals, Stamped, places
from replay.inputs.terms import LONG_HOURS, costs_of, hours_before
from replay.network.outages import Spells
from replay.store import Store

_LONGEST_LOOK_BACK_HOURS = 168


def least_run(fleet: Fleet, interval_hours: float) -> Floats:
    """By unit: the hours over which ELMP spreads a start's cost."""
    return np.maximum(known(fleet.number("min_up_hours"), 1), interval_hours)


def least_rest(fleet: Fleet, offers: Offers) -> Floats:
    """By unit: the hours after a stop in which it holds no reserve. 0 if it offers none while off line."""

    def offered(product: str) -> Flags:
        return np.asarray(np.isfinite(offers.columns[f"{product}_price"]).any(axis=0))

    interruptible = fleet.having("kind", "demand_response_1") & (offered("spin") | offered("online_sup"))
    return known(fleet.number("min_down_hours"), 0) * (offered("offline_sup") | interruptible)


def hours_that_count(fleet: Fleet, offers: Offers, market: Market, interval_hours: float) -> Floats:
    """By unit: how far back a start or a stop can bear on the day."""
    hours = least_rest(fleet, offers) * market.reserves.enabled
    if market.pricing == "elmp":
        priced = fleet.having("fast_start", True) & (costs_of(offers, fleet).startup[0] > 0).any(axis=0)
        hours = np.maximum(hours, priced * least_run(fleet, interval_hours))
    return np.asarray(hours)


def read_hours_before(
    store: Store, table: str, day: Intervals, begins: int, fleet: Fleet, outages: Spells, counting: Floats
) -> Floats:
    """By unit: the hours on line before the day, or minus those off, cut to the hours `counting`.

    They come from the offers, so a day needs nothing of the one before it. The units table speaks for the
    moment at which the backtest `begins`. Before all that is known, a unit was off for long.
    """
    if not counting.any():
        return np.zeros(len(fleet))
    length = day.seconds / 3600
    count = int(np.ceil(min(counting.max(), _LONGEST_LOOK_BACK_HOURS) / length))
    earlier = Intervals(day.starts[0] - day.seconds * np.arange(count, 0, -1), day.seconds)
    rows, moments = Stamped.read(store, table, earlier), earlier.starts
    numbers = rows.row_numbers(places(rows.rows["unit"], fleet.names), len(fleet))[rows.at(moments)]
    available = derated(outages.during(moments[0], moments[-1]), moments, len(fleet)) > 0
    on = (rows.pick("committed", numbers) == 1) & available
    seen = rows.covers(earlier) & (rows.varies | (moments >= begins))
    seen = np.logical_and.accumulate(seen[::-1])[::-1]
    sooner = seen & (moments < begins)
    hours = hours_before(np.full(len(fleet), -LONG_HOURS), on[sooner], length)[-1]
    if begins >= moments[0]:
        running = (fleet.number("initial_mw") > 0) & ~sooner.any()
        hours = known(fleet.number("initial_hours"), np.where(running, LONG_HOURS, hours))
    hours = hours_before(hours, on[seen & ~sooner], length)[-1]
    hours = np.where(np.abs(hours) >= count * length, np.sign(hours) * LONG_HOURS, hours)
    return np.asarray(np.clip(hours, -counting, counting))


def hours_in_status(before: Floats, on: Flags, first: int, length: float) -> Floats:
    """Intervals x units: the hours since the last start or stop, at each interval's start.

    `before` is as `read_hours_before` gives it, for the interval `first`. Those ahead of it are a warm-up.
    """
    earlier = np.abs(before) - length * np.arange(first, 0, -1)[:, None]
    own = hours_before(before, on[first:], length)[:-1]
    own = np.where(on[first:], own, -own).clip(min=0)
    return np.vstack([np.where(earlier > -1e-6, earlier, LONG_HOURS), own])
