"""Price metrics against values worked by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from reports.scoring import grid, tally
from tests.reports.made_up import keyed, made_up_run, metrics_of, series

SIMULATED = {"A": [10, 0, -5, 120], "B": [20, 30, 150, -1]}
PUBLISHED = {"A": [12, 0, -10, 90], "B": [20.5, 24, 110, 3]}
# The errors are -2, 0, 5 and 30 at A, and -0.5, 6, 40 and -4 at B.


def has(record, **expected):
    assert {name: record[name] for name in expected} == approx(expected)


@pytest.fixture(scope="module")
def eight_prices(tmp_path_factory):
    extra = """
        [report]
        hubs = ["B"]
        spreads = [["A", "B"]]
        peak_start_hour = 1
        peak_end_hour = 3
    """
    folder = tmp_path_factory.mktemp("eight")
    return metrics_of(
        made_up_run(folder, series(SIMULATED), series(PUBLISHED), loads={"A": 30, "B": 10}, extra=extra)
    )


def test_overall_statistics_with_zero_and_negative_prices(eight_prices):
    lmp = eight_prices["lmp"]
    has(lmp, n=8, bias=74.5 / 8, mae=87.5 / 8, rmse=math.sqrt(2581.25 / 8), max=40)
    has(lmp, median=4.5, p95=30 + 0.65 * 10, within_cent=1 / 8, within_1=2 / 8, within_5=5 / 8)
    # Sums: 324 and 249.5; of squares, 38,326 and 21,449.25; of products, 28,597.
    spread = math.sqrt((8 * 38_326 - 324**2) * (8 * 21_449.25 - 249.5**2))
    has(lmp, correlation=(8 * 28_597 - 324 * 249.5) / spread)


def test_precision_and_recall(eight_prices):
    has(eight_prices["lmp"], spike_simulated=2, spike_published=1, spike_precision=0.5, spike_recall=1)
    has(eight_prices["lmp"], negative_simulated=2, negative_precision=0.5, negative_recall=1)


def test_weighted_by_bus_load(eight_prices):
    weighted = eight_prices["load_weighted"]
    has(weighted, mae=(3 * 37 + 50.5) / 16, bias=(3 * 33 + 41.5) / 16, within_5=(3 * 3 + 2) / 16)
    has(weighted, rmse=math.sqrt((3 * 929 + 1652.25) / 16), weights="bus load")


def test_by_node_hub_hour_and_peak(eight_prices):
    has(keyed(eight_prices["by_node"], "node")["A"], n=4, mae=37 / 4, bias=33 / 4, median=3.5)
    (hub,) = eight_prices["by_hub"]
    has(hub, node="B", mae=50.5 / 4)
    assert [row["mae"] for row in eight_prices["by_hour"]] == approx([1.25, 3, 22.5, 17])
    peak = keyed(eight_prices["by_peak"], "hours")
    has(peak["on peak"], n=4, mae=51 / 4)
    has(peak["off peak"], n=4, mae=36.5 / 4)


def test_spreads(eight_prices):
    (spread,) = eight_prices["spreads"]  # errors: -1.5, -6, -35 and 34
    has(spread, node="A", minus="B", bias=-8.5 / 4, mae=76.5 / 4)


def test_without_components_what_all_nodes_share_is_energy(eight_prices):
    split = eight_prices["error_split"]  # hourly means: -1.25, 3, 22.5 and 13
    has(split["energy"], mae=39.75 / 4, share=39.75 / 78)
    has(split["congestion"], mae=38.25 / 4)


def test_missing_nodes_and_gaps_are_counted_and_not_scored(tmp_path):
    simulated = series({"A": [10, 20, 30], "B": [10, None, 10], "ours": [1, 1, 1]})
    published = series({"A": [11, None, 27], "B": [10, 15, 18], "theirs": [9, 9, 9]})
    metrics = metrics_of(made_up_run(tmp_path, simulated, published))
    has(metrics["lmp"], n=4, bias=-6 / 4, mae=12 / 4)
    has(metrics["matching"], nodes=2, simulated_only=1, published_only=1, nodes_not_published=1)
    assert metrics["matching"]["names_not_simulated"] == ["theirs"]


def test_short_intervals_are_averaged_to_whole_published_hours(tmp_path):
    simulated = series({"A": [10, 20, 30, 40, -8, 8, 0, 0, 99, 99]}, 15)
    metrics = metrics_of(made_up_run(tmp_path, simulated, series({"A": [22, 1, 50]}), interval_minutes=15))
    has(metrics["lmp"], n=2, bias=(3 - 1) / 2, mae=2)
    has(metrics["matching"], period_minutes=60, partly_covered=1)


def test_short_published_periods_are_averaged_to_the_interval(tmp_path):
    published = series({"A": [10, 14, 30, None, 0, -4]}, 30)
    metrics = metrics_of(made_up_run(tmp_path, series({"A": [15, 30, -3]}), published))
    has(metrics["lmp"], n=2, bias=(3 - 1) / 2, mae=2)
    has(metrics["matching"], partly_covered=1)


def test_periods_that_do_not_nest_meet_at_their_common_multiple(tmp_path):
    simulated, published = series({"A": [3, 6, 9, 1, 1, 1]}, 10), series({"A": [4, 6, 0, 8]}, 15)
    metrics = metrics_of(made_up_run(tmp_path, simulated, published, interval_minutes=10))
    has(metrics["lmp"], n=2, bias=(1 - 3) / 2, mae=2)


COMPONENTS = {"congestion": {"A": [3], "B": [-2]}, "loss": {"A": [1], "B": [-3]}}


def test_a_lossless_run_is_compared_with_the_price_less_its_loss(tmp_path):
    simulated = series({"A": [30], "B": [26]}, congestion={"A": [2], "B": [-2]})
    metrics = metrics_of(made_up_run(tmp_path, simulated, series({"A": [34], "B": [25]}, **COMPONENTS)))
    has(metrics["lmp"], bias=(-3 - 2) / 2)
    has(metrics["matching"], loss_removed=True, mae_with_losses=(4 + 1) / 2)
    has(metrics["components"]["energy"], bias=-2)
    has(metrics["components"]["congestion"], bias=-0.5)
    assert "loss" not in metrics["components"]


def test_a_run_with_losses_is_compared_with_the_whole_price(tmp_path):
    simulated = series({"A": [32], "B": [24]}, congestion={"A": [2], "B": [-2]}, loss={"A": [2], "B": [-2]})
    published = series({"A": [34], "B": [25]}, **COMPONENTS)
    metrics = metrics_of(made_up_run(tmp_path, simulated, published, extra='[market]\nlosses = "marginal"'))
    has(metrics["lmp"], bias=(-2 - 1) / 2)
    has(metrics["components"]["loss"], bias=1)
    shares = [metrics["error_split"][name]["share"] for name in ("energy", "congestion", "loss")]
    assert shares == approx([2 / 3.5, 0.5 / 3.5, 1 / 3.5])


def test_skill_against_yesterday_and_the_day_ahead_price(tmp_path):
    # Yesterday lies before the run, and its second hour is missing.
    published = pd.concat([series({"A": [28, None, 10]}, start="2024-06-30"), series({"A": [20, 30, 22]})])
    inputs = {"published_day_ahead_prices": series({"A": [21, 31, 22]})}
    skill = metrics_of(made_up_run(tmp_path, series({"A": [22, 40, 19]}), published, inputs=inputs))["skill"]
    has(skill["yesterday"], n=2, baseline_mae=10, mae=2.5, skill=0.75)
    has(skill["day_ahead"], n=3, baseline_mae=2 / 3, mae=5, skill=-6.5)


def test_a_constant_price_has_no_correlation(tmp_path):
    lmp = metrics_of(made_up_run(tmp_path, series({"A": [0.1] * 3}), series({"A": [0, 1, 2]})))["lmp"]
    assert (lmp["correlation"], lmp["spike_precision"], lmp["negative_recall"]) == (None, None, None)


def test_price_behaviour(tmp_path):
    simulated = series({"A": [10, 14, 14, 12, 20, 20, 20, 18]}, 15)
    published = series({"A": [10, 11, 12, 13, 14, 15, 16, 17]}, 15)
    metrics = metrics_of(made_up_run(tmp_path, simulated, published, interval_minutes=15))
    moves = keyed(metrics["behaviour"], "side")
    has(moves["simulated"], std=math.sqrt(14), mean_change=16 / 7, range_in_hour=3, reversals_per_hour=1.5)
    has(moves["published"], std=math.sqrt(5.25), mean_change=1, range_in_hour=3, reversals_per_hour=0)


def _noisy_days(seed, start, zone):
    """Four days of 15-minute prices and hourly published ones, each with holes."""
    random, frames = np.random.default_rng(seed), []
    first = pd.Timestamp(start, tz=zone)
    for step in ("15min", "60min"):
        times = pd.date_range(first, first + pd.DateOffset(days=4), freq=step, inclusive="left")
        frame = pd.MultiIndex.from_product([times, list("ABCDE")], names=["time", "node"]).to_frame(False)
        frame["lmp"] = random.normal(30, 40, len(frame)).round(2)
        frames.append(frame[(random.random(len(frame)) > 0.05) | (frame["node"] == "A")])
    return frames


@pytest.mark.parametrize(
    ("seed", "start", "zone", "cells"),
    [
        (1, "2024-03-09", "America/Chicago", 40),
        (2, "2024-11-02", "America/New_York", 300),
        (3, "2024-07-01", "Asia/Kolkata", 10**6),
    ],
)
def test_scores_equal_a_plain_join_whatever_the_clock_and_the_size_of_blocks(
    tmp_path, monkeypatch, seed, start, zone, cells
):
    monkeypatch.setattr(grid, "CELLS_AT_ONCE", cells)
    simulated, published = _noisy_days(seed, start, zone)
    metrics = metrics_of(made_up_run(tmp_path, simulated, published, interval_minutes=15, timezone=zone))

    hours = simulated["time"] - pd.to_timedelta(simulated["time"].dt.minute, unit="min")
    means = simulated.groupby([hours, "node"])["lmp"].agg(["mean", "count"]).query("count == 4")
    both = means.reset_index().merge(published)
    error = (both["mean"] - both["lmp"]).abs()
    has(metrics["lmp"], n=len(both), mae=error.mean(), p95=error.quantile(0.95))
    has(metrics["lmp"], correlation=both["mean"].corr(both["lmp"]))
    groups = {"by_day": both["time"].dt.date, "by_hour": both["time"].dt.hour, "by_node": both["node"]}
    for table, labels in groups.items():
        assert [row["mae"] for row in metrics[table]] == approx(list(error.groupby(labels).mean()))
        assert [row["median"] for row in metrics[table]] == approx(list(error.groupby(labels).median()))
    later = published.assign(time=published["time"] + pd.Timedelta(hours=24))
    known = both.merge(later, on=["time", "node"])
    has(
        metrics["skill"]["yesterday"],
        n=len(known),
        baseline_mae=(known["lmp_x"] - known["lmp_y"]).abs().mean(),
    )


def test_only_quantiles_come_from_a_sample_in_large_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(tally, "QUANTILE_VALUES", 20)
    simulated = series({"A": range(48), "B": range(48)})
    metrics = metrics_of(made_up_run(tmp_path, simulated, simulated.assign(lmp=0)))
    has(metrics["lmp"], n=96, mae=23.5, max=47)
    has(metrics["matching"], quantiles_from_one_in=5)
    has(metrics["lmp"], median=np.median([cell // 2 for cell in range(0, 96, 5)]))
