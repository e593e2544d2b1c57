"""What one day hands to the next, and which days a change solves again."""

import pandas as pd

import flows
from tests.replay.day_ahead_cases import LONG_OFF, Outcome, backup, case
from tests.replay.harness import unit
from tests.support import write_case

NO_LOOK_AHEAD = "day_ahead.look_ahead_hours = 0"


def units(**terms):
    return {"G": unit(20, 100, min_mw=50, **LONG_OFF, **terms), "cheap": backup(10, 60), "B": backup()}


def test_a_minimum_run_carries_over_midnight(alone):
    cleared = alone(case(units(min_up_hours=4), [55] * 23 + [150] + [55] * 24), NO_LOOK_AHEAD)
    assert cleared.on("G") == "0" * 23 + "1111" + "0" * 21
    assert len(cleared.starts("G")) == 1


def test_the_look_ahead_keeps_a_unit_on_for_tomorrow(alone):
    tables = case(units(startup_cost=5000), [150] * 22 + [55] * 4 + [150] * 22)
    assert alone(tables).on("G") == "1" * 48
    assert alone(tables, NO_LOOK_AHEAD).on("G") == "1" * 22 + "0000" + "1" * 22


def test_a_start_on_the_second_day_is_as_cold_as_both_days_make_it(alone):
    terms = {"startup_cost": 100, "cold_startup_cost": 700, "cold_after_hours": 20}
    cleared = alone(case(units(**terms), [150] * 10 + [20] * 26 + [150] * 12), NO_LOOK_AHEAD)
    assert cleared.starts("G") == [("cold", 700)] * 2


def test_only_the_days_that_a_change_reaches_are_solved_again(tmp_path):
    def run(load, out="run"):
        tables = case(units(min_up_hours=4), load, load)
        config = write_case(tmp_path, tables, start="2024-07-01", end="2024-07-03")
        return flows.run(config, out=tmp_path / out, overrides=["market.commitment=day-ahead"], report=False)

    load = [55] * 72
    run(load)
    assert run(load).days["reused"].all()
    load[46] = 150
    resumed = run(load)
    assert resumed.days["reused"].tolist() == [True, False, False]
    assert Outcome(resumed).on("G").count("1") == 4
    for table in ("prices", "day_ahead_prices", "commitment", "settlement"):
        pd.testing.assert_frame_equal(resumed.table(table), run(load, "unbroken").table(table))


def test_a_search_cut_short_says_so_and_still_prices(alone):
    fleet = {f"G{n}": unit(20 + n, 37 + 3 * n, min_mw=30, startup_cost=90 * n, **LONG_OFF) for n in range(12)}
    tables = case(fleet | {"B": backup()}, [100 + 17 * hour for hour in range(24)])
    cleared = alone(tables, "day_ahead.time_limit_seconds = 1e-9")
    (run,) = cleared.table("commitment_runs").itertuples()
    assert (run.status, run.gap > 0.001, len(cleared.price())) == ("time limit", True, 24)
    assert "stopped at its time limit" in cleared.notes
