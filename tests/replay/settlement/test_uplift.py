"""Uplift covers what the operator's instructions cost a unit, and nothing that the unit brought on itself.

An hour of the peaker P at its minimum, at a price of $20, loses 40 x (50 - 20) + 100 = $1,300.
"""

import pandas as pd
import pytest

from tests.replay import day_ahead_cases
from tests.replay.day_ahead_cases import LONG_OFF, LONG_ON, backup, bids, case, day_ahead_only
from tests.replay.harness import START, by_place, fleet, near, stamps, unit

CHEAP = unit(20, 100)
ONE_HOUR = {"end": "2024-07-01T00:30:00", "interval_minutes": 30}


@pytest.fixture
def both(both):
    """Without the reliability commitment, which takes time and which one test needs."""
    return lambda tables, *keys, **period: both(
        tables, "day_ahead.reliability.enabled = false", *keys, **period
    )


def peaker(**columns):
    return unit(50, 100, **{"min_mw": 40, "startup_cost": 500, "no_load_cost": 100, **LONG_OFF, **columns})


def two_offers(ahead, now, load, forecast=None, minutes=60, **tables):
    """`now` holds what changes in real time, by unit."""
    later = {name: given | now.get(name, {}) for name, given in ahead.items()}
    return day_ahead_only(fleet(ahead)) | case(later, load, forecast, minutes, **tables)


def with_must_run(tables, name, times, start=START):
    offers = pd.concat([tables["offers"].assign(time=time) for time in stamps(len(times), start=start)])
    hour = (offers["time"] - start) // pd.Timedelta(hours=1)
    chosen = (offers["unit"] == name) & hour.map(dict(enumerate(times))).astype(bool)
    return day_ahead_only(tables | {"offers": offers.assign(must_run=chosen.astype(int))})


def account(cleared, name):
    """Day-ahead uplift, real-time uplift and profit."""
    return cleared.uplift(name)[["day_ahead_uplift", "real_time_uplift", "profit"]].tolist()


def test_a_unit_that_the_operator_commits_is_made_whole_and_each_cause_is_named(both):
    cleared = both(case({"A": CHEAP, "P": peaker()}, [130, 130]))
    assert account(cleared, "P") == near([3100, 0, 0])
    causes = cleared.table("uplift_causes").set_index(["unit", "market", "cause"])["uplift"]
    assert causes["P", "day-ahead"].to_dict() == near(
        {"start_up": 500, "no_load": 200, "minimum_output": 2400}
    )


@pytest.mark.parametrize("market", ["alone", "both"])
def test_a_must_run_unit_gets_none(request, market):
    cleared = request.getfixturevalue(market)(case({"A": CHEAP, "P": peaker(must_run=1)}, [90, 90]))
    assert account(cleared, "P") == near([0, 0, -3100])
    assert cleared.paid("N", "uplift", "load") == 0


@pytest.mark.parametrize(
    ("must_run", "min_up", "uplift"), [([1, 0, 0], 1, 2600), ([0, 0, 1], 1, 2600), ([1, 0, 0], 2, 1300)]
)
def test_hours_of_its_own_their_minimum_run_and_their_start_are_the_units(both, must_run, min_up, uplift):
    tables = case({"A": CHEAP, "P": peaker(min_up_hours=min_up)}, [130] * 3)
    assert account(both(with_must_run(tables, "P", must_run)), "P") == near([uplift, 0, uplift - 4400])


def test_a_minimum_run_from_before_the_backtest_is_not_covered(both):
    cleared = both(case({"A": CHEAP, "P": peaker(initial_hours=1, min_up_hours=3)}, [90, 90, 130]))
    assert account(cleared, "P") == near([1300, 0, -2600])


@pytest.mark.parametrize(("must_run", "uplift"), [(0, [1800, 2600]), (1, [0, 0])])
def test_a_minimum_run_past_midnight_falls_to_whoever_began_it(both, must_run, uplift):
    late = START + pd.Timedelta(hours=23)
    tables = fleet({"A": CHEAP, "P": peaker(min_up_hours=3)})
    tables["loads"] = by_place({"N": [130, 90, 90]}, start=late)
    cleared = both(with_must_run(tables, "P", [must_run, 0, 0], late))
    assert cleared.column("uplift", "day_ahead_uplift", unit="P") == near(uplift)


