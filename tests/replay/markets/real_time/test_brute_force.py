"""Prices and dispatch equal those of a plain LP that rebuilds the network for every contingency."""

import numpy as np
import pytest

from tests.replay.brute_force import PRODUCTS, brute_force
from tests.replay.harness import PYOMO
from tests.replay.random_markets import MINUTES, random_market

EVERYTHING = ("reserves", "contingencies", "controls", "losses", "outages")
HORIZONS = {"interval": {}, "day": {"whole_day": True}, 2 * MINUTES: {"window": 3}}


def assert_same(found, expected, tolerance):
    np.testing.assert_allclose(found[list(expected.columns)], expected, atol=tolerance, rtol=0)


def assert_agrees(cleared, expected, dollars=1e-3, mw=1e-3):
    assert_same(cleared.wide("prices", "lmp", "node"), expected["lmp"], dollars)
    for column in ("mw", *(f"{product}_mw" for product in PRODUCTS)) if mw else ():
        assert_same(cleared.wide("dispatch", column, "unit"), expected[column], mw)
    if len(cleared.table("reserve_prices")):
        assert_same(
            cleared.wide("reserve_prices", "price", "zone", "product"), expected["reserve_prices"], dollars
        )


def horizon_of(seed):
    return list(HORIZONS)[seed % 3]


@pytest.mark.parametrize("seed", range(9))
def test_everything_at_once(clear, seed):
    tables, alpha, horizon = random_market(seed, *EVERYTHING), seed % 2 * 0.6, horizon_of(seed)
    cleared = clear(tables, f"market.reserves.alpha = {alpha}", horizon=horizon)
    assert_agrees(cleared, brute_force(tables, alpha=alpha, **HORIZONS[horizon]))


@pytest.mark.parametrize("seed", [100, *range(102, 107)])
def test_deep_in_the_penalties(clear, seed):
    tables = random_market(seed, "tight", *EVERYTHING[: 2 + seed % 4])
    cleared = clear(tables, horizon=horizon_of(seed))
    assert cleared.table("constraints")["step2_mw"].max() > 0
    assert_agrees(cleared, brute_force(tables, **HORIZONS[horizon_of(seed)]))


@pytest.mark.parametrize("seed", range(200, 203))
def test_all_single_contingencies(clear, seed):
    tables = random_market(seed, "outages")
    cleared = clear(tables, 'market.contingencies = "all"')
    listed = tables["branches"][["branch"]].assign(contingency=lambda rows: rows["branch"])
    assert_agrees(cleared, brute_force({**tables, "contingencies": listed}))


@pytest.mark.parametrize("seed", range(300, 303))
def test_zero_and_negative_reactances(clear, seed):
    tables = random_market(seed, "contingencies", "losses")
    branches, lost = tables["branches"], tables["contingencies"]
    branches.loc[0, ["x_pu", "shift_deg", "rate_a_mw", "rate_b_mw"]] = 0
    branches.loc[2, "x_pu"] = -0.011
    tables["contingencies"] = lost[lost["branch"] != "l00"]
    assert_agrees(clear(tables), brute_force(tables))


@pytest.mark.parametrize("seed", range(400, 404))
def test_sloped_offers_under_congestion(clear, seed):
    """The reference has a flat piece for every $0.004, and ramps from the engine's output."""
    tables, whole_day = random_market(seed, "sloped", "reserves", "contingencies"), seed % 4 == 3
    cleared = clear(tables, horizon="day" if whole_day else "interval")
    expected = brute_force(tables, whole_day=whole_day, follow=cleared.wide("dispatch", "mw", "unit"))
    assert_agrees(cleared, expected, dollars=0.02, mw=None)


@pytest.mark.parametrize("seed", range(500, 503))
def test_marginal_losses(clear, seed):
    """The reference keeps adding tangents to each branch's own loss."""
    tables, horizon = random_market(seed, "reserves"), horizon_of(seed)
    cleared = clear(tables, 'market.losses = "marginal"', horizon=horizon)
    output = cleared.wide("dispatch", "mw", "unit")
    expected = brute_force(tables, marginal_losses=True, follow=output, **HORIZONS[horizon])
    assert_agrees(cleared, expected, dollars=0.02, mw=None)


def agrees_by_both_routes(clear, seed, tables, *settings, horizon, **rules):
    """Every third seed takes the Pyomo route."""
    cleared = clear(tables, *settings, *[PYOMO] * (seed % 3 == 2), horizon=horizon)
    assert_agrees(cleared, brute_force(tables, **HORIZONS[horizon], **rules))
    return cleared


@pytest.mark.parametrize("seed", range(1200, 1203))
def test_ramp_products(clear, seed):
    tables = random_market(seed, "reserves", "contingencies", "ramp products")
    cleared = agrees_by_both_routes(clear, seed, tables, horizon=horizon_of(seed + 1))
    assert max(cleared.column("reserve_prices", "price", product="up_ramp")) > 0


@pytest.mark.parametrize("seed", range(1300, 1303))
def test_built_demand_curves(clear, seed):
    tables, key = random_market(seed, "reserves", "built curves"), 'market.reserves.demand_curves = "built"'
    tables["reserve_requirements"] = tables["reserve_requirements"].query("product != 'reg' or zone.isna()")
    cleared = agrees_by_both_routes(clear, seed, tables, key, horizon=horizon_of(seed + 1), built_curves=True)
    assert min(cleared.column("reserve_balances", "shadow_price", product="operating")) >= 1100


@pytest.mark.parametrize("seed", range(1400, 1403))
def test_priced_ramps(clear, seed):
    tables, alpha = random_market(seed, "reserves", "slow ramps"), seed % 2 * 0.6
    keys = 'market.ramps = "priced"', f"market.reserves.alpha = {alpha}"
    cleared = clear(tables, *keys, *[PYOMO] * (seed % 3 == 2), horizon="day" if seed % 2 else "interval")
    assert cleared.violations("ramp")
    assert_agrees(cleared, brute_force(tables, whole_day=seed % 2, alpha=alpha, priced_ramps=True))


@pytest.mark.parametrize("seed", range(1501, 1503))
def test_an_efficiency_curve(clear, seed):
    cleared = agrees_by_both_routes(clear, seed, random_market(seed, "reserves", "hydro"), horizon="day")
    assert cleared.column("stored_energy", "mwh")[-1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", range(1600, 1602))
def test_a_turnaround(clear, seed):
    tables = random_market(seed, "losses", "pump")
    cleared = agrees_by_both_routes(clear, seed, tables, horizon="interval")
    assert list(np.sign(cleared.mw("g00"))) == [1, 0, -1, 0]
