"""Frames, nets and a config as a mapping, in place of files."""

import io
from datetime import date
from functools import partial

import pandapower as pp
import pandas as pd
import pytest

import flows
from replay import InputError
from tests.flows.harness import DAYS, assert_same_results, case, solved_anew, tables

CONFIG = {"backtest": {"start": date(2024, 7, 1), "end": DAYS[0], "interval_minutes": 60}}
HOURS = pd.date_range(DAYS[0], periods=24, freq="h")


def frames(days=DAYS[:1]):
    given = tables(days).items()
    return {name: pd.read_csv(io.StringIO(rows)) if isinstance(rows, str) else rows for name, rows in given}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return partial(flows.run, report=False)


def test_frames_give_the_results_of_files_and_resume_alike(run, unbroken, tmp_path):
    given, period = frames(DAYS), {"backtest.end": DAYS[-1], "backtest.start_of_day": "warmup"}
    result = run(CONFIG, tables=given, overrides=period)
    assert [path.name for path in tmp_path.iterdir()] == ["runs"]
    assert result.folder == tmp_path / "runs" / "backtest"
    assert_same_results(result.folder, unbroken["warmup"])
    given = frames(DAYS)
    assert solved_anew(run(CONFIG, tables=given, overrides=period)) == []
    given["offers"].loc[given["offers"]["time"] == f"{DAYS[2]}T12:00", "max_mw"] = 290
    assert solved_anew(run(CONFIG, tables=given, overrides=period)) == [DAYS[2]]


def test_a_frame_takes_the_place_of_its_table_in_the_configs_sources(run, tmp_path):
    config = case(tmp_path, days=DAYS[:1])
    result = run(config, tables={"loads": pd.DataFrame({"bus": ["B"], "mw": [70]})})
    assert set(result.table("system")["load_mw"]) == {70}
    assert run(config).table("system")["load_mw"].min() > 90


@pytest.mark.parametrize(
    "shaped",
    [
        lambda loads: loads.set_index(["time", "bus"])["mw"],
        lambda loads: loads.set_index("time").rename_axis(None).to_period("h"),
        lambda loads: loads.assign(time=HOURS.tz_localize("EST").tz_convert("Asia/Tokyo")),
        lambda loads: loads.assign(time=[HOURS[0].tz_localize("EST"), *HOURS[1:]]),
        lambda loads: loads.astype({"bus": "category", "mw": "Int64"}).rename(columns=str.upper)[::-1],
        lambda loads: loads.assign(mw=["100", *loads["mw"][1:]]),
        lambda loads: [loads[:5], loads[5:]],
    ],
    ids=["series", "periods", "another zone", "some with a zone", "other types", "some text", "in pieces"],
)
def test_a_frame_is_read_in_any_of_its_usual_shapes(shaped, tmp_path):
    loads = pd.DataFrame({"time": HOURS, "bus": "B", "mw": range(100, 124)})
    flows.ingest(CONFIG, tables=frames() | {"loads": shaped(loads)}, out=tmp_path)
    stored = flows.open_run(tmp_path).table("loads").sort_values("time")
    assert list(stored["time"]) == list(HOURS.tz_localize("EST"))
    assert list(stored["mw"]) == list(range(100, 124))


def test_a_pandapower_net_and_gridstatus_frames_go_in_as_they_are(run):
    net = pp.create_empty_network()
    west, city = (pp.create_bus(net, 345, name=name) for name in ("West", "City"))
    pp.create_line_from_parameters(net, west, city, 10, 0, 0.3, 0, 100 / 345 / 3**0.5, name="Tie")
    for bus, price in ((west, 10), (city, 30)):
        pp.create_poly_cost(net, pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=300), "gen", price)
    pp.create_load(net, city, 1)
    starts = HOURS.tz_localize("EST").tz_convert("US/Central")
    times = {"Time": starts, "Interval Start": starts, "Interval End": starts + pd.Timedelta(hours=1)}
    place = {"Market": "REAL_TIME_HOURLY", "Location": "City", "Location Type": "Hub"}
    given = {
        "network": net,
        "loads": pd.DataFrame({**times, "Load": 150.0}),
        "published_prices": pd.DataFrame({**times, **place, "LMP": 31.0, "Energy": 31.0, "Loss": 0.0}),
    }
    result = run(CONFIG, tables=given)
    assert result.prices.groupby("node")["lmp"].mean().to_dict() == pytest.approx({"West": 10, "City": 30})
    assert len(result.sql("FROM prices JOIN published_prices USING (time, node)")) == 24
    assert len(net.gen) == 2
    assert solved_anew(run(CONFIG, tables=given)) == []


