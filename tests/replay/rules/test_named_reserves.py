"""Reserve products that the data name, offered in blocks, and the risks that they cover."""

import pytest

from replay import InputError
from tests.replay.harness import PYOMO, case, near, solve, unit

FAST = "product\nfast\n"
TWO_UNITS = {"A": unit(10, 100), "B": unit(30, 100)}


def price(cleared, product="fast", zone="market"):
    return cleared.column("reserve_prices", "price", zone=zone, product=product)


def awards(cleared):
    rows = cleared.table("reserve_awards")
    return dict(zip(rows["unit"] + "/" + rows["product"], rows["mw"], strict=True))


def named(units, load, offers, **tables):
    return case(units, load, **{"reserve_products": FAST, "reserve_offers": offers, **tables})


def test_blocks_clear_in_order_and_earn_the_energy_that_they_give_up(tmp_path):
    offers = "unit,product,block,mw,price\nA,fast,1,10,1\nA,fast,2,50,2\nB,fast,1,5,4\n"
    tables = named(TWO_UNITS, [150], offers, reserve_requirements="product,mw\nfast,25\n")
    cleared = solve(tmp_path, tables)
    assert awards(cleared) == near({"A/fast": 20, "B/fast": 5})
    assert cleared.outputs() == near({"A": 80, "B": 70})
    assert price(cleared) == near([2 + 30 - 10])
    assert cleared.column("reserve_balances", "cleared_mw") == near([25])
    assert cleared.system("cost") == near([800 + 2100 + 10 + 20 + 20], 0.02)


def test_a_block_tied_to_output_brings_its_unit_on(tmp_path):
    offers = "unit,product,mw,price,output_share\nB,fast,50,1,0.5\n"
    cleared = solve(tmp_path, named(TWO_UNITS, [80], offers, reserve_requirements="product,mw\nfast,10\n"))
    assert cleared.outputs() == near({"A": 60, "B": 20})
    assert price(cleared) == near([1 + (30 - 10) / 0.5])


@pytest.mark.parametrize(("stack", "output"), [("", 60), ("up", 40)])
def test_products_share_headroom_only_within_a_stack(tmp_path, stack, output):
    tables = named(
        TWO_UNITS,
        [100],
        "unit,product,mw,price,capacity_factor\nA,fast,50,1,2\nA,slow,50,1,1\n",
        reserve_products=f"product,stack\nfast,{stack}\nslow,{stack}\n",
        reserve_requirements="product,mw\nfast,20\nslow,20\n",
    )
    assert solve(tmp_path, tables).mw("A") == near([output])


def test_capacity_beyond_the_offered_energy_holds_reserve(tmp_path):
    units = {"A": unit(10, 100, capacity_mw=115), "B": unit(30, 100)}
    tables = named(
        units, [150], "unit,product,mw,price\nA,fast,50,1\n", reserve_requirements="product,mw\nfast,20\n"
    )
    assert solve(tmp_path, tables).mw("A") == near([95])


