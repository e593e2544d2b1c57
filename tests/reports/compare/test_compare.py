"""Runs side by side."""

import numpy as np
import pytest
from pytest import approx

from replay.errors import InputError
from reports.compare import compare
from reports.compare.noise import judge
from tests.reports.made_up import made_up_run, series


def run_with(folder, daily_errors, start="2024-07-01", nodes="A", **config):
    simulated = series({node: 30 + np.repeat(daily_errors, 24) for node in nodes}, start=start)
    return made_up_run(folder, simulated, simulated.assign(lmp=30), **config)


def test_runs_are_scored_on_what_they_share_and_their_configs_are_set_apart(tmp_path):
    before = run_with(tmp_path / "before", [99, 4, 4, 4, 4, 4, 4], nodes="AB")
    after = run_with(
        tmp_path / "after", [1, 2, 3, 1, 2, 3, 50], "2024-07-02", extra="[market]\nprice_cap = 900"
    )
    result = compare([before, after], tmp_path / "out")
    rows = result.summary.set_index("run")
    assert rows["n"].tolist() == [144, 144]
    assert rows["mae"].tolist() == approx([4, 2])
    assert rows.loc["after/run", ["verdict", "better_days", "p_value"]].tolist() == ["better", 6, 2 / 64]
    assert result.differences.loc["market.price_cap"].tolist() == ["3500.0", "900.0"]
    assert "market.topology" not in result.differences.index
    assert "from $4.00 to $2.00" in result.text()
    assert "more than day-to-day noise" in result.page.read_text(encoding="utf-8")


def test_runs_of_unequal_intervals_meet_on_the_longer(tmp_path):
    published = series({"A": [10, 10, 10, 10]}, 30)
    fine = made_up_run(tmp_path / "a", series({"A": [0, 22, 10, 16]}, 30), published, interval_minutes=30)
    coarse = made_up_run(tmp_path / "b", series({"A": [15, 15]}), published)
    assert compare([fine, coarse]).summary["mae"].tolist() == approx([2, 5])


def test_runs_without_published_prices_are_compared_by_price(tmp_path):
    runs = [made_up_run(tmp_path / n, series({"A": p})) for n, p in (("a", [10, 20]), ("b", [16, 18]))]
    result = compare(runs, tmp_path / "out")
    assert result.summary.loc[1, ["price_change", "price_distance"]].tolist() == approx([2, 4])
    assert "none is scored" in result.text()


def test_runs_with_nothing_in_common_are_refused(tmp_path):
    july = run_with(tmp_path / "july", [1])
    with pytest.raises(InputError, match="no interval in common"):
        compare([july, run_with(tmp_path / "june", [1], "2024-06-01")])
    with pytest.raises(InputError, match="no solved interval and node in common"):
        compare([july, run_with(tmp_path / "other", [1], nodes="B")])
    with pytest.raises(InputError, match="at least two runs"):
        compare([july])


@pytest.mark.parametrize(
    ("daily", "verdict", "p_value"),
    [
        ([0, 0, 0], "same", 1),
        ([-1, -2, -3], "too few days", 2 / 8),
        ([1, 1, 1, 1, 1, 1, 1], "worse", 2 / 128),
        ([-1, -1, -1, -1, -1, 1], "within noise", 14 / 64),
    ],
)
def test_the_sign_flip_test_by_hand(daily, verdict, p_value):
    change = judge(np.array(daily, float), np.ones(len(daily)))
    assert (change.verdict, change.p_value) == (verdict, approx(p_value))


def test_pure_noise_is_called_a_change_about_one_time_in_twenty():
    random = np.random.default_rng(0)
    verdicts = [judge(random.normal(size=10), np.ones(10)).verdict for _ in range(1000)]
    assert 30 <= len(verdicts) - verdicts.count("within noise") <= 70
