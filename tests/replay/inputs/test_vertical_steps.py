"""A curve with two prices at one MW is a vertical step, in any row order."""

import numpy as np
import pandas as pd
import pytest

from tests.replay import day_ahead_cases
from tests.replay.harness import case, near, solve, unit


def with_blocks(tables, points):
    return tables | {"offer_blocks": pd.DataFrame(points, columns=["unit", "mw", "price"])}


def supply(points, sloped, price):
    """What a unit of 0 to 100 MW gives at a price, straight from its points."""
    mw, prices = np.array(sorted(points), dtype=float).T
    if price >= prices[-1] or price < prices[0]:
        return 100 * (price >= prices[-1])
    return np.interp(price, prices, mw) if sloped else mw[prices <= price].max()


@pytest.mark.parametrize("sloped", [False, True])
@pytest.mark.parametrize("day_ahead", [False, True])
def test_prices_agree_with_a_search_along_the_curves(tmp_path, sloped, day_ahead):
    random = np.random.default_rng(sloped + 2 * day_ahead)
    shapes = {"A": [0, 40, 40, 100], "B": [0, 0, 70, 70], "C": [20, 60, 60, 60, 100, 100], "D": [0, 100]}
    curves = {
        name: list(zip(mw, np.sort(random.uniform(5, 90, len(mw))).round(2), strict=True))
        for name, mw in shapes.items()
    }
    points = [(name, *point) for name, curve in curves.items() for point in curve]
    loads = np.linspace(3.3, 396.1, 24).tolist()
    tables = case({name: unit(0, 100, sloped=sloped) for name in curves}, loads)
    tables = with_blocks(tables, sorted(points, key=lambda point: -point[2]))

    def price_of(load, low=0.0, high=100.0):
        for _ in range(30):
            middle = (low + high) / 2
            enough = sum(supply(curve, sloped, middle) for curve in curves.values()) >= load
            low, high = (low, middle) if enough else (middle, high)
        return high

    if day_ahead:
        prices = day_ahead_cases.solve(tmp_path, day_ahead_cases.ALONE, tables).price()
    else:
        prices = solve(tmp_path, tables).lmp()
    assert prices == near([price_of(load) for load in loads], 0.005)


def test_a_unit_held_at_its_vertical_step_does_not_set_the_price(tmp_path):
    tables = case({"A": unit(0, 100, sloped=True), "B": unit(0, 100)}, [70])
    points = [("A", 100, 50), ("A", 50, 40), ("A", 50, 20), ("A", 0, 10), ("B", 100, 30)]
    cleared = solve(tmp_path, with_blocks(tables, points))
    assert (cleared.lmp(), cleared.outputs()) == (near([30]), near({"A": 50, "B": 20}))
    assert cleared.column("marginal_units", "unit") == ["B"]


@pytest.mark.parametrize("order", [1, -1])
def test_a_bid_s_repeated_mw_is_a_step_of_no_width(tmp_path, order):
    demand = [("D", "demand", "N", 10, price) for price in (40, 20)]
    virtual = [("V", "virtual_supply", "N", 5, price) for price in (25, 35)]
    tables = case({"A": unit(30, 100)}, [50], bids=day_ahead_cases.bids(*(demand + virtual)[::order]))
    cleared = day_ahead_cases.solve(tmp_path, day_ahead_cases.ALONE, tables)
    assert (cleared.bid("D"), cleared.bid("V")) == (near([10]), near([5]))
