"""Generic constraints, demand bids, scarcity blocks, and offers that say where their unit starts."""

from itertools import product

import numpy as np
import pytest

from tests.replay.harness import PYOMO, case, near, solve, unit

TRIANGLE = "branch,from_bus,to_bus,x_pu\nAB,A,B,0.1\nBC,B,C,0.1\nAC,A,C,0.1\n"


def test_a_constraint_weighs_a_flow_with_an_output(tmp_path):
    # AC carries 2/3 of G and 1/3 of H. With G + H = 90: 30 + G/3 + G/2 <= 80.
    tables = case(
        {"G": unit(10, 200, "A"), "H": unit(30, 200, "B")},
        {"C": [90]},
        branches=TRIANGLE,
        generic_constraints="constraint,max_mw\nstability,80\n",
        generic_terms="constraint,element,name,factor\nstability,branch,AC,1\nstability,unit,G,0.5\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.outputs() == near({"G": 60, "H": 30})
    assert cleared.binding() == near({"stability/base": 24})
    assert cleared.lmps() == near({"A": 22, "B": 30, "C": 38})


def test_a_floor_gives_way_at_its_price_and_terms_change_by_period(tmp_path):
    tables = case(
        {"G": unit(10, 200), "H": unit(30, 40)},
        [100, 100],
        generic_constraints="constraint,min_mw,price\nkeep,50,700\n",
        generic_terms="time,constraint,element,name,factor\n"
        "2024-07-01 00:00,keep,unit,H,1\n2024-07-01 01:00,keep,unit,H,2\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.mw("H") == near([40, 25])
    rows = cleared.table("constraints")[["flow_mw", "limit_mw", "shadow_price", "step2_mw", "direction"]]
    assert rows.to_numpy() == near(np.array([[40, -50, 700, 10, -1], [50, -50, 10, 0, -1]]))


def test_a_constraint_picks_reserve_by_product_and_type(tmp_path):
    tables = case(
        {"G": unit(10, 200)},
        [100],
        reserve_products="product\nfast\n",
        reserve_offers="unit,product,type,mw,price\nG,fast,hot,50,1\nG,fast,cold,50,6\n",
        reserve_requirements="product,mw\nfast,30\n",
        generic_constraints="constraint,max_mw\nband,110\n",
        generic_terms="constraint,element,name,product,type\nband,unit,G,,\nband,reserve,G,fast,hot\n",
    )
    assert solve(tmp_path, tables).lmp() == near([10 + 6 - 1])


def test_a_bid_behind_a_full_line_sets_its_bus_s_price(tmp_path):
    tables = case(
        {"G": unit(10, 200, "W")},
        {"E": [40]},
        branches="branch,from_bus,to_bus,x_pu,rate_a_mw\nL,W,E,0.1,70\n",
        demand_bids="bid,bus,block,mw,price\nmill,E,1,20,90\nmill,E,2,20,60\nmill,E,3,20,5\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.column("demand_awards", "mw") + cleared.system("load_mw") == near([30, 70])
    assert cleared.lmps() == near({"W": 10, "E": 60})


def test_a_negative_block_gives_up_load_above_its_price_within_a_constraint(tmp_path):
    tables = case(
        {"G": unit({50: 10, 200: 80}, 200)},
        [70],
        demand_bids="bid,bus,mw,price\nshop,N,-15,40\n",
        generic_constraints="constraint,min_mw\nleast,-12\n",
        generic_terms="constraint,element,name\nleast,bid,shop\n",
    )
    assert solve(tmp_path, tables).mw("G") == near([58])


@pytest.mark.parametrize("route", [(), (PYOMO,)])
@pytest.mark.parametrize(("bid", "bought", "lmp"), [(25, 0, 10), (35, 40, 50)])
def test_a_whole_bid_is_taken_if_it_pays_as_a_whole(tmp_path, route, bid, bought, lmp):
    # Half of it would cost $10 and half $50. The price is that of the program with the choice fixed.
    bids = f"bid,bus,mw,price,whole\nsmelter,N,40,{bid},1\n"
    cleared = solve(tmp_path, case({"G": unit({70: 10, 200: 50}, 200)}, [50], demand_bids=bids), *route)
    assert cleared.column("demand_awards", "mw") + cleared.lmp() == near([bought, lmp])


def test_whole_bids_are_the_best_of_all_their_combinations(tmp_path):
    random, curve = np.random.default_rng(7), {60: 10, 100: 35, 400: 70}
    mw, price, loads = (
        random.uniform(5, 30, 7).round(2),
        random.uniform(20, 60, 7).round(2),
        random.uniform(10, 95, 12),
    )
    bids = "bid,bus,mw,price,whole\n" + "".join(f"b{at},N,{mw[at]},{price[at]},1\n" for at in range(7))
    cleared = solve(tmp_path, case({"G": unit(curve, 400)}, list(loads), demand_bids=bids))
    options = np.array(list(product((0, 1), repeat=7))) * mw
    cost = np.interp(loads[:, None] + options.sum(axis=1), [0, 60, 100, 400], [0, 600, 2000, 23000])
    best = options[(options @ price - cost).argmax(axis=1)]
    assert cleared.wide("demand_awards", "mw", "bid").to_numpy() == near(best)


def test_load_is_shed_block_by_block_and_a_bus_may_have_its_own(tmp_path):
    tables = case(
        {"G": unit(10, 100, "W")},
        {"W": [20, 20], "E": [83, 100]},
        branches="branch,from_bus,to_bus,x_pu\nL,W,E,0.1\n",
        scarcity_blocks="bus,price,share,mw\n,1000,0.05,\n,1500,0.95,\nW,1200,,8\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.lmp("E") == near([1000, 1500])
    assert cleared.violations("shortage", name="E") == near([3, 12])
    assert cleared.violations("shortage", name="W") == near([8])


def test_an_offer_s_own_start_and_rates_bound_its_interval(tmp_path):
    rates = {"ramp_up_mw_per_min": 2, "ramp_down_mw_per_min": 1}
    units = {"G": unit(10, 200, min_mw=[0, 0, 0], **rates), "H": unit(30, 200)}
    tables = case(units, [150, 150, 150], minutes=5)
    tables["offers"]["initial_mw"] = [20, 100, None, None, None, None]
    assert solve(tmp_path, tables).mw("G") == near([30, 110, 120])


def test_a_price_on_moving_keeps_tied_units_where_they_are(tmp_path):
    units = {name: unit(10, 100, initial_mw=mw, move_price=0.01) for name, mw in (("G", 70), ("H", 10))}
    cleared = solve(tmp_path, case(units | {"K": unit(5, 20)}, [100]))
    assert cleared.outputs() == near({"G": 70, "H": 10, "K": 20})
