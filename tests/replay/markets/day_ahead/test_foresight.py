"""What each commitment knows when it is made, on cases worked by hand."""

import pandas as pd
import pytest

from replay.errors import InputError
from tests.replay.day_ahead_cases import BOTH, backup, case
from tests.replay.harness import START, near, unit
from tests.replay.markets.day_ahead.test_reliability import BASE, plant

KEY = "day_ahead.look_ahead_commitment"
LOOK_AHEAD, HINDSIGHT = f"{KEY}.enabled = true", f'{KEY}.sees = "actual"'
SPIKE = [90] * 2 + [150] * 5 + [90]


def outage(element, name, start, end, known_at):
    times = {"start": start, "end": end, "known_at": known_at}
    times = {
        key: None if hours is None else START + pd.Timedelta(hours=hours) for key, hours in times.items()
    }
    return pd.DataFrame([{"element": element, "name": name, **times}])


def fast(**columns):
    return {"A": BASE, "B": backup(), "G": plant(50, fast_start=1, startup_cost=100, **columns)}


@pytest.mark.parametrize(
    ("known_at", "stage", "price"), [(None, "day-ahead", 30), (-6, "reliability", 30), (1, None, 3500)]
)
def test_an_outage_counts_from_when_it_is_known(both, known_at, stage, price):
    """The market is decided 10 hours before the day, and reliability 4."""
    tables = case({"A": BASE, "G": plant()}, [90, 90], outages=outage("unit", "A", 1, 2, known_at))
    cleared = both(tables)
    assert (cleared.on("G", stage), cleared.lmp()) == ("01" if stage else "00", near([10, price]))


def test_a_branch_that_trips_is_no_part_of_the_day_ahead_market(both):
    branches = "branch,from_bus,to_bus,x_pu,rate_a_mw\none,N,S,0.1,50\ntwo,N,S,0.1,50"
    tables = case({"A": BASE, "B": backup(bus="S")}, {"S": [90, 90]}, branches=branches)
    trip = 'element="branch", name="two", start=2024-07-01T01:00:00, known_at=2024-07-01T01:00:00'
    cleared = both(tables, f"scenario.outage = [{{{trip}}}]")
    assert (cleared.price("S"), cleared.lmp("S")) == (near([10, 10]), near([10, 200]))


def test_with_hindsight_reliability_sees_the_actual_load_and_every_outage(both):
    tables = case({"A": BASE, "G": plant()}, [150, 90, 90], [90] * 3, outages=outage("unit", "A", 2, 3, 2))
    assert both(tables).lmp() == near([3500, 10, 3500])
    assert both(tables, 'day_ahead.reliability.sees = "actual"').on("G", "reliability") == "101"


def test_within_the_day_a_forecast_is_corrected_by_its_last_error(both):
    """The run for the fourth hour is made as the third begins, and has seen the second's error."""
    tables = case({"A": BASE, "G": fast()["G"]}, [90, 150, 150, 150], [90] * 4)
    keys = "day_ahead.reliability.within_day_hours = 1", 'day_ahead.reliability.sees = "forecast"'
    assert both(tables, *keys).on("G", "within-day") == "0001"


@pytest.mark.parametrize(("days", "price"), [(1, 3500), (3, 30)])
def test_reliability_over_days_gives_a_slow_unit_its_notice(both, days, price):
    """It needs 50 hours. The peak is 58 after the first day's run, and 40 after the second day's market."""
    load = [90] * 54 + [150, 90]
    tables = case({"A": BASE, "G": plant(notification_hours=50)}, load, load)
    cleared = both(tables, f"day_ahead.reliability.days = {days}")
    assert cleared.lmp() == near([10] * 54 + [price, 10])


