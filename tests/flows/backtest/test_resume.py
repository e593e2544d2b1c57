import json
from functools import partial

import pandas as pd
import pytest

import flows
from flows.workers import one_day
from replay.errors import DayError, InputError
from replay.simulation import loading
from tests import loopback
from tests.flows.harness import (
    DAYS,
    INFEASIBLE,
    assert_same_results,
    case,
    edit,
    make_infeasible,
    solved_anew,
    without,
)


@pytest.fixture
def config(tmp_path):
    return case(tmp_path)


@pytest.fixture
def run(config, tmp_path):
    return partial(flows.run, config, out=tmp_path / "run", report=False)


def derate(config, time, mw):
    def change(offers):
        offers.loc[offers["time"].str.startswith(time) & (offers["unit"] == "slow"), "max_mw"] = mw
        return offers

    edit(config, "offers", change)


def stamps(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*.parquet")}


def test_a_second_run_writes_no_table_again(run):
    before = stamps(run().folder)
    again = run(overrides={"backtest.workers": 2, "report.title": "Other", "schedule.cron": "0 6 * * *"})
    assert solved_anew(again) == []
    assert stamps(again.folder) == before


@pytest.mark.parametrize(
    ("start_of_day", "time", "expected"),
    [
        ("chained", "2024-07-02T05", DAYS[1:2]),  # the slow unit has recovered by midnight
        ("chained", "2024-07-02T22", DAYS[1:3]),  # it has not, but it has by the next one
        ("warmup", "2024-07-02T05", DAYS[1:2]),
        ("warmup", "2024-07-02T22", DAYS[1:3]),  # the next day warms up on these offers
    ],
)
def test_changed_offers_solve_their_day_and_those_whose_start_they_change(
    config, run, tmp_path, start_of_day, time, expected
):
    run = partial(run, overrides={"backtest.start_of_day": start_of_day})
    run()
    derate(config, time, 20)
    resumed = run()
    assert solved_anew(resumed) == expected
    assert_same_results(resumed.folder, run(out=tmp_path / "fresh").folder)


def test_corrected_prices_change_the_report_and_no_dispatch(config, run):
    first = run(report=True)
    dispatched = stamps(first.folder / "dispatch")
    edit(config, "published_prices", lambda rows: rows.assign(lmp=rows["lmp"] + 2))
    second = run(report=True)
    assert solved_anew(second) == []
    assert stamps(second.folder / "dispatch") == dispatched
    assert second.metrics["lmp"]["bias"] == pytest.approx(first.metrics["lmp"]["bias"] - 2)


def test_other_settings_or_another_engine_solve_every_day(run, monkeypatch):
    run()
    assert solved_anew(run(overrides={"market.price_cap": 999})) == DAYS
    monkeypatch.setattr(loading, "code_digest", lambda: "of other code")
    assert solved_anew(run(overrides={"market.price_cap": 999})) == DAYS


def test_days_outside_the_period_leave_the_tables_and_come_back_unsolved(run, unbroken):
    assert solved_anew(run(overrides={"backtest.end": DAYS[2]})) == DAYS[:3]
    shorter = run(overrides={"backtest.end": DAYS[0]})
    assert len(pd.read_parquet(shorter.folder / "prices")) == 24 * 2
    whole = run()
    assert solved_anew(whole) == DAYS[3:]
    assert_same_results(whole.folder, unbroken["chained"])


def test_a_day_that_gets_a_gap_loses_its_prices_until_it_is_mended(config, run, unbroken):
    run()
    edit(config, "offers", without(DAYS[1]))
    broken = run()
    assert list(broken.days["status"]) == ["solved", "failed", "solved", "solved"]
    assert not (broken.folder / "prices" / f"{DAYS[1]}.parquet").exists()
    case(config.parent)
    assert_same_results(run().folder, unbroken["chained"])


def test_a_damaged_or_missing_result_is_solved_again(run, unbroken):
    folder = run().folder
    (folder / "prices" / f"{DAYS[0]}.parquet").write_bytes(b"PAR1")
    (folder / "dispatch" / f"{DAYS[2]}.parquet").unlink()
    assert solved_anew(run()) == [DAYS[0], DAYS[2]]
    assert_same_results(folder, unbroken["chained"])


def lp_files(result):
    return {file.name: file.read_text() for file in result.folder.glob("lp/*")}


def test_lp_files_come_and_go_with_their_days(run):
    asked = {"solver.write_lp": ["2024-07-02T05:00", "2024-07-04T06:00"]}
    written = lp_files(result := run(overrides=asked))
    assert set(written) == {"2024-07-02T0500.lp", "2024-07-04T0600.lp"}
    assert all("unit 0" in text for text in written.values())
    assert list(lp_files(run(overrides=asked | {"backtest.end": DAYS[2]}))) == ["2024-07-02T0500.lp"]
    (result.folder / "lp" / "2024-07-02T0500.lp").unlink()
    again = run(overrides=asked)
    assert (solved_anew(again), lp_files(again)) == (DAYS[1:2], written)
    (result.folder / "lp" / "mine.sol").write_text("mine")
    assert lp_files(run()) == {"mine.sol": "mine"}


def test_an_interval_without_a_solution_still_gets_its_lp_file(config, run):
    make_infeasible(config)
    failed = run(overrides=INFEASIBLE)
    assert "hard limit" in failed.failures[0]
    assert list(lp_files(failed)) == ["2024-07-02T0500.lp"]
    assert lp_files(run()) == {}


def test_bad_input_leaves_the_last_results_as_they_were(config, run, unbroken):
    folder = run(report=True).folder
    edit(config, "loads", lambda rows: rows.assign(bus="C", mw="lots"))
    with pytest.raises(InputError):
        run()
    assert flows.open_run(folder).report
    assert flows.sql(folder, "SELECT DISTINCT bus FROM loads")["bus"].tolist() == ["B"]
    assert_same_results(folder, unbroken["chained"])


@pytest.mark.parametrize(
    ("faults", "tries", "error"),
    [
        ([OSError("a stale handle")] * 2, 3, None),
        ([MemoryError()] * 3, 3, "out of memory"),
        ([DayError("no feasible dispatch")], 1, "no feasible dispatch"),
        ([ZeroDivisionError("a bug")], 1, "2024-07-02.traceback.txt"),
    ],
)
def test_passing_faults_are_retried_and_a_days_own_are_not(run, monkeypatch, faults, tries, error):
    clear, tried = one_day.clear_markets, []

    def faulty(loaded, *others, **named):
        if str(loaded.inputs.day) == DAYS[1]:
            tried.append(loaded.inputs.day)
            if len(tried) <= len(faults):
                raise faults[len(tried) - 1]
        return clear(loaded, *others, **named)

    monkeypatch.setattr(one_day, "clear_markets", faulty)
    result = run(overrides={"cluster.retry_seconds": 0})
    assert len(tried) == tries
    assert len(solved_anew(result)) == 4 - bool(error)
    assert [error in failure and failure.startswith(DAYS[1]) for failure in result.failures] == [True] * bool(
        error
    )


@pytest.mark.parametrize(("file", "key"), [("run.json", "format_version"), ("inputs.json", "format")])
def test_a_newer_format_gets_a_clear_message(replay, config, run, file, key):
    folder = run().folder
    (folder / file).write_text(json.dumps(json.loads((folder / file).read_text()) | {key: 99}))
    for command in (["run", config, "--out", folder], ["report", folder], ["sql", folder, "SELECT 1"]):
        message = replay(*command, status=2).err
        assert "99" in message
        assert "upgrade" in message.lower()


def test_a_newer_releases_settings_get_a_clear_message(replay, run):
    file = run().folder / "run.json"
    manifest = json.loads(file.read_text())
    manifest["versions"]["market-replay"], manifest["config"]["market"]["novelty"] = "99.0", 1
    file.write_text(json.dumps(manifest))
    assert "written by market-replay 99.0" in replay("report", file.parent, status=2).err


def period(result):
    return [str(day) for day in result.days["day"]]


def test_a_scheduled_period_is_counted_back_on_the_markets_clock(run):
    lagged = partial(run, overrides={"schedule.lag_days": 90})
    assert period(lagged(as_of="2024-10-01T04:00Z")) == DAYS[:2]  # still 30 September in EST
    next_morning = lagged(as_of="2024-10-01T06:00")
    assert (period(next_morning), solved_anew(next_morning)) == (DAYS[:3], DAYS[2:3])
    assert period(run(overrides={"schedule.lag_days": 1, "schedule.days": 2}, as_of="2024-07-05")) == DAYS[2:]
    with pytest.raises(InputError, match=r"before backtest\.start"):
        lagged(as_of="2024-07-02")


def test_a_scheduled_period_ends_with_the_day_whose_offers_came_out_last(run, caplog):
    result = run(overrides={"schedule.lag_days": 0, "schedule.days": 1}, as_of="2024-07-07")
    assert period(result) == DAYS[3:]
    assert result.ok
    assert "offers for 2024-07-07 are not out yet" in caplog.text


@pytest.fixture
def mirror(tmp_path):
    """A site on loopback with one day's prices."""
    (site := tmp_path / "site").mkdir()
    hours = ",".join(f"HE {hour}" for hour in range(1, 25))
    rows = [
        f"B,Hub,{part}," + ",".join([value] * 24)
        for part, value in (("LMP", "7"), ("MCC", "0"), ("MLC", "0"))
    ]
    lines = ["Real-Time Market LMPs", "07/01/2024", "", "", f"Node,Type,Value,{hours}", *rows]
    (site / "20240701_rt_lmp_final.csv").write_text("\n".join(lines))
    with loopback.serve_folder(site) as address:
        yield address


def test_only_a_scheduled_run_downloads(tmp_path, mirror):
    extra = f"""
        [[source]]
        kind = "miso"
        path = "miso"
        only = ["published_prices"]
        [schedule.download]
        base_url = "{mirror}"
        reports = ["rt_lmp_final"]
        pause_seconds = 0
    """
    config = case(tmp_path, extra, days=DAYS[:1])
    (tmp_path / "tables" / "published_prices.csv").unlink()
    with pytest.raises(InputError, match="miso"):
        flows.run(config, out=tmp_path / "run")
    result = flows.run(config, out=tmp_path / "run", as_of="2024-07-02")
    assert result.table("published_prices")["lmp"].tolist() == [7] * 24
    assert result.metrics["lmp"]["n"] == 24


def test_the_download_command_names_what_failed(replay, mirror):
    command = ["download", "miso", "--base-url", mirror, "--report", "rt_lmp_final", "--pause", 0]
    assert "1 downloaded" in replay(*command, "--start", DAYS[0], "--end", DAYS[0]).out
    printed = replay(*command, "--start", DAYS[0], "--end", DAYS[1], status=1)
    assert "1 present" in printed.out
    assert "20240702_rt_lmp_final.csv" in printed.err
