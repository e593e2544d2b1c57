"""Each branch's limits in each interval."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.grid_states import States
from replay.store import Store


@dataclass(frozen=True)
class Ratings:
    """Limits are (rate A, rate B) x (backward, forward) x branches, and infinite where there is none."""

    standing: Floats
    varying: Ints  # the branches whose limits change
    by_interval: Floats  # theirs

    def at(self, interval: int) -> Floats:
        if not len(self.varying):
            return self.standing
        limits = self.standing.copy()
        limits[..., self.varying] = self.by_interval[interval]
        return limits


def read_ratings(store: Store, inputs: DayInputs) -> Ratings:
    """A branch's state comes before its own row, and a what-if rating before both."""
    grid, count = inputs.network.grid, len(inputs.intervals)
    branches = grid.branches
    standing = np.repeat([[branches.rate_a_mw], [branches.rate_b_mw]], 2, axis=1)
    if not store.has("branch_states"):
        return Ratings(standing, np.zeros(0, dtype=int), np.zeros((count, 2, 2, 0)))
    states = States(store, "branch", grid, inputs.intervals)
    varying = np.flatnonzero(states.given.any(axis=0) & branches.in_market)
    ways = [states.number(way, branches.rate_a_mw)[:, varying] for way in ("backward_mw", "forward_mw")]
    rate_a = known(np.stack(ways, axis=1), np.inf)
    for rating in inputs.settings.scenario.rating:
        if rating.rate_a_mw is not None and rating.branch in branches.names:
            rate_a[..., varying == branches.names.index(rating.branch)] = rating.rate_a_mw or np.inf
    rate_a = np.where(states.number("x_pu", branches.x_pu)[:, None, varying] == 0, np.inf, rate_a)
    rate_b = np.where(np.isfinite(rate_a), known(branches.own_rate_b_mw[varying], rate_a), np.inf)
    return Ratings(standing, varying, np.stack([rate_a, rate_b], axis=1))
