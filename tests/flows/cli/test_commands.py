import io
import json
import os
import pty
import tomllib
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

import flows
from flows.api.starter import DEMO
from tests.flows.harness import DAYS, case, edit, without
from tests.support import ROOT


def files_under(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_starter_case_runs_as_written(replay):
    assert "replay run case/backtest.toml" in replay("init", "case").out
    before = files_under("case")
    printed = replay("run", "case/backtest.toml").out
    assert "2 days, 2024-07-01 to 2024-07-02: 2 solved." in printed
    assert "synthetic" in printed.lower()
    assert str(Path("runs/backtest/report.html").resolve()) in printed
    assert files_under("case") == before
    prices = pd.read_parquet("runs/backtest/prices").set_index(["time", "node"])["lmp"]
    # With the line full, a MW more in the city takes two from the north and one less from the west.
    at = pd.Timestamp("2024-07-01 12:00", tz="EST")
    assert prices[at][["West", "North", "City"]].tolist() == pytest.approx([22, 30, 38])
    assert "2 up to date" in replay("run", "case/backtest.toml").out
    assert (
        "West-City" in replay("explain", "runs/backtest", "--node", "City", "--time", "2024-07-01T12:00").out
    )


def test_every_commented_key_of_the_starter_config_is_valid(tmp_path):
    flows.init(tmp_path)
    config = tmp_path / "backtest.toml"
    head, body = config.read_text().split("[backtest]")
    config.write_text(f"{head}[backtest]" + body.replace("\n# ", "\n"))
    assert flows.run(config, out=tmp_path / "run").ok


@pytest.mark.parametrize("mine", ["backtest.toml", "tables/mine.csv"])
def test_init_writes_nothing_among_a_users_files(replay, mine):
    Path("case", mine).parent.mkdir(parents=True)
    Path("case", mine).write_text("mine")
    assert "nothing was written" in replay("init", "case", status=2).err
    assert files_under("case") == {Path("case", mine): b"mine"}


@pytest.mark.parametrize("mine", ["report.html", "prices/mine.csv", "run.json"])
def test_run_and_demo_write_over_no_file_of_a_users(replay, tmp_path, mine):
    Path("out", mine).parent.mkdir(parents=True)
    Path("out", mine).write_text("mine")
    for command in (["run", case(tmp_path / "case")], ["demo"]):
        assert "another folder" in replay(*command, "--out", "out", status=2).err
    assert files_under("out") == {Path("out", mine): b"mine"}


def test_the_demo_is_the_example_config():
    assert tomllib.loads(DEMO.read_text()) == tomllib.loads((ROOT / "configs" / "demo.toml").read_text())


def test_a_terminal_gets_a_progress_bar(machine, tmp_path):
    ours, theirs = pty.openpty()
    run = machine.replay("run", case(tmp_path), "--no-report", stderr=theirs, env={"TERM": "xterm"})
    os.close(theirs)
    shown = b""
    with suppress(OSError), os.fdopen(ours, "rb", 0) as screen:  # Linux ends a terminal with an error
        while text := screen.read(4096):
            shown += text
    assert b"4/4 days" in shown
    assert run.ends(0).startswith("4 days, 2024-07-01 to 2024-07-04: 4 solved.")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "no such config file"),
        (["run", "backtest.toml", "--set", "market.price_cab=1"], "Did you mean 'price_cap'?"),
        (["run", "backtest.toml", "--set", "price_cap"], "KEY=VALUE"),
        (["run", "backtest.toml", "--data", "absent"], "no such folder"),
        (["run", "backtest.toml", "--out", "backtest.toml"], "is a file"),
        (["run", "backtest.toml", "--out", "tables"], "folder of a source"),
        (["run", "backtest.toml", "--as-of", "soon"], "not a day or a time"),
        (["run", "backtest.toml", "--set", 'report.hubs=["C"]'], "no node is named 'C'"),
        (["run", "backtest.toml", "--set", "backtest.end=2024-06-01"], "end is before start"),
        (["report", "tables"], "is not a run"),
        (["sql", "absent", "SELECT 1"], "is not a run"),
        (["sweep", "backtest.toml", "--vary", "market.price_cap=1"], "from 2 to 500 runs"),
        (["sweep", "backtest.toml", "--vary", "market.price_cap=1,cheap"], "market.price_cap"),
        (["serve", "backtest.toml", "--limit", "0"], "--limit"),
    ],
)
def test_bad_arguments_get_a_message_and_status_2(replay, tmp_path, arguments, message):
    case(tmp_path)
    assert message in replay(*arguments, status=2).err
    assert not list(tmp_path.rglob("prices"))


