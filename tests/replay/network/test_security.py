"""Flow limits and their penalties, worked by hand. Power is $20 at A and $50 at B, where the load is."""

import pandas as pd
import pytest

from tests.replay.harness import by_place, case, near, unit

UNITS = {"GA": unit(20, 500, "A"), "GB": unit(50, 500, "B")}
HEAD = "branch,from_bus,to_bus,x_pu,rate_a_mw,rate_b_mw"
THREE_LINES = f"{HEAD}\nL1,A,B,0.1,100,120\nL2,A,B,0.1,100,130\nL3,A,B,0.1,100,140"
ONE_LINE = f"{HEAD}\nL,A,B,0.1,100,"


def lose(**contingencies):
    rows = (f"{name},{branch}" for name, lost in contingencies.items() for branch in lost.split())
    return "\n".join(["contingency,branch", *rows])


def test_a_triangle_prices_its_far_corner_above_every_offer(clear):
    """AC carries 2/3 of A's output and 1/3 of B's. One more MW at C takes 2 from B and 1 less from A."""
    branches = f"{HEAD}\nAB,A,B,0.1,,\nAC,A,C,0.1,100,\nBC,B,C,0.1,0,"
    cleared = clear(case(UNITS, {"B": [20], "C": [200]}, branches=branches))
    assert cleared.lmps() == near({"A": 20, "B": 50, "C": 80})
    assert cleared.outputs() == near({"GA": 100, "GB": 120})
    assert cleared.binding() == near({"AC/base": 90})
    energy = (20 * 50 + 200 * 80) / 220
    assert cleared.lmps("energy") == near(dict.fromkeys("ABC", energy))
    assert cleared.lmps("congestion") == near({"A": 20 - energy, "B": 50 - energy, "C": 80 - energy})
    assert dict(cleared.table("marginal_units")[["unit", "price"]].to_numpy()) == near({"GA": 20, "GB": 50})


@pytest.mark.parametrize(
    ("setting", "lost", "imports", "binding"),
    [
        ("none", "L1", 280, {}),
        ("listed", "L1", 260, {"L2/X": 60}),
        ("listed", "L1 L2", 140, {"L3/X": 30}),
        ("all", "L1 L2", 140, {"L3/X": 30}),
    ],
)
def test_contingencies_hold_against_rate_b(clear, setting, lost, imports, binding):
    tables = case(UNITS, {"B": [280]}, branches=THREE_LINES, contingencies=lose(X=lost))
    cleared = clear(tables, f'market.contingencies = "{setting}"')
    assert cleared.mw("GA") == near([imports])
    assert cleared.lmp("B") == near([50 if binding else 20])
    assert cleared.binding() == near(binding)


def test_all_contingencies_need_no_list(clear):
    cleared = clear(case(UNITS, {"B": [280]}, branches=THREE_LINES), 'market.contingencies = "all"')
    assert cleared.mw("GA") + cleared.lmp("B") == near([240, 50])


def test_a_contingency_that_splits_the_network_is_reported(clear):
    lost = lose(Whole="L1 L2 L3")
    cleared = clear(case(UNITS, {"B": [280]}, branches=THREE_LINES, contingencies=lost))
    assert cleared.lmp("B") == near([20])
    assert "split the network are skipped" in cleared.notes
    assert "Whole" in cleared.notes


def test_an_outage_changes_what_a_contingency_does(clear):
    """With L3 out, losing L1 leaves 130 MW. With L2 out too, it would split the network."""
    outages = "element,name,start,end\nbranch,L3,2024-07-01 01:00,\nbranch,L2,2024-07-01 02:00,"
    tables = case(UNITS, {"B": [280] * 3}, branches=THREE_LINES, contingencies=lose(X="L1"), outages=outages)
    assert clear(tables).mw("GA") == near([260, 130, 100])


def test_each_contingency_pays_its_own_penalty(clear):
    """230 MW must cross: 115 on L1, over its 2% step, after each of two losses. Each adds 2000 / 2."""
    branches = f"{HEAD}\nL1,A,B,0.1,100,110\nL2,A,B,0.1,,\nL3,A,B,0.1,,"
    tables = case({"GA": UNITS["GA"]}, {"B": [230]}, branches=branches, contingencies=lose(X="L2", Y="L3"))
    cleared = clear(tables)
    assert cleared.lmp("B") == near([2020])
    assert cleared.binding("step1_mw") == near({"L1/X": 2.2, "L1/Y": 2.2})
    assert cleared.binding("step2_mw") == near({"L1/X": 2.8, "L1/Y": 2.8})
    cheaper = clear(tables, "market.flow_penalty.contingency = {step1_pct = 110, step1_price = 300}")
    assert cheaper.lmp("B") == near([320])


@pytest.mark.parametrize(("least", "price"), [(0, 50), (0.05, 20)])
def test_contingencies_that_hardly_touch_a_branch_can_be_passed_over(clear, least, price):
    """Losing Weak moves 1/100 of its flow to Thin, which is over its rate B already."""
    branches = f"{HEAD}\nBig,A,B,0.01,,\nThin,A,B,0.99,5,2\nWeak,A,B,1,,"
    tables = case(UNITS, {"B": [280]}, branches=branches, contingencies=lose(X="Weak"))
    tables["branches"] = branches.replace("rate_b_mw", "rate_b_mw,step1_price,step2_price").replace(
        ",5,2", ",5,2,9e3,9e3"
    )
    assert clear(tables, f"market.contingency_min_lodf = {least}").lmp("B") == near([price])


