"""Limits and units' places, from output alone."""

import numpy as np
import pytest
from scipy import sparse

from replay.learning import limits
from replay.learning.limits import Evidence, fit_limits
from replay.learning.nodes import Estimate


@pytest.mark.parametrize("work", [limits._WORK, 1e4], ids=["small market", "large market"])
@pytest.mark.parametrize("seed", range(3))
def test_units_that_prices_cannot_place_are_placed_by_the_flows(seed, work, monkeypatch):
    """Only the first unit of each constraint, which holds its flow at the limit, is known from prices."""
    monkeypatch.setattr(limits, "_WORK", work)
    random, (constraints, units, nodes) = np.random.default_rng(seed), (3, 12, 20)
    factors = random.uniform(-0.4, 0.4, (constraints, nodes))
    factors[:, :constraints] = 0.6 * np.eye(constraints)
    at = np.r_[np.arange(constraints), random.integers(constraints, nodes, units - constraints)]
    injection = np.column_stack([random.uniform(0, 300, (400, units)), -random.uniform(500, 900, 400)])
    flows = injection[:, :units] @ factors[:, at].T
    limit = np.quantile(flows, 0.7, axis=0)
    injection[:, :constraints] -= np.maximum(flows - limit, 0) / 0.6
    by_price = np.zeros((units, nodes))
    by_price[:constraints] = -100 * (1 - np.eye(constraints, nodes))
    evidence = Evidence(
        injection_mw=injection.astype(np.float32),
        binds=flows > limit,
        slack=flows <= limit,
        importance=np.full(constraints, 1 / constraints),
        region=np.zeros(units, int),
        log_likelihood=by_price,
        near=sparse.eye_array(nodes, format="csr"),
        own_node=np.array([-1]),
    )
    found = fit_limits(evidence, Estimate(factors, np.full(factors.shape, 1e-4)))
    assert found.place.argmax(axis=1).tolist() == at.tolist()
    assert found.limit_mw == pytest.approx(limit, rel=0.05, abs=3)
    assert found.factors.value[:, :units] == pytest.approx(factors[:, at], abs=0.02)
