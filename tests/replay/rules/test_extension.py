"""Own constraints, other solvers, LP files, and intervals that cannot be solved."""

import highspy
import pytest

from replay.errors import InputError
from tests.replay.harness import PYOMO, case, near, unit

UNITS = {"A": unit(20, 100, fuel="coal"), "B": unit(50, 100, fuel="gas")}
LINE = "branch,from_bus,to_bus,x_pu,rate_a_mw\nL,A,B,0.1,100"
OWN = 'solver.constraints = ["own.py:add"]'


def own(*lines):
    body = "".join(f"    {line}\n" for line in lines)
    return {"own.py": f"import pyomo.environ as pyo\n\ndef add(block, market):\n{body}"}


@pytest.mark.parametrize("settings", [[], [PYOMO], ['backtest.horizon = "day"']])
def test_an_own_constraint_reaches_prices(clear, settings):
    files = own(
        "coal = market.units.index[market.units['fuel'] == 'coal']",
        "cap = market.series(lambda start: 60 if start.hour == 1 else 500)",
        "block.cap = pyo.Constraint(expr=sum(market.output[name] for name in coal) <= cap)",
    )
    cleared = clear(case(UNITS, [80] * 3), OWN, *settings, files=files)
    assert cleared.lmp() + cleared.mw("A") == near([20, 50, 20, 80, 60, 80])


@pytest.mark.parametrize("settings", [[], [PYOMO]])
def test_own_variables_and_costs(clear, settings):
    files = own(
        "block.over = pyo.Var(bounds=(0, 15))",
        "block.cap = pyo.Constraint(expr=pyo.inequality(10, market.output['A'] - block.over, 60))",
        "block.fine = pyo.Objective(expr=7 * block.over)",
    )
    assert clear(case(UNITS, [50, 70, 80]), OWN, *settings, files=files).lmp() == near([20, 27, 50])


def test_an_own_cost_on_reserve_adds_to_its_offer(clear):
    tables = case(
        {"A": unit(20, 100, spin_price=2)}, [50, 50], reserve_requirements="product,mw\noperating,9"
    )
    cleared = clear(tables, OWN, files=own("block.wear = pyo.Objective(expr=3 * market.spin['A'])"))
    assert cleared.column("reserve_prices", "price", product="spin") == near([5, 5])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("block.c = pyo.Constraint(expr=market.output['AA'] <= 1)", "no unit 'AA'"),
        ("block.c = pyo.Constraint(expr=market.output['A'] ** 2 <= 1)", "'c' is not linear"),
        ("block.on = pyo.Var(within=pyo.Binary)", "'on' is an integer"),
        ("1 +", "cannot be loaded"),
    ],
)
def test_a_bad_own_constraint_is_named(attempt, line, words):
    with pytest.raises(InputError, match=words):
        attempt(case(UNITS, [80]), OWN, files=own(line))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('solver.name = "nonesuch"', "no solver 'nonesuch'"),
        ("solver.options = {nonesuch = 1}", "nonesuch"),
        ("solver.write_lp = [2024-07-01T00:07:00]", "write_lp.*00:07"),
    ],
)
def test_a_bad_solver_setting_is_named(attempt, setting, words):
    with pytest.raises(InputError, match=words):
        attempt(case(UNITS, [80]), setting)


def test_an_lp_file_solves_to_the_same_cost(clear):
    units = {"GA": unit(20, 500, "A"), "GB": unit(50, 500, "B")}
    cleared = clear(
        case(units, {"B": [50, 150, 60]}, branches=LINE), "solver.write_lp = [2024-07-01T01:00:00]"
    )
    (path,) = cleared.result.folder.rglob("*.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == near(100 * 20 + 50 * 50)
    assert cleared.lmp("B") == near([20, 50, 20])


@pytest.mark.parametrize("settings", [[], [PYOMO]])
def test_a_hard_limit_that_cannot_hold_is_named(attempt, settings):
    units = {"GA": unit(20, 500, "A", min_mw=[0] * 25 + [130] + [0] * 24)}
    tables = case(units, {"B": [90] * 25 + [150] + [90] * 24}, branches=LINE)
    period = {"start": "2024-07-01T23:00:00", "end": "2024-07-02T02:00:00"}
    hard, write = "market.flow_penalty.hard = true", "solver.write_lp = [2024-07-02T01:00:00]"
    cleared = attempt(tables, hard, write, *settings, **period)
    (failure,) = cleared.result.failures
    assert "2024-07-02 01:00" in failure
    assert "the hard limit on 'L' (by 30.000)" in failure
    assert cleared.lmp("B") == near([20])


@pytest.mark.parametrize("settings", [[], [PYOMO]])
def test_an_own_constraint_that_cannot_hold_is_named(attempt, settings):
    files = own("block.must_run = pyo.Constraint(expr=market.output['A'] >= 125)")
    (failure,) = attempt(case(UNITS, [80]), OWN, *settings, files=files).result.failures
    assert "'must_run' of own.py:add (by 25.000)" in failure


def test_reactances_that_cancel_are_named(attempt):
    branches = f"{LINE}\nCapacitor,A,B,-0.1,"
    (failure,) = attempt(case({"GA": unit(20, 500, "A")}, {"B": [50]}, branches=branches)).result.failures
    assert "Capacitor" in failure
