"""A long window's model, made from three periods, is the one that Pyomo would make."""

import numpy as np
import pytest

from replay.markets import clearing
from replay.solver.model import Model
from replay.solver.tiling import PATTERN_PERIODS, tiled
from tests.replay.harness import solve
from tests.replay.random_markets import random_market

PERIODS = 5


def assert_same(steps):
    model, whole = tiled(Model(steps, PATTERN_PERIODS), PERIODS), Model(steps, PERIODS)
    for name in ("rows", "columns", "inputs", "factors"):
        assert getattr(model, name) == getattr(whole, name)
    for name in ("lower", "upper", "cost", "row_lower", "row_upper", "factor_entries", "factor_places"):
        assert np.array_equal(getattr(model, name), getattr(whole, name)), name
    for name in ("matrix", "on_inputs"):
        assert not (getattr(model, name) != getattr(whole, name)).nnz


@pytest.mark.parametrize("network", ["shift-factors", "angles"])
def test_the_dispatch_is_tiled(tmp_path, monkeypatch, network):
    seen, compiled = [], clearing._compiled
    monkeypatch.setattr(
        clearing, "_compiled", lambda steps, *rest: seen.append(steps) or compiled(steps, *rest)
    )
    tables = random_market(3, "reserves", "controls", "sloped")
    solve(tmp_path, tables, 'market.pricing = "elmp"', f'market.network_model = "{network}"', horizon="day")
    for steps in seen:
        assert_same(steps)


def test_factors_are_tiled():
    def step(m):
        m.x, m.k = m.amounts(range(2)), m.factors(range(2))
        m.r = m.rows(
            range(2), rule=lambda t, g: m.k[t, g] * m.x[t, g] >= m.x[t - 1, 0], first=1, with_factors=True
        )

    assert_same([step])


@pytest.mark.parametrize(
    "row",
    [
        lambda m, t: m.x[t] >= t,
        lambda m, t: m.x[t] >= m.x[min(t + 1, len(m.periods) - 1)] / 2,
        lambda m, t: sum(m.x[i] for i in range(t + 1)) <= 1,
        lambda m, t: m.x[t] >= m.x[0] / 2,
    ],
)
def test_periods_that_differ_are_not_tiled(row):
    def step(m):
        m.x = m.amounts()
        m.r = m.rows(rule=lambda t: row(m, t))

    assert tiled(Model([step], PATTERN_PERIODS), PERIODS) is None
