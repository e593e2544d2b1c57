"""A day that fails in real time keeps its commitments."""

import numpy as np
import pandas as pd
import pytest

import flows
from replay.errors import DayError
from replay.simulation import chain
from replay.simulation.keeping import kept
from tests.replay.day_ahead_cases import BOTH, bids, case
from tests.replay.markets.day_ahead.test_reliability import BASE, plant
from tests.support import write_case

STEPS = ["clear_day_ahead", "day_before"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the result, and the steps that were solved."""
    solved, solve_day = [], chain.solve_day
    for name in STEPS:
        step = getattr(chain, name)
        monkeypatch.setattr(
            chain, name, lambda *given, name=name, step=step: solved.append(name) or step(*given)
        )

    def fail(*_):
        raise DayError("a fault in real time")

    def run(out="run", actual=150, forecast=150, bought=90, fails=False):
        steps = bids(("D", "demand", "N", bought, None), ("V", "virtual_demand", "N", 5, 20))
        tables = case({"A": BASE, "G": plant(startup_cost=100)}, [90, actual], [90, forecast], bids=steps)
        config = write_case(
            tmp_path, tables, start="2024-07-01T00:00:00", end="2024-07-01T01:00:00", interval_minutes=60
        )
        monkeypatch.setattr(chain, "solve_day", fail if fails else solve_day)
        solved.clear()
        result = flows.run(config, out=tmp_path / out, overrides=[BOTH.replace(" ", "")], report=False)
        assert bool(result.failures) == fails
        return result, list(solved)

    return run


def test_a_resumed_day_solves_only_real_time_and_gives_the_same(run):
    run(fails=True)
    (resumed, solved), (unbroken, _) = run(), run("other")
    assert solved == []
    files = sorted(unbroken.folder.glob("*/2024-07-01.parquet"))
    assert len(files) > 10
    for file in files:
        one, other = (pd.read_parquet(each.folder / file.parent.name) for each in (resumed, unbroken))
        pd.testing.assert_frame_equal(
            *(each.drop(columns="seconds", errors="ignore") for each in (one, other))
        )
    assert not list(resumed.folder.rglob("*.npz"))


def test_a_step_is_solved_again_only_if_its_own_inputs_changed(run):
    assert run(fails=True)[1] == STEPS
    assert run(fails=True, actual=160)[1] == []
    assert run(fails=True, forecast=160)[1] == STEPS[1:]
    assert run(fails=True, forecast=160, bought=80)[1] == STEPS


def test_a_damaged_or_pickled_file_is_not_read(tmp_path):
    path = tmp_path / "step.npz"
    assert kept(path, "key", lambda: {(1, "a"): [0.1, None]}) == kept(path, "key", list)
    path.write_bytes(path.read_bytes()[:-30])
    assert kept(path, "key", lambda: "anew") == "anew"
    np.savez(path, key="key", tree=np.frombuffer(b'["array", "0"]', np.uint8), **{"0": np.array([{}])})
    assert kept(path, "key", lambda: "again") == "again"
