"""Topology, controls, borders and losses, worked by hand. Power is $20 at A and $50 at B."""

from math import degrees, sqrt

import pytest

from tests.replay.harness import PYOMO, by_place, case, near, unit

UNITS = {"GA": unit(20, 500, "A"), "GB": unit(50, 500, "B")}
HEAD = "branch,from_bus,to_bus,x_pu,rate_a_mw"
TWO_LINES = f"{HEAD}\nL1,A,B,0.1,100\nL2,A,B,0.1,100"
LINK = "link,from_bus,to_bus,min_mw,max_mw\nDC,{},{},-30,60"
MARGINAL = 'market.losses = "marginal"'


def out(name, *spells, element="branch"):
    rows = (f"{element},{name},2024-07-01 {start},2024-07-01 {end}" for start, end in spells)
    return "\n".join(["element,name,start,end", *rows])


@pytest.mark.parametrize(
    ("spells", "daily"),
    [
        ([("02:00", "14:00")], 20),
        ([("02:00", "15:00")], 50),
        ([("02:00", "09:00"), ("12:00", "18:00")], 50),
        ([("02:00", "10:00"), ("04:00", "13:00")], 20),
    ],
)
def test_daily_topology_drops_what_is_out_for_more_than_twelve_hours(clear, spells, daily):
    tables = case(UNITS, {"B": [150] * 24}, branches=TWO_LINES, outages=out("L2", *spells))
    is_out = [any(start <= f"{hour:02}:00" < end for start, end in spells) for hour in range(24)]
    assert clear(tables).lmp("B") == near([50 if each else 20 for each in is_out])
    assert clear(tables, 'market.topology = "daily"').lmp("B") == near([daily] * 24)


def test_only_the_island_with_the_most_load_is_priced(clear):
    """It is the one with fewer buses."""
    branches = f"{HEAD}\nL,A,B,0.1,\nS1,A,C,0.1,\nS2,C,D,0.1,"
    tables = case(
        UNITS, {"B": [150] * 3, "D": [40] * 3}, branches=branches, outages=out("L", ("01:00", "02:00"))
    )
    tables["interchange"] = "bus,mw\nC,7"
    cleared = clear(tables)
    assert cleared.lmp("B") == near([20, 50, 20])
    assert cleared.lmp("D") == near([20, 20])
    assert cleared.mw("GA") == near([183, 0, 183])
    assert cleared.violations("island_load", name="D") == near([40])
    assert cleared.violations("island_unit", name="GA") == near([500])
    assert cleared.violations("island_interchange", name="C") == near([7])


@pytest.mark.parametrize(("x", "imports", "price"), [(0, 200, 50), (-0.05, 150, 50), (0.1, 280, 20)])
def test_zero_and_negative_reactances(clear, x, imports, price):
    """The path through M has a reactance of 0.1 + x, and carries 0.1 / (0.2 + x) of the transfer."""
    branches = f"{HEAD}\nDirect,A,B,0.1,\nL,A,M,0.1,100\nTie,M,B,{x},"
    cleared = clear(case(UNITS, {"B": [280]}, branches=branches))
    assert cleared.mw("GA") + cleared.lmp("B") == near([imports, price])
    assert cleared.lmp("M") == near([{0: 50, -0.05: 35, 0.1: 20}[x]])


def test_a_zero_reactance_tie_can_be_out(clear):
    branches = f"{HEAD}\nTie,A,B,0,10\nL,A,B,0.1,100"
    cleared = clear(case(UNITS, {"B": [150] * 2}, branches=branches, outages=out("Tie", ("01:00", "02:00"))))
    assert cleared.lmp("B") == near([20, 50])
    assert "not monitored: 'Tie'" in cleared.notes or "not monitored: Tie" in cleared.notes


@pytest.mark.parametrize(
    ("ends", "sent", "price"), [("AB", [50, 60], [20, 50]), ("BA", [-30, -30], [50, 50])]
)
def test_a_dc_link_is_dispatched_within_its_limits(clear, ends, sent, price):
    tables = case(UNITS, {"B": [250, 280]}, branches=TWO_LINES)
    cleared = clear({**tables, "links": LINK.format(*ends)})
    assert cleared.lmp("B") == near(price)
    assert cleared.column("controls", "value")[1] == near(sent[1])
    assert cleared.mw("GA") == near([200 + abs(each) for each in sent])
    assert clear(tables).lmp("B") == near([50, 50])


@pytest.mark.parametrize("hard", ["false", "true"])
def test_a_part_held_by_a_link_has_its_own_balance(clear, hard):
    load = {"B": [40, 100, 100], "C": [200] * 3}
    tables = case(UNITS, load, branches=f"{HEAD}\nL,A,C,0.1,", links=LINK.format("A", "B"))
    tables["outages"] = out("DC", ("02:00", "03:00"), element="link")
    cleared = clear(tables, f"market.flow_penalty.hard = {hard}")
    assert cleared.lmp("B") == near([20, 50])
    assert cleared.lmp("C") == near([20] * 3)
    assert cleared.column("controls", "value") == near([40, 60, 0])
    assert cleared.violations("island_load") == near([100])


@pytest.mark.parametrize("hard", ["false", "true"])
def test_a_part_that_its_link_cannot_serve_is_priced_at_the_cap(clear, hard):
    load = {"B": [100], "C": [200]}
    tables = case({"GA": UNITS["GA"]}, load, branches=f"{HEAD}\nL,A,C,0.1,", links=LINK.format("A", "B"))
    cleared = clear(tables, f"market.flow_penalty.hard = {hard}")
    assert cleared.lmps() == near({"A": 20, "B": 3500, "C": 20})
    assert cleared.binding("step2_mw") == near({"DC ties of B/base": 40})


