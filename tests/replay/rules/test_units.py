"""Offers, ramps and kinds of unit, worked by hand."""

import pytest

from tests.replay.harness import PYOMO, case, near, unit

DEAR = unit(50, 500)


def test_the_end_prices_hold_beyond_a_curve(clear):
    units = {"A": unit({40: 10, 80: 30}, 100, min_mw=-20), "Pump": unit(0, -30, min_mw=-30), "B": DEAR}
    cleared = clear(case(units, [-40, 0, 10, 30, 60, 90]))
    assert cleared.lmp() == near([10, 10, 30, 30, 30, 50])
    assert cleared.mw("A") == near([-10, 30, 40, 60, 90, 100])


@pytest.mark.parametrize(("sloped", "prices"), [(1, [10, 15, 27.5, 45, 50]), (0, [10, 20, 50, 50, 50])])
def test_a_sloped_curve_is_linear_between_its_points(clear, sloped, prices):
    units = {"A": unit({20: 10, 60: 20, 100: 50}, 120, sloped=sloped)}
    assert clear(case(units, [10, 40, 70, 280 / 3, 110])).lmp() == near(prices, 0.02)


def test_sloped_offers_meet_across_a_full_line(clear):
    """Prices rise by $0.10 a MW at A and $0.20 at B. Unlimited, they would meet at $36.67."""
    units = {
        "GA": unit({0: 10, 400: 50}, 400, "A", sloped=1),
        "GB": unit({0: 30, 200: 70}, 200, "B", sloped=1),
    }
    branches = "branch,from_bus,to_bus,x_pu,rate_a_mw\nL,A,B,0.1,{}"
    full, free = (clear(case(units, {"B": [300]}, branches=branches.format(mw))) for mw in (210, 0))
    assert full.lmps() == near({"A": 31, "B": 48}, 0.02)
    assert free.lmps() == near({"A": 110 / 3, "B": 110 / 3}, 0.02)
    assert full.system("cost") == near([210 * 20.5 + 90 * 39], 0.02)


def test_a_surplus_and_a_shortage_are_priced_at_the_cap(clear):
    cleared = clear(case({"A": unit(20, 100, min_mw=50)}, [40, 50, 100, 130]), "market.price_cap = 999")
    assert cleared.lmp() == near([-999, 20, 999, 999])
    assert cleared.violations("surplus") + cleared.violations("shortage") == near([10, 30])


def test_emergency_limits_are_used_only_in_an_emergency(clear):
    units = {"A": unit(20, 100, min_mw=50, emergency_min_mw=30, emergency_max_mw=130), "B": unit(50, 20)}
    tables = case(units, [40, 110, 140, 110, 160])
    cleared = clear(tables)
    assert cleared.lmp() == near([20, 50, 50, 50, 3500])
    assert cleared.violations("emergency") == near([10, 20, 30])
    assert clear(tables, "market.emergency_limits = false").lmp() == near([-3500, 50, 3500, 50, 3500])


def test_up_and_down_ramps_differ(clear):
    """When A cannot fall fast enough, the free unit is backed down and sets the price."""

    def tables(**ramps):
        return case(
            {"Free": unit(0, 40), "A": unit(20, 200, initial_mw=50, **ramps), "B": DEAR}, [110, 110, 90], 5
        )

    cleared = clear(tables(ramp_up_mw_per_min=3, ramp_down_mw_per_min=1))
    assert cleared.mw("A") + cleared.lmp() == near([65, 70, 65, 50, 20, 0])
    assert clear(tables()).lmp() == near([20] * 3)


@pytest.mark.parametrize(
    ("offer", "output"), [({}, 70), ({"regulating": 1}, 55), ({"ramp_mw_per_min": 2}, 60)]
)
def test_the_ramp_in_force(clear, offer, output):
    units = {"A": unit(20, 200, initial_mw=50, ramp=5, ramp_reg_mw_per_min=1, **offer), "B": DEAR}
    cleared = clear(case(units, [70]), interval_minutes=5)
    assert cleared.mw("A") + cleared.lmp() == near([output, 50 if offer else 20])


