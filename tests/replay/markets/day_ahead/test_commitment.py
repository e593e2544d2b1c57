"""Each rule of the commitment, on a case worked by hand."""

import pandas as pd
import pytest

from replay import InputError
from tests.replay.day_ahead_cases import LONG_OFF, LONG_ON, backup, case, day_ahead_only
from tests.replay.harness import near, unit


def plant(price=20, max_mw=100, min_mw=50, **columns):
    return unit(price, max_mw, min_mw=min_mw, **(LONG_OFF | columns))


@pytest.mark.parametrize(("hours", "winner", "cost"), [(2, "dear_energy", 11_500), (3, "dear_start", 16_000)])
def test_a_dear_start_pays_only_over_a_longer_need(alone, hours, winner, cost):
    """For 100 MW over two hours, 4,000 + 8,000 loses to 1,500 + 10,000. Over three, 16,000 beats 16,500."""
    units = {"dear_start": plant(40, startup_cost=40 * 100), "dear_energy": plant(50, startup_cost=15 * 100)}
    cleared = alone(case(units, [0] + [100] * hours + [0]))
    assert cleared.on(winner) == "0" + "1" * hours + "0"
    assert set(cleared.table("commitment")["unit"]) == {winner}
    assert cleared.cost == near(cost, 0.01)


def test_no_load_cost_keeps_a_unit_off_at_low_load(alone):
    """It saves $30 on each MW, and costs $900 an hour: worth it above 30 MW."""
    cleared = alone(case({"G": plant(min_mw=0, no_load_cost=900), "B": backup(50)}, [29, 31]))
    assert cleared.on("G") == "01"
    assert cleared.price() == near([50, 20])


def test_minimum_up_time_holds_a_unit_at_its_minimum(alone):
    units = {"G": plant(min_up_hours=2.2), "cheap": backup(10, 60), "B": backup()}
    cleared = alone(case(units, [40, 150, 60, 60, 60]))
    assert cleared.on("G") == "01110"
    assert cleared.award("G") == near([0, 90, 50, 50, 0])
    assert cleared.price()[1:3] == near([20, 10])


def test_minimum_down_time_forbids_a_short_pause(alone):
    units = {"G": plant(min_down_hours=2, **LONG_ON), "cheap": backup(10, 60), "B": backup()}
    assert alone(case(units, [150, 55, 150, 55, 55, 150])).on("G") == "111001"


def test_hours_before_the_backtest_count_towards_minimum_times(alone):
    units = {
        "owing": plant(90, min_mw=10, min_up_hours=3, initial_hours=1),
        "resting": plant(min_down_hours=4, initial_hours=-1),
        "B": backup(50),
    }
    cleared = alone(case(units, [80] * 4))
    assert (cleared.on("owing"), cleared.on("resting")) == ("1100", "0001")


def test_maximum_run_time_forces_a_rest_in_the_cheapest_hour(alone):
    units = {"G": plant(max_run_hours=3, initial_hours=1), "B": backup()}
    assert alone(case(units, [90, 60, 90, 90, 90])).on("G") == "10111"


def test_daily_starts_go_to_the_largest_needs(alone):
    units = {"G": plant(max_daily_starts=2), "B": backup()}
    assert alone(case(units, [90, 10, 60, 10, 80])).on("G") == "10001"


def test_a_start_costs_by_how_long_the_unit_was_off(alone):
    costs = {"startup_cost": 100, "intermediate_startup_cost": 200, "cold_startup_cost": 400}
    units = {
        "G": plant(intermediate_after_hours=2, cold_after_hours=3, initial_hours=-2, **costs),
        "B": backup(),
    }
    cleared = alone(case(units, [80, 0, 80, 0, 0, 80, 0, 0, 0, 80]))
    assert cleared.starts("G") == [("intermediate", 200), ("hot", 100), ("intermediate", 200), ("cold", 400)]
    assert cleared.cost == near(900 + 4 * 80 * 20, 0.01)


def test_a_unit_stays_warm_to_avoid_a_cold_start(alone):
    """An hour at its minimum costs $500 more than the cheap unit, and saves $900."""
    costs = {"startup_cost": 100, "cold_startup_cost": 1000, "cold_after_hours": 3}
    units = {"G": plant(**costs, **LONG_ON), "cheap": backup(10, 60), "B": backup()}
    cleared = alone(case(units, [150, 55, 55, 55, 150]))
    assert cleared.on("G") in ("11001", "10011")
    assert cleared.starts("G") == [("hot", 100)]


