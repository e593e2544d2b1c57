"""Who pays and who is paid: by hand, and as a balance on seeded random markets."""

import numpy as np
import pandas as pd
import pytest

from tests.replay.day_ahead_cases import LONG_OFF, backup, bids, case
from tests.replay.harness import by_place, near, stamps, unit
from tests.replay.random_markets import random_market

STACK = {"A": unit({100: 10, 400: 30}, 400)}
LINE = "branch,from_bus,to_bus,x_pu,rate_a_mw\nL,A,B,0.1,100"
DOLLARS = ["day_ahead_energy", "real_time_energy", "day_ahead_reserve", "real_time_reserve", "uplift"]


def test_awards_settle_ahead_and_deviations_in_real_time(both):
    cleared = both(case(STACK, [130], [80]))
    assert [cleared.paid("A", column) for column in DOLLARS[:2]] == near([80 * 10, 50 * 30])
    assert [cleared.paid("N", column, "load") for column in DOLLARS[:2]] == near([-800, -1500])


@pytest.mark.parametrize(("period", "dollars"), [("interval", (-20 * 10 + 60 * 30) / 2), ("hour", 20 * 20)])
def test_deviations_settle_by_interval_or_by_hour(both, period, dollars):
    cleared = both(case(STACK, [60, 140, 80, 80], [80, 80], minutes=30), f'settlement.period = "{period}"')
    assert cleared.paid("A", "real_time_energy") == near(dollars)


def test_a_virtual_is_paid_the_spread(both):
    cleared = both(case(STACK, [130], [60], bids=bids(("V", "virtual_demand", "N", 15, 99))))
    assert [cleared.paid("V", column, "virtual_demand") for column in DOLLARS[:2]] == near([-150, 450])


def test_congestion_rent_is_the_flow_times_the_spread(both):
    units = {"west": unit(10, 500, "A"), "east": unit(40, 500, "B")}
    cleared = both(case(units, {"A": [10], "B": [150]}, {"A": [10], "B": [140]}, branches=LINE))
    assert cleared.column("rents", "congestion", market="day-ahead") == near([100 * 30])
    assert cleared.column("rents", "congestion", market="real-time") == near([0])


def test_uplift_makes_a_unit_whole_for_the_day_and_loads_pay_it(both):
    """G costs 500 + 2 x (100 + 50 x 20). It is paid 50 x 10 in the first hour and 50 x 20 in the second."""
    plant = unit(20, 100, min_mw=50, startup_cost=500, no_load_cost=100, **LONG_OFF)
    units = {"G": plant, "cheap": unit({60: 10, 70: 20}, 60), "B": backup()}
    cleared = both(case(units, [100, 120], [100, 120]))
    assert cleared.award("G") == near([50, 60])
    account = cleared.uplift("G")
    assert [account["cost"], account["revenue"], account["day_ahead_uplift"]] == near([2900, 1700, 1200])
    assert (account["real_time_uplift"], account["profit"]) == (near(0), near(0))
    assert cleared.paid("N", "uplift", "load") == near(-1200)
    assert cleared.uplift("cheap")["profit"] == near(600)


def test_a_unit_added_for_reliability_gets_real_time_uplift(both):
    units = {"A": unit(10, 100), "G": unit(30, 100, min_mw=20, startup_cost=400, **LONG_OFF)}
    account = both(case(units, [90], [150], bids=bids(("D", "demand", "N", 90, None)))).uplift("G")
    assert [account["day_ahead_uplift"], account["real_time_uplift"]] == near([0, 400 + 20 * (30 - 10)])


def test_loads_pay_for_reserve(both):
    units = {"A": unit(10, 200, spin_price=4)}
    cleared = both(case(units, [90], [90], reserve_requirements="product,mw\nreg_spin,25"))
    assert cleared.paid("A", "day_ahead_reserve") == near(100)
    assert cleared.paid("N", "day_ahead_reserve", "load") == near(-100)


def market_with_commitment(seed, features):
    """Four hours, with start-up costs, a forecast that misses, and bids."""
    rng, tables = np.random.default_rng([seed, 1]), random_market(seed, *features)
    units, buses = tables["units"], tables["buses"]["bus"]
    hourly = dict(zip(stamps(4, 15), stamps(4), strict=True))
    for name in ("loads", "interchange", "loss_factors"):
        if name in tables:
            tables[name]["time"] = tables[name]["time"].map(hourly)
    expected = tables["loads"].assign(kind="forecast", mw=tables["loads"]["mw"] * rng.uniform(0.8, 1.15))
    tables["loads"] = pd.concat([tables["loads"].assign(kind="actual"), expected])
    tables["units"] = units.assign(
        startup_cost=rng.uniform(0, 900, len(units)),
        no_load_cost=rng.uniform(0, 200, len(units)),
        min_up_hours=rng.integers(1, 4, len(units)),
        initial_hours=np.where(units["initial_mw"].isna(), -5, 5),
    )
    tables["bids"] = bids(
        ("inc", "virtual_supply", rng.choice(buses), 20, rng.uniform(10, 40)),
        ("dec", "virtual_demand", rng.choice(buses), 25, rng.uniform(20, 60)),
        ("flex", "demand", rng.choice(buses), 15, rng.uniform(20, 60)),
        ("in", "import", rng.choice(buses), 10, rng.uniform(10, 40)),
        ("path", "up_to_congestion", buses[0], 10, rng.uniform(0, 9), buses[1]),
    )
    return tables


