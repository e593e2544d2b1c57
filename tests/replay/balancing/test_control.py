"""Area control error and its scores, worked out on paper."""

import pandas as pd
import pytest
from pydantic import ValidationError
from pytest import approx

from replay.balancing.control import control_of
from replay.config.balancing import Balancing


def control(export, hertz=60.0, minutes=1, start="2024-07-01", columns=(), gaps=(), **keys):
    times = pd.date_range(start, periods=len(export), freq=f"{minutes}min", tz="America/Chicago", name="time")
    blank = {"scheduled_frequency_hz": None, "bias_mw": None, "meter_error_mw": 0.0}
    given = {
        "export_mw": export,
        "scheduled_export_mw": 100.0,
        "frequency_hz": hertz,
        **blank,
        **dict(columns),
    }
    rows = pd.DataFrame(given, times).drop(times[list(gaps)])
    return control_of(rows, minutes, Balancing(**{"bias_mw": -50, **keys}))


@pytest.mark.parametrize("bias", [-50, 50])
def test_an_area_that_only_answers_low_frequency_has_no_error(bias):
    """At 59.98 Hz its bias asks for 10 MW more export. The second minute is 25 MW short of that."""
    assert control([110, 85], 59.98, bias_mw=bias).readings["ace_mw"].tolist() == approx([0, -25])


def test_a_row_gives_its_own_schedule_bias_and_meter_error():
    columns = {"scheduled_frequency_hz": 60.02, "bias_mw": [-100, None], "meter_error_mw": 1}
    assert control([100, 100], columns=columns).readings["ace_mw"].tolist() == approx([-21, -11])


def test_cps1_rewards_an_error_that_leans_against_frequency():
    """18 mHz is the Eastern bound, and is worth 9 MW of bias: an error of 9 MW with it scores just 100."""
    found = control([100, 91, 82, 118], 60.018, interconnection="eastern")
    assert found.readings["cps1"].tolist() == approx([100, 200, 300, -100])
    assert found.scores("all")["cps1"].tolist() == approx([125])


def test_l10_and_cps2():
    """L10 = 1.65 x 0.005 x sqrt(500 x 50,000) = 41.25 MW. Errors within ten minutes cancel."""
    export = [141] * 10 + [58] * 10 + [300, -100] * 5 + [100] * 10
    found = control(export, epsilon_10_hz=0.005, interconnection_bias_mw=-5000)
    assert found.periods["l10_mw"].tolist() == approx([41.25] * 4)
    assert found.periods["violation"].tolist() == [0, 1, 0, 0]
    assert found.scores("all")["cps2"].tolist() == [75]


def test_hirsts_day_with_two_violations_passes():
    scores = control([160] * 2 + [100] * 142, minutes=10, l10_mw=50).scores("%Y-%m-%d").iloc[0]
    assert (scores["span"], scores["periods"], scores["cps2"]) == ("2024-07-01", 144, approx(100 * 142 / 144))


def test_ten_minutes_that_are_mostly_unread_do_not_count():
    found = control([200] * 20 + [100] * 10, gaps=[*range(6), *range(10, 15)], l10_mw=50)
    assert found.scores("all").loc[0, ["periods", "violations", "cps2"]].tolist() == [2, 1, 50]


def test_the_day_on_which_clocks_go_back_has_150_periods():
    found = control([100] * 151, minutes=10, start="2024-11-03", l10_mw=50)
    assert found.scores("%d")["periods"].tolist() == [150, 1]


@pytest.mark.parametrize(
    ("given", "note"),
    [
        ({"bias_mw": None}, "2 of the 2 rows of area_control, that have no frequency bias"),
        ({"hertz": [60, 0]}, "1 of the 2 rows of area_control, whose frequency is over 2 Hz off"),
        ({}, "CPS1 needs balancing.interconnection"),
        ({}, "CPS2 needs balancing.l10_mw"),
        ({"minutes": 5, "epsilon_1_hz": 0.02}, "CPS1 is only an estimate"),
        ({"minutes": 15, "l10_mw": 50}, "CPS2 needs rows that divide ten minutes"),
    ],
)
def test_what_cannot_be_scored_is_said(given, note):
    found = control([100, 100], **given)
    assert note in " ".join(found.notes)
    assert found.scores("all")["cps2"].isna().all()


@pytest.mark.parametrize(
    "keys",
    [
        {"bias_mw": 0},
        {"epsilon_10_hz": 0.005},
        {"interconnection": "ercot", "epsilon_1_hz": 0.03},
        {"bias_mw": -5000, "interconnection_bias_mw": -50, "epsilon_10_hz": 0.005},
    ],
)
def test_limits_that_make_no_sense_are_refused(keys):
    with pytest.raises(ValidationError):
        Balancing(**keys)
