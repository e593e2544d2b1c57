"""Tiny programs solved together, against each solved alone."""

import numpy as np
import pytest
from scipy.optimize import linprog

from replay.solver.paths import walk

COUNT, ROWS, COLUMNS = 25, 4, 3


@pytest.mark.parametrize("whole_numbers", [False, True], ids=["irregular", "degenerate"])
def test_a_path_is_the_optimum_at_every_lead_and_walled_where_there_is_none(whole_numbers):
    rng = np.random.default_rng(7)

    def drawn(low, high, *shape):
        values = rng.uniform(low, high, (COUNT, *shape))
        return values.round() if whole_numbers else values

    terms, sides = drawn(-2, 2, ROWS, 1 + COLUMNS), drawn(-1, 6, ROWS)
    lower, upper, cost = drawn(-1, 0, COLUMNS), drawn(0, 4, COLUMNS), drawn(-3, 3, COLUMNS)
    paths = walk(terms, sides, (lower, upper), cost, np.full(COUNT, -3.0), np.full(COUNT, 5.0))

    assert np.bincount(paths.program, paths.end - paths.start) == pytest.approx([8] * COUNT)
    assert set(paths.wall) == {-1, 0, 1}
    for at, one in enumerate(paths.program):
        lead = rng.uniform(paths.start[at], paths.end[at])
        left, bounds = sides[one] - terms[one, :, 0] * lead, np.c_[lower[one], upper[one]]
        alone = linprog(cost[one], terms[one, :, 1:], left, bounds=bounds)
        assert alone.success == (paths.wall[at] == 0)
        if alone.success:
            slacks = paths.slacks[at, :, :2] @ [1, lead]
            assert slacks.min() > -1e-9
            assert cost[one] @ (lower[one] + slacks[ROWS:][:COLUMNS]) == pytest.approx(alone.fun)
