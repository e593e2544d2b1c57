"""What we assume of HiGHS."""

import pytest

from replay.solver import highs
from tests.replay.harness import PYOMO, case, near, unit

UNITS = {"A": unit(20, 100), "B": unit(50, 100)}


def test_the_time_limit_is_for_each_solve(clear, monkeypatch):
    """HiGHS's clock runs on through an instance's solves, so each has the limit from where that stands."""
    run, allowed = highs.highspy.Highs.run, []

    def watched(solver):
        allowed.append((solver.getRunTime(), solver.getOptions().time_limit - solver.getRunTime()))
        return run(solver)

    monkeypatch.setattr(highs.highspy.Highs, "run", watched)
    clear(case(UNITS, [90, 110, 90]), "solver.options.time_limit = 7.0")
    assert allowed[-1][0] > 0
    assert [left for _, left in allowed] == near([7] * 3, 1e-9)


@pytest.mark.parametrize("route", [[], [PYOMO]])
def test_each_run_may_ask_for_its_own_number_of_threads(clear, route):
    for threads in (2, 1):
        assert clear(case(UNITS, [110]), f"solver.options.threads = {threads}", *route).lmp() == near([50])


def test_a_matrix_that_is_refused_is_named(attempt):
    row = "block.huge = pyo.Constraint(expr=1e16 * market.output['A'] <= 1)"
    own = f"import pyomo.environ as pyo\n\ndef huge(block, market):\n    {row}\n"
    cleared = attempt(case(UNITS, [110]), 'solver.constraints = ["own.py:huge"]', files={"own.py": own})
    assert "factors far out of scale" in str(cleared.result.failures)
