import json
import sys

import numpy as np
import pandas as pd
import pytest

import flows
from benchmarks.__main__ import main
from benchmarks.cases import Case, write_case
from benchmarks.measure import Failed, measure
from benchmarks.peers.sample import Sample, Solution
from benchmarks.tables import markdown

BASE = {"seconds": 20.16, "intervals": 2016, "peak_gb": 0.5, "stages": {"solve": 9}}
EGRET = {"seconds": 6, "intervals": 10, "version": "1", "cost_difference": 0, "prices_within_a_cent": 1}


def test_a_case_is_ordinary_input_that_congests_without_shortage(tmp_path):
    config = write_case(Case("500", reserves=True, contingencies=20, outages=True), tmp_path)
    out = tmp_path / "run"
    flows.run(config, out=out, overrides=["backtest.interval_minutes=60"], report=False, prefect=False)
    constraints = pd.read_parquet(out / "constraints")
    assert len(constraints) > 0
    assert constraints["step2_mw"].max() == 0
    assert pd.read_parquet(out / "reserve_prices")["price"].max() > 0
    assert "shortage" not in set(pd.read_parquet(out / "violations")["kind"])


def test_the_runner_times_a_whole_run_and_a_peer_that_agrees(tmp_path, capsys):
    assert main(["base", "pandapower", "--smoke", "--intervals", "2", "--work", str(tmp_path)]) == 0
    run, peer = (json.loads(path.read_text()) for path in sorted(tmp_path.glob("smoke/results/*.json")))
    assert run["intervals"] == 576
    assert {"start-up", "ingest", "solve", "report"} <= set(run["stages"])
    assert peer["prices_within_a_cent"] == 1
    assert peer["congested_intervals"] > 0
    assert "| pandapower " in capsys.readouterr().out


def test_a_peer_is_compared_only_if_it_agrees():
    agreeing = markdown({"base": BASE, "egret": {**EGRET, "agrees": True}})
    assert "| at least 200 times | 60 times | no |" in agreeing
    differing = markdown({"base": BASE, "egret": {**EGRET, "agrees": False}})
    assert "| at least 200 times | not measured |" in differing
    assert "answers differ" in differing


def test_a_dearer_dispatch_with_other_prices_does_not_agree():
    blocks = np.array([[50.0, 100], [50, 100]]), np.array([[10.0, 20], [15, 30]])
    sample = Sample(["a"], None, None, *blocks, None, None, None)
    ours = Solution(np.array([[70.0, 50]]), np.array([[20.0]]))
    assert sample.cost(ours.output) == [1650]
    assert sample.agreement(ours, ours)["agrees"]
    assert not sample.agreement(ours, Solution(np.array([[69.0, 51]]), np.array([[30.0]])))["agrees"]


def test_a_failed_command_has_no_time(tmp_path):
    with pytest.raises(Failed, match=r"(?s)exit status 1.*broken"):
        measure([sys.executable, "-c", "raise SystemExit('broken')"], tmp_path / "log")
