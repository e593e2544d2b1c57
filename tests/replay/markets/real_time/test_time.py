"""Horizons, the joins between days, clocks, and data that are coarser or finer than the interval."""

import numpy as np
import pandas as pd
import pytest

from tests.replay.harness import PYOMO, START, by_place, case, fleet, near, stamps, unit

UNITS = {"A": unit(20, 100), "B": unit(50, 500)}
SLOW = {"A": unit(20, 500, ramp=1, initial_mw=0), "B": unit(50, 500)}
MIDNIGHT = {"start": "2024-07-01T23:50:00", "end": "2024-07-02T00:05:00", "interval_minutes": 5}


@pytest.mark.parametrize(
    ("horizon", "output", "prices"),
    [
        ("interval", [0, 0, 0, 10], [10, 10, 10, 90]),
        (5, [0, 0, 10, 20], [10, 10, 10, 90]),
        (10, [0, 5, 15, 25], [10, 10, 10, 20]),
        ("day", [0, 5, 15, 25], [10, 10, 10, 40]),
    ],
)
def test_a_longer_horizon_ramps_ahead_of_a_peak(clear, horizon, output, prices):
    """Each MW of Slow before the peak costs $10 more than Base, in each interval that it must be early."""
    units = {"Base": unit(10, 100), "Slow": unit(20, 100, ramp=2, initial_mw=0), "Peak": unit(90, 100)}
    cleared = clear(case(units, [50, 50, 50, 125], 5), horizon=horizon)
    assert cleared.mw("Slow") == near(output)
    assert cleared.lmp() == near(prices)


@pytest.mark.parametrize("route", [[], [PYOMO]])
@pytest.mark.parametrize(("offer", "load", "output"), [(20, [50, 115], [5, 15]), (5, [50, 15], [25, 15])])
def test_a_unit_that_arrives_just_in_time_sets_the_price(clear, route, offer, load, output):
    """Nothing else could move, so the other side of the kink is the price cap."""
    units = {"Base": unit(10, 100), "Slow": unit(offer, 100, ramp=2)}
    cleared = clear(case(units, load, 5), *route, horizon=5)
    assert cleared.mw("Slow") + cleared.lmp() == near([*output, 10, offer])


def test_a_look_ahead_sees_past_midnight(clear):
    units = {"Base": unit(10, 100), "Slow": unit(20, 100, ramp=2, initial_mw=0), "Peak": unit(90, 100)}
    loads = by_place({"N": [50, 50, 115, 115]}, 5, pd.Timestamp(MIDNIGHT["start"]))
    assert clear({**fleet(units), "loads": loads}, horizon=5).mw("Slow") == near([0, 5, 15, 15])


def steady(load, **tables):
    return {**fleet(SLOW), "loads": f"bus,mw\nN,{load}", **tables}


def test_a_chained_day_starts_from_the_last(clear):
    cleared = clear(steady(18), **MIDNIGHT)
    assert cleared.mw("A") + cleared.lmp() == near([5, 10, 15, 18, 50, 50, 50, 20])


@pytest.mark.parametrize(("minutes", "output", "price"), [(5, 60, 50), (15, 70, 50), (20, 100, 20)])
def test_a_warm_up_starts_a_day_from_the_intervals_before_it(clear, minutes, output, price):
    """A warm-up starts with no ramp limit. One that starts in a dip to 55 MW climbs by 5 MW an interval."""
    load = {5: [100, 100, 100, 55], 15: [100, 55, 100, 100], 20: [100] * 4}[minutes]
    loads = by_place({"N": [*load, 100]}, 5, pd.Timestamp("2024-07-01 23:40"))
    period = {"start": "2024-07-02T00:00:00", "end": "2024-07-02T00:00:00", "interval_minutes": 5}
    cleared = clear({**fleet(SLOW), "loads": loads}, start_of_day="warmup", warmup_minutes=minutes, **period)
    assert cleared.mw("A") + cleared.lmp() == near([output, price])


def test_a_day_starts_from_actual_output(clear):
    actual = by_place({"A": [1, 2, 16, 99, 99]}, 5, pd.Timestamp("2024-07-01 23:45"), place="unit")
    cleared = clear(steady(18, actual_output=actual), start_of_day="actual", **MIDNIGHT)
    assert cleared.mw("A") + cleared.lmp() == near([6, 11, 18, 18, 50, 50, 20, 20])


def test_each_interval_ramps_from_the_actual_output_before_it(clear):
    actual = by_place({"A": [1, 16, 2, 9, 999]}, 5, pd.Timestamp("2024-07-01 23:45"), place="unit")
    cleared = clear(steady(18, actual_output=actual), ramp_from="actual", **MIDNIGHT)
    assert cleared.mw("A") + cleared.lmp() == near([6, 18, 7, 14, 50, 20, 50, 50])


def test_a_start_and_a_stop_at_midnight_keep_their_limits(clear):
    units = {
        "Stops": unit(10, 100, ramp=4, shutdown_mw=85, committed=[1, 1, 0, 0]),
        "Starts": unit(20, 100, ramp=4, startup_mw=30, committed=[0, 0, 1, 1]),
        "B": unit(50, 500),
    }
    cleared = clear(
        {**fleet(units, 5, pd.Timestamp(MIDNIGHT["start"])), "loads": "bus,mw\nN,200"}, **MIDNIGHT
    )
    assert cleared.mw("Stops") + cleared.mw("Starts") == near([100, 85, 0, 0, 0, 0, 30, 50])


