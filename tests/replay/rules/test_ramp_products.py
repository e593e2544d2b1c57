"""Ramp products, ramps at a price, and ramps of interchange, worked by hand."""

import numpy as np
import pandas as pd
import pytest

from replay.errors import InputError
from tests.replay.harness import by_place, case, near, unit

PRICED = 'market.ramps = "priced"'
# In ten minutes A can move 30 MW and B 10. A MW that A keeps in hand gives up $3.
UNITS = {"A": unit(20, 100, ramp=3, reserve_zone="Z"), "B": unit(23, 100, ramp=1)}


def needs(*rows):
    return "\n".join(["direction,mw,price,zone,step", *rows])


def price(cleared, product, zone="market"):
    return cleared.column("reserve_prices", "price", product=product, zone=zone)


def awards(cleared, product, table="reserve_awards"):
    return cleared.table(table).query("product == @product").groupby("unit")["mw"].sum().to_dict()


def test_up_ramp_is_paid_what_its_unit_gives_up(clear, alone):
    tables = case(UNITS, [95], ramp_requirements=needs("up,25,,,"))
    cleared, ahead = clear(tables), alone(tables)
    assert cleared.outputs() == near({"A": 85, "B": 10})
    assert cleared.lmp() + price(cleared, "up_ramp") == near([23, 3])
    assert (
        awards(cleared, "up_ramp")
        == near({"A": 15, "B": 10})
        == awards(ahead, "up_ramp", "day_ahead_reserve_awards")
    )
    assert ahead.price() + ahead.column("day_ahead_reserve_prices", "price") == near([23, 3])
    assert clear(tables, "market.ramp_products.enabled = false").lmp() == near([20])


def test_ramp_is_settled_as_reserve(both):
    """A sells 15 MW the day before, at $3. Real time needs 5 more."""
    required = "time,direction,mw\n2024-07-01 00:00,up,25\n2024-07-01 00:30,up,30"
    cleared = both(case(UNITS, [95, 95], 30, ramp_requirements=required))
    paid = [cleared.paid(name, f"{market}_reserve") for name in "AB" for market in ("day_ahead", "real_time")]
    assert paid == near([15 * 3, 5 * 3 / 2, 10 * 3, 0], 0.01)
    assert cleared.paid("N", "day_ahead_reserve", "load") == near(-75, 0.01)


def test_down_ramp_keeps_a_dear_unit_above_its_floor(clear):
    cleared = clear(case(UNITS, [60], ramp_requirements=needs("down,36,,,")))
    assert cleared.outputs() == near({"A": 54, "B": 6})
    assert cleared.lmp() + price(cleared, "down_ramp") == near([20, 3])


def test_down_ramp_does_not_count_on_leaving_a_self_schedule(clear):
    units = UNITS | {"B": unit(23, 100, ramp=1, self_schedule_mw=20)}
    assert clear(case(units, [80], ramp_requirements=needs("down,36,,,"))).mw("B") == near([26])


def test_a_shortage_follows_the_demand_curve_and_is_no_emergency(clear):
    units = UNITS | {"A": unit(20, 100, ramp=3, emergency_max_mw=150)}
    tables = case(units, [95], ramp_requirements=needs("up,12,,,first", "up,20,2,,second"))
    cleared = clear(tables)
    assert cleared.lmp() + price(cleared, "up_ramp") == near([22, 2])
    assert cleared.violations("reserve_shortage", name="market/up_ramp") == near([17])
    short = clear(case(units, [95], ramp_requirements=needs("up,50,,,")))
    assert price(short, "up_ramp") + short.mw("A") == near([5, 70])


def test_a_zone_adds_its_own_price_and_ties_share(clear):
    cleared = clear(case(UNITS, [95], ramp_requirements=needs("up,10,,,", "up,8,,Z,")))
    assert price(cleared, "up_ramp") + price(cleared, "up_ramp", "Z") == near([0, 3])
    assert awards(clear(case(UNITS, [50], ramp_requirements=needs("up,20,,,"))), "up_ramp") == near(
        {"A": 15, "B": 5}
    )


