"""Demand curves for reserve that are built from the value of lost load, worked by hand."""

import pandas as pd
import pytest

from tests.replay.harness import case, near, unit

BUILT = 'market.reserves.demand_curves = "built"'


def holding(levels, rates=(0.02, 0.03, 0.05), **columns):
    """Units of 100, 200 and 400 MW, and a small one that holds just so much reserve in each hour."""
    large = {
        f"G{mw}": unit(20, mw, forced_outage_rate=rate)
        for mw, rate in zip((100, 200, 400), rates, strict=True)
    }
    small = unit(90, 900, kind="demand_response_2", spin_price=0, contingency_offer_mw=levels, **columns)
    return large | {"R": small}


def shadow(cleared, zone="market", table="reserve_balances"):
    return cleared.column(table, "shadow_price", product="operating", zone=zone)


def test_the_markets_price_is_lost_load_times_the_chance_of_losing_it(clear, alone):
    """An outage is over 100 MW with a chance of 0.8, and over 200 MW with 0.5."""
    tables = case(
        holding([50, 150, 300, 450, 600]), [300] * 5, reserve_requirements="product,mw\noperating,500"
    )
    expected = near([3500 - 239, 2800, 1750, 1100, 0])
    assert (
        shadow(clear(tables, BUILT))
        == expected
        == shadow(alone(tables, BUILT), table="day_ahead_reserve_balances")
    )
    assert shadow(clear(tables)) == near([1100] * 4 + [0])
    assert shadow(clear(tables, BUILT, "market.price_cap = 10000")) == near([9761, 8000, 5000, 1100, 0])


@pytest.mark.parametrize(
    ("rates", "chance", "note"),
    [((None,) * 3, 2 / 3, "equally likely"), ((0.02, None, 0.06), 10 / 12, "mean of the others: G200")],
)
def test_missing_outage_rates_are_noted(clear, rates, chance, note):
    cleared = clear(
        case(holding([150], rates), [300], reserve_requirements="product,mw\noperating,500"), BUILT
    )
    assert shadow(cleared) == near([3500 * chance])
    assert note in cleared.notes


def test_a_unit_on_outage_cannot_fail_and_a_stated_price_stands(clear):
    needs = "time,product,mw,price\n2024-07-01 00:00,operating,500,\n2024-07-01 01:00,operating,500,77"
    tables = case(holding([150, 150]), [200] * 2, reserve_requirements=needs)
    tables["outages"] = "element,name,start\nunit,G400,2024-06-30"
    assert shadow(clear(tables, BUILT)) == near([3500 * 0.6, 77])


def test_a_zones_first_tenth_is_worth_lost_load_less_regulation(clear):
    needs = "product,mw,zone,price\noperating,200,Z,\nreg,5,Z,300"
    cleared = clear(
        case(holding([19, 21, 199, 201], reserve_zone="Z"), [300] * 4, reserve_requirements=needs), BUILT
    )
    assert shadow(cleared, "Z") == near([3200, 1100, 1100, 0])


def test_a_zone_prices_regulation_as_the_market_does(clear):
    needs = "product,mw,zone,price\nreg,5,,300\nreg,2,Z,"
    tables = case(holding([0], reserve_zone="Z"), [300], reserve_requirements=needs)
    assert clear(tables, BUILT).column("reserve_balances", "shadow_price", zone="Z") == near([300])


def paper_fleet():
    """The generators that run in the example of the 2009 paper on MISO's day-ahead market."""
    columns = ["min_mw", "reg_min_mw", "reg_max_mw", "max_mw", "reg_price", "spin_price", "reserve_zone"]
    rows = {
        "G1": ({90: 10, 120: 14}, 10, 12, 90, 100, 7.7, 4.62, "Z"),
        "G2": ({95: 12, 120: 15}, 11, 13, 99, 110, 8.25, 4.95, "Z"),
        "G3": ({300: 18, 560: 30}, 52, 55, 460, 520, 16.5, 9.9, "Z"),
        "G5": ({400: 8, 660: 10}, 60, 70, 540, 600, 5.5, 3.3, None),
    }
    return {
        name: {"price": curve, "bus": "N", "must_run": 1, **dict(zip(columns, row, strict=True))}
        for name, (curve, *row) in rows.items()
    }


def test_section_vii_of_the_day_ahead_paper(alone):
    """Its requirements and curves. It gives no loads, so these run from plenty to a deep shortage."""
    steps = [
        ("reg", None, 70, 239),
        ("reg_spin", None, 70 + 64, None),
        ("operating", None, 70, 2037),
        ("operating", None, 80, 1100),
        ("reg", "Z", 20, 239),
        ("reg_spin", "Z", 20 + 40, None),
        ("operating", "Z", 70, None),
    ]
    needs = pd.DataFrame(steps, columns=["product", "zone", "mw", "price"])
    cleared = alone(case(paper_fleet(), [700, 1200, 1290], reserve_requirements=needs), BUILT)
    prices = cleared.wide("day_ahead_reserve_prices", "price", "zone", "product")
    for zone in ("market", "Z"):
        assert (prices[zone, "reg"] >= prices[zone, "spin"]).all()
        assert (prices[zone, "spin"] >= prices[zone, "sup"]).all()
    assert (prices["Z"] >= prices["market"]).all(axis=None)
    assert shadow(cleared, table="day_ahead_reserve_balances")[1:] == near([1100, 2037])
    assert shadow(cleared, "Z", "day_ahead_reserve_balances")[2] == near(1100)
    # G3 is the last to give energy, at $30, and for that gives up reserve that it offered at $9.90.
    assert cleared.price()[1:] == near([30 + 1100 - 9.9, 3500])
