"""Ratings, loop flows and measured flows, worked by hand.

On the triangle, AC carries two thirds of what the cheap unit at A sends to the load at C.
"""

import pandas as pd
import pytest

from tests.replay.harness import START, by_place, case, near, stamps, unit

TRIANGLE = """branch,from_bus,to_bus,x_pu,rate_a_mw
    AB,A,B,0.1,
    BC,B,C,0.1,
    AC,A,C,0.1,100"""
HOUR = pd.Timedelta(hours=1)
ANGLES = 'market.network_model = "angles"'


def triangle(hours=3, **tables):
    units = {"cheap": unit(10, 500, "A"), "dear": unit(40, 500, "C")}
    return case(units, {"C": [300] * hours}, branches=TRIANGLE, **tables)


def rows(columns, *values):
    return pd.DataFrame(values, columns=columns.split())


def test_a_rating_holds_until_the_next(clear):
    """Summer's holds at first. Then AC has none, which leaves AB's, and last it has its own again."""
    _, second, third, fourth = stamps(4)
    ratings = rows(
        "time branch rate_a_mw",
        (START - 4000 * HOUR, "AC", 120),
        (START - 900 * HOUR, "AC", 80),
        (second, "AC", 60),
        (third, "AC", 0),
        (third, "AB", 70),
        (fourth, "AC", None),
        (START + 900 * HOUR, "AC", 5),
    )
    cleared = clear(triangle(4, ratings=ratings))
    assert cleared.mw("cheap") == near([120, 90, 210, 150])
    assert cleared.column("constraints", "limit_mw") == [80, 60, 70, 100]
    what_if = 'scenario.rating = [{branch = "AC", rate_a_mw = 20}]'
    assert clear(triangle(4, ratings=ratings), what_if).mw("cheap") == near([30] * 4)


def test_rate_b_changes_too(clear):
    """With AB lost, AC carries all. Where it has no rate B, that follows rate A."""
    first, second, _ = stamps(3)
    ratings = rows("time branch rate_a_mw rate_b_mw", (first, "AC", None, 130), (second, "AC", 90, None))
    cleared = clear(triangle(ratings=ratings, contingencies="contingency,branch\nout,AB"))
    assert cleared.mw("cheap") == near([130, 90, 90])


def test_loop_flow_takes_up_room(clear):
    offsets = rows("time branch mw", (None, "AC", 20), (stamps(2)[1], "AC", -40))
    cleared = clear(triangle(flow_offsets=offsets))
    assert cleared.mw("cheap") == near([120, 210, 120])
    assert cleared.column("constraints", "flow_mw") == near([100] * 3)
    assert cleared.result.branch_flows("AC")["flow_mw"].tolist() == near([100] * 3)


def measured(hours=3, **tables):
    """AC is modelled at 60 MW in the hour before, and measured at 80 MW and 60 Mvar, so 100 MVA.

    In the first hour it is modelled at 80 and measured at 90.
    """
    flows = rows("time branch mw mvar", (START - HOUR, "AC", 80, 60), (START, "AC", 90, None))
    output = by_place({"cheap": [90, 120], "dear": [210, 180]}, start=START - HOUR, place="unit")
    return triangle(hours, measured_flows=flows, actual_output=output, **tables)


@pytest.mark.parametrize(("model", "horizon"), [([], "interval"), ([ANGLES], 60), ([], "day")])
def test_the_last_measurement_before_an_interval_sets_its_offset(clear, model, horizon):
    cleared = clear(measured(flow_offsets="branch,mw\nAC,7"), *model, horizon=horizon)
    assert cleared.column("measured_offsets", "mw") == near([40, 10, 10])
    assert cleared.mw("cheap") == near([90, 135, 135])
    assert cleared.result.branch_flows("AC")["flow_mw"].tolist() == near([100] * 3)


def test_a_what_if_does_not_enter_the_offset(clear):
    """Had the offset been worked out with AB out, it would have hidden the outage."""
    cleared = clear(measured(), 'scenario.outage = [{element = "branch", name = "AB"}]')
    assert cleared.mw("cheap") == near([60, 90, 90])


def test_simulated_output_stands_in_with_a_note(clear):
    tables = measured()
    del tables["actual_output"]
    cleared = clear(tables)
    assert cleared.mw("cheap") == near([150, 165, 165])  # modelled at 100, and measured at 90
    assert "are not used" in cleared.notes
    assert "take simulated output" in cleared.notes


def test_day_ahead_has_ratings_and_loop_flow_but_no_measurement(clear):
    tables = measured(
        ratings=rows("time branch rate_a_mw", (START, "AC", 90)), flow_offsets="branch,mw\nAC,30"
    )
    cleared = clear(tables, "day_ahead.enabled = true")
    assert cleared.column("day_ahead_dispatch", "mw", unit="cheap") == near([90] * 3)
    assert cleared.mw("cheap") == near([75, 120, 120])
