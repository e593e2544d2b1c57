"""Each branch's limits in each interval."""

from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from replay.arrays import Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.grid_states import States
from replay.inputs.series import Intervals, utc
from replay.network.grid import positions
from replay.network.outages import epoch_seconds
from replay.store import Store
from replay.store.layout import ALWAYS
from replay.tables import TABLES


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
    """Each comes before the one before it: a branch's own row, its state, its rating, and a what-if."""
    grid, count = inputs.network.grid, len(inputs.intervals)
    branches = grid.branches
    standing = np.repeat([[branches.rate_a_mw], [branches.rate_b_mw]], 2, axis=1)
    named = [*store.distinct("branch_states", "branch"), *store.distinct("ratings", "branch")]
    varying = np.flatnonzero(pd.Index(branches.names).isin(named) & branches.in_market if named else [])
    if not len(varying):
        return Ratings(standing, varying, np.zeros((count, 2, 2, 0)))
    names = [branches.names[branch] for branch in varying]
    rate_a, x_pu = np.tile(branches.rate_a_mw[varying], (count, 2, 1)), branches.x_pu[varying]
    if store.has("branch_states"):
        states = States(store, "branch", grid, inputs.intervals)
        ways = [states.number(way, branches.rate_a_mw)[:, varying] for way in ("backward_mw", "forward_mw")]
        rate_a, x_pu = (
            known(np.stack(ways, axis=1), np.inf),
            states.number("x_pu", branches.x_pu)[:, None, varying],
        )
    given = _in_force(store, inputs.intervals, names)
    for rating in inputs.settings.scenario.rating:
        if rating.branch in names:
            own = given[..., names.index(rating.branch)]
            own[:] = known(np.array([rating.rate_a_mw, rating.rate_b_mw], dtype=float), own)
    given_a, given_b = given[:, :1], known(given[:, 1:], branches.own_rate_b_mw[varying])
    rate_a = np.where((given_a == 0) | (x_pu == 0), np.inf, known(given_a, rate_a))
    rate_b = np.where(np.isfinite(rate_a) & (given_b > 0), given_b, rate_a)
    return Ratings(standing, varying, np.stack([rate_a, rate_b], axis=1))


def _in_force(store: Store, intervals: Intervals, names: list[str]) -> Floats:
    """Intervals x (rate A, rate B) x branches: the last row of `ratings` at each start, or NaN."""
    start, pieces = utc(intervals.starts[0]), []
    wanted = set(names) & set(store.distinct("ratings", "branch"))
    last = utc(intervals.starts[-1]).date() + timedelta(days=1)  # no market day of these is later
    for day in sorted(
        (day for day in store.pieces("ratings") if day == ALWAYS or day <= str(last)),
        key=lambda day: (day != ALWAYS, day),
        reverse=True,
    ):
        if not wanted:
            break
        recent = day != ALWAYS and day >= str(start.date() - timedelta(days=1))
        pieces.append(rows := _rows_of(store, day) if recent else _last_rows_of(store, day))
        wanted -= set(rows.loc[rows["time"] <= intervals.starts[0], "branch"])
    rates = np.full((len(intervals), 2, len(names)), np.nan)
    if not pieces:
        return rates
    rows = pd.concat(pieces[::-1]).sort_values("time", kind="stable")
    branch, first = positions(rows["branch"], names), np.searchsorted(intervals.starts, rows["time"])
    number = np.full((len(intervals) + 1, len(names) + 1), -1)  # with room for later rows and other branches
    np.maximum.at(number, (first, branch), np.arange(len(rows)))
    values = np.vstack([rows[["rate_a_mw", "rate_b_mw"]].to_numpy(float), [np.nan, np.nan]])
    return np.asarray(values[np.maximum.accumulate(number)[:-1, :-1]].transpose(0, 2, 1))


def _rows_of(store: Store, day: str) -> pd.DataFrame:
    rows: pd.DataFrame = store.day("ratings", day, TABLES["ratings"].names).to_pandas()
    return rows.assign(time=epoch_seconds(rows["time"], -np.inf), branch=rows["branch"].astype(object))


@lru_cache(maxsize=400)
def _last_rows_of(store: Store, day: str) -> pd.DataFrame:
    """A seasonal rating is looked for in each day back to its own, for every day of the season."""
    return _rows_of(store, day).sort_values("time").drop_duplicates("branch", keep="last")
