"""Commitment data from pglib-uc instances and from RTS-GMLC."""

import json

import pandas as pd
import pytest

import flows
from benchmarks.unit_commitment import checked_cost, solve
from replay import InputError
from tests.replay.harness import near
from tests.support import DATA, ROOT, needs_data


def thermal(points, starts, hours_on):
    (least, _), (most, _) = points[0], points[-1]
    return {
        **dict.fromkeys(
            ("ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"), most
        ),
        **{"must_run": 0, "power_output_minimum": least, "power_output_maximum": most},
        **{"time_up_minimum": 1, "time_down_minimum": 1, "power_output_t0": least * (hours_on > 0)},
        **{
            "unit_on_t0": int(hours_on > 0),
            "time_up_t0": max(hours_on, 0),
            "time_down_t0": max(-hours_on, 0),
        },
        "startup": [{"lag": lag, "cost": cost} for lag, cost in starts],
        "piecewise_production": [{"mw": mw, "cost": cost} for mw, cost in points],
    }


def instance():
    return {
        "time_periods": 24,
        "demand": [90] * 10 + [150] * 2 + [90] * 12,
        "reserves": [0] * 23 + [30],
        "thermal_generators": {
            "base": thermal([(40, 500), (100, 1100)], [(1, 900)], 5),
            "peak": thermal([(20, 900), (60, 2100)], [(1, 100), (12, 700)], -3),
        },
        "renewable_generators": {
            "wind": {"power_output_minimum": [0] * 24, "power_output_maximum": [10] * 24}
        },
    }


def solved(folder, content):
    (folder / "instance.json").write_text(content if isinstance(content, str) else json.dumps(content))
    return solve(folder / "instance.json", 0, 60)


def test_an_instance_costs_what_its_own_rules_say(tmp_path):
    """The peaker starts cold for two hours at 40 MW, and hot for the last hour's reserve at 20 MW."""
    plan, names = solved(tmp_path, instance())
    by_hand = 21 * 900 + 700 + 2 * (1100 + 1500) + 100 + (700 + 900)
    assert plan.runs[0].verdict.cost == near(by_hand, 0.01)
    assert checked_cost(instance(), plan, names) == near(by_hand, 0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,mw", "instance.json is not JSON"),
        (instance() | {"demand": [1]}, "demand has 1 values, and time_periods is 24"),
        (
            instance() | {"thermal_generators": {"G": thermal([(1, 1), (2, 9), (3, 10)], [(1, 0)], 1)}},
            "thermal_generators.G: the marginal cost",
        ),
    ],
)
def test_a_malformed_instance_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        solved(tmp_path, content)


@needs_data
def test_rts_gmlc_runs_the_whole_chain_on_the_real_time_wind(tmp_path):
    keys = {"backtest.end": "2020-07-05", "day_ahead.gap": 0.02, "day_ahead.look_ahead_hours": 0}
    config = ROOT / "configs" / "rts-gmlc-day-ahead.toml"
    result = flows.run(config, data=DATA / "rts-gmlc", out=tmp_path, overrides=keys)
    assert result.ok
    assert set(result.table("commitment_runs")["stage"]) == {"day-ahead", "reliability", "within-day"}
    assert result.metrics["day_ahead"]["lmp"]["n"] == 24 * 73

    (file,) = (DATA / "rts-gmlc").rglob("REAL_TIME_wind.csv")
    wind = pd.read_csv(file).query("Month == 7 and Day == 5")["309_WIND_1"]
    offered = result.table("offers").query("unit == '309_WIND_1'").set_index("time")["max_mw"]
    assert offered.sort_index()[result.prices["time"].drop_duplicates()].tolist() == near(wind.tolist())
    assert result.sql("SELECT min(profit) FROM uplift").iloc[0, 0] > -0.01
