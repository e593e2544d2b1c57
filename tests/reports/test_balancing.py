"""The section on balancing and its frames, from files to page."""

import pandas as pd
import pytest
from pytest import approx

import flows
from replay.errors import InputError
from tests.docs.pages import examples, text
from tests.replay.day_ahead_cases import BOTH, case
from tests.replay.harness import by_place, solve, stamps, unit
from tests.support import write_case

WIND = [120, 80, 120, 80, 60, 60, 60, 60]
STACK = unit({0: 0, 1000: 250}, 1000, sloped=1)  # $0.25 for each MW


def windy(**tables):
    """The price is a quarter of the load that the wind leaves: $25, $35, $25, $35, and then $40."""
    units = {"Gas": STACK, "<W>": unit(0, WIND, kind="intermittent", fuel="wind")}
    return case(units, [220] * 8, minutes=15, **tables)


def farm(result, *columns):
    return result.balancing()["farm_costs"].loc[0, list(columns)].tolist()


@pytest.fixture(scope="module")
def both_markets(tmp_path_factory):
    readings = {"export_mw": [60] * 10 + [0] * 110, "scheduled_export_mw": 0, "frequency_hz": 60}
    tables = windy(forecast=[220, 240], area_control=pd.DataFrame({"time": stamps(120, 1), **readings}))
    tables["day_ahead_offers"] = "unit,min_mw,max_mw,sloped\nGas,0,1000,1\n<W>,0,100,0"
    tables["day_ahead_offer_blocks"] = tables["offer_blocks"]
    keys = [f"balancing.{key}" for key in ("bias_mw = -50", "l10_mw = 50", 'interconnection = "eastern"')]
    return flows.report(
        solve(tmp_path_factory.mktemp("both"), tables, BOTH, *keys, interpolation="hold").result.folder
    )


def test_a_farm_is_settled_against_its_award(both_markets):
    """Its swings cost 0.25 x 400. Then it is 40 MW short, sold at $35 and bought at $40, not $30."""
    found = farm(both_markets, "value", "settled_cost", "ignored_cost", "offset_cost", "swing_cost")
    assert found == approx([100 * 30 + 60 * 35, 100 + 200, -200, 300, 100], abs=0.5)


def test_the_page_the_metrics_and_the_files_hold_it(both_markets):
    page, metrics = both_markets.report.read_text(encoding="utf-8"), both_markets.metrics["balancing"]
    assert "<h2>Balancing</h2>" in page and "<W>" not in page and "CPS2 is 91.7%" in page
    assert (metrics["control"]["cps1"], metrics["control"]["violations"]) == (200, 1)
    assert metrics["load_forecast_errors"][0]["bias_mw"] == approx(10)
    means = pd.read_csv(both_markets.folder / "metrics" / "price_statistics.csv").set_index("market")["mean"]
    assert means.to_dict() == approx({"day-ahead": 32.5, "real-time": 35}, abs=0.01)


def test_every_frame_and_column_is_described(both_markets):
    page = text("docs/balancing.md") + text("docs/settlement.md")
    for name, frame in both_markets.balancing().items():
        (row,) = [line for line in page.splitlines() if line.startswith(f"| `{name}` |")][:1]
        assert [column for column in frame if column not in row] == []


def test_real_time_alone_takes_the_last_hour_or_the_truth_as_the_schedule(tmp_path):
    last_hour = solve(tmp_path, windy(), interpolation="hold").result
    assert farm(last_hour, "hours", "missed_mwh", "settled_cost", "offset_cost") == approx(
        [1, 40, 0, 400], abs=0.5
    )
    assert "Area control error needs" in last_hour.balancing()["notes"]["note"][0]
    report = flows.report(last_hour.folder)
    assert "balancing" not in report.metrics and "Balancing" not in report.report.read_text(encoding="utf-8")

    true = solve(tmp_path, windy(), 'balancing.schedule = "true"', interpolation="hold").result
    assert farm(true, "settled_cost", "ignored_cost", "offset_cost") == approx([100, 0, 100], abs=0.5)
    assert "Balancing costs 1 farm $100" in flows.report(true.folder).report.read_text(encoding="utf-8")


def test_meters_and_loads_are_split_at_their_own_period(tmp_path):
    tables = windy(actual_output=by_place({"<W>": [103, 97] * 60}, 1, place="unit"))
    tables["loads"] = by_place({"N": [222, 218] * 60}, 1)
    result = solve(tmp_path, tables, 'balancing.schedule = "true"', interval_minutes=15).result
    assert result.balancing()["swing_sizes"]["regulation_most_mw"].tolist() == approx([2, 3])
    assert farm(result, "mwh") == approx([200])


def test_a_run_with_nothing_to_balance_says_so(tmp_path):
    result = solve(
        tmp_path, case({"G": STACK}, [50]), "day_ahead.alone = true", "balancing.enabled = true"
    ).result
    assert len(flows.report(result.folder).metrics["balancing"]["notes"]) == 4


def test_an_unknown_farm_is_refused_before_any_day_is_solved(tmp_path):
    with pytest.raises(InputError, match=r"balancing\.farms: no unit is named 'Gass'\. Did you mean 'Gas'"):
        flows.run(write_case(tmp_path, windy(), extra='[balancing]\nfarms = ["Gass"]'), out=tmp_path / "run")


def test_the_example_of_the_page_gives_its_scores(tmp_path):
    (rows,), keys = examples("docs/balancing.md", "csv"), examples("docs/balancing.md", "toml")[0]
    result = solve(tmp_path, case({"G": STACK}, [50], area_control=rows), extra=keys).result
    readings = result.balancing()["area_control_error"]
    assert (readings["ace_mw"].tolist(), readings["cps1"].tolist()) == (approx([0, -9]), approx([200, 100]))
