import pandas as pd
import pytest

import flows
from connectors.ingest import ingest
from connectors.synthetic.truth import hidden_outage
from replay.config.loading import load_config
from replay.errors import InputError
from tests.connectors.networks.helpers import config_of
from tests.support import ROOT

DEMO = ROOT / "configs" / "demo.toml"
THREE_DAYS = ["backtest.end=2024-07-03", "backtest.interval_minutes=60"]


def load(folder, end="2024-07-01", **options):
    backtest = {"start": "2024-07-01", "end": end, "interval_minutes": 60}
    return ingest(config_of(folder, {"kind": "synthetic", **options}, backtest=backtest), folder)


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    return load(tmp_path_factory.mktemp("synthetic"), "2024-07-02")


def error_by_day(out, overrides):
    flows.run(DEMO, out=out, overrides=overrides, report=False, prefect=False)
    store = ingest(load_config(DEMO, None, overrides), out)
    both = pd.read_parquet(out / "prices").merge(store.read("published_prices"), on=["time", "node"])
    days = both["time"].dt.tz_convert("EST").dt.day
    return (both["lmp_x"] - both["lmp_y"]).abs().groupby(days).mean(), store


@pytest.mark.parametrize(("seed", "overloaded"), [(0, "174-188"), (1, "159-62"), (2, "174-188")])
def test_the_hidden_outage_overloads_a_branch_and_explains_its_day(tmp_path, seed, overloaded):
    overrides = [*THREE_DAYS, f"source.1.seed={seed}"]
    hidden, store = error_by_day(tmp_path / "hidden", overrides)
    outage = hidden_outage(seed, load_config(DEMO, None, overrides).settings.backtest)
    assert (outage.start.day, outage.end.day) == (2, 3)
    assert outage.name not in set(store.read("outages")["name"])
    assert (store.read("published_constraints")["constraint"] == overloaded).sum() >= 12
    assert overloaded not in set(pd.read_parquet(tmp_path / "hidden" / "constraints")["constraint"])

    revealed, again = error_by_day(tmp_path / "revealed", [*overrides, "source.1.reveal_outage=true"])
    pd.testing.assert_frame_equal(again.read("published_prices"), store.read("published_prices"))
    assert revealed[2] < hidden[2] / 5


def test_the_market_has_reserves_contingencies_and_neighbours(two_days):
    assert two_days.synthetic
    assert two_days.read("published_reserve_prices")["price"].max() > 0
    assert (two_days.read("published_constraints")["contingency"] != "base").any()
    assert {"NORTH", "SOUTH", "PEORIA.HUB"} <= set(two_days.distinct("published_prices", "node"))


def test_a_days_inputs_depend_on_the_seed_and_not_on_the_period(tmp_path, two_days):
    span = pd.Timestamp("2024-07-01", tz="EST"), pd.Timestamp("2024-07-02", tz="EST")
    shorter, other = load(tmp_path / "shorter"), load(tmp_path / "other", seed=5)
    for table in ("offers", "offer_blocks", "loads", "interchange"):
        pd.testing.assert_frame_equal(shorter.read(table, *span), two_days.read(table, *span))
        assert not other.read(table, *span).equals(two_days.read(table, *span))


def test_a_period_over_the_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="at most 366 days"):
        load(tmp_path, "2026-07-01")