@pytest.mark.parametrize("horizon", ["interval", "day"])
@pytest.mark.parametrize(
    ("given", "output"),
    [({}, [0, 20, 30, 40]), ({"min_mw": 25}, [0, 25, 35, 45]), ({"startup_mw": 38}, [0, 38, 48, 50])],
)
def test_a_starting_unit_reaches_its_start_up_limit(clear, given, output, horizon):
    units = {"A": unit(20, 200, ramp=2, committed=[0, 1, 1, 1], initial_mw=0, **given), "B": DEAR}
    cleared = clear(case(units, [50] * 4, 5), horizon=horizon)
    assert cleared.mw("A") == near(output)
    assert cleared.lmp() == near([20 if mw == 50 else 50 for mw in output])
    assert cleared.violations("ramp") == []


@pytest.mark.parametrize(
    ("horizon", "shutdown", "output", "broken"),
    [
        ("interval", None, [50, 50, 40, 0], [20]),
        ("interval", 45, [50, 50, 45, 0], []),
        ("day", None, [40, 30, 20, 0], []),
        (5, None, [50, 40, 30, 0], [10]),
    ],
)
def test_a_stopping_unit_leaves_from_its_shut_down_limit(clear, horizon, shutdown, output, broken):
    stopping = unit(20, 200, ramp=2, committed=[1, 1, 1, 0], initial_mw=50, shutdown_mw=shutdown)
    cleared = clear(case({"A": stopping, "B": DEAR}, [50] * 4, 5), horizon=horizon)
    assert cleared.mw("A") == near(output)
    assert cleared.lmp()[2] == near(50)
    assert cleared.violations("ramp") == near(broken)


def test_a_ramp_gives_way_to_a_minimum_but_not_to_a_shortage(clear):
    units = {"A": unit(20, 200, ramp=1, min_mw=[0, 80, 80], initial_mw=50)}
    cleared = clear(case(units, [50, 100, 82], 5))
    assert cleared.mw("A") + cleared.lmp() == near([50, 80, 82, 20, 3500, 20])
    assert cleared.violations("ramp") == near([25])


def test_an_outage_takes_a_unit_out_or_derates_it(clear):
    outages = """
        element,name,start,end,available_mw
        unit,A,2024-07-01 01:00,2024-07-01 03:00,30
        unit,A,2024-07-01 02:00,2024-07-01 03:00,
    """
    cleared = clear(case({"A": unit(20, 100, min_mw=40), "B": DEAR}, [60] * 4, outages=outages))
    assert cleared.mw("A") + cleared.lmp() == near([60, 30, 0, 60, 20, 50, 50, 20])


def test_a_self_schedule_holds_until_it_must_give_way(clear):
    """In the second hour it is relaxed by 10.5 MW, and the cheap unit takes the half MW."""
    units = {"A": unit(20, 100), "B": unit(50, 100, self_schedule_mw=60)}
    cleared = clear(case(units, [130, 50]))
    assert cleared.mw("B") + cleared.lmp() == near([60, 49.5, 20, 20])
    assert cleared.violations("self_schedule") == near([10.5])
    assert clear(case({**units, "B": unit(50, 100)}, [130])).lmp() == near([50])


@pytest.mark.parametrize(("penalty", "output"), [(500, 60), (25, 30)])
def test_a_self_schedule_gives_way_when_it_costs_more_than_its_penalty(clear, penalty, output):
    units = {"A": unit(20, 100), "B": unit(50, 100, self_schedule_mw=60)}
    cleared = clear(case(units, [130]), f"market.good_practice.self_schedule_penalty = {penalty}")
    assert cleared.mw("B") == near([output if penalty == 500 else 60 - 30 * 1.05 + 1.5])
    assert cleared.lmp() == near([20 if penalty == 500 else 50])


