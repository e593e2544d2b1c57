"""(M4) What the operator's instructions gained or cost each unit, and the uplift that makes up a loss."""

from dataclasses import dataclass, replace

import numpy as np

from replay.arrays import Flags, Floats
from replay.inputs.day import DayInputs
from replay.inputs.terms import switches
from replay.markets.day_ahead.market import Cleared
from replay.rules.base.outcome import NOTHING_MW
from replay.settlement.meters import Delivery
from replay.settlement.outturn import Outturn, Position
from replay.settlement.own_choices import SelfCommitment, self_commitment, self_scheduled, standing_of

CAUSES = ("start_up", "no_load", "minimum_output", "dispatch")


@dataclass(frozen=True)
class Guarantee:
    """Arrays are by unit, and gains by cause too. A loss is a negative gain."""

    planned: Floats  # by the day-ahead awards
    delivered: Floats  # by as much of them as the unit was there to give
    later: Floats  # by all that the operator changed afterwards
    instructed: Flags  # it ends the day on line at the operator's word

    def uplift(self, ahead_loss: Floats, loss: Floats) -> Floats:
        """Markets x causes x units. No unit gets more than it lost: day ahead, and in both markets."""
        planned, delivered = self.planned.sum(axis=0), self.delivered.sum(axis=0)
        ahead = np.maximum(np.minimum(-np.maximum(planned, delivered), ahead_loss), 0)
        later = np.maximum(np.minimum(-np.maximum(planned, 0) - self.later.sum(axis=0), loss - ahead), 0)
        causes = np.where(delivered > planned, self.delivered, self.planned), self.later
        return np.stack([each * _blame(gains) for each, gains in zip((ahead, later), causes, strict=True)])


def _blame(gains: Floats) -> Floats:
    losses = np.maximum(-gains, 0)
    return np.asarray(losses / np.maximum(losses.sum(axis=0), 1e-12))


def no_guarantee(units: int) -> Guarantee:
    """Where the data give the commitment, nothing shows that the operator asked for it."""
    nothing = np.zeros((len(CAUSES), units))
    return Guarantee(nothing, nothing, nothing, np.zeros(units, dtype=bool))


def day_ahead_guarantee(cleared: Cleared, market: Outturn, instructed: Flags) -> Guarantee:
    own, awards = self_commitment(cleared, instructed), market.dispatched
    planned = _awards(market, own, awards, np.ones(awards.mw.shape))
    return Guarantee(planned, planned, np.zeros_like(planned), awards.on[-1] & ~own.hours[-1])


def guarantee(
    cleared: Cleared,
    day_ahead: Outturn,
    real_time: Outturn,
    delivery: Delivery,
    offered: DayInputs,
    instructed: Flags,
) -> Guarantee:
    own, awards, hour = self_commitment(cleared, instructed), day_ahead.dispatched, real_time.hour
    told, given = real_time.dispatched, delivery.position
    standing = standing_of(cleared, day_ahead, real_time, offered, own.hours, given.on)
    start, there = standing.position, ~standing.absent

    able = np.where(given.mw < told.mw - NOTHING_MW, given.mw, standing.most_mw)
    hours_there = real_time.by_hour(there)
    mw = real_time.by_hour(np.minimum(awards.mw[hour], able) * there) / np.maximum(hours_there, 1e-9)
    planned = _awards(day_ahead, own, awards, real_time.length[:, None] * np.ones(mw.shape))
    delivered = _awards(day_ahead, own, replace(awards, mw=mw), hours_there)

    # Of a move that was asked for, only the part that was made counts.
    followed = np.clip(given.mw, np.minimum(start.mw, told.mw), np.maximum(start.mw, told.mw))
    asked, promised = (
        _switching(real_time, day_ahead.opening, on, own.runs[hour], there)
        for on in (standing.told, start.on)
    )
    counted = (there & ~standing.own) * real_time.inputs.hours
    later = _gains(real_time, start, replace(told, mw=followed), counted, asked - promised)
    return Guarantee(planned, delivered, later, told.on[-1] & standing.told[-1] & ~own.hours[-1])


def _awards(market: Outturn, own: SelfCommitment, awards: Position, hours: Floats) -> Floats:
    """`hours` is how much of each hour counts."""
    asked = self_scheduled(market)
    start = replace(asked, mw=np.clip(awards.mw, 0, asked.mw))
    switching = _switching(market, market.opening, awards.on, own.runs, hours > 0)
    return _gains(market, start, awards, hours * ~own.hours, switching)


def _gains(market: Outturn, start: Position, end: Position, hours: Floats, switching: Floats) -> Floats:
    """Causes x units: what moving from `start` to `end` is paid, less its offered cost."""
    floor = np.minimum(market.inputs.capability.floor_mw[market.epochs], end.mw)
    least = np.where(end.on & ~start.on, np.maximum(floor, start.mw), start.mw)
    margins = [market.price * mw - market.energy_cost(mw) for mw in (start.mw, least, end.mw)]
    reserve = ((market.reserve_price - market.reserve_offer) * (end.reserve_mw - start.reserve_mw)).sum(
        axis=1
    )
    no_load = market.costs.no_load[market.epochs] * (1.0 * end.on - start.on)
    rates = (-no_load, margins[1] - margins[0], margins[2] - margins[1] + reserve)
    return np.stack([-switching, *((rate * hours).sum(axis=0) for rate in rates)])


def _switching(market: Outturn, opening: Floats, on: Flags, own: Flags, there: Flags) -> Floats:
    """By unit: the cost of the starts and stops of runs that the unit came to, and never chose itself."""
    run = np.cumsum(switches(opening > 0, on)[0], axis=0)  # a stop belongs to the run before it
    places = run * on.shape[1] + np.arange(on.shape[1])

    def ever(flags: Flags) -> Flags:
        return np.asarray(np.bincount(places.ravel(), (flags & on).ravel())[places] > 0)

    outage = ~on & (market.inputs.offers.available_mw[market.epochs] <= 0)
    covered = ~ever(own) & (ever(there) | (run == 0)) & ~outage
    return np.asarray((market.switching_cost(on, opening) * covered).sum(axis=0))