def test_a_shutdown_cost_keeps_a_unit_on(alone):
    units = {"G": plant(shutdown_cost=600, **LONG_ON), "cheap": backup(10, 60), "B": backup()}
    assert alone(case(units, [150, 55, 150])).on("G") == "111"


def test_notification_and_start_up_time_delay_a_cold_start(alone):
    """With 10 hours' lead, 4 + 8 hours let it start in the third hour. Hot, it needs only 2."""
    times = {"notification_hours": 1, "startup_hours": 1, "cold_after_hours": 20}
    times |= {"cold_notification_hours": 4, "cold_startup_hours": 8}
    units = {"cold": plant(**times), "hot": plant(**times, initial_hours=-3), "B": backup()}
    cleared = alone(case(units, [180] * 4))
    assert (cleared.on("cold"), cleared.on("hot")) == ("0011", "1111")


def test_a_start_up_must_fit_in_the_pause(alone):
    units = {"G": plant(startup_hours=2, **LONG_ON), "cheap": backup(10, 60), "B": backup()}
    assert alone(case(units, [150, 55, 150])).on("G") == "111"


def test_must_run_overrides_economics_and_its_minimum_run_holds(alone):
    tables = day_ahead_only(
        case({"G": plant(90, min_up_hours=2, emergency_only=[0] * 4), "B": backup(30)}, [80] * 4)
    )
    offers = tables["day_ahead_offers"]
    offers["must_run"] = ((offers["unit"] == "G") & (offers["time"] == offers["time"].min())).astype(int)
    cleared = alone(tables)
    assert cleared.on("G") == "1100"
    assert cleared.price() == near([30] * 4)


def test_an_outage_overrides_must_run_and_minimum_times(alone):
    units = {
        "G": plant(must_run=1, min_up_hours=5, min_down_hours=5, ramp=0.1, initial_mw=100, initial_hours=1),
        "B": backup(),
    }
    outage = "element,name,start,end\nunit,G,2024-07-01 01:00,2024-07-01 02:00"
    assert alone(case(units, [120] * 4, outages=outage)).on("G") == "1011"


def test_ramps_and_the_limits_of_a_start_and_a_stop(alone):
    units = {"G": plant(max_mw=200, ramp=0.5, startup_mw=60, shutdown_mw=70), "B": backup()}
    cleared = alone(case(units, [300, 300, 300, 300, 300, 0]))
    assert cleared.award("G") == near([60, 90, 120, 100, 70, 0])
    assert cleared.cost == near(440 * 20 + 1060 * 200, 0.01)
    assert cleared.gave_way("ramp") == []


def test_a_unit_ramps_down_from_its_initial_output_before_it_stops(alone):
    units = {"G": plant(90, 200, ramp=1, shutdown_mw=50, initial_mw=170), "B": backup(30)}
    units["G"] |= LONG_ON
    assert alone(case(units, [200] * 4)).award("G") == near([110, 50, 0, 0])


def test_an_unknown_initial_status_costs_no_start(alone):
    cleared = alone(case({"G": unit(20, 100, min_mw=50, startup_cost=1e6), "B": backup()}, [80, 80]))
    assert (cleared.on("G"), cleared.starts("G")) == ("11", [])


def test_a_self_schedule_binds_only_a_committed_unit(alone):
    units = {"G": plant(self_schedule_mw=80), "cheap": backup(10, 100), "B": backup()}
    assert alone(case(units, [90, 150])).award("G") == near([0, 80])


def test_sloped_offers_commit_and_price_on_their_curves(alone):
    units = {"G": plant({50: 20, 100: 40}, sloped=1, no_load_cost=500), "B": backup(35)}
    cleared = alone(case(units, [20, 75]))
    assert cleared.on("G") == "01"
    assert cleared.price() == near([35, 30], 0.01)


def test_reserve_is_committed_for_in_full_whatever_its_demand_curve(alone):
    """Going 20 MW short would cost $200 by the curve, and the start costs $2,000."""
    units = {"A": unit(10, 100, spin_price=0), "G": plant(30, min_mw=10, startup_cost=2000, spin_price=2)}
    cleared = alone(case(units, [90], reserve_requirements="product,mw,price\noperating,30,10"))
    assert cleared.on("G") == "1"
    assert cleared.award("A", "spin_mw") + cleared.award("G", "spin_mw") == near([20, 10])
    assert cleared.column("day_ahead_reserve_prices", "price", product="spin") == near([2])