@pytest.mark.parametrize(("radians", "imports", "price"), [(0, 200, 50), (0.04, 240, 50), (0.2, 280, 20)])
def test_a_phase_shifter_is_dispatched(clear, radians, imports, price):
    """A shift of 0.04 radians on L1 moves 20 MW from it to L2."""
    angle = degrees(radians)
    branches = f"{HEAD},shift_min_deg,shift_max_deg\nL1,A,B,0.1,100,{-angle},{angle}\nL2,A,B,0.1,,,"
    cleared = clear(case(UNITS, {"B": [280]}, branches=branches))
    assert cleared.mw("GA") + cleared.lmp("B") == near([imports, price])
    if price == 50:
        assert cleared.column("controls", "value") == near([angle])


@pytest.mark.parametrize(("borders", "imports"), [("node", 150), ("whole", 125)])
def test_a_neighbour_kept_whole_keeps_its_own_reactance(clear, borders, imports):
    """The path through the neighbour has a reactance of 0.2 as one node, and 0.4 when whole."""
    branches = f"{HEAD}\nL,A,B,0.1,100\nT1,A,P1,0.1,\nInner,P1,P2,0.2,1\nT2,P2,B,0.1,"
    buses = "bus,area\nA,M\nB,M\nP1,P\nP2,P"
    tables = case(
        {**UNITS, "Theirs": unit(1, 500, "P2")}, {"B": [280], "P1": [33]}, branches=branches, buses=buses
    )
    cleared = clear(tables, 'market.areas = ["M"]', f'market.borders = "{borders}"')
    assert cleared.outputs() == near({"GA": imports, "GB": 280 - imports})
    outside = {"P": 35} if borders == "node" else {"P1": 27.5, "P2": 42.5}
    assert cleared.lmps() == near({"A": 20, "B": 50, **outside})


def test_interchange_is_spread_over_a_whole_neighbour_by_its_loads(clear):
    """Of 40 MW, 30 enter beside A, and take that much of the line."""
    branches = f"{HEAD}\nL,A,B,0.1,100\nT1,A,P1,0.1,\nT2,P2,B,0.1,"
    buses = "bus,area,load_mw\nA,M,0\nB,M,1\nP1,P,3\nP2,P,1"
    tables = case(UNITS, {"B": [280]}, branches=branches, buses=buses, interchange="area,mw\nP,40")
    cleared = clear(tables, 'market.areas = ["M"]', 'market.borders = "whole"')
    assert cleared.outputs() == near({"GA": 70, "GB": 170})


def test_actual_interchange_is_taken_where_known(clear):
    tables = case({"A": unit(20, 100), "B": unit(50, 100)}, [120] * 2)
    rows = by_place({"N": [10, None]}, kind="actual"), by_place({"N": [30, 30]}, kind="scheduled")
    tables["interchange"] = rows[0].to_csv(index=False) + rows[1].to_csv(index=False, header=False)
    assert clear(tables).lmp() == near([50, 20])
    assert clear(tables, 'scenario.interchange = "scheduled"').lmp() == near([20, 20])


def test_an_area_load_is_spread_by_bus_loads(clear):
    buses = "bus,area,load_mw\nA,M,10\nB,M,30"
    tables = case(UNITS, [0], branches=TWO_LINES, buses=buses)
    tables["loads"] = by_place({"M": [240, 280]}, place="area")
    cleared = clear(tables)
    assert cleared.lmp("B") + cleared.mw("GB") == near([20, 50, 0, 10])


def test_given_losses(clear):
    """A MW from A delivers 0.8, so B pays 20 / 0.8."""
    tables = case(UNITS, {"B": [100]}, loss_factors="bus,factor\nA,0.2\nB,0")
    cleared = clear(tables)
    assert cleared.lmps() == near({"A": 20, "B": 25})
    assert cleared.lmps("loss") == near({"A": -5, "B": 0})
    assert cleared.lmps("congestion") == near({"A": 0, "B": 0})
    assert cleared.mw("GA") + cleared.system("losses_mw") == near([125, 25])
    assert clear(tables, 'market.losses = "none"').lmps() == near({"A": 20, "B": 20})


def lossy(units, *load):
    return case(units, {"B": list(load)}, branches=f"{HEAD},r_pu\nL,A,B,0.1,,0.05")


@pytest.mark.parametrize("offer", [20, -20])
def test_marginal_losses_are_counted_once(clear, offer):
    """The flow f serves the load and its own loss: f = 100 + f**2 / 2000."""
    flow, tables = 1000 - sqrt(800_000), lossy({"GA": unit(offer, 500, "A")}, 100)
    cleared = clear(tables, MARGINAL)
    assert cleared.mw("GA") + cleared.system("losses_mw") == near([flow, flow - 100])
    assert cleared.lmps() == near({"A": offer, "B": offer / (1 - flow / 1000)}, 0.005)
    assert cleared.lmps("congestion") == near({"A": 0, "B": 0})
    assert clear(tables).lmp("B") == near([offer])


@pytest.mark.parametrize("settings", [[], [PYOMO], ['backtest.horizon = "day"']])
def test_marginal_losses_can_make_two_units_marginal(clear, settings):
    """A is as dear as B at a flow of 200, where a MW from it delivers 0.8."""
    tables = lossy({"GA": unit(20, 500, "A"), "GB": unit(25, 500, "B")}, 300, 320, 280)
    cleared = clear(tables, MARGINAL, *settings)
    assert cleared.lmp("A") + cleared.lmp("B") == near([20] * 3 + [25] * 3)
    assert cleared.mw("GA") == near([200] * 3, 0.5)
    assert "did not settle" not in cleared.notes
