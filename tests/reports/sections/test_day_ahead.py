"""Runs that hold day-ahead results, alone or beside real-time ones."""

import pandas as pd
import pytest
from pytest import approx

from replay.errors import InputError
from reports import build
from reports.compare import compare
from reports.explain import explain
from reports.page.blocks import Paragraph, Section
from reports.sections.addition import Addition
from tests.reports.made_up import made_up_run, series

REAL_TIME = series({"A": [100] * 4}, 30)
OUTPUT = {"key": "unit", "column": "mw"}


def day_ahead_run(folder, *, alone, prices=(20, 30), **config):
    prices = series({"A": prices})
    results = {
        "day_ahead_prices": prices,
        "day_ahead_dispatch": series({"G": [50, 50]}, **OUTPUT),
        "day_ahead_system": prices.assign(energy_price=prices["lmp"], load_mw=50)[
            ["time", "energy_price", "load_mw"]
        ],
    }
    inputs = {
        "published_day_ahead_prices": series({"A": [22, 26]}),
        "published_day_ahead_awards": series({"G": [40, 60]}, **OUTPUT),
        "actual_output": series({"G": [1, 1]}, **OUTPUT),
    }
    published = REAL_TIME.assign(lmp=107)
    given = {"inputs": inputs, "results": results, "real_time": not alone}
    return made_up_run(folder, REAL_TIME, published, interval_minutes=30, **given, **config)


def test_a_day_ahead_run_is_scored_against_the_day_ahead_inputs(tmp_path):
    run = day_ahead_run(tmp_path, alone=True, extra="[report.thresholds]\nmax_mae = 3.5")
    metrics = build.build_report(run)
    assert metrics["market"] == "day-ahead"
    assert (metrics["lmp"]["n"], metrics["lmp"]["mae"], metrics["lmp"]["bias"]) == approx((2, 3, 1))
    assert list(metrics["skill"]) == ["yesterday"]
    assert metrics["system"]["load_mwh"] == 100
    assert metrics["thresholds"][0]["passed"]
    assert "misses the published day-ahead prices by $3.00" in metrics["verdict"][0]
    assert "20.0% of published awards" in metrics["verdict"][-1]
    found = explain(run, "A", "2024-07-01T01:40")
    assert (found.lmp, found.time.minute, found.published["lmp"].tolist()) == (30, 0, [26])


def test_a_run_of_both_markets_scores_each(tmp_path):
    run = day_ahead_run(tmp_path, alone=False)
    metrics = build.build_report(run)
    assert (metrics["market"], metrics["lmp"]["mae"]) == ("real-time", 7)
    assert metrics["day_ahead"]["lmp"]["mae"] == 3
    assert "<h2>Day-ahead prices</h2>" in (run.folder / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(run.folder / "metrics" / "day_ahead_by_node.csv")["mae"].tolist() == [3]


def test_runs_are_compared_on_the_market_that_they_share(tmp_path):
    alone = day_ahead_run(tmp_path / "alone", alone=True, prices=(22, 27))
    result = compare([day_ahead_run(tmp_path / "both", alone=False), alone])
    assert result.summary["mae"].tolist() == approx([3, 0.5])
    with pytest.raises(InputError, match="plain/run has no day-ahead prices"):
        compare([alone, made_up_run(tmp_path / "plain", series({"A": [1, 2]}))])


def test_an_addition_reaches_the_page_the_metrics_and_the_csv_files(tmp_path, monkeypatch):
    more = Addition(
        sections=[Section("Uplift", [Paragraph("Two units get uplift.")])],
        metrics={"uplift": {"total": 12}},
        tables={"uplift": pd.DataFrame({"unit": ["G"], "amount": [12]})},
        sentences=["Uplift is $12."],
    )
    monkeypatch.setattr(build, "uplift", lambda findings: more, raising=False)
    monkeypatch.setattr(build, "SECTIONS", ["reports.build:uplift"])
    run = made_up_run(tmp_path, series({"A": [1]}))
    metrics = build.build_report(run)
    assert (metrics["uplift"], metrics["verdict"][-1]) == ({"total": 12}, "Uplift is $12.")
    assert "Two units get uplift." in (run.folder / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(run.folder / "metrics" / "uplift.csv")["amount"].tolist() == [12]
