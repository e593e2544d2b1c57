"""Emergency limits, worked by hand."""

import pytest

from tests.replay.harness import PYOMO, case, near, unit

RESERVE = "product,mw\noperating,20"


@pytest.mark.parametrize("settings", [[], [PYOMO], ['backtest.horizon = "day"'], ['market.pricing = "elmp"']])
def test_they_open_for_reserve_as_for_energy(clear, settings):
    """At 80 MW the economic range is just full, and at 130 MW the emergency one."""
    units = {"A": unit(30, 100, spin_price=5, emergency_max_mw=150)}
    cleared = clear(case(units, [70, 80, 95, 105, 130, 145], reserve_requirements=RESERVE), *settings)
    assert cleared.lmp() == near([30, 30, 30, 30, 1125, 1125])
    assert cleared.mw("A", "spin_mw") == near([20, 20, 20, 20, 20, 5])
    assert cleared.violations("emergency") == near([5, 30, 45])


@pytest.mark.parametrize("price", ["", 40])
def test_they_open_for_reserve_day_ahead(alone, price):
    units = {"A": unit(30, 100, spin_price=5, emergency_max_mw=130)}
    cleared = alone(case(units, [95, 105], reserve_requirements=f"product,mw,price\noperating,20,{price}"))
    assert cleared.price() + cleared.award("A", "spin_mw") == near([30, 30, 20, 20])


def test_a_cheap_emergency_range_pushes_no_economic_offer_out(clear):
    """With the whole range open, 125 MW would be priced at $20, and 45 MW at $50."""
    units = {
        "A": unit(20, 100, min_mw=40, emergency_max_mw=130),
        "B": unit(50, 20, min_mw=10, emergency_min_mw=0),
    }
    cleared = clear(case(units, [45, 55, 115, 125]))
    assert cleared.lmp() == near([20, 20, 50, 50])
    assert cleared.mw("A") + cleared.mw("B") == near([40, 45, 100, 105, 5, 10, 15, 20])


def test_emergency_ranges_are_taken_by_price_and_share_a_tie(clear):
    units = {
        name: unit(price, 100, emergency_max_mw=130) for name, price in {"A": 20, "B": 20, "C": 90}.items()
    }
    cleared = clear(case(units, [310, 370]))
    assert cleared.mw("A") + cleared.mw("B") + cleared.mw("C") == near([105, 130, 105, 130, 100, 110])


def test_a_block_loaded_unit_holds_reserve_in_its_emergency_range(clear):
    units = {"A": unit(20, 50), "B": unit(30, 100, min_mw=100, spin_price=5, emergency_max_mw=130)}
    cleared = clear(case(units, [120], reserve_requirements=RESERVE))
    assert cleared.mw("B", "spin_mw") + cleared.lmp() == near([20, 20])
    assert cleared.reserve_prices() == near([5, 5, 5])


def test_emergency_capacity_is_taken_where_the_network_can_deliver_it(clear):
    units = {"A": unit(20, 100, "W", emergency_max_mw=130), "B": unit(50, 50, "E", emergency_max_mw=80)}
    branches = "branch,from_bus,to_bus,x_pu,rate_a_mw\nline,W,E,0.1,104"
    cleared = clear(case(units, {"E": [170]}, branches=branches))
    assert cleared.outputs() == near({"A": 104, "B": 66})


@pytest.mark.parametrize(("limits", "high"), [({"reg_max_mw": 90}, 90), ({}, 100)])
def test_a_regulating_unit_keeps_its_regulation_limits(clear, alone, limits, high):
    given = {"regulating": 1, "reg_price": 1, "emergency_max_mw": 130, "emergency_min_mw": 10, "must_run": 1}
    units = {"R": unit(20, 100, min_mw=40, **given, **limits), "G": unit(30, 100, emergency_max_mw=150)}
    tables = case(units, [30, 260, 220], reserve_requirements="product,mw\nreg,10")
    cleared = clear(tables)
    assert cleared.mw("R") == near([40, high, high - 10])
    assert cleared.lmp() == near([-3500, 3500, 30])
    ahead = alone(tables)
    assert [ahead.award("R")[2], ahead.award("R", "reg_mw")[2]] == near([high - 10, 10], 0.01)
