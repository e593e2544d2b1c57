"""The search by prices is held against the whole program, on seeded cases that are small enough to solve."""

from functools import partial

import numpy as np
import pytest

from replay.markets.clearing import Clearing
from replay.markets.day_ahead import commitment, secure
from replay.markets.day_ahead.by_prices.search import commit_by_prices
from replay.markets.day_ahead.search import Search
from replay.markets.rule_lists import DISPATCH
from replay.rules.commitment.rule import Commitment
from replay.solver import by_period
from tests.replay.day_ahead_cases import backup, bids, case
from tests.replay.harness import by_place, unit
from tests.replay.markets.day_ahead.test_every_schedule import random_unit

HOURS = 8
BRANCHES = "branch,from_bus,to_bus,x_pu,rate_a_mw\nNS,N,S,0.1,60\nNE,N,E,0.1,\nES,E,S,0.1,70"


def market(seed, count=5):
    rng, units = np.random.default_rng(seed), {}
    for at in range(count):
        g = units[f"G{at}"] = random_unit(rng) | {"bus": rng.choice(["N", "S", "E"])}
        extras = [
            {"reg_price": 4, "reg_max_mw": g["max_mw"] - 5 * (at % 2)},
            {"offline_sup_price": 1, "online_sup_price": 2},
            {"self_schedule_mw": g["min_mw"] + 10},
            {"initial_hours": None, "initial_mw": None},
            {"notification_hours": 12},
            {"max_mw": [g["max_mw"] - 15 * (hour % 3 == 0) for hour in range(HOURS)]},
        ]
        for extra in extras:
            g |= extra if rng.random() < 0.3 else {}
    units["B"] = backup(120, bus="S", min_mw=-200, reg_price=40, spin_price=30)
    units["B"]["price"] = {0: -30, 1000: 120}
    if seed % 2:
        units["store"] = unit(0, 20, min_mw=-20, kind="storage", storage_max_mwh=40, storage_efficiency=0.8)
    load = (count * (25 + 12 * np.sin(np.arange(HOURS) * 0.8 + seed))).round(1).tolist()
    tables = {
        "branches": BRANCHES,
        "reserve_requirements": "product,mw\nreg,4\noperating,20",
        "bids": bids(("V", "virtual_supply", "N", 30, 45), ("W", "virtual_demand", "E", 20, 25)),
    }
    if seed % 3 == 0:
        tables["loss_factors"] = by_place({"N": [0.04] * HOURS, "S": [-0.02] * HOURS}, column="factor")
    return case(units, {"S": load}, {"S": [1.2 * mw for mw in load]}, **tables)


def whole_program(request, envelope, fixed=None):
    deciding = partial(Commitment, request=request, envelope=envelope)
    clearing = Clearing(envelope.inputs, len(envelope.fallback), (*DISPATCH, deciding))
    clearing.begin(0, request.start)
    program, c = clearing.program, clearing.rule(Commitment).c
    if fixed:
        for name, status in (("on", fixed.on[:, c.decided]), ("regulates", fixed.regulating[:, c.choosing])):
            assert (program.lower[name] <= status).all()
            assert (status <= program.upper[name]).all()
            program.lower[name] = program.upper[name] = status
    return Search(clearing, 0, np.inf).run()


@pytest.mark.parametrize("seed", [3, 5])
def test_the_bound_holds_for_the_whole_program_and_the_commitment_costs_what_it_says(both, monkeypatch, seed):
    compared = []

    def compare(request, envelope, gap, deadline):
        found = commit_by_prices(request, envelope, 0.3, deadline)
        compared.append((found, whole_program(request, envelope), whole_program(request, envelope, found)))
        return compared[-1][1]

    monkeypatch.setattr(commitment, "LARGE_FLEET", 0)
    monkeypatch.setattr(commitment, "commit_by_prices", compare)
    both(market(seed), "day_ahead.reliability.offer_scale = 0.1", f"market.reserves.alpha = {int(seed == 5)}")
    for found, best, same in compared:
        assert found.bound <= best.objective + 1e-3
        assert found.objective == pytest.approx(same.objective, abs=0.01)
    found, best, _ = compared[0]
    assert found.bound > best.objective - 0.1 * abs(best.objective)


def test_a_fleet_of_many_units_needs_no_whole_program(alone, monkeypatch):
    tables = market(1, count=40)
    tables["branches"] = BRANCHES.replace("60", "500").replace("70", "500")
    monkeypatch.setattr(commitment, "LARGE_FLEET", 100)
    monkeypatch.delattr(commitment, "Search")
    cleared = alone(tables, "day_ahead.gap = 0.01")
    assert 0 < cleared.column("commitment_runs", "gap")[0] <= 0.01


@pytest.mark.parametrize(("seconds", "status"), [(300, "solved"), (1e-9, "time limit")])
def test_a_gap_that_prices_cannot_prove_is_left_to_the_whole_program(alone, monkeypatch, seconds, status):
    exact = alone(market(2)).cost
    monkeypatch.setattr(commitment, "LARGE_FLEET", 0)
    cleared = alone(market(2), "day_ahead.gap = 1e-6", f"day_ahead.time_limit_seconds = {seconds}")
    (run,) = cleared.table("commitment_runs").itertuples()
    assert run.status == status
    assert run.cost * (1 - run.gap) - 0.02 <= exact <= run.cost + 0.02


def test_a_dispatch_that_starts_from_the_commitments_limits_and_by_period_is_the_same(alone, monkeypatch):
    tables = market(2) | {"contingencies": "contingency,branch\nlose NS,NS"}
    tables["branches"] = BRANCHES.replace("60", "20").replace("70", "25")
    plain = alone(tables)
    assert "lose NS" in plain.column("day_ahead_constraints", "contingency")
    for module in (secure, by_period):
        monkeypatch.setattr(module, "LARGE", 0)
    started = alone(tables)
    for table, column in (("day_ahead_system", "cost"), ("day_ahead_prices", "lmp")):
        assert started.column(table, column) == pytest.approx(plain.column(table, column), abs=0.011)
