"""Reserves, worked by hand. A costs $20 and B $50, so headroom on a full A costs $30."""

import pytest

from tests.replay.harness import PYOMO, by_place, case, near, unit

OFF = "market.reserves.enabled = false"


def needs(*rows):
    return "\n".join(["product,mw,zone,price", *rows])


def test_reserve_is_paid_what_its_unit_gives_up(clear):
    units = {"A": unit(20, 100, spin_price=2), "B": unit(50, 100)}
    tables = case(units, [90], reserve_requirements=needs("operating,30,,"))
    on = clear(tables)
    assert on.lmp() == near([50])
    assert on.outputs() == near({"A": 70, "B": 20})
    assert on.reserve_prices() == near([32, 32, 32])
    assert on.system("cost") == near([70 * 20 + 20 * 50 + 30 * 2])
    assert clear(tables, OFF).lmp() == near([20])


def test_requirements_nest_and_prices_cascade(clear):
    units = {
        "A": unit(20, 200, regulating=1, reg_price=12, spin_price=5, online_sup_price=3),
        "Off": unit(90, 25, min_mw=10, committed=0, offline_sup_price=1, spin_price=0),
    }
    cleared = clear(
        case(units, [90], reserve_requirements=needs("reg,10,,", "reg_spin,25,,", "operating,60,,"))
    )
    assert cleared.reserve_prices() == near([12, 5, 3])
    assert cleared.mw("A", "reg_mw") + cleared.mw("A", "spin_mw") == near([10, 15])
    assert cleared.outputs("online_sup_mw") == near({"A": 20, "Off": 0})
    assert cleared.outputs("offline_sup_mw") == near({"A": 0, "Off": 15})
    assert cleared.column("reserve_balances", "shadow_price", product="reg") == near([7])
    assert cleared.column("reserve_balances", "cleared_mw", product="reg_spin") == near([25])


def test_a_better_product_stands_in_when_it_is_cheaper(clear):
    units = {"A": unit(20, 200, regulating=1, reg_price=4, spin_price=9)}
    cleared = clear(case(units, [90], reserve_requirements=needs("reg,10,,", "operating,30,,")))
    assert cleared.mw("A", "reg_mw") == near([30])
    assert cleared.reserve_prices() == near([4, 4, 4])


def test_regulation_needs_room_below_and_a_regulating_unit(clear):
    def tables(regulating):
        units = {"A": unit(20, 200), "B": unit(50, 100, regulating=regulating, reg_price=3, reg_min_mw=15)}
        return case(units, [90], reserve_requirements=needs("reg,10,,"))

    on, off = clear(tables(1)), clear(tables(0))
    assert on.outputs() == near({"A": 65, "B": 25})
    assert on.reserve_prices() == near([33, 0, 0])
    assert off.reserve_prices() == near([239, 0, 0])
    assert off.violations("reserve_shortage", name="market/reg") == near([10])


@pytest.mark.parametrize(("regulating", "price"), [(1, 50), (0, 20)])
def test_a_regulating_unit_has_its_regulation_limits(clear, regulating, price):
    units = {"A": unit(20, 100, regulating=regulating, reg_max_mw=80), "B": unit(50, 100)}
    assert clear(case(units, [90])).lmp() == near([price])


@pytest.mark.parametrize(
    ("limit", "reg", "spin"),
    [({"ramp": 1}, 5, 10), ({"reg_offer_mw": 4, "contingency_offer_mw": 7}, 4, 7), ({}, 20, 30)],
)
def test_reserve_is_limited_by_ramp_and_by_the_offer(clear, limit, reg, spin):
    units = {
        "A": unit(20, 200, regulating=1, reg_price=3, spin_price=1, online_sup_price=1.5, **limit),
        "B": unit(20.5, 200, regulating=1, reg_price=30, spin_price=10),
    }
    cleared = clear(case(units, [100], reserve_requirements=needs("reg,20,,", "operating,50,,")))
    assert cleared.mw("A", "reg_mw") + cleared.mw("A", "spin_mw") == near([reg, spin])
    assert cleared.reserve_prices() == near([30.5, 10, 10] if limit else [3, 1, 1])


@pytest.mark.parametrize(("zonal", "south"), [(["operating,10,S,"], 8), ([], 2)])
def test_a_zone_has_its_own_price(clear, zonal, south):
    units = {
        "A": unit(20, 200, spin_price=2, reserve_zone="N"),
        "B": unit(50, 100, spin_price=8, reserve_zone="S"),
    }
    cleared = clear(case(units, [90], reserve_requirements=needs("operating,30,,", *zonal)))
    assert cleared.reserve_prices("N") == cleared.reserve_prices() == near([2] * 3)
    assert cleared.reserve_prices("S") == near([south] * 3)


def test_a_shortage_is_priced_along_the_demand_curve(clear):
    units, load = {"A": unit(20, 100, spin_price=0)}, [60, 75, 85, 95]
    curve = needs("operating,10,,65", "operating,10,,900", "operating,10,,300")
    assert clear(case(units, load, reserve_requirements=curve)).lmp() == near([20, 85, 320, 920])
    plain = case(units, load, reserve_requirements=needs("operating,30,,"))
    assert clear(plain).lmp() == near([20, 1120, 1120, 1120])
    assert clear(plain, "market.reserves.operating_shortage_price = 400").lmp() == near([20, 420, 420, 420])


