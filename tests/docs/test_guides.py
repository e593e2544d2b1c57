"""The examples of the pages on MISO and on the day-ahead market, on invented data."""

import re
import shlex
import shutil

import pandas as pd
import pytest
from typer.testing import CliRunner

import flows
from flows.cli.commands import app
from tests import loopback
from tests.connectors.miso import invented
from tests.docs.pages import examples, text
from tests.support import ROOT


@pytest.fixture
def mirror(tmp_path):
    folder = invented.save(tmp_path / "site", "rt_co", "rf_al", "rt_lmp_final", "da_expost_lmp")
    with loopback.serve_folder(folder) as address:
        yield address


def test_the_miso_page_leads_from_nothing_to_a_scored_run(tmp_path, monkeypatch, mirror):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", "configs")
    for line in re.sub(r"\d{4}-\d\d-\d\d", str(invented.DAY), examples("docs/miso.md", "sh")[0]).splitlines():
        local = ["--base-url", mirror, "--pause", "0"] if "download" in line else []
        assert CliRunner().invoke(app, [*shlex.split(line)[1:], *local]).exit_code == 0, line
    result = flows.open_run("runs/miso")
    assert result.report.is_file()
    assert result.metrics["lmp"]["n"] == 24


def test_the_day_ahead_and_settlement_pages_settle_a_portfolio_and_name_their_results(tmp_path):
    flows.init(tmp_path)
    config, ahead, page = tmp_path / "example.toml", "docs/day-ahead.md", "docs/settlement.md"
    config.write_text(examples("docs/config.md", "toml")[0] + examples(ahead, "toml")[0], encoding="utf-8")
    (tmp_path / "tables" / "positions.csv").write_text(examples(page, "csv")[0], encoding="utf-8")
    result = flows.run(config, out=tmp_path / "run", overrides=["backtest.interval_minutes=60"])
    portfolio = pd.read_csv(result.folder / "metrics" / "portfolio.csv", index_col="position")
    assert portfolio["hours"].to_dict() == {"inc": 32, "right": 48}
    assert portfolio["pay_off_simulated"]["right"] > 0
    described = re.findall(r"^\| `(\w+)` \| .*?(time, .*) \|$", text(ahead) + text(page), re.MULTILINE)
    assert len(described) == 8
    for table, columns in described:
        assert re.sub(r" \(.*\)", "", columns).split(", ") == list(result.table(table)), table
