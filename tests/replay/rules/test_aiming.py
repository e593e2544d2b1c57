"""Marginal losses, aimed and not, and linearised once."""

import json

import numpy as np
import pytest

from replay.markets import real_time
from replay.rules import aiming, losses, offers
from replay.solver.separable import Curvature, Segments, balance
from tests.replay.harness import case, near, unit
from tests.replay.random_markets import PERIODS, random_market

MARGINAL = 'market.losses = "marginal"'


ELMP, ALPHA = 'market.pricing = "elmp"', "market.reserves.alpha = 0.6"


def with_fast_starts(tables):
    tables["units"] = tables["units"].assign(fast_start=lambda rows: rows.index % 2, no_load_cost=173.0)
    return tables


@pytest.mark.parametrize(
    ("seed", "features", "settings"),
    [
        (1, ["sloped"], []),
        (2, ["sloped", "contingencies", "outages"], []),
        (3, ["sloped", "reserves"], []),
        (4, ["controls", "reserves", "tight"], []),
        (5, ["contingencies"], [ELMP]),
        (6, ["sloped", "reserves", "ramp products"], [ELMP]),
        (7, ["reserves", "slow ramps"], [ALPHA]),
        (8, ["sloped", "reserves"], ["market.reserves.max_unit_share = 0.3"]),
        (9, ["reserves", "hydro"], []),
    ],
)
def test_aiming_and_sifting_give_the_prices_of_tangents_alone(clear, monkeypatch, seed, features, settings):
    tables = with_fast_starts(random_market(900 + seed, *features))
    monkeypatch.setattr(losses, "_GAP_MW", 1e-7)  # a finer answer to hold both to
    monkeypatch.setattr(losses, "_RELATIVE_GAP", 1e-8)

    def prices():
        return clear(tables, MARGINAL, *settings).wide("prices", "lmp", "node").to_numpy()

    aimed = prices()
    monkeypatch.setattr(aiming, "_MANY_COLUMNS", 0)
    sifted = prices()
    monkeypatch.setattr(real_time, "AIMING", ())
    plain = prices()
    assert aimed == near(plain, 0.01)
    assert sifted == near(plain, 0.01)


def solves(cleared):
    run = json.loads((cleared.result.folder / "run.json").read_text())
    return run["days"]["2024-07-01"]["facts"]["solves"]


@pytest.mark.parametrize(("settings", "runs"), [([], 1), ([ALPHA], 1), ([ELMP], 2)])
def test_reserves_and_elmp_cost_few_more_solves(clear, settings, runs):
    tables = with_fast_starts(random_market(920, "sloped", "reserves"))
    assert solves(clear(tables, MARGINAL, *settings)) <= runs * (PERIODS + 2)


def test_a_store_that_has_run_dry_costs_few_more_solves(clear):
    tables = random_market(921, "reserves")
    tables["offers"].loc[0, ["min_mw", "regulating", "reg_price", "spin_price"]] = 0, True, 3, 2
    tables["offer_blocks"].loc[lambda rows: rows["unit"] == "g00", "price"] /= 20
    tables["units"].loc[0, ["daily_energy_mwh", "ramp_down_mw_per_min"]] = 1, 50
    cleared = clear(tables, MARGINAL)
    assert cleared.mw("g00") == near([4, 0, 0, 0])
    assert solves(cleared) <= PERIODS + 3


LINE = "branch,from_bus,to_bus,x_pu,r_pu\nAB,A,B,0.1,0.02"


def test_a_unit_that_stops_within_a_flat_step_takes_one_solve_an_interval(clear):
    # A is worth its $20 until its loss factor is 1 - 20/21, at a flow of 100 (1 - 20/21) / (2 x 0.02) MW.
    units = {"far": unit(20, 300, "A"), "near": unit(21, 300, "B")}
    cleared = clear(case(units, {"B": [200 + hour for hour in range(12)]}, branches=LINE), MARGINAL)
    assert cleared.mw("far")[1:] == near([119.05] * 11, 0.25)
    assert cleared.lmp("A") == near([20] * 12, 0.002)
    assert cleared.lmp("B") == near([21] * 12, 0.002)
    assert solves(cleared) <= 12 + 4


def test_losses_linearised_once_take_the_flows_that_the_units_ramp_from(clear):
    units = {"far": unit(20, 300, "A", initial_mw=100)}
    cleared = clear(
        case(units, {"B": [190, 190]}, branches=LINE), MARGINAL, 'market.linearise_losses = "once"'
    )
    # At 100 MW the tangent is 0.04 p - 2, so p = 188 / 0.96. The next hour's is taken at that output.
    first = 188 / 0.96
    second = (190 - 0.0002 * first**2) / (1 - 0.0004 * first)
    assert cleared.mw("far") == near([first, second])
    assert cleared.lmp("B") == near([20 / 0.96, 20 / (1 - 0.0004 * first)])


def test_newtons_method_meets_a_balance_and_a_limit():
    # Costs of 10 + 0.1 x and 20 + 0.1 y, with x + y = 150 and x <= 100.
    numbers = np.zeros(2), np.full(2, 200.0), np.array([10.0, 20]), np.full(2, 0.1)
    curves, rows = Segments(np.arange(2), *numbers, np.zeros((2, 0))), np.array([[1.0, 1], [1, 0]])
    taken, duals = balance(curves, rows, np.zeros(1), np.array([150.0, 100]), np.zeros(2), reach=1)
    assert (taken, duals) == (near([100, 50]), near([25, -5]))
    assert balance(curves, rows, np.zeros(1), np.array([350.0, 100]), np.zeros(2), reach=1) is None


@pytest.mark.parametrize("drift", [0, 0.01])
def test_a_curvature_stays_near_a_hessian_even_one_that_drifts(drift):
    """The reference moves with the loads, and the losses' Hessian with it."""
    rng = np.random.default_rng(0)
    root, curvature = rng.normal(size=(8, 40)), Curvature(40)
    for step in rng.normal(size=(300, 40)):
        root = root + drift * rng.normal(size=root.shape)
        hessian = root.T @ root
        curvature.learn(step, hessian @ step)
        model = curvature.rows.T @ curvature.rows
        assert step @ model @ step == pytest.approx(step @ hessian @ step, rel=0.051)
        assert np.linalg.norm(model, 2) < (2 if drift else 1 + 1e-6) * np.linalg.norm(hessian, 2)


def test_a_first_basis_in_place_of_presolve_changes_no_result(clear, monkeypatch):
    tables = random_market(910, "reserves", "contingencies", "sloped")
    presolved = clear(tables)
    monkeypatch.setattr(offers, "_MANY_UNITS", 0)
    started = clear(tables)
    for table, column, key in (("prices", "lmp", "node"), ("dispatch", "mw", "unit")):
        expected = presolved.wide(table, column, key).to_numpy()
        assert started.wide(table, column, key).to_numpy() == near(expected, 0.005)
