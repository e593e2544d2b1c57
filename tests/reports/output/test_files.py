"""The files that a report leaves, for every kind of run."""

import csv
import json

import pandas as pd
import pytest

from replay.errors import ReplayError
from reports.build import build_report
from reports.output import wording
from tests.reports.made_up import made_up_run, series

TWO_DAYS = series({"A": range(48), "B": range(1, 49)})


def built(run):
    metrics = build_report(run)
    text = (run.folder / "metrics.json").read_text(encoding="utf-8")
    assert json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON")) == metrics
    return metrics, (run.folder / "report.html").read_text(encoding="utf-8")


def test_a_run_without_published_prices_gets_a_report(tmp_path):
    metrics, page = built(made_up_run(tmp_path, TWO_DAYS))
    assert (metrics["lmp"]["n"], metrics["lmp"]["mae"]) == (0, None)
    assert "averaged $24.00/MWh" in page
    assert "the inputs hold no published prices" in page
    assert "<svg" in page
    assert "synthetic data" not in page.lower()


@pytest.mark.parametrize(
    ("published", "why"),
    [
        (series({"Z": [1]}), "no published node (Z) has a simulated price"),
        (series({"A": [1]}, start="2023-01-01"), "the published prices are for other dates, 1 January 2023"),
        (series({"A": [1, 2]}, 5), "no hourly period is covered whole by both sides"),
    ],
)
def test_the_verdict_says_why_nothing_is_matched(tmp_path, published, why):
    metrics, _ = built(made_up_run(tmp_path, series({"A": [5]}), published))
    assert why in metrics["verdict"][1]


def test_a_failed_day_is_named_and_its_prices_are_unmatched(tmp_path):
    metrics, page = built(made_up_run(tmp_path, TWO_DAYS, TWO_DAYS, failed=["2024-07-02"]))
    assert (metrics["lmp"]["n"], metrics["matching"]["published_only"]) == (48, 48)
    assert metrics["verdict"][0] == "The replay matches all 48 published prices to the cent."
    assert "1 of 2 days failed: 2024-07-02" in page
    assert "loads has a gap" in page


def test_a_run_in_which_every_day_failed_gets_a_report(tmp_path):
    metrics, _ = built(made_up_run(tmp_path, TWO_DAYS, TWO_DAYS, failed=["2024-07-01", "2024-07-02"]))
    assert metrics["verdict"] == ["No day has been solved, so there is nothing to score."]


def test_synthetic_data_is_labelled_in_every_file_chart_and_table(tmp_path):
    run = made_up_run(tmp_path, TWO_DAYS, TWO_DAYS.assign(lmp=20), extra="synthetic = true")
    metrics, page = built(run)
    assert metrics["synthetic"]
    assert metrics["verdict"][0] == wording.SYNTHETIC
    for opening, closing in (("<figure", "</figure>"), ('<div class="table"', "</h3>")):
        parts = [part.partition(closing)[0] for part in page.split(opening)[1:]]
        assert len(parts) > 3
        assert all("synthetic" in part.lower() for part in parts)
    tables = [pd.read_csv(path) for path in (run.folder / "metrics").glob("*.csv")]
    assert len(tables) > 5
    assert all(set(table["data"]) == {"synthetic"} for table in tables)


def test_csv_files_hold_the_metrics_and_no_formulas(tmp_path):
    names = ['=HYPERLINK("x")', "+1+1", "-2+3", "@SUM(A1)", "<b>$a$</b>", "Zürich, Nord"]
    simulated = series({name: [-3] for name in names})
    run = made_up_run(tmp_path, simulated, simulated.assign(lmp=1))
    built(run)
    with (run.folder / "metrics" / "by_node.csv").open(encoding="utf-8-sig", newline="") as file:
        biases = {row["node"]: row["bias"] for row in csv.DictReader(file)}
    assert biases == dict.fromkeys([*(f"'{name}" for name in names[:4]), *names[4:]], "-4")
    for path in (run.folder / "metrics").glob("*.csv"):
        cells = {cell for row in csv.reader(path.read_text(encoding="utf-8").splitlines()) for cell in row}
        assert not cells & set(names[:4]), path.name
    summary = pd.read_csv(run.folder / "metrics" / "summary.csv", index_col="scored")
    assert summary.loc["lmp", "mae"] == 4


def test_building_again_gives_the_same_page(tmp_path):
    run = made_up_run(tmp_path, series({"A": [1, 5, 2]}), series({"A": [2, 3, 4]}))
    assert built(run) == built(run)


@pytest.mark.parametrize(
    ("share", "shown"), [(0.9996, ">99%"), (1, "100%"), (0.001, "<1%"), (0, "0%"), (None, wording.UNKNOWN)]
)
def test_a_share_is_never_rounded_to_all_or_none(share, shown):
    assert wording.percent(share) == shown


def test_a_damaged_result_file_is_named(tmp_path):
    run = made_up_run(tmp_path, TWO_DAYS, TWO_DAYS)
    file = run.files("prices")[1]
    file.write_bytes(bytes(file.stat().st_size))
    with pytest.raises(ReplayError, match=r"2024-07-02\.parquet"):
        build_report(run)