@pytest.mark.parametrize(
    ("table", "spoil"),
    [
        ("loads", lambda rows: rows.assign(mw=["lots", *rows["mw"][1:]])),
        ("units", lambda rows: rows.rename(columns={"ramp_mw_per_min": "ramp_mw_per_mn"})),
        ("offers", lambda rows: rows.assign(min_mw=[0, 400, *rows["min_mw"][2:]])),
        ("offer_blocks", lambda rows: rows.assign(unit=["slow", "quack"])),
    ],
)
def test_a_bad_frame_gets_its_files_message(tmp_path, table, spoil):
    given = frames()
    given[table] = spoil(given[table])
    config, file = case(tmp_path, days=DAYS[:1]), tmp_path / "tables" / f"{table}.parquet"
    file.with_suffix(".csv").unlink()
    given[table].astype({"mw": str} if table == "loads" else {}).to_parquet(file)
    with pytest.raises(InputError) as from_file:
        flows.check(config)
    with pytest.raises(InputError) as from_frame:
        flows.check(config, tables={table: given[table]})
    assert str(from_frame.value) == str(from_file.value).replace(str(file), f'tables["{table}"]')
    assert f'tables["{table}"]' in str(from_frame.value)


@pytest.mark.parametrize(
    ("config", "given", "message"),
    [
        (CONFIG, {"load": pd.DataFrame()}, "Did you mean 'loads'"),
        (CONFIG, {"lines": pd.DataFrame()}, "Did you mean 'branches'"),
        (CONFIG, {"offers": pd.DataFrame({"unit": ["a"], "mw": 9, "price": 20})}, "their own, offer_blocks"),
        (CONFIG, {"loads": "loads.csv"}, "this is a str. Give a pandas DataFrame"),
        (CONFIG, {"network": pd.DataFrame()}, "Give a pandapower net"),
        (CONFIG, {"loads": pd.DataFrame()}, "it has no columns"),
        (CONFIG, pd.DataFrame(), "Name each frame's table"),
        (CONFIG | {"market": {"price_cab": 1}}, frames(), "^config: market.price_cab: .* 'price_cap'"),
        (CONFIG | {"source": {"kind": "tables"}}, frames(), "^config: source: .* list"),
        (CONFIG | {"source": [{"path": pd.DataFrame()}]}, None, "config.source.1.path: .* tables="),
        (CONFIG | {"source": [{"kind": "frames"}]}, None, "frames are given in Python"),
        (None, None, "Give a TOML file's path, or a dict"),
    ],
)
def test_a_wrong_argument_is_named_with_its_remedy(config, given, message):
    with pytest.raises(InputError, match=message):
        flows.check(config, tables=given)


def test_a_sweep_takes_frames_and_results_show_themselves_with_names_as_text(tmp_path):
    given = frames()
    given["units"]["<i>x</i>"] = 1
    swept = flows.sweep(CONFIG, {"market.price_cap": [20, 3500]}, tables=given, out=tmp_path / "<b>")
    assert [run.prices["lmp"].max() for run in swept.runs.values()] == [20, 30]
    shown = [
        each._repr_html_() for each in (swept, swept.runs["price_cap-20"], flows.check(CONFIG, tables=given))
    ]
    why = flows.explain(swept.runs["price_cap-20"].folder, "B", HOURS[0])
    assert "$10.00/MWh" in why._repr_html_() and "price_cap-20" in swept.comparison._repr_html_()
    for page, texts in zip(
        shown,
        [
            ("price_cap-3500", "/&lt;b&gt;"),
            ("1 of 1 days solved", "dispatch", "report.html"),
            ("&lt;i&gt;x",),
        ],
        strict=True,
    ):
        assert all(text in page for text in texts), page
        assert "<i>" not in page and "/<b>" not in page


@pytest.mark.parametrize(
    ("end", "said"),
    [
        (pd.Timestamp("2024-07-02"), "2024-07-02 00:00"),
        (pd.Timestamp("2024-07-02", tz="UTC"), "2024-07-01 19:00"),
        (pd.Timestamp("2024-07-01 23:00"), None),
        (date(2024, 7, 1), None),
    ],
)
def test_an_end_at_midnight_runs_one_interval_of_its_day_and_says_so(run, caplog, end, said):
    period = {"backtest.start": "2024-07-01T19:00", "backtest.end": end}
    result = run(CONFIG, tables=frames(DAYS[:2]), overrides=period)
    assert f"{result.prices['time'].max().tz_convert('EST'):%F %R}" == (said or "2024-07-01 23:00")
    assert f"the one that starts at {said}" in caplog.text if said else "midnight" not in caplog.text


def test_prices_and_limits_under_a_newcomers_headings_are_pointed_to_their_places(run, caplog):
    given = frames()
    del given["offer_blocks"]
    given["offers"] = given["offers"].assign(price=20)
    given["buses"] = pd.DataFrame({"bus": ["A", "B"]})
    given["branches"] = pd.DataFrame(
        {"branch": ["l"], "from_bus": "A", "to_bus": "B", "x_pu": 0.1, "limit_mw": 9}
    )
    flows.check(CONFIG, tables=given)
    for remedy in ("their own, offer_blocks", "every unit is offered at 0", "limit goes in rate_a_mw"):
        assert remedy in caplog.text