def test_over_days_each_has_its_own_starts_and_allowance(both):
    """One start and 10 MWh a day meet a peak on each of three days."""
    load = ([90] * 12 + [210] + [10] * 11) * 3
    units = {"A": BASE, "G": plant(max_daily_starts=1), "H": unit(0, 10, daily_energy_mwh=10)}
    cleared = both(case(units, load, load), "day_ahead.reliability.days = 3", end="2024-07-01T23:00:00")
    assert cleared.column("commitment_runs", "shortfall_mwh") == near([0, 0])


def test_look_ahead_starts_a_unit_half_an_hour_after_a_surprise_and_it_is_made_whole(both):
    """Its start costs $100, and it runs a quarter of an hour too long: 20 MW at $50, paid $10."""
    cleared = both(case(fast(), SPIKE, [90, 90], minutes=15), LOOK_AHEAD)
    assert cleared.mw("G") == near([0, 0, 0, 0, 50, 50, 50, 20])
    assert cleared.lmp() == near([10, 10, 200, 200, 50, 50, 50, 10])
    assert (cleared.on("G", "look-ahead"), cleared.starts("G")) == ("01", [("hot", 100)])
    assert cleared.paid("G", "uplift") == near(300)


def test_with_hindsight_look_ahead_removes_the_spike(both):
    cleared = both(case(fast(), SPIKE, [90, 90], minutes=15), LOOK_AHEAD, HINDSIGHT)
    assert cleared.mw("G") == near([0, 0, 50, 50, 50, 50, 50, 0])


def test_look_ahead_keeps_to_notice_and_minimum_run_in_quarters_of_an_hour(both):
    """It sees the need at 0:45, and starts 30 minutes on. The need is soon gone, but it owes 45 minutes."""
    load = [90] * 2 + [150] * 2 + [90] * 8
    tables = case(fast(notification_hours=0.5, min_up_hours=0.75), load, [90] * 3, minutes=15)
    assert both(tables, LOOK_AHEAD).mw("G") == near([0] * 5 + [20] * 3 + [0] * 4)


def test_look_ahead_weighs_a_start_against_a_quarter_of_an_hour(both):
    """For 15 minutes, 30 MW at $50 in place of $200 saves $1,125."""
    load = [90, 130] + [90] * 6
    for cost, mw in ((1100, 30), (1150, 0)):
        units = fast() | {"G": plant(50, fast_start=1, startup_cost=cost)}
        assert both(case(units, load, [90, 90], minutes=15), LOOK_AHEAD, HINDSIGHT).mw("G") == near(
            [0, mw] + [0] * 6
        )


@pytest.mark.parametrize(("stops", "mw"), [("true", [20, 20] + [0] * 6), ("false", [20] * 8)])
def test_look_ahead_stops_a_unit_that_the_load_does_not_need(both, stops, mw):
    """It sold 50 MW at its own $50, so only its start is made whole. It buys back the rest at $10."""
    cleared = both(case(fast(), [90] * 8, [150, 150], minutes=15), LOOK_AHEAD, f"{KEY}.stops = {stops}")
    assert (cleared.award("G"), cleared.mw("G")) == (near([50, 50]), near(mw))
    assert cleared.paid("G", "real_time_energy") == near(-10 * (100 - sum(mw) / 4))
    assert cleared.paid("G", "uplift") == cleared.uplift("G")["day_ahead_uplift"] == near(100)


def test_look_ahead_answers_a_trip_in_the_next_period(both):
    tables = case(fast(), [90] * 8, [90, 90], minutes=15, outages=outage("unit", "A", 0.25, 1, 0.25))
    assert both(tables, LOOK_AHEAD).lmp() == near([10, 200, 50, 50, 10, 10, 10, 10])


@pytest.mark.parametrize(
    ("keys", "message"), [((), "Set market.commitment"), ((BOTH,), "60-minute intervals")]
)
def test_look_ahead_that_cannot_work_is_refused(attempt, keys, message):
    with pytest.raises(InputError, match=message):
        attempt(case(fast(), [90]), LOOK_AHEAD, *keys)