def test_self_scheduled_energy_takes_the_price(both):
    """The operator needs P, and so owes its start and no-load. The 60 MW that P asked for lose $1,800."""
    units = {"A": CHEAP, "P": peaker(self_schedule_mw=60), "S": unit(50, 10, self_schedule_mw=10)}
    cleared = both(case(units, [140]))
    assert account(cleared, "P") == near([600, 0, -1800])
    assert account(cleared, "S") == near([0, 0, -300], 0.01)


def test_self_scheduled_reserve_takes_the_price(both):
    units = {
        "A": unit(20, 200, spin_price=1),
        "S": unit(50, 50, spin_price=9, contingency_self_schedule_mw=10),
    }
    cleared = both(case(units, [90], reserve_requirements="product,mw\nreg_spin,25"))
    assert account(cleared, "S") == near([0, 0, 10 * (1 - 9)])


def test_a_self_schedule_or_a_higher_minimum_made_in_real_time_is_not_covered(both):
    ahead = {"A": unit(20, 200), "S": unit(50, 10), "M": unit(50, 10)}
    cleared = both(two_offers(ahead, {"S": {"self_schedule_mw": 10}, "M": {"min_mw": 10}}, [90]))
    assert account(cleared, "S") + account(cleared, "M") == near([0, 0, -300] * 2, 0.01)


@pytest.mark.parametrize(
    ("now", "profit"), [({"max_mw": 0}, -4000), ({"max_mw": 50}, -1500), ({"price": 90}, -4000)]
)
def test_a_unit_that_gives_less_than_it_sold_bears_the_buy_back(both, now, profit):
    """Coal sells 100 MW at $20. It buys back at $60, and what it does give costs it $10."""
    ahead = {"Coal": unit(10, 100), "Gas": unit({60: 20, 300: 60}, 300)}
    assert account(both(two_offers(ahead, {"Coal": now}, [150])), "Coal") == near([0, 0, profit])


def test_a_trip_brings_no_uplift_for_the_start_the_restart_or_the_climb_back(both):
    """Coal's four hours would have paid for its start. It is out for the second."""
    coal = unit(10, 100, min_mw=10, startup_cost=3000, shutdown_cost=200, startup_mw=100, **LONG_OFF)
    ahead = {"Coal": coal, "Gas": unit({60: 20, 300: 60}, 300)}
    tables = two_offers(ahead, {"Coal": {"max_mw": [100, 0, 100, 100]}}, [150] * 4)
    tables["offers"] = tables["offers"].query("max_mw > 0")
    assert account(both(tables), "Coal") == near([0, 0, 3 * 1000 - 4000 - 2 * 3000 - 200])


def test_the_climb_back_from_a_derate_is_the_units_own(both):
    ahead = {"Coal": unit(19, 100, ramp=1), "Gas": unit({50: 20, 300: 60}, 300)}
    cleared = both(two_offers(ahead, {"Coal": {"max_mw": [10, 100, 100, 100]}}, [140] * 4, minutes=30))
    assert cleared.mw("Coal") == near([10, 40, 70, 100])
    assert account(cleared, "Coal") == near([0, 0, 200 - (90 + 60 + 30) * (60 - 19) / 2])


def test_costs_that_an_absent_unit_never_had_are_not_paid(both):
    tables = two_offers(
        {"A": CHEAP, "P": peaker(), "B": backup(300)}, {"P": {"max_mw": [100, 0]}}, [130, 90], [130] * 2
    )
    tables["offers"] = tables["offers"].query("max_mw > 0")
    assert account(both(tables), "P") == near([500 + 1300, 0, 0])


def test_wind_that_does_not_come_is_bought_back_by_the_farm(both):
    ahead = {"Wind": unit(0, 100, kind="intermittent"), "Gas": unit({60: 20, 300: 60}, 300)}
    assert account(both(two_offers(ahead, {"Wind": {"max_mw": 20}}, [150])), "Wind") == near([0, 0, -2800])


