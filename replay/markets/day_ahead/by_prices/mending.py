"""Mend a commitment whose dispatch is dear, as when rounding leaves one hour or place a few MW short."""

import numpy as np

from replay.arrays import Flags, Floats
from replay.inputs.capability import PRODUCTS
from replay.markets.clearing import Clearing
from replay.markets.day_ahead.by_prices.dual import among
from replay.markets.day_ahead.by_prices.hours import OWN_ROWS
from replay.markets.day_ahead.by_prices.schedules import Schedules
from replay.rules.reserves import ReserveOffers

_BLENDS = (0.01, 0.05, 0.3)  # of the dispatch's prices into the best ones, at which schedules are sought
_UNITS_AT_ONCE = 3


def costs_in(dispatch: Clearing, schedules: Schedules, best: Floats) -> Floats:
    """The costs at a dispatch's prices. `best` are those at the prices that prove most."""
    program, opened, costs = dispatch.program, schedules.opened, best.copy()
    own = among(program.model.rows, (*OWN_ROWS, "ramp_up", "ramp_down"), len(program.dual.flat))
    net = program.cost.flat - np.where(own, 0, program.dual.flat) @ program.matrix
    net -= program.added_dual @ program.added.matrix
    costs[len(opened.program.cost.flat) :] = 0
    costs[opened.program.column["output"]] = net[program.column["output"]]
    here, there = (window.rule(ReserveOffers).units for window in (opened.window, dispatch))
    for name in PRODUCTS:
        _, at, of = np.intersect1d(here[name], there[name], return_indices=True)
        costs[opened.program.column[name][:, at]] = net[program.column[name][:, of]]
    schedules.hours.complete(costs, 0)
    return costs


def mended(
    on: Flags, schedules: Schedules, best: Floats, now: Floats, excess: float, *, adding: bool
) -> Flags:
    """Change the few schedules that gain most at the costs `now`, for what they lose at the `best`."""
    for share in _BLENDS:
        schedules.look(best + share * (now - best), np.ones(len(schedules.units), dtype=bool))
    schedules.allow(np.ones(len(schedules.on), dtype=bool))
    pool, on = schedules.pool, on.copy()
    taken = np.flatnonzero((schedules.on == on[:, schedules.units].T[pool.choice]).all(axis=1))[pool.choice]
    then, at_best = pool.costs(now), pool.costs(best)
    small = min(excess / 20, 1e-4 * abs(at_best[taken[pool.firsts]]).sum()) + 1e-9
    worth = np.minimum(then[taken] - then, excess) / ((at_best - at_best[taken]).clip(min=0) + small)
    if adding:
        worth *= (schedules.on >= schedules.on[taken]).all(axis=1)
    order = np.argsort(-worth, kind="stable")
    order = order[np.sort(np.unique(pool.choice[order], return_index=True)[1])][:_UNITS_AT_ONCE]
    order = order[worth[order] > worth.max(initial=0) / 10]
    on[:, schedules.units[pool.choice[order]]] = schedules.on[order].T
    return on
