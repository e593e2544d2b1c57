"""Whether a change in error is more than day-to-day noise."""

from dataclasses import dataclass

import numpy as np

from reports.scoring.grid import Floats

LEVEL = 0.05
FEWEST_DAYS = 6  # with fewer, even a change of one sign on every day comes by chance more often than LEVEL
_EXACT_DAYS = 14
_DRAWS = 20_000
_SAME = 1e-6


@dataclass(frozen=True)
class Change:
    better_days: int
    worse_days: int
    p_value: float
    verdict: str  # "same", "better", "worse", "within noise" or "too few days"


def judge(daily: Floats, weights: Floats) -> Change:
    """A sign-flip test of each day's change in mean absolute error, weighted by the day's count of prices.

    If the change were noise, each day's could as well have had the other sign. The p-value is the share
    of such sign patterns whose total is as far from zero as the one seen.
    """
    changes = (daily * weights / weights.sum())[np.abs(daily) > _SAME]
    better, worse = int((daily < -_SAME).sum()), int((daily > _SAME).sum())
    if not len(changes):
        return Change(0, 0, 1.0, "same")
    exact = len(changes) <= _EXACT_DAYS
    patterns = np.arange(2 ** len(changes) if exact else _DRAWS)
    random, totals = np.random.default_rng(0), np.zeros(len(patterns))
    for day, change in enumerate(changes):
        totals += np.where(patterns >> day & 1 if exact else random.integers(2, size=_DRAWS), change, -change)
    extreme = int((np.abs(totals) >= abs(changes.sum()) * (1 - 1e-9)).sum())
    p_value = extreme / len(totals) if exact else (extreme + 1) / (_DRAWS + 1)
    if p_value <= LEVEL:
        return Change(better, worse, p_value, "better" if changes.sum() < 0 else "worse")
    return Change(better, worse, p_value, "too few days" if len(changes) < FEWEST_DAYS else "within noise")