def test_requirements_change_with_time(clear):
    rows = "time,product,mw\n2024-07-01 00:00,operating,5\n2024-07-01 01:00,operating,30"
    units = {"A": unit(20, 100, spin_price=2), "B": unit(50, 100)}
    cleared = clear(case(units, [90] * 3, reserve_requirements=rows))
    assert cleared.lmp() == near([20, 50, 20])
    assert "no reserve requirement" in cleared.notes


@pytest.mark.parametrize(("alpha", "output", "lmp", "spin"), [(0, 58, 20, 1), (0.5, 55, 50, 16)])
def test_alpha_counts_reserve_against_the_ramp(clear, alpha, output, lmp, spin):
    """A can rise by 10 MW. With alpha, each MW of its reserve takes half a MW of that, worth $15."""
    units = {"A": unit(20, 200, ramp=2, initial_mw=50, spin_price=1), "B": unit(50, 100)}
    tables = case(units, [58], reserve_requirements=needs("operating,10,,"))
    cleared = clear(tables, f"market.reserves.alpha = {alpha}", interval_minutes=5)
    assert cleared.mw("A") + cleared.lmp() == near([output, lmp])
    assert cleared.reserve_prices()[1] == near(spin)


def test_reg_spin_without_a_price_gives_way_and_sets_none(clear):
    units = {"A": unit(20, 200, spin_price=4, contingency_offer_mw=10)}
    soft = clear(case(units, [90], reserve_requirements=needs("reg_spin,30,,")))
    assert soft.lmp() == near([20])
    assert soft.reserve_prices() == near([4, 4, 0])
    assert soft.mw("A", "spin_mw") == near([30 - 20 * 1.05])
    assert soft.violations("reg_spin") == near([21])
    priced = clear(case(units, [90], reserve_requirements=needs("reg_spin,30,,98")))
    assert priced.reserve_prices() == near([98, 98, 0])


def demand_response(**generator):
    units = {
        "A": unit(20, 200, spin_price=6, **generator),
        "DR": unit(300, 40, kind="demand_response_1", committed=0, spin_price=1),
    }
    return case(units, [90], reserve_requirements=needs("operating,30,,"))


def test_generators_hold_their_share(clear):
    assert clear(demand_response()).outputs("spin_mw") == near({"A": 0, "DR": 30})
    rule = "market.reserves.min_generator_share = 0.6"
    assert clear(demand_response(), rule).outputs("spin_mw") == near({"A": 18, "DR": 12})
    short = clear(demand_response(contingency_offer_mw=8), rule)
    assert short.violations("generator_share") == near([10.5])
    assert short.reserve_prices() + short.lmp() == near([6, 6, 6, 20])


@pytest.mark.parametrize("kind", ["generator", "external", "demand_response_2"])
def test_the_generators_share_is_in_their_prices(clear, alone, kind):
    """Only type I demand response is left out of it, and earns $1 where A earns its own $6."""
    tables, rule = demand_response(kind=kind, reserve_zone="S"), "market.reserves.min_generator_share = 0.6"
    ahead = alone(tables, rule)
    for cleared, market in ((clear(tables, rule), ""), (ahead, "day_ahead_")):
        assert cleared.column(f"{market}dispatch", "spin_mw", unit="A") == near([18])
        prices = cleared.wide(f"{market}reserve_prices", "price", "zone", "product").iloc[0]
        for zone in ("market", "S"):
            assert prices[zone].to_dict() == near({"reg": 6, "spin": 6, "sup": 6, "demand_sup": 1})
        assert cleared.column(f"{market}reserve_balances", "shadow_price", product="generator_share") == near(
            [5]
        )
    assert [ahead.paid(name, "day_ahead_reserve") for name in ("A", "DR")] == near([18 * 6, 12 * 1], 0.01)


def test_a_units_share_holds_for_regulation_and_for_contingency_reserve_apart(clear, alone):
    """Of 40 MW of regulation A may hold 24, and of the other 160 MW 96."""
    units = {
        "A": unit(20, 500, regulating=1, reg_price=5, spin_price=1),
        "B": unit(20, 500, regulating=1, reg_price=15, spin_price=2),
    }
    tables = case(units, [400], reserve_requirements=needs("reg,40,,", "operating,200,,"))
    rule = "market.reserves.max_unit_share = 0.6"
    cleared, ahead = clear(tables, rule), alone(tables, rule)
    assert cleared.mw("A", "reg_mw") + cleared.mw("A", "spin_mw") == near([24, 96])
    assert ahead.award("A", "reg_mw") + ahead.award("A", "spin_mw") == near([24, 96])
    assert cleared.reserve_prices() == near([15, 2, 2])
    only_reg = clear({**tables, "reserve_requirements": needs("reg,40,,")}, rule)
    assert only_reg.outputs("reg_mw") == near({"A": 24, "B": 16})


