"""Learning and replaying a small masked market, from end to end."""

import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import flows
from replay.errors import InputError
from replay.results.learned import LEARNED
from tests import masked
from tests.docs.pages import examples, text
from tests.masked import DAYS, NODES, case, tables

KEY = ["constraint", "contingency"]
REPLAYED = pd.Timestamp(DAYS[6])
OBSERVED = ("published_prices", "published_constraints")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("masked")
    return flows.run(case(folder), out=folder / "run")


def at_nodes(result):
    return result.prices.pivot(index="time", columns="node", values="lmp")[NODES].to_numpy()


def error(result, losses=False):
    return np.abs(at_nodes(result) - masked.cleared(losses).lmp[-48:]).mean()


def replayed(folder, given=None, **keys):
    return flows.run(case(folder, given, **keys), out=folder / "run", report=False)


def test_every_node_is_priced_far_better_than_by_a_copper_plate(run, tmp_path):
    plate = replayed(tmp_path, learn="").prices.groupby("time")["lmp"].first().to_numpy()
    plate_error = np.abs(plate[:, None] - masked.cleared().lmp[-48:]).mean()
    assert error(run) < plate_error / 10
    scores = run.metrics["learning"]["mae"]
    assert (scores["replay"], scores["copper_plate"]) == pytest.approx((error(run), plate_error), abs=1e-3)
    assert scores["yesterday"] == pytest.approx(
        np.abs(np.diff(masked.cleared().lmp.reshape(8, -1)[5:], axis=0)).mean(), abs=1e-3
    )


def test_the_factors_places_and_limits_are_the_hidden_ones(run):
    factors = run.sql("FROM shift_factors").pivot(index=KEY, columns="node", values="factor")
    assert factors.loc[masked.CONSTRAINTS, NODES].to_numpy() == pytest.approx(masked.FACTORS, abs=1e-3)
    places = run.sql("SELECT unit, arg_max(node, probability) AS node FROM unit_locations GROUP BY unit")
    assert dict(places.to_numpy()) == {unit: NODES[own[0]] for unit, own in masked.UNITS.items()}
    limits = run.sql("FROM limits").set_index(KEY).loc[masked.CONSTRAINTS]
    assert limits["limit_mw"].tolist() == pytest.approx(masked.LIMITS, abs=5)
    flows_mw = run.branch_flows("Bay 230 [Loss of Mill]")
    assert flows_mw["flow_mw"].max() == pytest.approx(masked.LIMITS[1], abs=5)
    assert set(map(tuple, run.table("constraints")[KEY].to_numpy())) == set(masked.CONSTRAINTS)


def test_the_report_names_the_days_that_taught(run):
    page = run.report.read_text(encoding="utf-8")
    assert "learnt from 6 days, 1 to 6 July 2024" in page
    assert "Wrong shadow prices" in page


def test_explain_takes_a_learnt_price_apart(run):
    time = run.sql("SELECT time FROM constraints WHERE contingency = 'Loss of Mill'")["time"][0]
    why = flows.explain(run.folder, "PORT", time)
    assert why.parts["price"].sum() == pytest.approx(why.lmp, abs=1e-3)
    assert "other" not in set(why.parts["part"])
    assert why.constraints.set_index("constraint")["price"]["Bay 230"] > 0
    assert why.marginal_units["bus_lmp"].tolist() == pytest.approx(
        why.marginal_units["price"].tolist(), abs=1e-3
    )


def test_nothing_observed_on_a_replayed_day_reaches_its_prices(run, tmp_path):
    given = tables()
    for name in (*OBSERVED, "actual_output"):
        late, numbers = given[name]["time"] >= REPLAYED, given[name].select_dtypes("number").columns
        given[name].loc[late, numbers] = given[name].loc[late, numbers].abs() * 3 + 7
    stranger = {"time": REPLAYED + pd.Timedelta(minutes=5), "constraint": "RIDGE345", "shadow_price": 9}
    given["published_constraints"].loc[-1] = pd.Series(stranger)
    assert np.array_equal(at_nodes(replayed(tmp_path, given)), at_nodes(run))


def test_a_second_run_learns_and_solves_nothing_until_a_learning_day_changes(run, tmp_path):
    shutil.copytree(run.folder, tmp_path / "run")
    file = replayed(tmp_path).folder / "learned" / "shift_factors" / "2024-07-01_2024-07-06.parquet"
    written = file.stat().st_mtime_ns
    assert replayed(tmp_path).days["reused"].all()
    assert file.stat().st_mtime_ns == written
    file.write_bytes(b"damaged")
    assert len(flows.learn(tmp_path / "backtest.toml", out=tmp_path / "run").shift_factors) == 12
    given = tables()
    given["published_constraints"]["shadow_price"] *= 2
    assert not replayed(tmp_path, given).days["reused"].any()
    assert not replayed(tmp_path, learn="").days["reused"].any()
    assert not file.exists()


