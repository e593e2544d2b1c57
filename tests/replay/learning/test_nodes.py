"""Shift factors from prices and shadow prices."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import flows
from replay.learning.nodes import shift_factors
from replay.learning.published import Shadows
from tests.support import DATA, needs_data


def history(seed, periods=400, constraints=8, nodes=60):
    random = np.random.default_rng(seed)
    shadow = random.exponential(30, (periods, constraints)) * (random.random((periods, constraints)) < 0.2)
    factors = random.normal(0, 0.1, (constraints, nodes))
    return shadow, factors, -shadow @ factors + random.normal(0, 0.05, (periods, nodes)), random


def fitted(shadow, congestion):
    return shift_factors(sparse.csr_array(shadow), congestion, np.arange(shadow.shape[1]))


@pytest.mark.parametrize("seed", range(3))
def test_standard_errors_are_about_the_real_errors(seed):
    shadow, factors, congestion, _ = history(seed)
    found = fitted(shadow, congestion)
    assert 0.7 < ((found.value - factors) / found.std_error).std() < 1.4


@pytest.mark.parametrize("seed", range(3))
def test_an_unlisted_constraint_and_missing_prices_hardly_move_the_factors(seed):
    shadow, factors, congestion, random = history(seed)
    congestion[random.random(congestion.shape) < 0.02] = np.nan
    congestion[:200, 0] = np.nan
    assert fitted(shadow[:, 1:], congestion).value == pytest.approx(factors[1:], abs=0.003)


def test_constraints_that_always_bind_together_have_large_errors_and_the_right_sum():
    shadow, factors, _, _ = history(0)
    shadow[:, 1] = shadow[:, 0]
    found = fitted(shadow, -shadow @ factors)
    assert found.value[:2].sum(axis=0) == pytest.approx(factors[:2].sum(axis=0), abs=1e-3)
    assert found.std_error[:2].min() > 100 * found.std_error[2:].max()


def test_an_hours_mean_counts_the_intervals_with_no_shadow_price():
    names = pd.DataFrame({"constraint": ["A"], "contingency": "base"})
    shadows = Shadows(names, np.array([0, 300, 3900]), 300, np.zeros(3, int), np.array([24.0, 12, 60]))
    assert shadows.means(np.array([0, 3600, 7200]), 3600).toarray().ravel().tolist() == [3, 5, 0]


@needs_data
def test_aprils_factors_give_mays_congestion_in_caiso_better_than_any_ridge(tmp_path):
    config = {
        "backtest": {"start": "2025-05-01", "end": "2025-05-31", "timezone": "America/Los_Angeles"},
        "source": [{"kind": "tables", "path": str(DATA / "caiso")}],
        "learn": {"start": "2025-04-01", "end": "2025-04-30"},
    }
    key = ["constraint", "contingency"]
    learnt = flows.learn(config, out=tmp_path).shift_factors.pivot(index=key, columns="node", values="factor")
    prices, bound = (
        pd.read_csv(DATA / "caiso" / f"published_{name}.csv") for name in ("prices", "constraints")
    )
    congestion = prices.pivot(index="time", columns="node", values="congestion")
    shadow = bound.pivot_table("shadow_price", "time", key).reindex(congestion.index).fillna(0)
    april = congestion.index < "2025-05-01T07"
    x, y = shadow[april].to_numpy(), -congestion[april].to_numpy()

    def error(factors):
        return np.abs(congestion[~april].to_numpy() + shadow[~april].to_numpy() @ factors).mean()

    ridges = [
        error(np.linalg.solve(x.T @ x + 10.0**power * np.eye(x.shape[1]), x.T @ y)) for power in range(-2, 6)
    ]
    assert error(learnt.reindex(shadow.columns).fillna(0).to_numpy()) < min(ridges)
