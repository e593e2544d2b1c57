"""Stored energy, worked by hand. Power costs $10 up to 100 MW and $50 beyond."""

import pandas as pd
import pytest

from tests.replay.harness import PYOMO, START, by_place, case, fleet, near, unit

THERMAL = {"A": unit(10, 100), "B": unit(50, 500)}


def battery(price=0, mw=40, **columns):
    return unit(price, mw, min_mw=-mw, kind="storage", **{"storage_max_mwh": 100, **columns})


def test_an_allowance_is_spent_where_it_is_worth_most(clear):
    """Hydro can shave all of the peak, so both hours are priced at the next MW that it could save."""
    units = {"A": unit({100: 10, 115: 30, 500: 50}, 500), "Hydro": unit(0, 50, daily_energy_mwh=30)}
    tables = case(units, [90, 140])
    day, myopic = clear(tables, horizon="day"), clear(tables)
    assert day.mw("Hydro") + day.lmp() == near([0, 30, 10, 30])
    assert myopic.mw("Hydro") + myopic.lmp() == near([30, 0, 10, 50])
    unlimited = clear(case({**units, "Hydro": unit(0, 50)}, [90, 140]), horizon="day")
    assert unlimited.lmp() == near([10, 10])


def test_an_allowance_starts_afresh_each_day_and_keeps_enough_for_the_minimum(clear):
    units = {**THERMAL, "Hydro": unit(0, 50, min_mw=2, daily_energy_mwh=100)}
    cleared = clear(case(units, [120] * 48))
    assert cleared.mw("Hydro") == near([50, 6, *[2] * 22] * 2)
    assert cleared.violations("energy_limit") == []


def test_an_allowance_gives_way_to_a_minimum_and_sets_no_price(clear):
    cleared = clear(case({**THERMAL, "Hydro": unit(20, 50, min_mw=20, daily_energy_mwh=30)}, [90] * 3))
    assert cleared.mw("Hydro") + cleared.lmp() == near([20] * 3 + [10] * 3)
    assert cleared.violations("energy_limit")


@pytest.mark.parametrize("horizon", ["day", 60])
def test_storage_carries_cheap_energy_to_the_peak_less_its_loss(clear, horizon):
    tables = case({**THERMAL, "S": battery(storage_efficiency=0.8)}, [50, 120])
    cleared = clear(tables, horizon=horizon)
    assert cleared.mw("S") == near([-25, 20])
    assert cleared.column("stored_energy", "mwh") == near([20, 0])
    assert cleared.lmp()[0] == near(10)
    if horizon == "day":
        assert cleared.lmp()[1] == near(10 / 0.8)
    assert clear(tables).lmp() == near([10, 50])


def test_storage_ends_the_day_on_its_final_level(clear):
    store = battery(storage_initial_mwh=50, storage_final_mwh=40, storage_min_mwh=5)
    cleared = clear(case({**THERMAL, "S": store}, [130, 130]), horizon="day")
    assert cleared.column("stored_energy", "mwh")[-1] == near(40)
    assert cleared.lmp() == near([50, 50])


def test_the_level_goes_on_from_day_to_day(clear):
    tables = case({**THERMAL, "S": battery(mw=30, storage_initial_mwh=100)}, [0])
    tables["loads"] = "bus,mw\nN,120"
    cleared = clear(tables, start="2024-07-01T22:00:00", end="2024-07-02T02:00:00")
    assert cleared.mw("S") + cleared.lmp() == near([30, 30, 30, 10, 0, 10, 10, 10, 50, 50])


@pytest.mark.parametrize("settings", [[], [PYOMO], ["backtest.horizon = 60"], ['backtest.horizon = "day"']])
def test_a_full_store_takes_no_more(clear, settings):
    """It bids $30 to charge and asks $200 to discharge. 8 MWh of room take 10 from the grid."""
    store = battery({0: 30, 40: 200}, storage_initial_mwh=92, storage_efficiency=0.8)
    cleared = clear(case({**THERMAL, "S": store}, [80] * 3), *settings)
    assert sum(cleared.mw("S")) == near(-10)
    assert cleared.column("stored_energy", "mwh")[-1] == near(100)
    assert cleared.lmp() == near([10] * 3)


def test_a_look_ahead_saves_no_allowance_for_tomorrow(clear):
    """Water is worth $10 before midnight and $50 after it, but what is left at midnight lapses."""
    tables = fleet({**THERMAL, "Hydro": unit(0, 50, daily_energy_mwh=20)})
    tables["loads"] = by_place({"N": [90, 150]}, start=START + pd.Timedelta(hours=23))
    cleared = clear(tables, horizon=60)
    assert cleared.mw("Hydro") + cleared.lmp() == near([20, 20, 10, 50])


@pytest.mark.parametrize("horizon", [120, "day"])
def test_storage_charges_ahead_of_an_outage(clear, horizon):
    """Losing L2 leaves B 15 MW short of cheap power. The store holds 12 MWh, which take 12 / 0.75."""
    units = {
        "GA": unit(10, 500, "A"),
        "GB": unit(50, 500, "B"),
        "S": battery(bus="B", storage_max_mwh=12, storage_efficiency=0.75),
    }
    tables = case(
        units,
        {"B": [115] * 3},
        branches="branch,from_bus,to_bus,x_pu,rate_a_mw\nL1,A,B,0.1,100\nL2,A,B,0.1,100",
        outages="element,name,start,end\nbranch,L2,2024-07-01 02:00,",
    )
    cleared = clear(tables, horizon=horizon)
    assert [sum(cleared.mw("S")[:2]), cleared.mw("S")[2]] == near([-16, 12])
    assert cleared.mw("GB") + cleared.lmp("B") == near([0, 0, 3, 10, 10, 50])
    assert clear(tables).mw("GB") == near([0, 0, 15])