def test_a_flowgate_limit_moves_with_time(clear):
    """The gate is two thirds of the transfer. It has no limit in the third hour."""
    tables = case(UNITS, {"B": [240] * 4}, branches=THREE_LINES)
    gates = by_place({"G": [200, 100, None, 120]}, place="flowgate", column="max_mw")
    cleared = clear(
        {**tables, "flowgates": gates, "flowgate_terms": "flowgate,branch,factor\nG,L1,1\nG,L2,1"}
    )
    assert cleared.mw("GA") == near([240, 150, 240, 180])
    assert cleared.lmp("B") == near([20, 50, 20, 50])
    assert cleared.column("constraints", "shadow_price") == near([45, 45])
    assert clear(tables).lmp("B") == near([20] * 4)


def test_a_flowgate_on_injections_binds_from_below_with_its_own_penalty(clear):
    tables = case(UNITS, {"B": [100, 210]}, flowgate_terms="flowgate,bus,factor\nG,B,0.5")
    tables["flowgates"] = "flowgate,min_mw,step1_pct,step1_price,step2_price\nG,-100,110,16,80"
    cleared = clear(tables)
    assert cleared.lmp("B") == near([20, 28])
    assert cleared.column("constraints", "direction") == [-1]
    assert cleared.column("constraints", "step1_mw") == near([5])


VOLTAGE = "by_voltage = [{max_kv = 100, step1_price = 100}, {max_kv = 200, step1_price = 200}]"


@pytest.mark.parametrize(
    ("kv", "own", "settings", "price"),
    [
        (138, "", [], 1020),
        (138, "", ["step1_pct = 100.5"], 2020),
        (69, "", [VOLTAGE], 120),
        (138, "", [VOLTAGE], 220),
        (345, "", [VOLTAGE], 1020),
        (138, "300", [VOLTAGE], 320),
        (138, "300", [VOLTAGE, "by_branch = {L = {step1_price = 400}}"], 420),
    ],
)
def test_the_most_specific_penalty_holds(clear, kv, own, settings, price):
    branches = f"{HEAD},step1_price\nL,A,B,0.1,100,,{own}"
    tables = case({"GA": UNITS["GA"]}, {"B": [101]}, branches=branches, buses=f"bus,base_kv\nA,{kv}\nB,{kv}")
    assert clear(tables, *(f"market.flow_penalty.{each}" for each in settings)).lmp("B") == near([price])


def test_a_hard_limit_takes_any_offer_and_then_sheds_load(clear):
    tables = case({"GA": UNITS["GA"], "GB": unit(2500, 20, "B")}, {"B": [110, 130]}, branches=ONE_LINE)
    soft, hard = clear(tables), clear(tables, "market.flow_penalty.hard = true")
    assert soft.lmp("B") == near([2020, 2020])
    assert hard.lmp("B") + hard.lmp("A") == near([2500, 3500, 20, 20])
    assert hard.mw("GA") == near([100, 100])
    assert hard.violations("shortage") == near([10])


def test_prices_are_cut_off_at_the_cap(clear):
    tables = case({"GA": UNITS["GA"]}, {"A": [300], "B": [110]}, branches=ONE_LINE)
    cleared = clear(tables, "market.price_cap = 1500")
    assert cleared.lmps() == near({"A": 20, "B": 1500})
    assert cleared.lmps("energy")["B"] + cleared.lmps("congestion")["B"] == near(1500)


def test_a_shortage_scales_all_loads_alike(clear):
    """500 MW for 1000 of load leaves B with half of its 300, which is 50 over the line's limit."""
    cleared = clear(case({"GA": UNITS["GA"]}, {"A": [700], "B": [300]}, branches=ONE_LINE))
    assert cleared.violations("shortage") == near([500])
    assert cleared.binding("flow_mw") == near({"L/base": 150})
    assert cleared.lmps() == near({"A": 3500 - 0.3 * 2000, "B": 3500})


@pytest.mark.parametrize("at_a", [0, 900])
@pytest.mark.parametrize("before", [50, 150])
def test_a_line_exactly_at_its_limit_prices_the_next_mw(clear, at_a, before):
    units = {"GA": unit(20, 2000, "A"), "GB": UNITS["GB"]}
    cleared = clear(case(units, {"A": [at_a] * 2, "B": [before, 100]}, branches=ONE_LINE))
    assert cleared.lmp("B")[1] == near(50)


@pytest.mark.parametrize(("first", "second"), [("L1", "L2"), ("L2", "L1")])
def test_a_bus_between_two_full_lines_prices_the_next_mw(clear, first, second):
    branches = f"{HEAD}\n{first},A,M,0.1,100,\n{second},M,B,0.1,100,"
    assert clear(case(UNITS, {"B": [150]}, branches=branches)).lmps() == near({"A": 20, "M": 50, "B": 50})


def test_pricing_nodes_are_weighted_means_of_priced_buses(clear):
    nodes = pd.DataFrame({"node": "Hub", "bus": ["A", "B", "Cut"], "weight": [1, 2, 5]})
    tables = case(UNITS, {"B": [150], "Cut": [1]}, branches=ONE_LINE, nodes=nodes)
    assert clear(tables).lmps() == near({"A": 20, "B": 50, "Hub": 40})
