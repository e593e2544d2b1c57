"""From a folder of MISO's reports to nodal prices, as the page on MISO says."""

import shlex
import shutil
from datetime import timedelta

import numpy as np
from typer.testing import CliRunner

import flows
from flows.cli.commands import app
from tests import masked
from tests.connectors.miso import invented
from tests.docs.pages import examples
from tests.support import ROOT


def reports_of(number):
    day, market, hours = masked.DAYS[number], masked.cleared(), range(24 * number, 24 * number + 24)
    fleet = [
        invented.offer(
            name,
            masked.REGIONS[market.region[unit]],
            market.output[hour, unit],
            high=market.most[hour, unit],
            curve=list(zip(market.price[unit], market.tops[unit], strict=True)),
            hours=[hour % 24],
        )
        for unit, name in enumerate(masked.UNITS)
        for hour in hours
    ]
    prices = invented.daily_lmp(day)[:5] + [
        [node, "Gennode", value, *part[hours, place].round(2)]
        for place, node in enumerate(masked.NODES)
        for value, part in (("LMP", market.lmp), ("MCC", market.congestion), ("MLC", market.loss))
    ]
    load = invented.rf_al(day)
    for row, mw in zip(load[5:29], market.load[hours], strict=True):
        row[3:] = np.repeat([*mw, mw.sum()], 2).tolist()
    bound = invented.rt_bc(day)[:4] + [
        [name if hour % 5 else name.upper(), contingency, "{:02}:{:02}".format(*divmod(end, 60)), -price]
        for hour in hours
        for (name, contingency), price in zip(masked.CONSTRAINTS, market.shadow[hour].round(2), strict=True)
        for end in range(hour % 24 * 60 + 5, hour % 24 * 60 + 65, 5)
        if price
    ]
    today, tomorrow = f"{day:%Y%m%d}", f"{day + timedelta(1):%Y%m%d}"
    return {
        f"{today}_rt_co.zip": invented.rt_co(day, fleet),
        f"{today}_rt_lmp_final.csv": prices,
        f"{tomorrow}_rf_al.xls": load,
        f"{tomorrow}_rt_bc.xls": bound,
    }


def test_the_page_leads_from_misos_reports_to_nodal_prices(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "configs", "configs")
    for number in range(3, 8):
        invented.save(tmp_path / "data" / "miso", files=reports_of(number))
    (commands,) = [each for each in examples("docs/miso.md", "sh") if "miso-nodal" in each]
    _, run, query = (
        commands.replace("2025-06-01", "2024-07-08").replace("2025-06-30", "2024-07-08").splitlines()
    )
    # This market jumps from hour to hour, which MISO's load and units do not.
    steps = ["--set", "backtest.interpolation=hold", "--set", "source.1.ramp_rates=none"]
    for line, more in ((run, steps), (query, [])):
        ended = CliRunner().invoke(app, [*shlex.split(line)[1:], *more])
        assert ended.exit_code == 0, ended.exception
    assert all(node in ended.output for node in masked.NODES)
    result = flows.open_run("runs/miso-nodal")
    assert sorted(result.sql('SELECT "constraint" FROM limits')["constraint"]) == ["Bay 230", "Ridge 345"]
    errors = result.metrics["learning"]["mae"]
    assert errors["replay"] < errors["copper_plate"] / 5
    assert {row["node"] for row in result.metrics["by_hub"]} == {"MINN.HUB", "INDIANA.HUB", "TEXAS.HUB"}