@pytest.mark.parametrize("route", [[], [PYOMO]])
def test_tied_offers_share_by_their_mw_at_that_price(clear, route):
    """A has 60 MW at $20 and B has 120. In the second hour B's ramp keeps it from its share."""
    units = {"A": unit({40: 5, 100: 20}, 100), "B": unit(20, 120, ramp=0.25), "C": DEAR}
    cleared = clear(case(units, [100, 145]), *route)
    assert cleared.mw("A") + cleared.mw("B") == near([60, 90, 40, 55])
    assert cleared.lmp() == near([20, 20])


def test_without_the_tie_rule_one_offer_takes_all(clear):
    cleared = clear(case({"A": unit(20, 100), "B": unit(20, 100)}, [60]), 'market.ties = "any"')
    assert sorted(cleared.outputs().values()) == near([0, 60])


@pytest.mark.parametrize(("rate", "from_a"), [(0, 150), (100, 100)])
def test_tied_offers_share_as_far_as_the_network_lets_them(clear, rate, from_a):
    units = {"GA": unit(20, 300, "A"), "GB": unit(20, 100, "B")}
    branches = f"branch,from_bus,to_bus,x_pu,rate_a_mw\nL,A,B,0.1,{rate}"
    cleared = clear(case(units, {"B": [200 - 10 * bool(rate)]}, branches=branches))
    assert cleared.mw("GA") == near([from_a])
    assert cleared.lmps() == near({"A": 20, "B": 20})


@pytest.mark.parametrize("route", [[], [PYOMO]])
def test_tied_offers_share_across_a_dc_link(clear, route):
    units = {"GA": unit(20, 300, "A"), "GB": unit(20, 100, "B")}
    links = "link,from_bus,to_bus,min_mw,max_mw\nDC,A,B,-500,500"
    tables = case(units, {"B": [200]}, branches="branch,from_bus,to_bus,x_pu\nL,A,C,0.1", links=links)
    cleared = clear(tables, *route)
    assert cleared.outputs() == near({"GA": 150, "GB": 50})
    assert cleared.column("controls", "value") == near([150])


@pytest.mark.parametrize(("most", "from_a"), [(500, 150), (20, 120)])
def test_a_link_beside_a_full_line_makes_way_for_a_tied_offer(clear, most, from_a):
    units = {"GA": unit(20, 300, "A"), "GB": unit(20, 100, "B")}
    links = f"link,from_bus,to_bus,min_mw,max_mw\nDC,A,B,0,{most}"
    branches = "branch,from_bus,to_bus,x_pu,rate_a_mw\nL,A,B,0.1,100"
    assert clear(case(units, {"B": [200]}, branches=branches, links=links)).mw("GA") == near([from_a])


@pytest.mark.parametrize(
    ("kind", "output", "price"),
    [("demand_response_1", 40, 20), *((kind, 20, 300) for kind in ("demand_response_2", "external"))],
)
def test_type_one_demand_response_gives_its_whole_target(clear, kind, output, price):
    units = {
        "A": unit(20, 100, spin_price=5),
        "DR": unit(300, 40, kind=kind, spin_price=0 if price == 20 else None),
    }
    cleared = clear(
        case(
            units,
            [120],
            reserve_requirements="product,mw\noperating,1" if price == 20 else "product,mw\nreg,0",
        )
    )
    assert cleared.mw("DR") + cleared.lmp() == near([output, price])
    assert cleared.mw("DR", "spin_mw") == near([0])


@pytest.mark.parametrize(
    ("kind", "output", "price"),
    [("intermittent", [10, 70, 30], [50, 20, 50]), ("generator", [10, 15, 30], [50] * 3)],
)
def test_an_intermittent_unit_follows_its_forecast_or_schedule(clear, kind, output, price):
    wind = unit(25, [10, 70, 70], kind=kind, ramp=1, self_schedule_mw=[None, None, 30])
    cleared = clear(case({"Wind": wind, "A": unit(20, 60), "B": DEAR}, [100] * 3, 5))
    assert cleared.mw("Wind") == near(output if kind == "intermittent" else [10, 15, 20])
    assert cleared.lmp() == near(price)