def test_a_unit_that_withdraws_its_reserve_buys_it_back(both):
    ahead = {"A": unit(20, 200, spin_price=30), "R": unit(50, 50, spin_price=4)}
    tables = two_offers(
        ahead, {"R": {"spin_price": None}}, [90], reserve_requirements="product,mw\nreg_spin,25"
    )
    assert account(both(tables), "R") == near([0, 0, 25 * (4 - 30)])


def test_storage_is_not_repaid_for_energy_that_it_keeps(both):
    levels = {"storage_max_mwh": 50, "storage_initial_mwh": 0, "storage_final_mwh": 50}
    cleared = both(case({"A": unit(20, 200), "S": unit(0, 50, min_mw=-50, kind="storage", **levels)}, [90]))
    assert account(cleared, "S") == near([0, 0, -1000])


def test_a_commitment_that_the_data_give_is_not_the_operators(tmp_path, both):
    tables = case({"A": CHEAP, "P": peaker(**LONG_ON)}, [90])
    beside = day_ahead_cases.solve(tmp_path, "day_ahead.enabled = true", tables)
    assert account(beside, "P") == near([0, 0, -1300])
    tables |= {"day_ahead_offers": tables["offers"][:1], "day_ahead_offer_blocks": tables["offer_blocks"][:1]}
    assert account(both(tables), "P") == near([0, 0, -1300])


def test_a_unit_that_the_data_keep_off_bears_the_buy_back(tmp_path):
    tables = case({"Coal": unit(10, 100, committed=0), "Gas": unit({60: 20, 300: 60}, 300)}, [150])
    cleared = day_ahead_cases.solve(tmp_path, "day_ahead.enabled = true", tables)
    assert account(cleared, "Coal") == near([0, 0, -4000])


def test_a_unit_that_follows_its_dispatch_stays_whole(both):
    """Real time sends G up for a spike, and its ramp then holds it at 30 MW while the price is $20."""
    units = {"A": CHEAP, "G": unit(50, 100, ramp=1)}
    cleared = both(case(units, [160, 90], [90, 90], minutes=30), **ONE_HOUR)
    assert cleared.mw("G") == near([60, 30])
    assert account(cleared, "G") == near([0, 30 * (50 - 20) / 2, 0])
    assert cleared.column("uplift_causes", "cause", unit="G", market="real-time") == ["dispatch"]


def test_a_unit_that_is_dispatched_down_stays_whole(both):
    """G sells 60 MW at its offer of $50. Sent to 0 while load is low, it is too slow for the spike after."""
    units = {"A": CHEAP, "G": unit(50, 100, ramp=1), "B": backup()}
    cleared = both(case(units, [90, 160], [160, 160], minutes=30), **ONE_HOUR)
    assert cleared.mw("G") == near([0, 30])
    assert account(cleared, "G") == near([0, (30 * (200 - 50) - 60 * (50 - 20)) / 2, 0])


def test_a_unit_added_for_reliability_is_covered_only_while_it_is_there(both):
    ahead, demand = {"A": CHEAP, "P": peaker()}, bids(("D", "demand", "N", 90, None))
    tables = two_offers(ahead, {"P": {"max_mw": [100, 0, 100]}}, [90] * 3, [150] * 3, bids=demand)
    tables["offers"] = tables["offers"].query("max_mw > 0")
    assert account(both(tables, "day_ahead.reliability.enabled = true"), "P") == near(
        [0, 500 + 2 * 1300, -500]
    )


def test_a_start_that_leads_into_tomorrows_must_run_is_the_units(both):
    late = START + pd.Timedelta(hours=23)
    tables = fleet({"A": CHEAP, "P": peaker()}) | {"loads": by_place({"N": [130, 90]}, start=late)}
    cleared = both(with_must_run(tables, "P", [0, 1], late))
    assert cleared.column("uplift", "day_ahead_uplift", unit="P") == near([1300, 0])


def test_a_ramp_that_is_slower_than_was_offered_the_day_before_is_the_units(both):
    ahead = {"A": CHEAP, "G": unit(50, 100, ramp_mw_per_min=9), "B": backup()}
    cleared = both(two_offers(ahead, {"G": {"ramp_mw_per_min": 1}}, [90, 160], [160, 160], 30), **ONE_HOUR)
    assert account(cleared, "G") == near([0, 0, -1350])