def test_hourly_load_is_interpolated_and_keeps_its_means(clear):
    """A straight rise of 24 MW an hour is the same straight line at 15 minutes."""
    tables = case(UNITS, [50, 74, 98, 122, 146])
    smooth, held = (
        clear(tables, interval_minutes=15),
        clear(tables, interval_minutes=15, interpolation="hold"),
    )
    assert smooth.system("load_mw") == near(list(range(41, 156, 6)))
    assert smooth.lmp()[8:12] == near([20, 20, 50, 50])
    assert held.lmp()[8:12] == near([20] * 4)


@pytest.mark.parametrize("minutes", [5, 12, 30])
def test_any_hourly_series_keeps_its_means_and_its_sign(clear, minutes):
    rng = np.random.default_rng(minutes)
    load, imports = rng.uniform(0, 200, 28) * (rng.random(28) < 0.8), rng.uniform(-30, 30, 28)
    cleared = clear(case(UNITS, list(load), interchange=by_place({"N": imports})), interval_minutes=minutes)
    for column, hourly in (("load_mw", load), ("interchange_mw", imports)):
        assert np.reshape(cleared.system(column), (28, -1)).mean(axis=1) == near(hourly)
    assert min(cleared.system("load_mw")) >= 0


def test_interpolation_does_not_depend_on_where_a_run_starts(clear):
    tables = case(UNITS, [50 + (7 * hour) % 31 for hour in range(30)])
    part = clear(tables, start="2024-07-01T23:30:00", end="2024-07-02T00:30:00", interval_minutes=30)
    assert part.system("load_mw") == near(clear(tables, interval_minutes=30).system("load_mw")[47:50])


def test_offers_hold_for_their_hour(clear):
    tables = case({**UNITS, "A": unit(20, [100, 60])}, [80, 80])
    assert clear(tables, interval_minutes=30).lmp() == near([20, 20, 50, 50])


def test_finer_data_are_averaged(clear):
    tables = case({**UNITS, "A": unit(20, [100] * 4 + [130, 70, 70, 70])}, [120, 80, 80, 80] + [90] * 4, 15)
    cleared = clear(tables, interval_minutes=60)
    assert cleared.mw("A") + cleared.lmp() == near([90, 85, 20, 50])


@pytest.mark.parametrize(
    ("table", "key", "kind"), [("loads", "load", "forecast"), ("interchange", "interchange", "scheduled")]
)
def test_hourly_forecasts_stand_beside_finer_actuals(clear, table, key, kind):
    rows = pd.concat([by_place({"N": [10] * 8}, 15, kind="actual"), by_place({"N": [40, 40]}, kind=kind)])
    cleared = clear({**case(UNITS, [90] * 8, 15), table: rows}, f'scenario.{key} = "{kind}"')
    assert cleared.system(f"{key}_mw") == near([40] * 8)


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
@pytest.mark.parametrize("horizon", ["interval", "day"])
def test_days_on_which_the_clock_changes(clear, day, hours, horizon):
    times = pd.date_range(day, periods=hours, freq="h", tz="America/New_York")
    loads = pd.DataFrame({"time": times, "bus": "N", "mw": 100.5 - hours + 1 + np.arange(hours)})
    period = {"start": day, "end": day, "timezone": "America/New_York", "interval_minutes": 30}
    cleared = clear({**fleet(UNITS), "loads": loads}, horizon=horizon, interpolation="hold", **period)
    assert cleared.column("hourly_prices", "time") == list(times)
    assert cleared.column("hourly_prices", "load_mw") == near(list(loads["mw"]))
    assert cleared.lmp() == near([20] * (2 * hours - 2) + [50] * 2)


def three_days():
    tables = case({**UNITS, "A": unit(20, [100] * 72)}, [120] * 72)
    tables["offer_blocks"] = tables["offer_blocks"].merge(pd.DataFrame({"time": stamps(72)}), how="cross")
    return tables


@pytest.mark.parametrize("table", ["loads", "offers", "offer_blocks"])
@pytest.mark.parametrize("hours", [[30], range(24, 48)], ids=["an hour", "the day"])
def test_a_gap_fails_its_day_alone(attempt, table, hours):
    tables = three_days()
    missing = [START + pd.Timedelta(hours=hour) for hour in hours]
    tables[table] = tables[table][~tables[table]["time"].isin(missing)]
    cleared = attempt(tables, start="2024-07-01", end="2024-07-03")
    assert list(cleared.result.days["status"]) == ["solved", "failed", "solved"]
    (failure,) = cleared.result.failures
    assert table.replace("_", " ") in failure
    assert f"{missing[0]:%Y-%m-%d %H:%M}" in failure
    assert cleared.lmp() == near([50] * 48)


def test_a_look_ahead_stops_short_of_tomorrows_gap(attempt):
    tables = three_days()
    tables["offer_blocks"] = tables["offer_blocks"].query("time.dt.day != 2")
    cleared = attempt(tables, start="2024-07-01T22:00:00", end="2024-07-02T00:00:00", horizon=120)
    assert list(cleared.result.days["status"]) == ["solved", "failed"]


def test_rows_for_all_times_do_not_hide_a_gap(attempt):
    tables = case(UNITS, [120] * 24)
    tables["loads"] = pd.concat([tables["loads"], pd.DataFrame([{"bus": "Works", "mw": 5}])])
    cleared = attempt(tables, start="2024-07-01", end="2024-07-03")
    assert list(cleared.result.days["status"]) == ["solved", "failed", "failed"]
