"""Kinks, extremes and faulty rows, worked by hand."""

import pandas as pd
import pytest

from replay.errors import InputError
from tests.replay.harness import PYOMO, by_place, case, fleet, near, unit

UNITS = {"A": unit(20, 100), "B": unit(50, 500)}
APART = {"GA": unit(20, 500, "A"), "GB": unit(50, 500, "B")}
HEAD = "branch,from_bus,to_bus,x_pu,rate_a_mw"


@pytest.mark.parametrize("settings", [[], [PYOMO], ['backtest.horizon = "day"'], ["backtest.horizon = 60"]])
def test_a_blocks_edge_has_the_next_price_from_either_side(clear, settings):
    units = {"A": unit({40: 10, 100: 20}, 100), "B": unit(50, 100)}
    lmp = clear(case(units, [0, 40, 70, 40, 100, 150, 100, 200]), *settings).lmp()
    assert lmp == near([10, 20, 20, 20, 50, 50, 50, 3500])


def test_a_full_unit_behind_a_line_of_its_own_size_makes_no_congestion(clear):
    """One more MW at A would come from B, against the flow."""
    tables = case({**APART, "GA": unit(20, 100, "A")}, {"B": [150]}, branches=f"{HEAD}\nL,A,B,0.1,100")
    assert clear(tables).lmps() == near({"A": 50, "B": 50})


@pytest.mark.parametrize("minutes", [1, 4, 60])
def test_ramps_and_stores_go_by_the_length_of_the_interval(clear, minutes):
    """A rises by half a MW a minute. The store lasts for two intervals."""
    store = unit(0, 6, min_mw=-6, kind="storage", storage_max_mwh=50, storage_initial_mwh=minutes / 5)
    units = {"A": unit(20, 500, ramp=0.5, initial_mw=10), "B": unit(50, 500), "S": store}
    cleared = clear(case(units, [200] * 3, minutes))
    assert cleared.mw("A") == near([10 + minutes / 2 * step for step in (1, 2, 3)])
    assert cleared.mw("S") + cleared.lmp() == near([6, 6, 0, 50, 50, 50])


def test_an_outage_and_a_ramp_go_through_the_repeated_hour(clear):
    """A is out for the first of the two hours that start at one o'clock, and restarts at 30 MW."""
    units = {"A": unit(20, 100, ramp=0.25), "B": unit(50, 500)}
    outages = "element,name,start,end\nunit,A,2024-11-03T01:00-04:00,2024-11-03T01:00-05:00"
    tables = {**fleet(units), "loads": "bus,mw\nN,40", "outages": outages}
    cleared = clear(tables, start="2024-11-03", end="2024-11-03", timezone="America/New_York")
    assert cleared.mw("A") == near([30, 0, 30, *[40] * 22])
    assert cleared.lmp() == near([50, 50, 50, *[20] * 22])


@pytest.mark.parametrize("start", ["2024-07-01T12:50:00", "2024-07-01T23:50:00"])
def test_a_unit_whose_offers_end_leaves_from_its_minimum_without_a_violation(clear, start):
    tables = fleet({"A": unit(60, [100] * 3, min_mw=50, ramp=1), "B": unit(50, 500)}, 5, pd.Timestamp(start))
    tables["offers"] = tables["offers"].drop(index=2)
    end = (pd.Timestamp(start) + pd.Timedelta(minutes=10)).isoformat()
    cleared = clear({**tables, "loads": "bus,mw\nN,80"}, start=start, end=end, interval_minutes=5)
    assert cleared.mw("A") == near([50, 50, 0])
    assert cleared.violations("ramp") == []


def test_a_market_with_nothing_on_line_is_short(clear):
    cleared = clear(case({"A": unit(20, 100, committed=0)}, [30]))
    assert cleared.lmp() + cleared.violations("shortage") == near([3500, 30])


def test_no_load_and_negative_load_have_prices(clear):
    """In the second hour A's 130 MW of negative load fill the line, and GA must take the rest."""
    units = {**APART, "GA": unit(20, 500, "A", min_mw=-50)}
    tables = case(units, {"A": [0, -130], "B": [0, 120]})
    cleared = clear({**tables, "branches": f"{HEAD}\nL,A,B,0.1,100", "buses": "bus\nA\nB"})
    assert cleared.mw("GA") + cleared.lmp("A") + cleared.lmp("B") == near([0, -30, 20, 20, 20, 50])


