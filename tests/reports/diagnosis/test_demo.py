"""The demo's hidden outage is found, and revealing it lowers the error."""

import pandas as pd
import pytest

import flows
from connectors.synthetic.truth import hidden_outage
from replay.results.run import Run
from tests.reports.made_up import metrics_of
from tests.support import ROOT


@pytest.mark.parametrize("seed", [0, 1, 2, 40])
def test_the_diagnosis_finds_the_hidden_outage_and_compare_shows_its_cost(tmp_path, seed):
    keys = {"backtest.end": "2024-07-03", "backtest.interval_minutes": 60, "source.1.seed": seed}

    def run(name, more):
        config = ROOT / "configs" / "demo.toml"
        return Run.open(flows.run(config, out=tmp_path / name, overrides=keys | more, report=False).folder)

    blind, told = run("blind", {}), run("told", {"source.1.reveal_outage": True})
    outage, found = hidden_outage(seed, blind.settings.backtest), metrics_of(blind)["diagnosis"]

    def shadow_prices(each):
        return each.read("constraints").groupby("constraint")["shadow_price"].sum()

    overloaded = shadow_prices(told).sub(shadow_prices(blind), fill_value=0).idxmax()
    top = found["constraints"][0]
    assert (top["constraint"], top["finding"]) == (overloaded, "missed")
    assert outage.name in [each["branch"] for each in found["outages"][:2]]
    assert blind.settings.backtest.moment(outage.start) <= pd.Timestamp(top["first"])

    comparison = flows.compare(blind.folder, told.folder)
    assert comparison.summary.loc[1, "mae"] < 0.8 * comparison.summary.loc[0, "mae"]
    assert "source.1.reveal_outage" in comparison.differences.index
    assert "told lowers the mean absolute error" in comparison.text()