def test_bad_input_in_the_last_day_stops_the_run_before_any_is_solved(replay, tmp_path):
    config = case(tmp_path)
    edit(config, "offers", lambda rows: rows.assign(unit=[*rows["unit"][:-1], "quack"]))
    for command in ("run", "check"):
        message = replay(command, config, status=2).err
        assert all(word in message for word in ("offers.csv", "row 193", "quack"))
    assert not list(tmp_path.rglob("prices"))


def test_a_gap_fails_its_day_alone(replay, tmp_path):
    config = case(tmp_path)
    edit(config, "loads", without(DAYS[1]))
    checked = replay("check", config, status=1)
    assert "3 of 4 days can be solved" in checked.out
    assert not Path("runs").exists()
    ran = replay("run", config, status=1)
    assert "3 solved, 1 failed" in ran.out
    assert all(f"{DAYS[1]}: A gap in" in printed.err for printed in (checked, ran))
    assert len(pd.read_parquet("runs/backtest/prices")) == 3 * 24 * 2
    assert json.loads(Path("runs/backtest/run.json").read_text())["days"][DAYS[1]]["status"] == "failed"


def test_a_period_with_no_day_to_solve_is_bad_input(replay, tmp_path):
    config = case(tmp_path, start="2023-07-01", end="2023-07-02")
    for command in ("run", "check"):
        assert "2023-07-01: A gap in offers" in replay(command, config, status=2).err


def test_a_broken_threshold_gives_status_1(replay, tmp_path):
    config = case(tmp_path, "[report.thresholds]\nmax_mae = 1")
    assert "max_mae = 1 is broken" in replay("run", config, status=1).err
    assert "max_mae = 1 is broken" in replay("report", "runs/backtest", status=1).err
    assert "not checked" in replay("run", config, "--no-report").err
    assert not list(Path("runs/backtest").glob("metrics*/*")) + list(Path("runs/backtest").glob("*.html"))


def test_ingest_solves_nothing_and_its_tables_can_be_queried(replay, tmp_path):
    assert ["offers", "192", "1"] in [
        line.split() for line in replay("ingest", case(tmp_path)).out.splitlines()
    ]
    query = "SELECT (SELECT count(*) FROM loads) AS loads, (SELECT count(*) FROM prices) AS prices"
    assert replay("sql", "runs/backtest", query).out.split() == ["loads", "prices", "96", "0"]


def test_sql_shows_the_first_rows_or_streams_them_all(replay, unbroken):
    run, query = unbroken["chained"], "SELECT node, lmp, i FROM prices, range(1000) AS r(i)"
    shown = replay("sql", run, query)
    assert len(shown.out.splitlines()) == 1001
    assert "--csv" in shown.err
    assert len(pd.read_csv(io.StringIO(replay("sql", run, query, "--csv").out))) == 192_000
    assert "(no rows)" in replay("sql", run, f"{query} WHERE lmp < 0").out
    assert "prices" in replay("sql", run, "SELECT * FROM price", status=2).err


def test_a_sweep_runs_each_combination_from_one_store_and_compares_them(replay, tmp_path):
    vary = ["--vary", "backtest.interpolation=smooth,hold", "--vary", "market.price_cap=20,3500"]
    printed = replay("sweep", case(tmp_path, days=DAYS[:1]), *vary, "--out", "swept").out
    names = [f"interpolation-{how}+price_cap-{cap}" for how in ("smooth", "hold") for cap in (20, 3500)]
    assert [pd.read_parquet(Path("swept", name, "prices"))["lmp"].max() for name in names] == [20, 30, 20, 30]
    assert all(name in printed for name in names)
    assert Path("swept/comparison.html").exists()
    assert list(Path("swept").rglob("store")) == [Path("swept/store")]
    assert "market.price_cap" in replay("compare", *(Path("swept", name) for name in names[:2])).out
