"""Swings, a farm's costs and the statistics of prices and forecasts, worked out on paper."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from replay.balancing import farms, statistics, swings


def series(values, minutes=5):
    return pd.Series(
        values, pd.date_range("2024-07-01", periods=len(values), freq=f"{minutes}min", tz="UTC"), float
    )


def test_a_ramp_is_load_following_and_a_zigzag_is_regulation():
    ramp, zigzag = 1000 + 10 * np.arange(36), np.tile([6, -6], 18)
    parts = swings.split(series(ramp + zigzag), 5, 30)
    assert parts["regulation_mw"].tolist() == approx(
        [np.nan] * 3 + [*zigzag[3:-3]] + [np.nan] * 3, nan_ok=True
    )
    assert parts["following_mw"][12:24].tolist() == approx(10 * np.arange(12) - 55)
    assert parts.dropna().eval("hourly_mw + following_mw + regulation_mw - mw").abs().max() < 1e-9
    sizes = swings.sizes(parts)
    assert (sizes["regulation_most_mw"], sizes["following_most_mw"]) == approx((6, 110))


def test_a_gap_is_not_taken_for_a_swing():
    mw = series([100] * 12 + [np.nan] * 12 + [500] * 12).dropna()
    regulation = swings.split(mw, 5, 30)["regulation_mw"]
    assert (regulation.count(), regulation.abs().max()) == (12, approx(0))


def costs(output, price, schedule=100, hourly_price=30, slope=0.25, priced_in=0):
    hourly = (series([each], 60).to_frame("W") for each in (schedule, hourly_price, priced_in))
    by_interval = (series(each, 15).to_frame("W") for each in (output, price))
    return farms.balancing_costs(*by_interval, *hourly, slope, 15).loc["W"]


def test_a_true_schedule_with_swings_that_prices_do_not_follow_costs_nothing():
    found = costs([120, 80, 120, 80], [40, 40, 20, 20], slope=0)
    assert found[["value", "settled_cost", "ignored_cost", "offset_cost"]].tolist() == approx([3000, 0, 0, 0])


@pytest.mark.parametrize(("swing", "percent"), [(20, 3), (40, 13)])
def test_figure_16(swing, percent):
    """His price has a deviation of $16 for one of 65 MW, and his farm one of 20 MW around 100."""
    found = costs([100 + swing, 100 - swing] * 2, [30] * 4, slope=16 / 65)
    assert round(100 * found["offset_cost"] / found["value"]) == percent
    assert (found["ignored_cost"], found["swing_cost"]) == approx((0, found["offset_cost"]))


@pytest.mark.parametrize(("schedule", "ignored"), [(90, -50), (110, 50)])
def test_figure_15(schedule, ignored):
    """The area is short, at $35. 10 MW off schedule gains or loses $5 each, and offsetting them costs $25."""
    found = costs([100] * 4, [35] * 4, schedule)
    assert found[["missed_mwh", "ignored_cost", "offset_cost"]].tolist() == approx(
        [10, ignored, ignored + 25]
    )


def test_a_miss_that_has_moved_the_price_is_not_charged_twice():
    output = np.array([110, 70, 110, 70])
    found = costs(output, 30 - 0.25 * (output - 100), priced_in=-10)
    assert found[["ignored_cost", "offset_cost", "settled_cost"]].tolist() == approx([0, 125, 125])


def test_the_slope_is_that_of_the_steps_without_spikes():
    mw = series([0, 40, 20, 100] * 15)
    price = 20 + 0.1 * mw
    price.iloc[4] = 3500
    assert farms.price_slope(price, mw, 5) == approx(0.1)
    assert np.isnan(farms.price_slope(mw, 0 * mw, 5))


def test_table_2_compares_the_hours_that_both_markets_have():
    prices = pd.DataFrame({"day-ahead": [20, 30, 40, 99], "real-time": [5, 5, 215, None]})
    table = statistics.hourly_statistics(prices)
    assert table.loc["day-ahead"].tolist() == approx([3, 30, 40, 20, 10, 0.75**0.5, 0, 0])
    assert table.loc["real-time"].tolist() == approx([3, 75, 215, 5, 70 * 3**0.5, 0.75**0.5, 2 / 3, 1 / 3])


def test_forecast_errors():
    hours = pd.DataFrame({"actual_mw": [100, 200], "error_mw": [10, -40], "spread": [1, -9]})
    assert list(statistics.forecast_errors(hours).values()) == approx([2, -15, 25, 850**0.5, 0.15, 10, 40, 1])
