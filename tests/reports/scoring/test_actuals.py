"""Dispatch, reserve prices, constraints and thresholds against values worked by hand."""

import pandas as pd
import pytest
from pytest import approx

from replay.errors import InputError
from reports.findings import examine
from reports.study import opened
from tests.reports.made_up import keyed, made_up_run, metrics_of, series

HALF_HOURS = series({"A": [10, 10, 10, 10]}, 30)
CONSTRAINTS = """
    time,constraint,contingency,flow_mw,limit_mw,shadow_price,step1_mw,step2_mw,direction
    2024-07-01 00:00,L1,base,100,100,10,0,0,1
    2024-07-01 00:30,L1,base,101,100,1000,1,0,1
    2024-07-01 01:00,L1,base,105,100,2000,2,3,1
    2024-07-01 01:00,L2,L9,-50,50,4,0,0,-1
"""


def tables_of(run):
    with opened(run) as study:
        return examine(study).tables


def test_dispatch_and_fuels(tmp_path):
    output = {"key": "unit", "column": "mw"}
    inputs = {
        "units": "unit,bus,fuel\nG,A,coal\nH,A,gas\nunmetered,A,gas",
        "actual_output": series({"G": [50, 50, 60, 60], "H": [0, 10, 10, 0]}, 30, **output),
    }
    dispatch = series({"G": [40, 60, 50, 50], "H": [None, None, 10, 0], "unmetered": [5] * 4}, 30, **output)
    run = made_up_run(
        tmp_path, HALF_HOURS, inputs=inputs, results={"dispatch": dispatch}, interval_minutes=30
    )
    score = metrics_of(run)["dispatch"]
    assert (score["n"], score["units"], score["units_without_actual"]) == (8, 2, 1)
    assert (score["mae"], score["bias"]) == approx((50 / 8, -30 / 8))
    assert (score["error_share"], score["hourly_error_share"]) == approx((50 / 240, 15 / 120))
    fuels = tables_of(run)["fuels"].set_index("fuel")
    assert fuels["mwh"].to_dict() == approx({"coal": 100, "gas": 15})
    assert fuels.loc["coal", ["simulated_mw", "actual_mw"]].tolist() == approx([50, 55])
    # The unit without a meter is left out of both sides.
    assert fuels.loc["gas", ["simulated_mw", "actual_mw"]].tolist() == approx([2.5, 5])


def test_output_of_a_unit_that_the_inputs_do_not_list_is_counted(tmp_path):
    dispatch = series({"G": [40, 60], "added": [7, 7]}, key="unit", column="mw")
    given = {"inputs": {"units": "unit,bus,fuel\nG,A,coal"}, "results": {"dispatch": dispatch}}
    fuels = tables_of(made_up_run(tmp_path, series({"A": [1, 1]}), **given))["fuels"]
    assert fuels.set_index("fuel")["mwh"].to_dict() == {"coal": 100, "not given": 14}


def test_reserve_prices(tmp_path):
    prices = {"key": "product", "column": "price"}
    ours = series({"reg": [10, 20, 8, 8], "sup": [1] * 4}, 30, **prices).assign(zone="market")
    inputs = {"published_reserve_prices": series({"reg": [12, 9], "spin": [3, 3]}, **prices)}
    run = made_up_run(
        tmp_path, HALF_HOURS, inputs=inputs, results={"reserve_prices": ours}, interval_minutes=30
    )
    score = metrics_of(run)["reserve_prices"]
    assert (score["n"], score["bias"], score["mae"]) == approx((2, 1, 2))


def test_constraint_hours_rent_steps_and_matches(tmp_path):
    published = "time,constraint,shadow_price\n2024-07-01 00:00,L1,500\n2024-07-01 01:00,L3,7"
    given = {"inputs": {"published_constraints": published}, "results": {"constraints": CONSTRAINTS}}
    run = made_up_run(tmp_path, HALF_HOURS, interval_minutes=30, **given)
    first = tables_of(run)["constraints"].iloc[0]
    assert (first["hours"], first["step1_hours"], first["step2_hours"]) == (1.5, 0.5, 0.5)
    assert first["rent"] == approx((10 * 100 + 1000 * 101 + 2000 * 105) / 2)
    score = metrics_of(run)["constraints"]
    assert (score["precision"], score["recall"]) == approx((1 / 3, 1 / 2))
    assert score["mae"] == approx((5 + 1000 + 2 + 7) / 4)


def test_thresholds_pass_break_and_break_when_nothing_is_measured(tmp_path):
    extra = "[report.thresholds]\nmax_mae = 3\nmax_bias = 2\nmin_within_5 = 0.9\nmin_skill = 0"
    run = made_up_run(tmp_path, series({"A": [10, 10]}), series({"A": [12, 14]}), extra=extra)
    results = keyed(metrics_of(run)["thresholds"], "name")
    assert {name: (each["value"], each["passed"]) for name, each in results.items()} == {
        "max_mae": (3, True),
        "max_bias": (3, False),
        "min_within_5": (1, True),
        "min_skill": (None, False),
    }


def test_an_unknown_hub_is_refused_with_the_nearest_name(tmp_path):
    prices = pd.concat([series({"NORTH.HUB": [1]}), series({"B": [1]})])
    with pytest.raises(InputError, match=r"report\.hubs: .*Did you mean 'NORTH\.HUB'"):
        metrics_of(made_up_run(tmp_path, prices, extra='[report]\nhubs = ["NORTH_HUB"]'))
