"""A sifted solve gives the whole program's optimum or nothing, whatever it is told to expect."""

import numpy as np
import pytest

from replay.solver import sifting
from replay.solver.program import Program
from tests.replay.random_markets import random_market


@pytest.mark.parametrize("seed", range(4))
def test_sifting_from_right_and_wrong_duals(clear, monkeypatch, seed):
    rng, found = np.random.default_rng(seed), {noise: [] for noise in (0, 0.01, 0.1, 30)}

    def solve_both_ways(program):
        whole, sifter = program.solver.solve(), sifting.Sifter(program, {})
        for noise, answers in found.items():
            wrong = noise * rng.normal(size=len(whole.duals)) * (rng.random(len(whole.duals)) < 0.3)
            sifted = sifter.solve(whole.duals + wrong, doubted=np.arange(seed % 2))
            answers.append(sifted is not None)
            if sifted:
                assert program.cost_of(sifted) == pytest.approx(program.cost_of(whole), abs=1e-4)
                assert dual_bound(program, sifted.duals) == pytest.approx(program.cost_of(whole), abs=1e-4)
                program.take(sifted)
                (lower, upper), activity = program.row_bounds(), program.activity()
                assert np.maximum(lower - activity, activity - upper).max() < 1e-6
        program.take(whole)

    monkeypatch.setattr(Program, "solve", solve_both_ways)
    monkeypatch.setattr(sifting, "_LONGEST_SHORT_ROW", 7)  # or so small a market would be all one group
    clear(random_market(950 + seed, "reserves", "contingencies", "controls", *["tight"] * (seed % 2)))
    assert all(found[0]) and all(found[0.01]) and any(found[0.1])


def dual_bound(program, duals):
    """The least that any solution can cost, as these duals prove it."""
    cost, *bounds = program.columns()
    own, added = np.split(duals, [len(program.dual.flat)])
    reduced = cost - np.r_[own @ program.matrix + added @ program.added.matrix, -added.repeat(2)]
    prices = np.r_[reduced, duals]
    lower, upper = map(np.concatenate, zip(bounds, program.row_bounds(), strict=True))
    priced = np.abs(prices) > 1e-7
    return prices[priced] @ np.where(prices > 0, lower, upper)[priced]
