"""What units really gave, where a meter says so, and what they gained by leaving their dispatch."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, known
from replay.inputs.meters import Meters
from replay.rules.base.outcome import NOTHING_MW
from replay.settlement.outturn import Outturn, Position, as_long_as


@dataclass(frozen=True)
class Delivery:
    """What real time is settled on: the meters where there are any, and else the dispatch."""

    position: Position
    metered: Flags
    cost: Floats  # hours x units
    instructed_cost: Floats  # had the dispatch been followed


def delivery_of(market: Outturn, meters: Meters | None) -> Delivery:
    def cost(position: Position, opening: Floats) -> Floats:
        switching = market.switching_cost(position.on, opening) / market.inputs.hours
        return market.running_cost(position) + market.by_hour(switching)

    told = market.dispatched
    instructed_cost = cost(told, market.opening)
    if meters is None:
        return Delivery(told, np.zeros_like(told.on), instructed_cost, instructed_cost)
    mw = known(_profiled(meters, told.mw), told.mw)
    given = Position((mw > NOTHING_MW) | (told.on & (told.mw <= NOTHING_MW)), mw, told.reserve_mw)
    # A unit that differs from its dispatch as the day opens is taken to have differed before it too.
    was_on = np.where(given.on[0] == told.on[0], market.opening > 0, given.on[0])
    opening = as_long_as(was_on, market.opening, market.terms.min_up)
    return Delivery(given, np.isfinite(meters.mw), cost(given, opening), instructed_cost)


def _profiled(meters: Meters, dispatch: Floats) -> Floats:
    """(M6) A reading over several intervals takes the dispatch's shape: scaled down, or else shifted."""
    firsts = np.unique(meters.reading, return_index=True)[1]
    mean = (np.add.reduceat(dispatch, firsts) / np.bincount(meters.reading)[:, None])[meters.reading]
    generating = (np.minimum.reduceat(dispatch, firsts) >= 0)[meters.reading]
    scaled = generating & (meters.mw >= 0) & (meters.mw < mean)
    return np.where(scaled, dispatch * meters.mw / np.where(scaled, mean, 1), dispatch + meters.mw - mean)