def test_a_unit_off_line_holds_supplemental_reserve(alone):
    units = {"A": unit(10, 100), "G": plant(30, offline_sup_price=3, spin_price=0)}
    cleared = alone(case(units, [90], reserve_requirements="product,mw\noperating,30"))
    assert cleared.on("G") == "0"
    assert cleared.award("G", "offline_sup_mw") == near([30])


def test_regulation_is_committed_only_where_needed_and_within_half_its_range(alone):
    """Regulating, A gives up its MW above 80 and holds at most (80 - 40) / 2."""
    units = {
        "A": unit(10, 100, reg_price=1, reg_min_mw=40, reg_max_mw=80),
        "B": backup(30, 200, reg_price=100),
    }
    needs = "time,product,mw\n2024-07-01 00:00,reg,0\n2024-07-01 01:00,reg,25"
    cleared = alone(case(units, [150, 150], reserve_requirements=needs))
    assert cleared.column("commitment", "regulating", unit="A") == [0, 1]
    assert cleared.award("A") == near([100, 60])
    assert cleared.award("A", "reg_mw") + cleared.award("B", "reg_mw") == near([0, 20, 0, 5])


def test_a_slower_ramp_while_regulating_weighs_in_the_choice(alone):
    """Regulating would hold A to 30 MW more, which costs $1,200 to save $90."""
    units = {
        "A": unit(10, 200, reg_price=1, ramp=2, ramp_reg_mw_per_min=0.5),
        "B": backup(30, 200, reg_price=10),
    }
    cleared = alone(case(units, [50, 140], reserve_requirements="product,mw\nreg,2"))
    assert cleared.column("commitment", "regulating", unit="A")[1] == 0
    assert cleared.award("A")[1] == near(138)


def test_type_one_demand_response_gives_its_target_or_reserve(alone):
    units = {
        "DR": unit(50, 20, kind="demand_response_1", spin_price=1, startup_cost=30, **LONG_OFF),
        "A": unit({100: 10, 300: 90}, 300, spin_price=5),
    }
    cleared = alone(case(units, [80, 105, 150], reserve_requirements="product,mw\noperating,15"))
    assert cleared.award("DR") == near([0, 0, 20])
    assert cleared.award("DR", "spin_mw") == near([15, 15, 0])


def test_type_two_demand_response_is_committed_as_a_generator(alone):
    units = {
        "DR": plant(50, 40, 10, kind="demand_response_2", startup_cost=500),
        "A": unit({100: 10, 300: 90}, 300),
    }
    cleared = alone(case(units, [90, 130]))
    assert cleared.award("DR") == near([0, 30])
    assert cleared.price() == near([10, 50])


def test_hydro_spends_its_day_in_the_dearest_hours(alone):
    units = {"H": plant(0, 50, 20, daily_energy_mwh=60), "A": unit({100: 10, 200: 40, 400: 90}, 400)}
    cleared = alone(case(units, [90, 235, 150, 215]))
    assert cleared.on("H") == "0101"
    assert sum(cleared.award("H")) == near(60)
    assert cleared.price() == near([10, 40, 40, 40])


def test_storage_charges_cheaply_and_saves_a_start(alone):
    store = unit(0, 40, min_mw=-40, kind="storage", storage_max_mwh=100, storage_efficiency=0.8)
    units = {"S": store, "A": unit(10, 100), "G": plant(11, min_mw=5, startup_cost=500)}
    cleared = alone(case(units, [50, 124]))
    assert cleared.on("G") == "00"
    assert cleared.award("S") == near([-30, 24])
    assert cleared.price() == near([10, 12.5])


TRIANGLE = "branch,from_bus,to_bus,x_pu,rate_a_mw\nL1,A,B,0.1,100\nL2,A,B,0.1,100"
POCKET = {"far": unit(10, 500, "A"), "local": plant(30, bus="B", startup_cost=100)}


def test_a_contingency_commits_a_unit_in_a_load_pocket(alone):
    tables = case(POCKET, {"B": [90, 170]}, branches=TRIANGLE, contingencies="contingency,branch\nlose L2,L2")
    cleared = alone(tables)
    assert cleared.on("local") == "01"
    assert (cleared.price("A"), cleared.price("B")) == (near([10, 10]), near([10, 30]))
    binding = cleared.table("day_ahead_constraints").iloc[0]
    assert (binding["constraint"], binding["contingency"], binding["shadow_price"]) == ("L1", "lose L2", 20)