def test_a_deployment_does_not_lower_a_units_share(clear):
    units = {"A": unit(20, 200, spin_price=1), "B": unit(20, 200, spin_price=2)}
    event = "start,end,mw,unit\n2024-07-01 00:05,2024-07-01 00:15,24,A"
    tables = case(units, [75] * 2, 5, reserve_requirements=needs("operating,40,,"), reserve_deployments=event)
    assert clear(tables, "market.reserves.max_unit_share = 0.6").mw("A", "spin_mw") == near([24, 24])


def test_no_unit_holds_more_than_its_share(clear):
    assert clear(demand_response()).reserve_prices() == near([1] * 3)
    held = clear(demand_response(), "market.reserves.max_unit_share = 0.6")
    assert held.outputs("spin_mw") == near({"A": 12, "DR": 18})
    assert held.reserve_prices() == near([6] * 3)
    broken = clear(demand_response(contingency_offer_mw=2), "market.reserves.max_unit_share = 0.6")
    assert broken.violations("unit_share", name="DR") == near([10.5])
    assert broken.reserve_prices() == near([6] * 3)


@pytest.mark.parametrize(("schedule", "lmp", "spin"), [(30, 50, 0), (None, 20, 1)])
def test_self_scheduled_reserve_is_held_whatever_it_costs(clear, schedule, lmp, spin):
    units = {
        "A": unit(20, 100, spin_price=9, contingency_self_schedule_mw=schedule),
        "B": unit(50, 100, spin_price=1),
    }
    cleared = clear(case(units, [90], reserve_requirements=needs("operating,20,,")))
    assert cleared.lmp() + cleared.reserve_prices()[1:2] == near([lmp, spin])


def test_a_deployment_lowers_the_requirement_which_then_recovers(clear):
    units = {"A": unit(20, 100, spin_price=0), "B": unit(50, 100)}
    tables = case(units, [75] * 7, 5, reserve_requirements=needs("operating,40,,"))
    event = "start,end,mw,recovery_minutes\n2024-07-01 00:05,2024-07-01 00:15,30,15"
    deployed = clear({**tables, "reserve_deployments": event})
    assert deployed.column("reserve_balances", "required_mw") == near([40, 10, 10, 10, 20, 30, 40])
    assert deployed.lmp() == near([50, 20, 20, 20, 20, 50, 50])
    assert clear(tables).lmp() == near([50] * 7)


@pytest.mark.parametrize(("name", "award", "lmp"), [("A", 40, 50), ("", 10, 20)])
def test_a_deployed_unit_keeps_its_award(clear, name, award, lmp):
    units = {"A": unit(20, 100, spin_price=0), "B": unit(50, 100)}
    event = f"start,end,mw,unit\n2024-07-02 00:00,2024-07-02 00:10,30,{name}"
    tables = case(units, [75], reserve_requirements=needs("operating,40,,"), reserve_deployments=event)
    tables["loads"] = "bus,mw\nN,75"
    cleared = clear(tables, start="2024-07-01T23:55:00", end="2024-07-02T00:05:00", interval_minutes=5)
    assert cleared.mw("A", "spin_mw") == near([40, award, award])
    assert cleared.lmp() == near([50, lmp, lmp])


@pytest.mark.parametrize("horizon", ["interval", 5, "day"])
def test_a_unit_deployed_within_a_window_keeps_its_last_award(clear, horizon):
    """The award before the deployment is 40, and not the 60 with which the day began."""
    units = {"A": unit(20, 100, spin_price=0), "B": unit(50, 100)}
    required = by_place({"operating": [60, 40, 40, 40]}, 5, place="product")
    event = "start,end,mw,unit\n2024-07-01 00:10,2024-07-01 00:20,30,A"
    cleared = clear(
        case(units, [75] * 4, 5, reserve_requirements=required, reserve_deployments=event), horizon=horizon
    )
    assert cleared.mw("A", "spin_mw") + cleared.lmp() == near([60, 40, 40, 40] + [50] * 4)


@pytest.mark.parametrize("route", [[], [PYOMO]])
def test_requirements_of_one_size_each_price_their_next_mw(clear, route):
    """Regulation in the zone meets all four. One more MW of a wider one would come from a cheaper offer."""
    units = {
        "A": unit(20, 200, regulating=1, reg_price=12, reserve_zone="S"),
        "B": unit(20, 200, regulating=1, reg_price=9, spin_price=5, online_sup_price=3),
    }
    rows = needs("reg,10,S,", "reg,10,,", "reg_spin,10,,", "operating,10,,")
    cleared = clear(case(units, [90], reserve_requirements=rows), *route)
    assert cleared.reserve_prices() + cleared.reserve_prices("S") == near([9, 5, 3, 12, 5, 3])


def test_tied_reserve_offers_share(clear):
    units = {"A": unit(20, 300, spin_price=2, ramp=1), "B": unit(50, 100, spin_price=2, ramp=3)}
    cleared = clear(case(units, [90], reserve_requirements=needs("operating,20,,")))
    assert cleared.outputs("spin_mw") == near({"A": 5, "B": 15})
