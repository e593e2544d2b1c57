"""Pricing runs, hourly prices and dated rules, worked by hand."""

import pytest

from tests.replay.harness import PYOMO, by_place, case, near, unit

ELMP, EX_POST = 'market.pricing = "elmp"', 'market.pricing = "ex-post"'


def peaker(**columns):
    given = {"min_mw": 50, "fast_start": 1, "no_load_cost": 200, "startup_cost": 600, "min_up_hours": 2}
    return {"A": unit(20, 100), "Peaker": unit(60, 50, **given | columns)}


@pytest.mark.parametrize(
    "settings", [[], [PYOMO], ['backtest.horizon = "day"'], ["backtest.interval_minutes = 30"]]
)
def test_elmp_lets_a_block_loaded_peaker_set_the_price(clear, settings):
    """Its 50 MW cost 60 + (200 + 600 / 2) / 50 each. In the second hour A alone could serve the load."""
    tables, hold = case(peaker(), [120, 90]), 'backtest.interpolation = "hold"'
    minutes = 30 if "30" in str(settings) else 60
    cleared = clear(tables, ELMP, hold, *settings, interval_minutes=minutes)
    assert cleared.column("hourly_prices", "lmp") == near([70, 20])
    assert set(cleared.mw("Peaker")) == {50}


def test_without_elmp_or_a_fast_start_the_peaker_sets_no_price(clear):
    assert clear(case(peaker(), [120])).lmp() == near([20])
    assert clear(case(peaker(fast_start=0), [120]), ELMP).lmp() == near([20])


def test_elmp_passes_over_a_peaker_that_is_off(clear):
    units = {**peaker(committed=[1, 0]), "B": unit(90, 100)}
    assert clear(case(units, [120, 120]), ELMP).lmp() == near([70, 90])


def test_ex_post_prices_follow_actual_output(clear):
    """A was sent to 100, but gave 70 and could reach only 75. So B, which made up for it, sets the price."""
    units = {
        "A": unit(20, 200, ramp=1, initial_mw=100),
        "B": unit({20: 50, 100: 60}, 100, ramp=1, initial_mw=0),
    }
    tables = case(
        units, [100, 100], 5, actual_output=by_place({"A": [100, 70], "B": [0, 30]}, 5, place="unit")
    )
    cleared = clear(tables, EX_POST)
    assert cleared.lmp() == near([20, 60])
    assert cleared.mw("A") == near([100, 100])
    assert clear(tables).lmp() == near([20, 20])


def test_ex_post_prices_know_no_shortage_when_a_unit_runs_over_its_limit(clear):
    """A gave 104 of its 100 MW, and B could have risen by only 1."""
    units = {"A": unit(20, 100), "B": unit(50, 100, ramp=0.2)}
    tables = case(
        units, [130, 130], 5, actual_output=by_place({"A": [104, 100], "B": [26, 30]}, 5, place="unit")
    )
    assert clear(tables, EX_POST).lmp() == near([50, 50])


def test_an_hourly_price_is_the_mean_of_its_intervals(clear):
    cleared = clear(case({"A": unit(20, 100), "B": unit(50, 100)}, [90, 110, 110, 110, 90, 90], 15))
    assert cleared.column("hourly_prices", "lmp") == near([42.5, 20])
    assert cleared.column("hourly_prices", "load_mw") == near([105, 90])


def test_rules_change_on_their_day(clear):
    tables = case(peaker(), ([120] * 23 + [170]) * 3)
    changes = '[{from = 2024-07-03, pricing = "elmp"}, {from = 2024-07-02, price_cap = 9000}]'
    lmp = clear(tables, f"market.change = {changes}").lmp()
    assert lmp[::24] + lmp[23::24] == near([20, 20, 64, 3500, 9000, 9000])
