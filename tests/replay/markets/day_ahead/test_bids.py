"""Demand, virtual and external bids, on cases worked by hand."""

import pandas as pd
import pytest

from replay import InputError
from tests.replay.day_ahead_cases import LONG_OFF, bids, case
from tests.replay.harness import near, stamps, unit

STACK = {"A": unit({100: 10, 200: 30, 400: 60}, 400)}
LINE = "branch,from_bus,to_bus,x_pu,rate_a_mw\nL,A,B,0.1,100"
ENDS = {"west": unit(10, 500, "A"), "east": unit(40, 500, "B")}


def test_fixed_demand_replaces_the_forecast_and_a_priced_step_sets_the_price(alone):
    steps = bids(("D", "demand", "N", 80, None), ("D", "demand", "N", 150, 45), ("D", "demand", "N", 260, 35))
    cleared = alone(case(STACK, [999], bids=steps))
    assert (cleared.bid("D"), cleared.price()) == (near([200]), near([35]))
    assert cleared.column("day_ahead_system", "load_mw") == near([200])


def test_priced_demand_alone_goes_on_top_of_the_forecast(alone):
    tables = case(STACK, [90], bids=bids(("D", "demand", "N", 50, 20)))
    assert alone(tables).bid("D") == near([10])
    assert alone(tables, 'day_ahead.fixed_demand = "bids"').bid("D") == near([50])


def test_virtuals_clear_in_price_order_and_ties_in_proportion(alone):
    steps = bids(
        ("cheap", "virtual_supply", "N", 10, 5),
        ("big", "virtual_supply", "N", 90, 20),
        ("small", "virtual_supply", "N", 30, 20),
        ("dear", "virtual_supply", "N", 50, 25),
        ("dec", "virtual_demand", "N", 20, 22),
        ("low dec", "virtual_demand", "N", 20, 15),
    )
    cleared = alone(case(STACK, [130], bids=steps))
    awards = cleared.table("bid_awards").set_index("bid")["mw"].to_dict()
    assert awards == near({"cheap": 10, "big": 30, "small": 10, "dear": 0, "dec": 20, "low dec": 0})
    assert cleared.price() == near([20])
    assert cleared.table("day_ahead_marginal_units")["unit"].tolist() == ["[virtual_supply at N]"]


def test_virtual_demand_brings_a_unit_on_line(alone):
    units = {"A": unit(10, 100), "G": unit(20, 100, min_mw=50, startup_cost=500, **LONG_OFF)}
    cleared = alone(case(units, [100], bids=bids(("V", "virtual_demand", "N", 60, 30))))
    assert (cleared.on("G"), cleared.bid("V")) == ("1", near([60]))


def test_imports_and_exports_are_dispatched_and_then_flow_in_real_time(both):
    steps = bids(("in", "import", "N", 40, 25), ("out", "export", "N", 30, 20))
    cleared = both(case(STACK, [50, 180], bids=steps))
    assert (cleared.bid("in"), cleared.bid("out")) == (near([0, 40]), near([30, 0]))
    assert cleared.mw("A") == near([80, 140])
    assert cleared.paid("in", "day_ahead_energy", "import") == near(40 * 30)
    assert cleared.paid("in", "real_time_energy", "import") == near(0)


@pytest.mark.parametrize(("price", "mw", "spread"), [(35, 50, 30), (12, 20, 12)])
def test_an_up_to_congestion_bid_clears_up_to_its_spread(alone, price, mw, spread):
    """The line has 20 MW to spare. More would displace power worth $30 a MW."""
    cleared = alone(
        case(
            ENDS,
            {"A": [10], "B": [80]},
            branches=LINE,
            bids=bids(("U", "up_to_congestion", "A", 50, price, "B")),
        )
    )
    assert (cleared.bid("U"), cleared.bid("U", "price")) == (near([mw]), near([spread]))
    assert cleared.award("east") == near([mw - 20])


def test_a_bid_with_its_own_hour_replaces_its_standing_one(alone):
    standing = bids(("V", "virtual_demand", "N", 5, 99))
    steps = pd.concat([standing, standing.assign(mw=8, time=stamps(2)[1])])
    assert alone(case(STACK, [50, 50], bids=steps)).bid("V") == near([5, 8])


def test_an_hour_without_fixed_demand_is_a_gap(alone):
    steps = bids(("D", "demand", "N", 80, None)).assign(time=stamps(1)[0])
    with pytest.raises(InputError, match="A gap in bids: no fixed demand for 1 of the day's hours"):
        alone(case(STACK, [50, 50], bids=steps))


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([("X", "virtual_supply", "N", 5, 20), ("X", "virtual_supply", "N", 9, 10)], "row 3: .*falls"),
        ([("X", "demand", "N", 5, 20), ("X", "demand", "N", 9, 30)], "row 3: .*rises"),
        ([("X", "demand", "N", 5, 20), ("X", "demand", "N", 9, None)], "row 3: .*fixed step above"),
        ([("X", "demand", "N", 5, 20), ("X", "export", "N", 9, 10)], "row 3: .*different kinds"),
        ([("X", "up_to_congestion", "N", 5, 20)], "row 2: .*no sink_bus"),
    ],
)
def test_a_malformed_bid_is_refused_by_row(alone, steps, message):
    with pytest.raises(InputError, match=f"bids.csv, {message}"):
        alone(case(STACK, [50], bids=bids(*steps)))
