"""Contingencies that lose a unit or close a branch, and flowgates after one or with relief, by hand."""

import pytest

import flows
from replay.errors import InputError
from tests.replay.harness import START, case, near, unit

LINE = "branch,from_bus,to_bus,x_pu,rate_a_mw,rate_b_mw\nAB,A,B,0.1,100,120"
TRIANGLE = "branch,from_bus,to_bus,x_pu\nAB,A,B,0.1\nBC,B,C,0.1\nAC,A,C,0.1"
TRIP = "contingency,unit\ntrip,local"


def pocket(**tables):
    """B has 160 MW of load. Of the capacity that would make up for `local`, three quarters is at A."""
    units = {
        "far": unit(10, 300, "A", spin_price=1),
        "local": unit(15, 100, "B"),
        "peaker": unit(50, 100, "B", spin_price=4),
    }
    return case(units, {"B": [160]}, branches=LINE, **tables)


def test_other_units_pick_up_a_lost_one_by_their_capacity(clear):
    """far + 3/4 local <= 120. Against the peaker, a MW of that saves 40 on far and 46.67 on local."""
    cleared = clear(pocket(contingencies=TRIP), "day_ahead.enabled = true")
    assert cleared.outputs() == near({"far": 45, "local": 100, "peaker": 15})
    assert cleared.column("day_ahead_dispatch", "mw", unit="far") == near([45])
    assert cleared.lmps() == near({"A": 10, "B": 50})
    assert (cleared.binding(), cleared.binding("flow_mw")) == (near({"AB/trip": 40}), near({"AB/trip": 120}))


def test_reserve_is_held_where_it_can_be_delivered(clear):
    """All 50 MW are deployed, and the rest of the loss is picked up as before.

    On the peaker they leave far + 3/4 (local - 50) <= 120, which lets far give 100 and local 60, with room
    for 12.5 MW of the cheaper reserve at A. Each MW more would cost 4 x (15 - 10), and save only 3.
    """
    tables = pocket(contingencies=TRIP, reserve_requirements="product,mw\noperating,50")
    cleared = clear(tables, "market.reserves.deployed_flows = true", "day_ahead.enabled = true")
    assert cleared.outputs() == near({"far": 100, "local": 60, "peaker": 0})
    assert cleared.outputs("spin_mw") == near({"far": 12.5, "local": 0, "peaker": 37.5})
    assert cleared.binding() == near({"AB/base": 5 - 3 / 4, "AB/trip": 3})
    assert cleared.column("day_ahead_dispatch", "spin_mw", unit="far") == near([12.5])
    assert clear(tables).outputs("spin_mw")["far"] == near(50)


def test_a_closed_branch_takes_over_a_load(clear):
    """With AC lost and BC closed, AB carries both loads, so only 120 of their 150 MW can come from A."""
    tables = case(
        {"far": unit(10, 300, "A"), "near": unit(50, 300, "C")},
        {"B": [70], "C": [80]},
        branches=f"{LINE}\nAC,A,C,0.1,,\nBC,B,C,0.1,,",
        outages=f"element,name,start\nbranch,BC,{START}",
        contingencies="contingency,branch,closes\nswap,AC,\nswap,BC,1",
    )
    cleared = clear(tables)
    assert cleared.outputs() == near({"far": 120, "near": 30})
    assert (cleared.binding(), cleared.binding("flow_mw")) == (near({"AB/swap": 40}), near({"AB/swap": 120}))
    factors = cleared.result.shift_factors("AB", START, contingency="swap")
    assert factors["factor"].tolist() == near([1, 0, 0])
    tables["contingencies"] = "contingency,branch,unit\nswap,AC,\nswap,,near"
    assert "split the network are skipped: swap" in clear(tables).notes


def gate(columns, values, **tables):
    return case(
        {"cheap": unit(10, 500, "A"), "dear": unit(40, 500, "C")},
        {"C": [300]},
        branches=TRIANGLE,
        flowgates=f"flowgate,max_mw,{columns}\ngate,100,{values}",
        flowgate_terms="flowgate,branch,factor\ngate,AC,1",
        **tables,
    )


def test_a_flowgate_after_a_contingency(clear):
    """AC carries two thirds, but all once AB is lost. That holds with the other contingencies turned off."""
    tables = gate("contingency", "out", contingencies="contingency,branch\nout,AB")
    cleared = clear(tables, 'market.contingencies = "none"', "day_ahead.enabled = true")
    assert cleared.column("day_ahead_dispatch", "mw", unit="cheap") == near([100])
    assert (cleared.mw("cheap"), cleared.binding()) == (near([100]), near({"gate/out": 30}))
    assert cleared.result.branch_flows("gate")["flow_mw"].tolist() == near([100])
    parts = flows.explain(cleared.result.folder, "A", START).parts
    assert dict(zip(parts["part"], parts["price"], strict=True)) == near(
        {"energy": 40, "congestion": -30, "loss": 0}
    )


@pytest.mark.parametrize(
    ("price", "most", "bought", "shadow"), [(30, "", 100, 30), (30, 20, 20, 45), (60, "", 0, 45)]
)
def test_relief_is_bought_where_it_is_cheaper(clear, price, most, bought, shadow):
    """The market's own relief costs (40 - 10) / (2/3) = 45 a MW."""
    cleared = clear(gate("relief_price,relief_mw", f"{price},{most}"), "day_ahead.enabled = true")
    assert cleared.mw("cheap") == near([1.5 * (100 + bought)])
    assert cleared.binding() == near({"gate/base": shadow})
    assert cleared.result.table("flowgate_relief")["mw"].sum() == near(bought)
    assert cleared.column("day_ahead_dispatch", "mw", unit="cheap") == near(cleared.mw("cheap"))


@pytest.mark.parametrize(
    ("tables", "settings", "words"),
    [
        (gate("relief_mw", 5), [], "relief_mw with no relief_price"),
        (pocket(contingencies="contingency,unit,closes\ntrip,local,1"), [], "only a branch can be closed"),
        (pocket(), ["market.reserves.deployed_flows = true"], "Add rows with a `unit`"),
    ],
)
def test_bad_rows_are_named(clear, tables, settings, words):
    with pytest.raises(InputError, match=words):
        clear(tables, *settings)
