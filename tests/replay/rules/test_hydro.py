"""Efficiency curves and turnarounds, worked by hand."""

import pandas as pd
import pytest

from replay.errors import InputError
from tests.replay.harness import by_place, case, near, unit

# 40 MW draw 50, 72 MW draw 80 and 96 MW draw 120. So a MW more draws 15/16, and then 5/3.
CURVE = "unit,mw,efficiency\nH,40,0.8\nH,72,0.9\nH,96,0.8"


def test_water_goes_where_it_gives_most(clear, alone):
    """After 80 MWh in each hour, 20 are left. They give 12 MW, in the dear hour."""
    units = {
        "H": unit(0, 96, min_mw=40, daily_energy_mwh=180, must_run=1),
        "G": unit({100: 30, 500: 45}, 500),
    }
    tables = case(units, [150, 300], efficiency_curves=CURVE)
    cleared = clear(tables, horizon="day")
    assert cleared.mw("H") == near([72, 84]) == alone(tables).award("H")
    assert cleared.column("stored_energy", "mwh") == near([100, 0])


def test_enough_is_kept_for_the_minimum_and_water_sets_the_price(clear):
    """The second hour's 40 MW need 50 MWh, which leaves 100. Alone, H then offers water worth $30 x 3/5."""
    units = {"H": unit(0, 96, min_mw=40, daily_energy_mwh=150), "G": unit(30, 500)}
    assert clear(case(units, [300, 300], efficiency_curves=CURVE)).mw("H") == near([84, 40])
    units["H"]["daily_energy_mwh"] = 165
    cleared = clear(case(units, [56, 300], efficiency_curves=CURVE), horizon="day")
    assert cleared.lmp() == near([30 * 3 / 5 * 15 / 16, 30])


def test_with_no_minimum_a_plant_runs_part_of_the_time_at_its_best_point(clear):
    cleared = clear(case({"H": unit(0, 96, daily_energy_mwh=100)}, [36], efficiency_curves=CURVE))
    assert cleared.column("stored_energy", "mwh") == near([100 - 36 / 0.9])


def test_no_water_is_spilt_through_a_worse_part_of_the_curve(clear):
    """H is full, and would gain by drawing more than it must, to pump at -$50 in the second hour."""
    store = {"kind": "storage", "storage_max_mwh": 100, "storage_initial_mwh": 100}
    units = {"H": unit(0, 96, min_mw=-90, **store), "Wind": unit(-50, [0, 500])}
    cleared = clear(case(units, [36, 100], efficiency_curves=CURVE), horizon="day")
    assert cleared.mw("H") + cleared.column("stored_energy", "mwh") == near([36, -40, 60, 100])


@pytest.mark.parametrize(
    ("columns", "tables", "words"),
    [
        ({}, {"efficiency_curves": CURVE}, "efficiency_curves.*stores no energy"),
        (
            {"daily_energy_mwh": 9},
            {"efficiency_curves": "unit,mw,efficiency\nH,40,0.5\nH,50,0.9"},
            "draw less",
        ),
        ({"turnaround_minutes": 9}, {}, "no storage_max_mwh"),
    ],
)
def test_faulty_terms_are_refused(clear, columns, tables, words):
    with pytest.raises(InputError, match=words):
        clear(case({"H": unit(0, 96, **columns)}, [36], **tables))


def pumped(load, minutes, **columns):
    """P pumps below $40 and generates above. G costs $20 up to 100 MW, $50 up to 200, and then $90."""
    store = {"kind": "storage", "storage_max_mwh": 1000, "storage_initial_mwh": 500, "min_mw": -10}
    return case(
        {"P": unit(40, 10, **store | columns), "G": unit({100: 20, 200: 50, 900: 90}, 900)}, load, minutes
    )


def test_a_store_stands_idle_between_its_ways(clear):
    tables = pumped([50, 150, 150, 150, 50, 150, 50, 50, 50], 5, turnaround_minutes=8)
    assert clear(tables).mw("P") == near([-10, 0, 0, 10, 0, 10, 0, 0, -10])


@pytest.mark.parametrize(
    ("load", "mw"), [([50, 50, 150, 150], [-10, -10, 0, 10]), ([50, 50, 250, 250], [-10, 0, 10, 10])]
)
def test_with_foresight_it_idles_where_it_earns_least(clear, alone, load, mw):
    """Pumping gains $20 a MWh, and generating $10 or $50."""
    tables = pumped(load, 60, turnaround_minutes=30)
    assert clear(tables, horizon="day").mw("P") == near(mw) == alone(tables).award("P")


def test_a_turnaround_lasts_across_midnight(clear):
    tables = pumped([0], 5, turnaround_minutes=15)
    tables["loads"] = by_place({"N": [50, 150, 150, 150, 150]}, 5, pd.Timestamp("2024-07-01 23:50"))
    assert clear(tables).mw("P") == near([-10, 0, 0, 0, 10])


def test_it_gives_way_to_the_units_own_limits_and_moves_no_price(clear):
    cleared = clear(pumped([50, 150], 5, turnaround_minutes=15, min_mw=[-10, 4]))
    assert cleared.mw("P") + cleared.lmp() + cleared.violations("turnaround") == near([-10, 4, 20, 50, 4])
