import os
import resource
import shutil
import signal

import numpy as np
import pandas as pd
import pytest

import flows
from replay.errors import InputError
from tests.flows.harness import (
    DAYS,
    WRITING_A_DAY,
    assert_same_results,
    case,
    edit,
    press_ctrl_c,
    solved_anew,
    struck,
    until,
)


def assert_only_whole_days_are_read(folder, *versions):
    """Each day that counts as solved has all its tables, and from one and the same solve."""
    result = flows.open_run(folder)
    for day in result.days.query("status == 'solved'")["day"]:
        files = [file.relative_to(versions[0]) for file in versions[0].glob(f"*/{day}.parquet")]
        assert len(files) > 3
        assert any(
            all(pd.read_parquet(folder / file).equals(pd.read_parquet(version / file)) for file in files)
            for version in versions
        )
    assert len(result.prices) == 24 * 2 * (result.days["status"] == "solved").sum()
    for file in folder.glob("prices/*"):
        assert len(pd.read_parquet(file)) == 24 * 2


@pytest.mark.parametrize(
    ("at", "after", "left"),
    [
        (r"/store/", 3, DAYS),
        (r"inputs\.json$", 0, DAYS),
        (WRITING_A_DAY, 1, DAYS[1:]),
        (r"dispatch/2024-07-03\.parquet$", 0, DAYS[3:]),
    ],
    ids=["in ingest", "at the end of ingest", "in writing a day", "in publishing a day"],
)
def test_after_kill_9_the_same_command_finishes_the_job(machine, tmp_path, unbroken, at, after, left):
    config, out = case(tmp_path), tmp_path / "run"
    machine.fault(at, "kill", after)
    machine.replay("run", config, "--out", out).ends(-signal.SIGKILL)
    assert_only_whole_days_are_read(out, unbroken["chained"])
    assert solved_anew(flows.run(config, out=out, report=False)) == left
    assert_same_results(out, unbroken["chained"])
    assert not (out / "days" / "drafts").exists()


def test_a_run_over_older_results_may_stop_at_any_rename(tmp_path, monkeypatch):
    """A copy of the folder before a rename is what kill -9 at that moment would leave."""
    config, out = case(tmp_path, days=DAYS[:2]), tmp_path / "run"
    old = shutil.copytree(flows.run(config, out=out, report=False).folder, tmp_path / "old")
    edit(config, "loads", lambda rows: rows.assign(mw=rows["mw"] + 5))
    copies = []

    def copying(rename):
        def copy_and_rename(*arguments, **options):
            copies.append(shutil.copytree(out, tmp_path / f"stop-{len(copies)}"))
            return rename(*arguments, **options)

        return copy_and_rename

    with monkeypatch.context() as patch:
        for name in ("rename", "replace"):
            patch.setattr(os, name, copying(getattr(os, name)))
        new = flows.run(config, out=out, report=False).folder.rename(tmp_path / "new")
    assert len(copies) > 20
    for place, copy in enumerate(copies):
        assert_only_whole_days_are_read(copy, old, new)
        if place % 6 == 0:
            flows.run(config, out=copy.rename(out), report=False)
            assert_same_results(out, new)
            shutil.rmtree(out)


def test_during_a_run_reports_and_queries_work_and_a_second_run_is_refused(machine, tmp_path, unbroken):
    config, out = case(tmp_path), tmp_path / "run"
    hold = machine.fault(WRITING_A_DAY, "hold", after=2)
    first = machine.replay("run", config, "--out", out, "--no-report")
    struck(hold)
    for command in (flows.run, flows.ingest):
        with pytest.raises(InputError, match=f"in use by another run .process {first.pid} "):
            command(config, out=out)
    assert flows.sql(out, "SELECT count(*) AS n FROM prices")["n"].item() == 2 * 24 * 2
    so_far = flows.report(out)
    assert (so_far.metrics["lmp"]["n"], list(so_far.days["status"])) == (48, ["solved"] * 2 + ["pending"] * 2)
    hold.unlink()
    first.ends(0)
    assert flows.report(out).metrics["lmp"]["n"] == 96
    assert_same_results(out, unbroken["chained"])


@pytest.mark.parametrize("how", ["Ctrl-C", "kill -9"])
def test_workers_end_with_their_run(machine, tmp_path, unbroken, how):
    config, out = case(tmp_path, start_of_day="warmup", workers=2), tmp_path / "run"
    hold = machine.fault(WRITING_A_DAY, "hold", after=1)
    run = machine.replay("run", config, "--out", out)
    assert struck(hold) != run.pid
    if how == "Ctrl-C":
        press_ctrl_c(run)
        assert "Finished days are kept" in run.ends(130)
    else:
        run.kill()
    until(lambda: not machine.offspring(run), "the workers to end")
    assert_only_whole_days_are_read(out, unbroken["warmup"])
    flows.run(config, out=out, overrides={"backtest.workers": 1}, report=False)
    assert_same_results(out, unbroken["warmup"])


@pytest.mark.parametrize("ingested", [False, True], ids=["in ingest", "in solving"])
def test_a_full_disk_gets_a_message_and_the_same_command_finishes_the_job(machine, tmp_path, ingested):
    config, out = case(tmp_path, interval_minutes=2, days=DAYS[:1]), tmp_path / "run"
    if ingested:
        flows.ingest(config, out=out)
    else:  # a table that will not fit in the store
        noise = np.random.default_rng(0).random(5000)
        prices = pd.DataFrame({"time": "2024-07-01T00:00", "node": range(5000), "lmp": noise})
        prices.to_csv(tmp_path / "tables" / "published_prices.csv", index=False)
    # The limit makes writes fail part of the way through a file, as a full disk does.
    run = machine.replay(
        "run",
        config,
        "--out",
        out,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    assert "The disk is full" in run.ends(1)
    assert not list(out.glob("prices/*"))
    flows.run(config, out=out, report=False)
    assert_same_results(out, flows.run(config, out=tmp_path / "fresh", report=False).folder)
