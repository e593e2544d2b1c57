"""Diving, and the bound from branching, against the exact optimum of fleets with twins."""

import numpy as np
import pytest

from replay.markets.day_ahead import search
from tests.replay.day_ahead_cases import backup, case
from tests.replay.harness import unit

HOURS = 8


def twins(seed):
    """Large, stiff units of two sizes, so that the relaxation runs fractions of them."""
    rng, units = np.random.default_rng(seed), {"B": backup(150)}
    for at, size in enumerate([100] * 4 + [45] * 3):
        costs = {"no_load_cost": size * rng.uniform(4, 6), "startup_cost": size * rng.uniform(5, 9)}
        units[f"G{at}"] = unit(rng.uniform(20, 22), size, min_mw=0.6 * size, min_up_hours=3, **costs)
    return case(units, (260 + 130 * np.sin(np.arange(HOURS) * 0.7 + seed)).round(1).tolist())


@pytest.mark.parametrize("seed", range(3))
def test_branching_finds_a_good_commitment_and_raises_the_bound_no_further_than_the_optimum(
    alone, monkeypatch, seed
):
    exact, found, branched = alone(twins(seed)).cost, [], search.Search._branched

    def watched(self, branching, met, unavoidable, best, relaxed):
        best, bound = branched(self, branching, met, unavoidable, best, relaxed)
        found.append((relaxed, bound, best.objective))
        return best, bound

    monkeypatch.setattr(search, "_FEW_BINARIES", 0)
    monkeypatch.setattr(search.Search, "_branched", watched)
    (run,) = alone(twins(seed), "day_ahead.gap = 0.01").table("commitment_runs").itertuples()
    ((relaxed, bound, cost),) = found
    assert relaxed + 0.002 * exact < bound <= exact + 0.02
    assert exact - 0.02 <= cost <= 1.01 * exact
    assert run.gap <= 0.01
    assert run.cost * (1 - run.gap) - 0.5 <= exact <= run.cost + 0.02
