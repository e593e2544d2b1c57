"""How a run with learnt congestion compares with a copper plate and yesterday's price, and why it errs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

from replay.config.learn import Window
from replay.learning.nodes import shift_factors
from replay.learning.published import folded, read_shadows
from replay.results.learned import Learned
from reports.scoring.feed import Feed
from reports.scoring.grid import Floats, mean_of_known, ratio
from reports.scoring.matching import Block, Matching
from reports.scoring.tally import Record
from reports.study import DAY, Study

MODELS = ("replay", "copper_plate", "yesterday")
CAUSES = ("never_seen", "wrong_factors", "wrong_shadow_prices", "energy_and_losses")
_KEY = ["constraint", "contingency"]


@dataclass(frozen=True)
class LearningScores:
    mae: Record  # of each model, on the prices that the replay and the copper plate both have
    by_day: pd.DataFrame
    split: Record | None  # each cause's mean absolute error and share; None with no published constraints
    never_seen: pd.DataFrame  # constraint, contingency, hours, mae


def score_learning(study: Study) -> LearningScores:
    assert study.settings.learn
    matching = Matching(study)
    grid, causes = matching.grid, _Causes(matching)
    plate = Feed(study, "copper_plate", study.interval, "'all'")
    sums = np.zeros((grid.count, 2 * len(MODELS)))
    for block in matching.blocks():
        span, lag = block.span, DAY // grid.seconds
        one_price = grid.read(plate, ["all"], ["lmp"], span)["lmp"]
        before = matching.comparable(
            matching.published, slice(span.start - lag, span.stop - lag), matching.nodes
        )
        errors = np.abs(np.stack(np.broadcast_arrays(block.simulated, one_price, before)) - block.published)
        known = np.isfinite(errors) & np.isfinite(errors[0])
        sums[span] = np.vstack([errors.sum(axis=2, where=known), known.sum(axis=2)]).T
        with threadpool_limits(1, "blas"):
            causes.add(block)
    daily = pd.DataFrame(sums).groupby(grid.days).sum()
    by_day = pd.DataFrame(ratio(*np.hsplit(daily.to_numpy(), 2)), daily.index, list(MODELS))
    mae = dict(zip(MODELS, ratio(*np.split(sums.sum(axis=0), 2)).tolist(), strict=True))
    return LearningScores(mae, by_day.rename_axis("day").reset_index(), causes.split(), causes.never_seen())


class _Causes:
    """Splits each error with the replayed days' published shadow prices, which the replay itself never saw.

    Those shadow prices and the learnt factors give a congestion. The replay differs from it by its wrong
    shadow prices. Of what it leaves of the published congestion, the part that moves with unlearnt
    constraints is theirs, and the rest is due to wrong factors. What all nodes share counts as energy, so
    that it does not matter where the market takes its energy price.
    """

    def __init__(self, matching: Matching) -> None:
        self._matching, study = matching, matching.study
        self._shadows = read_shadows(study.run.store, study.backtest, study.backtest.days)
        self._learned = Learned(study.run.folder)
        self._factors = lru_cache(maxsize=1)(self._read_factors)
        self._sizes, self._shares, self._count = np.zeros(len(CAUSES)), np.zeros(len(CAUSES)), 0
        self._unseen = np.zeros((2, len(self._shadows.names)))  # hours, and absolute error

    def _read_factors(self, window: Window) -> Floats:
        """The replayed days' constraints x nodes, with NaN for a constraint that was not learnt."""
        table = self._learned.read("shift_factors", window)
        wide = table.pivot(index=_KEY, columns="node", values="factor").reindex(columns=self._matching.nodes)
        names = wide.index.to_frame()
        wide = wide.fillna(0).set_axis(_folded(names))
        return wide.reindex(_folded(self._shadows.names)).to_numpy(float)

    def _windows(self, span: slice) -> Iterator[tuple[Window, np.ndarray]]:
        learn, days = self._matching.study.settings.learn, self._matching.grid.times[span].date
        assert learn
        for window, served in learn.windows(sorted(set(days))).items():
            yield window, np.flatnonzero(pd.Series(days).isin(served))

    def add(self, block: Block) -> None:
        if not len(self._shadows.starts):
            return
        grid, error = self._matching.grid, block.simulated - block.published
        ours, theirs = block.components.get(
            "congestion", (block.simulated - block.loss_error, block.published)
        )
        ours, theirs = (np.where(np.isfinite(error), side, np.nan) for side in (ours, theirs))
        starts = grid.origin + grid.seconds * np.arange(block.span.start, block.span.stop)
        for window, rows in self._windows(block.span):
            if not np.isfinite(error[rows]).any():
                continue
            shadow, factors = self._shadows.means(starts[rows], grid.seconds), self._factors(window)
            implied = -shadow @ np.nan_to_num(factors)
            left, missed = (_centred(side[rows] - implied) for side in (theirs, ours))
            unseen = self._unlearnt(shadow, np.isnan(factors[:, 0]), left)
            parts = np.stack([-unseen, unseen - left, missed])
            parts = np.concatenate([parts, [error[rows] - parts.sum(axis=0)]])
            known = np.isfinite(parts).all(axis=0)
            self._sizes += np.abs(parts).sum(axis=(1, 2), where=known)
            self._shares += (parts * np.sign(error[rows])).sum(axis=(1, 2), where=known)
            self._count += int(known.sum())

    def _unlearnt(self, shadow: sparse.csr_array, new: np.ndarray, left: Floats) -> Floats:
        which = np.flatnonzero(new & (shadow.sum(axis=0) > 0))
        own = shadow[:, which]
        factors = shift_factors(own, left, np.arange(len(which))).value
        self._unseen[0, which] += (own > 0).sum(axis=0) * self._matching.grid.seconds / 3600
        self._unseen[1, which] += own.sum(axis=0) * np.abs(factors).sum(axis=1)
        return np.asarray(-own @ factors)

    def split(self) -> Record | None:
        """The shares add up to 1. One is negative if its cause mostly offsets the others."""
        if not self._count:
            return None
        return {
            cause: {"mae": size / self._count, "share": float(ratio(share, self._shares.sum()))}
            for cause, size, share in zip(CAUSES, self._sizes, self._shares, strict=True)
        }

    def never_seen(self) -> pd.DataFrame:
        table = self._shadows.names.assign(hours=self._unseen[0], mae=ratio(self._unseen[1], self._count))
        return table[table["hours"] > 0].sort_values("mae", ascending=False, ignore_index=True)


def _centred(prices: Floats) -> Floats:
    return prices - mean_of_known(prices, axis=1)[:, None]


def _folded(names: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([folded(names[column]) for column in _KEY])