def test_a_rolling_window_gives_each_day_what_a_fixed_one_would_also_in_workers(run, tmp_path):
    rolling = replayed(tmp_path, learn="[learn]\ndays = 6", start_of_day="warmup", workers=2)
    windows = rolling.sql("SELECT DISTINCT learnt_from, learnt_to FROM limits ORDER BY 1").to_numpy()
    assert [[pd.Timestamp(end).date() for end in window] for window in windows] == [DAYS[0:6:5], DAYS[1:7:5]]
    assert at_nodes(rolling)[:24] == pytest.approx(at_nodes(run)[:24])
    assert error(rolling) < run.metrics["learning"]["mae"]["copper_plate"] / 10
    ridge = rolling.table("constraints").query("constraint == 'Ridge 345'")
    flow = rolling.branch_flows("Ridge 345", ridge["time"])["flow_mw"]
    assert (list(flow), ridge["time"].dt.day.nunique() > 1) == (
        pytest.approx(list(ridge["flow_mw"]), abs=0.01),
        True,
    )
    factor = rolling.shift_factors("Bay 230", DAYS[7], contingency="Loss of Mill").set_index("node")["factor"]
    assert abs(factor["PORT"] - factor["INDIANA.HUB"]) == pytest.approx(0.7, abs=0.02)


def test_a_scheduled_run_learns_from_the_days_before_its_own(tmp_path):
    config = case(tmp_path, learn="[learn]\ndays = 5\nevery = 7\n[schedule]\nlag_days = 1\ndays = 1")
    result = flows.run(config, out=tmp_path / "run", as_of="2024-07-09", report=False)
    assert result.days["day"].tolist() == [DAYS[7]]  # a Monday
    assert result.sql("SELECT DISTINCT learnt_to FROM limits")["learnt_to"].dt.date.tolist() == [DAYS[6]]


def test_a_day_with_nothing_before_it_fails_alone(tmp_path):
    result = replayed(tmp_path, learn="[learn]\ndays = 1", start=str(DAYS[0]), end=str(DAYS[1]))
    assert result.days["status"].tolist() == ["failed", "solved"]
    assert "nothing to learn from 2024-06-30 to 2024-06-30" in result.failures[0]


def test_losses_are_learnt(tmp_path):
    result = replayed(tmp_path, tables(losses=True))
    factors = result.sql("FROM learned_loss_factors").set_index("node")["factor"]
    assert factors[NODES].tolist() == pytest.approx(masked.LOSSES, abs=1e-4)
    assert error(result, losses=True) < np.abs(masked.cleared(True).loss).mean()


def test_limits_that_output_does_not_obey_leave_the_replay_no_worse_than_a_copper_plate(run, tmp_path):
    given, early = tables(), lambda table: table["time"] < REPLAYED
    shuffled = pd.Series(given["loads"]["time"].unique()[: 6 * 24])
    shuffled = dict(zip(shuffled, shuffled.sample(frac=1, random_state=0), strict=True))
    for name in OBSERVED:
        given[name] = given[name][early(given[name])].assign(time=lambda table: table["time"].map(shuffled))
    assert error(replayed(tmp_path, given)) <= run.metrics["learning"]["mae"]["copper_plate"] + 1e-3


def test_a_constraint_that_is_new_on_the_replayed_days_is_blamed(tmp_path):
    given = tables()
    new = pd.DataFrame(
        {"time": pd.date_range(REPLAYED, periods=10, freq="3h"), "shadow_price": range(20, 30)}
    )
    given["published_constraints"] = pd.concat([given["published_constraints"], new.assign(constraint="New")])
    prices = given["published_prices"].merge(new, how="left")
    more = (prices["shadow_price"] * prices["node"].map({"PORT": 0.5, "FARM.A": -0.5})).fillna(0)
    given["published_prices"][["lmp", "congestion"]] += more.to_numpy()[:, None]
    found = flows.run(case(tmp_path, given), out=tmp_path / "run").metrics["learning"]
    assert [row["constraint"] for row in found["never_seen"]] == ["New"]
    assert found["error_split"]["never_seen"]["share"] > 0.8
    assert found["error_split"]["wrong_factors"]["mae"] < 0.02
    assert sum(cause["share"] for cause in found["error_split"].values()) == pytest.approx(1)