@pytest.mark.parametrize("seed", range(9))
def test_money_balances_and_no_unit_ends_at_a_loss(both, seed):
    features = [("tight",), ("reserves", "contingencies"), ("losses", "tight")][seed % 3]
    tables = market_with_commitment(seed, features)
    # With no phase shift, a limit's rent is exactly its shadow price times its flow.
    tables["branches"]["shift_deg"] = np.nan
    cleared = both(tables, "market.price_cap = 100000", interval_minutes=30)
    money, rents = cleared.table("settlement"), cleared.table("rents")
    ahead = rents[rents["market"] == "day-ahead"]

    limits = cleared.table("day_ahead_constraints")
    assert ahead["congestion"].sum() == near(
        limits["shadow_price"] @ (limits["direction"] * limits["flow_mw"]), 0.5
    )
    if "losses" not in features:
        assert rents["loss"].abs().max() < 0.01
    assert money["day_ahead_energy"].sum() == near(-ahead[["congestion", "loss"]].to_numpy().sum(), 0.01)
    assert money[DOLLARS].to_numpy().sum() == near(-rents[["congestion", "loss"]].to_numpy().sum(), 0.01)

    # Each unit's takings and costs, worked out again from the prices, the dispatch and the offers.
    for row in tables["units"].merge(tables["offers"]).itertuples():
        awards, mw = np.array(cleared.award(row.unit)), np.array(cleared.mw(row.unit))
        energy = awards @ cleared.price(row.bus) + (mw - awards.repeat(2)) @ cleared.lmp(row.bus) / 2
        assert sum(cleared.paid(row.unit, column) for column in DOLLARS[:2]) == near(energy, 0.5)
        curve = tables["offer_blocks"][tables["offer_blocks"]["unit"] == row.unit]
        taken = np.diff(np.minimum(mw[:, None], [0, *curve["mw"][:-1], np.inf]))
        on = ("1" if row.initial_hours > 0 else "0") + cleared.on(row.unit)
        cost = (taken @ curve["price"].to_numpy()).sum() / 2
        cost += on.count("01") * row.startup_cost + on[1:].count("1") * row.no_load_cost
        assert sum(cleared.paid(row.unit, column) for column in DOLLARS) >= cost - 0.05


def with_mishaps(seed):
    """A market in which the first unit must run, the second trips, and the third is off its dispatch."""
    tables = market_with_commitment(seed, [("tight",), ("reserves",), ("losses",)][seed % 3])
    rng, names, offers = np.random.default_rng([seed, 2]), list(tables["units"]["unit"][:3]), tables["offers"]
    tables["units"]["must_run"] = (tables["units"]["unit"] == names[0]).astype(int)
    tables["day_ahead_offers"], tables["day_ahead_offer_blocks"] = offers, tables["offer_blocks"]
    hourly = pd.concat([offers.assign(time=time) for time in stamps(4)])
    tables["offers"] = hourly[(hourly["unit"] != names[1]) | (hourly["time"] != rng.choice(stamps(4)))]
    tables["actual_output"] = by_place({names[2]: rng.uniform(0, 90, 8)}, 30, place="unit")
    return tables, names


@pytest.mark.parametrize("seed", range(6))
def test_money_balances_whatever_units_do_and_only_those_at_fault_lose(both, seed):
    tables, at_fault = with_mishaps(seed)
    period = ["interval", "hour", "weighted-hour"][seed // 2]
    rules = 'settlement.output = "metered"', f'settlement.period = "{period}"'
    cleared = both(tables, "market.price_cap = 100000", *rules, interval_minutes=30)
    money, days = cleared.table("settlement"), cleared.table("uplift").set_index("unit")
    rents = cleared.table("rents")[["congestion", "loss"]]
    assert money[DOLLARS].to_numpy().sum() == near(-rents.to_numpy().sum(), 0.01)
    assert money[DOLLARS[2:]].sum().tolist() == near([0, 0, 0], 0.01)
    assert money["real_time_mwh"].sum() == near(sum(cleared.system("losses_mw")) / 2, 0.01)

    uplift = days["day_ahead_uplift"] + days["real_time_uplift"]
    paid = money[money["kind"] == "unit"].groupby("name")[DOLLARS].sum().sum(axis=1)
    assert (paid.reindex(days.index, fill_value=0) - days["cost"]).to_dict() == near(
        days["profit"].to_dict(), 0.01
    )
    assert cleared.result.table("uplift_causes")["uplift"].sum() == near(uplift.sum(), 0.01)
    assert uplift[at_fault[0]] == 0
    assert (days["profit"].drop(at_fault) > -0.01).all()
    assert (days["profit"][days["real_time_uplift"] > 0.01] < 0.01).all()


def test_load_pays_for_what_its_bids_bought_and_not_for_what_was_shed_at_its_bus(clear):
    """B gets 100 MW over the line and sheds 50, at $900. A's load of 10 MW bids for 20 more, at $10."""
    more = {"demand_bids": "bid,bus,mw,price\nD,A,20,99", "scarcity_blocks": "bus,price,share\nB,900,1"}
    tables = case({"west": unit(10, 500, "A")}, {"A": [10], "B": [150]}, branches=LINE, **more)
    cleared = clear(tables, "settlement.enabled = true")
    paid = cleared.table("settlement").query("kind == 'load'").set_index("name")["real_time_energy"]
    assert paid.to_dict() == near({"A": -300, "B": -90_000})
    assert cleared.column("rents", "loss") == near([0], 0.01)
