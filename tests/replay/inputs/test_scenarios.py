"""What-if changes and the choice of nodes, worked by hand."""

import pandas as pd
import pytest

import flows
from replay.errors import InputError
from tests.replay.harness import by_place, case, near, unit
from tests.support import write_case

SECOND_HOUR = "start = 2024-07-01T01:00:00, end = 2024-07-01T02:00:00"


def market():
    """GA serves all 150 MW at B, over two lines of 100 MW."""
    return case(
        {"GA": unit(20, 300, "A", fuel="coal"), "GB": unit(50, 500, "B", fuel="gas")},
        {"A": [10] * 3, "B": [150] * 3},
        branches="branch,from_bus,to_bus,x_pu,rate_a_mw\nL1,A,B,0.1,100\nL2,A,B,0.1,100",
        buses="bus,area\nA,West\nB,East",
        nodes="node,bus\nHub,A\nHub,B",
    )


@pytest.mark.parametrize(
    ("change", "prices", "output"),
    [
        ("scale_load = []", [20] * 3, [160] * 3),
        ("scale_load = [{factor = 1.5}]", [50] * 3, [215] * 3),
        (f'scale_load = [{{factor = 1.5, area = "East", {SECOND_HOUR}}}]', [20, 50, 20], [160, 210, 160]),
        ('scale_load = [{factor = 2, bus = "A"}, {factor = 0.5}]', [20] * 3, [85] * 3),
        ('scale_offers = [{factor = 2, fuel = "coal"}]', [40] * 3, [160] * 3),
        (f'scale_offers = [{{factor = 0.3, unit = "GB", {SECOND_HOUR}}}]', [20, 15, 20], [160, 0, 160]),
        (f'outage = [{{element = "branch", name = "L2", {SECOND_HOUR}}}]', [20, 50, 20], [160, 110, 160]),
        ('outage = [{element = "unit", name = "GA"}]', [50] * 3, [0] * 3),
        ('outage = [{element = "unit", name = "GA", available_mw = 70}]', [50] * 3, [70] * 3),
        ('rating = [{branch = "L1", rate_a_mw = 60}]', [50] * 3, [130] * 3),
    ],
)
def test_a_change_moves_prices(clear, change, prices, output):
    cleared = clear(market(), f"scenario.{change}")
    assert cleared.lmp("B") + cleared.mw("GA") == near(prices + output)


def test_a_change_leaves_the_store_as_it_is(tmp_path):
    config, out = write_case(tmp_path, market()), tmp_path / "run"

    def run(*overrides):
        result = flows.run(config, out=out, overrides=overrides, report=False)
        stored = {path: path.read_bytes() for path in (out / "store").rglob("*.parquet")}
        return result.prices.set_index("node")["lmp"]["B"], stored

    price, stored = run()
    assert stored
    assert run("scenario.scale_load=[{factor = 2}]") == (near(50), stored)
    assert run() == (price, stored)


def test_forecast_load(clear):
    tables = market()
    tables["loads"] = pd.concat([tables["loads"], by_place({"B": [150, 250, 150]}, kind="forecast")])
    assert clear(tables).lmp("B") == near([20] * 3)
    assert clear(tables, 'scenario.load = "forecast"').lmp("B") == near([20, 50, 20])


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ('scenario.scale_load = [{factor = 2, area = "Eastt"}]', "scale_load.*'Eastt'.*'East'"),
        ('scenario.scale_load = [{factor = 2, bus = "Z"}]', "scale_load.*'Z'"),
        ('scenario.scale_offers = [{factor = 2, fuel = "cool"}]', "scale_offers.*'cool'.*coal"),
        ('scenario.scale_offers = [{factor = 2, unit = "GAA"}]', "scale_offers.*'GAA'.*GA"),
        ('scenario.outage = [{element = "branch", name = "L22"}]', "outage.*'L22'.*L2"),
        ('scenario.outage = [{element = "unit", name = "L2"}]', "outage.*no unit 'L2'"),
        ('scenario.outage = [{element = "branch", name = "L2", available_mw = 50}]', "only a unit"),
        ("scenario.scale_load = [{factor = 2, start = 2024-07-02, end = 2024-07-01}]", "end.*start"),
        ("scenario.scale_load = [{factor = 2, start = 2024-07-01, end = 2024-07-01}]", "end.*start"),
        ('scenario.rating = [{branch = "L11", rate_a_mw = 5}]', "rating.*'L11'.*L1"),
        ("market.flow_penalty.by_branch = {L11 = {step1_pct = 105}}", "by_branch.*'L11'.*L1"),
        ('market.areas = ["Wast"]', "areas.*'Wast'.*[WE]"),
        ('market.losses = "marginal"', "r_pu"),
        ('market.pricing = "ex-post"', "actual_output"),
        ('backtest.start_of_day = "actual"', "actual_output"),
        ('output.nodes = ["Hubb"]', "output.nodes.*Hubb.*Hub"),
        ('output.nodes = "published"', "keeps no node"),
    ],
)
def test_a_bad_setting_stops_before_solving(attempt, tmp_path, setting, words):
    with pytest.raises(InputError, match=words):
        attempt(market(), setting)
    assert not list(tmp_path.glob("*/run/prices/*.parquet"))


@pytest.mark.parametrize(
    ("nodes", "kept"),
    [('"all"', "A B Hub"), ('"pricing"', "Hub"), ('"published"', "B"), ('["Hub", "A"]', "A Hub")],
)
def test_only_the_chosen_nodes_are_written(clear, nodes, kept):
    tables = {**market(), "published_prices": by_place({"B": [999]}, place="node", column="lmp")}
    cleared = clear(tables, f"output.nodes = {nodes}", "scenario.scale_load = [{factor = 2}]")
    prices = {"A": 20, "B": 50, "Hub": 35}
    assert cleared.lmps() == near({node: prices[node] for node in kept.split()})
    assert set(cleared.table("hourly_prices")["node"]) == set(kept.split())