def test_prices_and_constraints_alone_give_factors_whatever_their_spelling(tmp_path, replay):
    given = {name: tables()[name] for name in OBSERVED}
    bound = given["published_constraints"].reset_index(drop=True)
    bound.loc[::3, "constraint"] = bound["constraint"].str.upper().str.replace(" ", "  ")
    bound.loc[len(bound)] = [pd.Timestamp(DAYS[0]), "Once", "base", 0.01]
    printed = replay("learn", case(tmp_path, given | {"published_constraints": bound}), "--out", "run").out
    assert "left out: Once." in printed
    factors = pd.read_parquet(tmp_path / "run/learned/shift_factors").pivot(index=KEY, columns="node")[
        "factor"
    ]
    assert set(factors.index) == set(masked.CONSTRAINTS)
    assert factors.loc[masked.CONSTRAINTS, NODES].to_numpy() == pytest.approx(masked.FACTORS, abs=1e-3)
    assert "12" in replay("sql", "run", "SELECT count(*) FROM shift_factors").out


def test_a_node_may_have_its_regions_name_or_be_new_and_load_may_be_by_area(run, tmp_path):
    given = tables()
    prices = given["published_prices"].replace({"node": {"INDIANA.HUB": "Central"}})
    given["published_prices"] = pd.concat([prices, prices.tail(1).assign(node="NEW")])
    given["buses"] = pd.DataFrame({"bus": masked.REGIONS, "area": ["n", "c", "s"]})
    given["loads"] = given["loads"].assign(area=given["loads"]["bus"].str[0].str.lower()).drop(columns="bus")
    result = replayed(tmp_path, given)
    lmp = result.prices.pivot(index="time", columns="node", values="lmp")
    assert np.abs(lmp["Central"] - masked.cleared().lmp[-48:, 3]).mean() < 2 * error(run) + 0.1
    assert lmp["NEW"].notna().all()
    assert any("no learnt congestion or loss: NEW" in note for note in result.days["notes"][0])


@pytest.mark.parametrize(
    ("learn", "words"),
    [
        (f"start = {DAYS[0]}\nend = {DAYS[6]}", "overlap the backtest, from 2024-07-07 to 2024-07-07"),
        (f"start = {DAYS[0]}", "give start and end"),
        (f"start = {DAYS[0]}\nend = {DAYS[5]}\ndays = 3", "not both"),
        (f"start = {DAYS[5]}\nend = {DAYS[0]}", "swap them"),
        ("start = 2023-01-01\nend = 2023-01-02", "nothing to learn from 2023-01-01 to 2023-01-02"),
    ],
)
def test_bad_learning_days_are_refused(tmp_path, learn, words):
    with pytest.raises(InputError, match=words):
        replayed(tmp_path, learn=f"[learn]\n{learn}")


def test_a_replay_without_output_or_with_a_network_is_refused(tmp_path):
    given = tables()
    del given["actual_output"]
    assert "no rows in actual_output" in flows.check(case(tmp_path, given)).days["error"][0]
    with pytest.raises(InputError, match="units cannot be placed"):
        replayed(tmp_path, given)
    shutil.rmtree(tmp_path / "run")
    network = {
        "buses": "bus\nNorth\nCentral\nSouth",
        "branches": "branch,from_bus,to_bus,x_pu\nL,North,South,1",
    }
    with pytest.raises(InputError, match="stands in for a network"):
        replayed(tmp_path, given | network)


def test_days_that_cannot_teach_and_units_with_no_output_are_named(tmp_path):
    given = tables()
    for name, lost in (("offers", 3), ("published_constraints", 2)):
        given[name] = given[name][given[name]["time"].dt.day != lost]
    given["actual_output"] = given["actual_output"].query("unit != 'gas3'")
    window = flows.learn(case(tmp_path, given), out=tmp_path / "run").windows.iloc[0]
    assert window["days"] == 5
    assert [note.rpartition(": ")[2] for note in window["notes"]] == ["2024-07-02.", "2024-07-03.", "gas3."]


def test_congested_days_with_no_constraints_are_not_taken_for_a_copper_plate(tmp_path):
    given = tables()
    del given["published_constraints"]
    with pytest.raises(InputError, match="nothing to learn"):
        replayed(tmp_path, given)


def test_the_manual_runs_and_names_each_table_and_column(run, tmp_path, replay):
    case(tmp_path, learn=examples("docs/learning.md", "toml")[0])
    shutil.copytree(run.folder, tmp_path / "runs" / "learnt")
    for line in examples("docs/learning.md", "sh")[0].splitlines():
        assert replay(*shlex.split(line)[1:]).out
    for table, schema in LEARNED.items():
        assert f"| `{table}` | {', '.join(schema.names[:-2])} |" in text("docs/learning.md")