def test_named_products_nest_with_the_standard_ones(tmp_path):
    units = {"A": unit(10, 200, spin_price=7), "B": unit(30, 100)}
    tables = named(
        units,
        [50],
        "unit,product,mw,price\nB,fast,50,9\n",
        reserve_products="product,requirement\nfast,fast\nfast,operating\n",
        reserve_requirements="product,mw\nfast,10\nOperating,30\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.mw("A", "spin_mw") == near([20])
    assert price(cleared) + price(cleared, "spin") == near([9, 7])


def test_interruptible_load_needs_no_running_unit_but_a_cleared_bid(tmp_path):
    tables = named(
        {"A": unit(10, 100), "mill": unit(0, 0, committed=0)},
        [50],
        "unit,product,mw,price,interruptible,bid\nmill,fast,30,1,1,pulp\n",
        demand_bids="bid,bus,mw,price\npulp,N,40,6\n",
        reserve_requirements="product,mw\nfast,12\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.column("demand_awards", "mw") == near([12])
    assert price(cleared) == near([1 + 10 - 6])


def at_risk(load=120, mw=200, **tables):
    """A is cheap, but reserve at $5 must cover it."""
    risk = {
        "risks": "risk,zone,product,mw\nlose A,market,fast,-10\n",
        "risk_terms": "risk,zone,element,name\nlose A,market,unit,A\n",
    }
    units = {"A": unit(10, 200), "B": unit(30, 300)}
    return named(units, [load], f"unit,product,mw,price\nB,fast,{mw},5\n", **(risk | tables))


@pytest.mark.parametrize("route", [(), (PYOMO,)])
def test_the_risk_s_reserve_reaches_the_energy_price(tmp_path, route):
    cleared = solve(tmp_path, at_risk(), *route)
    assert awards(cleared) == near({"B/fast": 110})
    assert cleared.lmp() + price(cleared) == near([15, 5])
    (row,) = cleared.table("covered_risks").itertuples()
    assert (row.risk, row.mw, row.shadow_price) == ("lose A", near(110), near(5))


def test_scarce_reserve_holds_the_risk_down(tmp_path):
    cleared = solve(tmp_path, at_risk(mw=60))
    assert cleared.outputs() == near({"A": 70, "B": 50})
    assert cleared.lmp() + price(cleared) == near([30, 20])


def test_a_risk_falls_short_along_its_steps(tmp_path):
    tables = at_risk(
        mw=60,
        risks="risk,zone,product,mw,may_fall_short\nlose A,market,fast,-10,1\n",
        risk_shortfalls="zone,product,price,mw\nmarket,fast,8,15\nmarket,fast,50,100\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.mw("A") + cleared.violations("reserve_shortage") == near([85, 15])


def test_risks_that_nothing_can_cover_pay_one_deficit(tmp_path):
    risks = "risk,zone,product,mw,deficit_price\nlose A,market,fast,-500,900\n"
    risks += "big,market,fast,90,900\nless,market,fast,80,900\n"
    cleared = solve(tmp_path, at_risk(mw=60, risks=risks))
    assert price(cleared) + cleared.violations("reserve_shortage") == near([900, 30])


def test_a_unit_s_own_reserve_does_not_cover_it(tmp_path):
    tables = at_risk(risk_terms="risk,zone,element,name\nlose A,market,unit,A\nlose A,market,reserve,A\n")
    tables["reserve_offers"] += "A,fast,50,1\n"
    assert awards(solve(tmp_path, tables)) == near({"B/fast": 110})


def test_standard_products_cover_the_loss_of_a_line(tmp_path):
    tables = case(
        {"A": unit(10, 200, "W"), "B": unit(30, 200, "E", spin_price=4)},
        {"E": [90]},
        branches="branch,from_bus,to_bus,x_pu\nL1,W,E,0.1\nL2,W,E,0.2\n",
        risks="risk,zone,product,factor\nL1,market,operating,1.5\n",
        risk_terms="risk,zone,element,name\nL1,market,branch,L1\n",
    )
    cleared = solve(tmp_path, tables)
    assert cleared.mw("B", "spin_mw") == near([1.5 * 60])
    assert cleared.lmps() == near({"W": 10, "E": 10 + 4 * 1.5 * 2 / 3})
    assert cleared.reserve_prices() == near([4, 4, 4])


def test_a_risk_holds_only_in_its_periods(tmp_path):
    risks = "time,risk,zone,product\n2024-07-01 01:00,lose A,market,fast\n"
    tables = at_risk(risks=risks) | case({"A": unit(10, 200), "B": unit(30, 300)}, [120, 120, 120])
    assert solve(tmp_path, tables).lmp() == near([10, 15, 10])


@pytest.mark.parametrize(
    ("table", "text", "message"),
    [
        ("risks", "risk,zone,product\nlose A,north,fast\n", "row 2: zone 'north' is no unit's reserve_zone"),
        ("risks", "risk,zone,product\nlose A,market,fats\n", "row 2: product 'fats'.*Did you mean 'fast'"),
        (
            "risk_terms",
            "risk,zone,element,name\nlose A,market,unit,C\n",
            "row 2: 'C' is not in the table units",
        ),
        ("reserve_products", "product,requirement,stack\nfast,a,x\nfast,b,y\n", "'fast' is in two stacks"),
    ],
)
def test_a_wrong_name_is_refused_with_its_row(tmp_path, table, text, message):
    with pytest.raises(InputError, match=message):
        solve(tmp_path, at_risk(**{table: text}))