def test_a_network_with_every_branch_out_prices_one_bus(clear):
    outages = "element,name,start,end\nbranch,L,2024-07-01 01:00,"
    tables = case(APART, {"B": [90, 90]}, branches=f"{HEAD},r_pu\nL,A,B,0.1,100,1e-9", outages=outages)
    cleared = clear(tables, 'market.contingencies = "all"', 'market.losses = "marginal"')
    assert cleared.lmp("A") + cleared.lmp("B") == near([20, 20, 50])


def test_a_loop_of_zero_reactances_is_one_bus(clear):
    """The line beside them carries nothing, so its small rating does not matter."""
    branches = f"{HEAD}\nT1,B,C,0,\nT2,C,D,0,\nT3,D,B,0,\nBeside,B,D,0.1,1\nL1,A,B,0.1,50\nL2,A,C,0.1,60"
    cleared = clear(case(APART, {"D": [150]}, branches=branches), 'market.contingencies = "all"')
    assert cleared.mw("GA") == near([50])
    assert cleared.lmps() == near({"A": 20, "B": 50, "C": 50, "D": 50})


@pytest.mark.parametrize("horizon", ["interval", 60, "day"])
def test_reserve_on_a_dropped_island_does_not_count(clear, horizon):
    units = {"GA": unit(20, 500, "A", spin_price=1), "GB": unit(50, 500, "B", spin_price=7)}
    outages = "element,name,start,end\nbranch,L,2024-07-01 01:00,2024-07-01 02:00"
    tables = case(units, {"B": [90] * 3}, branches=f"{HEAD}\nL,A,B,0.1,", outages=outages)
    cleared = clear({**tables, "reserve_requirements": "product,mw\noperating,10"}, horizon=horizon)
    assert cleared.column("reserve_prices", "price", product="spin") == near([1, 7, 1])
    assert cleared.lmp("B") == near([20, 50, 20])


def test_wind_behind_a_full_line_is_curtailed_and_its_penalty_sets_no_price(clear):
    """Its schedule of 140 gives way by 40 and 5% more. At $0 it then fills the line."""
    units = {"Wind": unit(0, 140, "A", kind="intermittent"), "GB": APART["GB"]}
    cleared = clear(case(units, {"B": [150]}, branches=f"{HEAD}\nL,A,B,0.1,100"))
    assert cleared.lmps() == near({"A": 0, "B": 50})
    assert cleared.mw("Wind") + cleared.violations("self_schedule") == near([100, 40])


def test_a_self_schedule_that_costs_just_its_penalty_settles(clear):
    cleared = clear(case({"A": unit(20, 200), "B": unit(520, 100, self_schedule_mw=60)}, [130]))
    assert cleared.lmp() == near([20])


def test_published_prices_never_enter_a_dispatch(clear):
    tables = case(UNITS, [80], published_prices=by_place({"N": [999]}, place="node", column="lmp"))
    assert clear(tables).lmp() == near([20])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (fleet({"A": unit(20, 100, min_mw=120)}), "offers.csv, row 2.*min_mw"),
        (fleet({"A": unit(20, 100, reg_min_mw=60, reg_max_mw=50)}), "offers.csv, row 2.*reg_min_mw"),
        (fleet({"A": unit(20, 100, kind="storage")}), "units.csv, row 2.*storage_max_mwh"),
        ({"links": "link,from_bus,to_bus,min_mw,max_mw\nDC,N,M,9,5"}, "links.csv, row 2.*min_mw"),
        (
            {"flowgates": "flowgate,min_mw,max_mw\nG,9,5", "flowgate_terms": "flowgate,bus,factor\nG,N,1"},
            "flowgates.csv, row 2.*min_mw",
        ),
        ({"flowgates": "flowgate,max_mw\nG,5"}, "flowgates.csv, row 2.*no terms"),
        (
            {"branches": f"{HEAD},shift_min_deg,shift_max_deg\nL,N,M,0.1,,5,-5", "buses": "bus\nN\nM"},
            "branches.csv, row 2.*shift_min_deg",
        ),
        (
            {"reserve_deployments": "start,end,mw\n2024-07-01 02:00,2024-07-01 01:00,5"},
            "reserve_deployments.csv, row 2.*end",
        ),
    ],
)
def test_a_row_that_contradicts_itself_is_named(attempt, tables, words):
    with pytest.raises(InputError, match=words):
        attempt({**case(UNITS, [80]), **tables})