def test_a_limit_off_the_watch_list_is_left_to_the_dispatch(alone):
    tables = case(POCKET, {"B": [170]}, branches=TRIANGLE, contingencies="contingency,branch\nlose L2,L2")
    assert alone(tables, 'day_ahead.watch_list = ["L1"]').on("local") == "1"
    cleared = alone(tables, 'day_ahead.watch_list = ["L2"]')
    assert cleared.on("local") == "0"
    assert cleared.price("B") == near([2010])
    with pytest.raises(InputError, match=r"watch_list: there is no branch or flowgate 'l1'.*'L1'"):
        alone(tables, 'day_ahead.watch_list = ["l1"]')


def test_emergency_capacity_is_used_last_and_as_little_as_can_be(alone):
    units = {"A": unit(10, 100, emergency_max_mw=130), "G": plant(90, 50, 10, startup_cost=9000)}
    cleared = alone(case(units, [120, 160]))
    assert cleared.on("G") == "11"
    assert cleared.award("A") == near([100, 110], 0.01)
    assert cleared.gave_way("emergency") == near([10], 0.01)
    assert cleared.price() == near([90, 90])
    assert cleared.column("commitment_runs", "shortfall_mwh", stage="day-ahead") == near([10])
    assert cleared.column("commitment_runs", "shortfall_mwh", stage="day-ahead emergency") == near([0])


def test_an_emergency_unit_runs_only_in_a_shortage(alone):
    units = {"A": unit(50, 100), "E": plant(5, 40, 10, emergency_only=1)}
    assert alone(day_ahead_only(case(units, [90, 120]))).on("E") == "01"


def test_a_surplus_takes_a_unit_below_its_economic_minimum(alone):
    cleared = alone(case({"A": unit(10, 100, min_mw=60, emergency_min_mw=40, must_run=1)}, [50, 80]))
    assert cleared.award("A") == near([50, 80], 0.01)
    assert (cleared.gave_way("emergency"), cleared.gave_way("surplus")) == (near([10], 0.01), [])


def test_scarcity_is_priced_on_the_demand_curve_and_then_at_the_cap(alone):
    needs = "product,mw,price\noperating,10,800\noperating,20,200"
    cleared = alone(case({"A": plant(spin_price=0)}, [80, 95, 120], reserve_requirements=needs))
    assert cleared.price() == near([220, 820, 3500])
    assert cleared.gave_way("shortage") == near([20])


def test_whole_units_may_fall_short_where_their_shares_would_not(alone):
    cleared = alone(case({"G": plant(min_mw=80), "A": unit(10, 20)}, [30]))
    assert (cleared.on("G"), cleared.gave_way("shortage")) == ("0", near([10]))


def test_elmp_carries_a_fast_start_cost_into_the_day_ahead_price(alone):
    units = {"A": unit(10, 100), "G": plant(30, 50, 50, fast_start=1, startup_cost=500)}
    assert alone(case(units, [120])).price() == near([10])
    assert alone(case(units, [120]), 'market.pricing = "elmp"').price() == near([40])


def test_a_users_own_constraint_holds_in_the_commitment(alone):
    own = "import pyomo.environ as pyo\ndef cap(b, m):\n    b.cap = pyo.Constraint(expr=m.output['A'] <= 40)"
    tables = case({"A": unit(10, 100), "G": plant(30)}, [95])
    assert alone(tables, 'solver.constraints = ["own.py:cap"]', files={"own.py": own}).award("G") == near(
        [55]
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"min_up_hours": 4, "max_run_hours": 3}, "min_up_hours above max_run_hours"),
        ({"cold_startup_cost": 5}, "cold_startup_cost, but no cold_after_hours"),
        ({"startup_cost": 9, "cold_startup_cost": 5, "cold_after_hours": 2}, "below that of a warmer start"),
        ({"initial_mw": 60}, "off line by its initial_hours"),
    ],
)
def test_contradictory_terms_are_refused_by_row(alone, columns, message):
    with pytest.raises(InputError, match=f"units.csv, row 2: unit 'G'.*{message}"):
        alone(case({"G": plant(**columns)}, [80]))


def test_a_day_with_an_extra_hour_has_twenty_five(alone):
    tables = case({"G": plant(), "B": backup()}, [80]) | {"loads": pd.DataFrame({"bus": ["N"], "mw": [80]})}
    cleared = alone(tables, start="2024-11-03", end="2024-11-03", timezone="America/New_York")
    assert cleared.on("G") == "1" * 25
