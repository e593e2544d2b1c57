"""Reliability commitment and the hand-over to real time, on cases worked by hand."""

import pytest

from tests.replay.day_ahead_cases import LONG_OFF, LONG_ON, backup, bids, case
from tests.replay.harness import near, unit

OFF = "day_ahead.reliability.enabled = false"
BASE = unit(10, 100)


def plant(price=30, max_mw=100, min_mw=20, **columns):
    return unit(price, max_mw, min_mw=min_mw, **(LONG_OFF | columns))


def bought(mw):
    return bids(("D", "demand", "N", mw, None))


def test_a_unit_is_added_where_the_forecast_is_above_what_was_bought(both):
    tables = case({"A": BASE, "G": plant(startup_cost=100)}, [90, 150], [90, 150], bids=bought(90))
    cleared = both(tables)
    assert (cleared.on("G", "day-ahead"), cleared.on("G", "reliability")) == ("00", "01")
    assert (cleared.award("G"), cleared.mw("G")) == (near([0, 0]), near([0, 50]))
    assert (cleared.price(), cleared.lmp()) == (near([10, 10]), near([10, 30]))
    assert both(tables, OFF).lmp() == near([10, 3500])


def test_virtual_supply_is_replaced_by_a_real_unit(both):
    steps = bids(("V", "virtual_supply", "N", 60, 15))
    cleared = both(case({"A": BASE, "G": plant()}, [150], [150], bids=steps))
    assert (cleared.bid("V"), cleared.on("G", "reliability"), cleared.mw("G")) == (
        near([50]),
        "1",
        near([50]),
    )


def test_no_unit_is_removed(both):
    cleared = both(case({"A": BASE, "G": plant()}, [60], [60], bids=bought(150)))
    assert (cleared.on("G", "day-ahead"), cleared.mw("G"), cleared.lmp()) == ("1", near([20]), near([10]))


def test_the_cheapest_capacity_is_added_and_not_the_cheapest_energy(both):
    """At 20 MW, `lean` costs 100 + 1,600 and `rich` 1,500 + 400. At 80 MW, 6,500 and 3,100."""
    units = {"A": BASE, "lean": plant(80, startup_cost=100), "rich": plant(20, startup_cost=1500)}
    tables = case(units, [180], [180], bids=bought(90))
    assert [both(tables).on(name) for name in ("lean", "rich")] == ["1", "0"]
    in_full = both(tables, "day_ahead.reliability.offer_scale = 1")
    assert [in_full.on(name) for name in ("lean", "rich")] == ["0", "1"]


def test_a_slow_unit_is_out_of_reach_by_the_time_of_the_forecast(both):
    """Six hours' notice is met from ten hours before the day, and from four only by its third hour."""
    units = {"A": BASE, "slow": plant(notification_hours=6), "quick": plant(90, startup_cost=10)}
    cleared = both(case(units, [150] * 3, [150] * 3, bids=bought(90)))
    assert (cleared.on("slow"), cleared.on("quick")) == ("001", "110")
    assert both(case(units, [150] * 3, [150] * 3)).on("slow", "day-ahead") == "111"


@pytest.mark.parametrize(
    ("every", "on", "prices"), [(0, "0000", [10, 10, 3500, 10]), (2, "0011", [10, 10, 50, 10])]
)
def test_only_fast_starts_are_added_within_the_day(both, every, on, prices):
    units = {"A": BASE, "slow": plant(), "fast": plant(50, fast_start=1, min_up_hours=2, startup_cost=10)}
    tables = case(units, [10, 10, 150, 90], [10, 10, 90, 90])
    cleared = both(tables, f"day_ahead.reliability.within_day_hours = {every}")
    assert (cleared.on("fast", "within-day"), cleared.on("slow")) == (on, "0000")
    assert cleared.lmp() == near(prices)


def test_real_time_runs_a_unit_down_before_its_planned_stop(both):
    """It must leave from 20 MW, at 1 MW a minute. Each interval alone would keep it at its maximum."""
    units = {"G": plant(10, ramp=1, shutdown_mw=20, initial_mw=100, **LONG_ON), "B": backup(50)}
    tables = case(units, [120] * 8 + [10] * 4, [120, 120, 10], minutes=15)
    cleared = both(tables)
    assert cleared.on("G") == "110"
    assert cleared.mw("G") == near([100, 100, 95, 80, 65, 50, 35, 20, 0, 0, 0, 0])
    assert cleared.violations("ramp") == []


def test_a_store_keeps_to_its_day_ahead_plan(both):
    store = unit(0, 20, min_mw=-20, kind="storage", storage_max_mwh=20)
    tables = case({"A": unit({100: 10, 300: 60}, 300), "S": store}, [50, 50, 150], [50, 150, 50])
    cleared = both(tables)
    assert cleared.award("S")[:2] == near([-20, 20])
    assert cleared.mw("S") == near(cleared.award("S"))


def test_a_given_commitment_stays_when_the_market_only_runs_beside_it(alone):
    units = {"A": BASE, "G": plant(committed=1)}
    cleared = alone(case(units, [60]), "day_ahead.alone = false", "day_ahead.enabled = true")
    assert (cleared.on("G"), cleared.mw("G")) == ("0", near([20]))