def test_the_requirement_can_come_from_net_load(clear):
    """Load rises by 3 MW an interval, and wind by 1. So it takes 4 MW up in ten minutes, give or take 5."""
    units = UNITS | {"Wind": unit(0, [10, 11, 12, 13], kind="intermittent")}
    keys = "market.ramp_products.from_net_load = true", "market.ramp_products.uncertainty_mw = 5"
    cleared = clear(case(units, [60, 63, 66, 69], 5), *keys)
    required = cleared.wide("reserve_balances", "required_mw", "product")
    assert [*required["up_ramp"], *required["down_ramp"]] == near([9] * 4 + [1] * 4)
    with pytest.raises(InputError, match="from_net_load"):
        clear(case(units, [60, 63, 66, 69], 5), keys[1])


def test_under_elmp_ramp_takes_a_share_of_the_commitment(clear):
    """Each MW that the peaker keeps in hand needs a fiftieth of its $100 of no-load cost."""
    units = {"A": unit(20, 100, ramp=0), "P": unit(60, 50, fast_start=1, no_load_cost=100)}
    cleared = clear(case(units, [110], ramp_requirements=needs("up,10,,,")), 'market.pricing = "elmp"')
    assert cleared.lmp() + price(cleared, "up_ramp") == near([62, 2])


@pytest.mark.parametrize("horizon", ["interval", "day"])
def test_a_priced_ramp_gives_way_before_load_is_shed(clear, horizon):
    """A can move 10 MW an interval. Load jumps by 30, and later drops by 25."""
    tables = case({"A": unit(20, 200, ramp=2, initial_mw=50)}, [50, 80, 85, 60], 5)
    cleared = clear(tables, PRICED, horizon=horizon)
    assert cleared.mw("A") + cleared.violations("ramp") == near([50, 80, 85, 60, 20, 15])
    assert cleared.lmp()[1::2] == near([3500, 20 - 3500])
    assert clear(tables).violations("shortage") == near([20, 15])


def test_a_priced_ramp_comes_after_every_offer_and_emergency_limits(clear):
    units = {
        "A": unit(20, 200, ramp=2, initial_mw=50, self_schedule_mw=150),
        "B": unit(900, 10, emergency_max_mw=30),
    }
    cleared = clear(case(units, [80]), PRICED, interval_minutes=5)
    assert cleared.outputs() == near({"A": 60, "B": 20})
    assert set(cleared.table("violations")["kind"]) == {"emergency"}


def ramped(clear, hours, minutes, start="2024-07-01", **keys):
    start = pd.Timestamp(start)
    tables = case({"A": unit(20, 1000)}, [0], interchange=by_place({"N": hours}, start=start))
    tables["loads"] = by_place({"N": [500] * len(hours)}, start=start)
    return clear(tables, interchange_ramp_minutes=minutes, **{"interval_minutes": 5} | keys).system(
        "interchange_mw"
    )


@pytest.mark.parametrize("start", ["2024-07-01", "2024-07-01 23:00"])
def test_a_schedule_steps_over_a_ramp_centred_on_the_hour(clear, start):
    assert ramped(clear, [100, 200], 10, start) == near([100] * 11 + [125, 175] + [200] * 11)


def test_no_ramp_is_a_step_and_an_hourly_market_sees_none(clear):
    assert ramped(clear, [100, 200], 0) == near([100] * 12 + [200] * 12)
    assert ramped(clear, [100, 200], 10, interval_minutes=60) == near([100, 200])


@pytest.mark.parametrize(("minutes", "interval"), [(7, 5), (20, 15), (60, 10)])
def test_any_ramp_is_a_moving_mean_of_the_schedule(clear, minutes, interval):
    hours = np.random.default_rng(minutes).uniform(-300, 300, 4)
    by_second = np.pad(np.repeat(hours, 3600), 30 * minutes, mode="edge").cumsum()
    moving = (by_second[60 * minutes :] - by_second[: -60 * minutes]) / (60 * minutes)
    expected = moving.reshape(-1, 60 * interval).mean(axis=1)
    assert ramped(clear, list(hours), minutes, interval_minutes=interval) == near(expected, 0.3)
