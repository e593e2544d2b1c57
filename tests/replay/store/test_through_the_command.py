"""What a user sees of the inputs, from the command's first line to its prices."""

import json
import re
import signal
import sys

import pandas as pd
import pytest

from flows import cli
from tests.replay.store.samples import case

ZONE = "America/New_York"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """`replay run` in this process, which gives its exit status and its errors."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def command(config, *more):
        words = ["run", config, "--out", tmp_path / "run", "--no-prefect", "--quiet", *more]
        monkeypatch.setattr(sys, "argv", ["replay", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, capsys.readouterr().err

    return command


def hourly(table, hours, **columns):
    times = pd.Timestamp("2024-07-01") + pd.to_timedelta(list(hours), "h")
    return {table: pd.DataFrame({"time": times, **columns})}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"offers": "unit,min_mw,max_mw\nG1x,0,1"}, "offers.csv, row 2: unit 'G1x' .* 'G1'. Correct it"),
        ({"buses": "bus\nA1"}, "units.csv, row 2: bus 'A' is not in the table buses.* Correct it"),
        ({"offer_blocks": "unit,mw,price\nG1,5,9\nG1,9,8"}, "blocks.csv, row 3: .* falls .* correct them"),
        ({"loads": "bus,mw\nA,5\nA,6"}, "loads.csv, row 3: a duplicate of row 2.* Remove one"),
        (hourly("loads", [-1, 1], bus="A", mw=5), r"A gap in .* after \S*loads.csv, row 2 .* Add the rows"),
    ],
    ids=["unit", "bus", "falling", "duplicate", "gap"],
)
def test_bad_input_stops_before_solving(tmp_path, run, tables, message):
    status, errors = run(case(tmp_path, tables))
    assert status == 2
    assert re.search(message, errors), errors
    assert "Traceback" not in errors
    assert not list((tmp_path / "run").glob("prices/*.parquet"))


def test_a_gap_fails_its_day_alone_and_names_the_rows_around_it(tmp_path, run):
    actual = hourly("loads", [hour for hour in range(72) if hour != 24], bus="A", mw=50, kind="actual")
    forecast = hourly("loads", range(72), bus="A", mw=60, kind="forecast")
    loads = pd.concat([actual["loads"], forecast["loads"]])
    status, errors = run(
        case(tmp_path, {"loads": loads}, start="2024-07-01", end="2024-07-03"), "--no-report"
    )
    assert status == 1
    assert re.search(r"after \S*loads.csv, row 25 \(2024-07-01 23:00\) and before \S*, row 26 ", errors), (
        errors
    )
    days = pd.read_parquet(tmp_path / "run" / "prices")["time"].dt.tz_convert("EST").dt.day
    assert days.value_counts().to_dict() == {1: 24, 3: 24}


def test_a_gap_that_a_stray_stamp_makes_gives_the_period(tmp_path, run):
    status, errors = run(case(tmp_path, hourly("loads", [0, 1, 1.25], bus="A", mw=5)))
    assert status == 2
    assert "Each row covers 15 min" in errors


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_each_hour_of_a_short_or_long_day_gets_its_own_price(tmp_path, run, day, hours):
    times = pd.date_range(day, periods=hours, freq="h", tz=ZONE)
    dear = [hour % 2 == 0 for hour in range(hours)]  # so the two runs of the repeated hour differ
    loads = pd.DataFrame({"time": times.tz_localize(None), "bus": "A", "mw": [50 + 100 * up for up in dear]})
    assert run(case(tmp_path, {"loads": loads}, start=day, end=day, timezone=ZONE), "--no-report")[0] == 0
    prices = pd.read_parquet(tmp_path / "run" / "prices").sort_values("time")
    assert prices["time"].tolist() == list(times)
    assert prices["lmp"].tolist() == pytest.approx([20 if up else 10 for up in dear])


def test_a_backtest_on_gridstatus_s_frames_is_scored(tmp_path, run):
    start = pd.date_range("2024-07-01 00:00-05:00", periods=2, freq="h")
    times = {"Time": start, "Interval Start": start, "Interval End": start + pd.Timedelta("1h")}
    prices = pd.DataFrame(times | {"Market": "REAL_TIME_HOURLY", "Location": "A", "LMP": [11, 23]})
    tables = {"published_prices": prices, "loads": pd.DataFrame(times | {"Load": [50, 150]})}
    assert run(case(tmp_path, tables, end="2024-07-01T01:00:00"))[0] == 0
    scores = json.loads((tmp_path / "run" / "metrics.json").read_text())["lmp"]
    assert (scores["n"], scores["bias"]) == (2, pytest.approx(-2))
