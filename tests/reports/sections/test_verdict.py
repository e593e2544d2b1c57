"""What the top of the page says, on cases worked by hand."""

import numpy as np

from reports.findings import examine
from reports.sections import caveats, diagnosis, outcome, prices, verdict
from reports.study import opened
from tests.reports.made_up import made_up_run, series


def said(run):
    with opened(run) as study:
        findings = examine(study)
        return [*verdict.sentences(findings), *(each.text for each in caveats.caveats(findings))]


def test_it_says_when_only_some_days_or_only_hourly_means_are_scored(tmp_path):
    run = made_up_run(tmp_path, series({"A": [10] * 96}, 30), series({"A": [12] * 24}), interval_minutes=30)
    assert said(run)[1] == "That is on hourly prices at 1 node, on 1 of the run's 2 days (1 July 2024)."


def test_it_names_the_days_that_hold_the_error(tmp_path):
    simulated = series({"A": 30 + np.repeat([1, 1, 8, 8, 1, 1], 24)})
    lines = said(made_up_run(tmp_path, simulated, simulated.assign(lmp=30)))
    assert "80% of the error falls on 2 of the 6 days: 3 to 4 July 2024." in lines
    assert not [line for line in lines if line.startswith(("That is on", "One interval", "It catches"))]


def test_it_counts_spikes_caught_missed_and_invented(tmp_path):
    run = made_up_run(tmp_path, series({"A": [150, 20, 20, 100]}), series({"A": [100, 200, 300, 20]}))
    assert "It catches 1 of 3 published prices at or above $100, and has 1 that did not happen." in said(run)


def test_it_warns_when_one_interval_makes_the_rmse(tmp_path):
    run = made_up_run(tmp_path, series({"A": [10] * 25}), series({"A": [11] * 24 + [34]}))
    assert said(run)[-1] == (
        "One interval, 2024-07-02 00:00, holds 96% of the squared error, so it sways RMSE and correlation. "
        "Without it, RMSE is $1.00."
    )


def test_a_baseline_that_covers_some_prices_is_set_against_the_error_on_those(tmp_path):
    inputs = {"published_day_ahead_prices": series({"A": [13]})}
    run = made_up_run(tmp_path, series({"A": [11], "B": [29]}), series({"A": [10], "B": [10]}), inputs=inputs)
    line = "It beats the day-ahead price, which misses by $3.00 against the replay's $1.00 on the 1 price"
    assert f"{line} both have." in said(run)


def test_components_that_cancel_are_not_given_as_the_cause(tmp_path):
    """The market takes its energy price where congestion is $10 less than at the load."""
    published = series({"A": [31, 31]}, congestion={"A": [10, 10]})
    with opened(made_up_run(tmp_path, series({"A": [30, 30]}), published)) as study:
        findings = examine(study)
        assert not [line for line in verdict.sentences(findings) if line.startswith("The error is")]
        assert "these shares say little" in diagnosis.diagnosis(findings).blocks[0].note


def test_the_folder_of_the_data_stays_off_the_page(tmp_path):
    run = made_up_run(tmp_path, series({"A": [1]}))
    message = f"{run.config.data / 'loads.csv'}, row 7 is a heading."
    assert caveats.without_folders(run, message) == "loads.csv, row 7 is a heading."


def test_hubs_with_one_price_share_a_line_and_fuels_never_share_a_colour(tmp_path):
    congestion = {"A": [1, 2], "B": [1, 2], "C": [-2, -4]}
    simulated = series({node: np.add(added, 30) for node, added in congestion.items()}, congestion=congestion)
    inputs = {"units": "unit,bus,fuel\nG,A,Gas CC\nH,A,gas CT\nI,A,Wind"}
    results = {"dispatch": series({"G": [3, 3], "H": [2, 2], "I": [1, 1]}, key="unit", column="mw")}
    with opened(made_up_run(tmp_path, simulated, inputs=inputs, results=results)) as study:
        findings = examine(study)
        assert [label for label, _ in prices.prices(findings).blocks[1].legend] == ["A, B", "C"]
        assert len({colour for _, colour in outcome.generation(findings).blocks[0].legend}) == 3
