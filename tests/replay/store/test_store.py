import json
import re
import shutil
from contextlib import nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

import flows
from replay.config.loading import load_config
from replay.errors import InputError
from replay.files import delimited, limits
from replay.store import Store, parts
from replay.store.coverage import coverage
from replay.tables import TABLES
from replay.tables.schema import number
from tests.replay.store.samples import case, contents, load, stored, topics

MIDNIGHT = pd.Timestamp("2024-07-01 05:00Z")
HOUR = pd.Timedelta("1h")


def hourly(hours):
    return pd.DataFrame({"time": [MIDNIGHT + hour * HOUR for hour in hours], "bus": "A", "mw": hours})


MIXED = pd.concat(
    [hourly(np.arange(0, 24, 0.5)).assign(kind="actual"), hourly(range(48)).assign(kind="forecast")]
)


def test_a_span_gives_its_rows_and_those_with_no_time(tmp_path):
    store = stored(tmp_path, {"loads": hourly(range(72)).to_csv(index=False) + ",B,-1"})
    assert list(store.pieces("loads")) == ["2024-07-01", "2024-07-02", "2024-07-03", "always"]
    assert store.read("loads", MIDNIGHT + 23 * HOUR, MIDNIGHT + 25 * HOUR)["mw"].tolist() == [-1, 23, 24]
    assert store.read("loads", MIDNIGHT - HOUR, MIDNIGHT)["mw"].tolist() == [-1]
    assert store.distinct("loads", "bus") == ["A", "B"]
    assert store.origin("loads", bus="A", time=MIDNIGHT + 30.5 * HOUR).endswith("loads.csv, row 32")
    assert store.origin("loads", bus="B", time=MIDNIGHT).endswith("loads.csv, row 74")
    assert [(note.topic, note.count) for note in store.notes] == [("rows without a time", 1)]


def test_defaults_and_absent_tables(tmp_path):
    store = stored(tmp_path, {"units": "unit,bus,kind\nG1,A,\nG2,A,Demand Response 1"})
    units = store.read("units")
    assert units["kind"].tolist() == ["generator", "demand_response_1"]
    assert (units["fuel"].tolist(), units["storage_efficiency"].tolist()) == ([None, None], [1, 1])
    assert not store.has("links")
    assert (list(store.read("links")), store.distinct("links", "link")) == (TABLES["links"].names, [])


@pytest.mark.parametrize(("hours", "minutes"), [([0], 60), ([0, 24], 60), ([0, 23.75, 24], 15)])
def test_the_period_is_the_smallest_step(tmp_path, hours, minutes):
    assert stored(tmp_path, {"loads": hourly(hours)}).period("loads") == timedelta(minutes=minutes)


def test_rows_that_lie_farther_apart_than_their_period_are_noted(tmp_path):
    daily = "time,bus,factor\n2024-07-01,A,0.1\n2024-07-02,A,0.1"
    config = case(tmp_path, {"loads": hourly([0, 1]), "loss_factors": daily})
    (tmp_path / "tables" / "loads").mkdir()
    hourly([2, 2.25]).to_csv(tmp_path / "tables" / "loads" / "fine.csv", index=False)
    notes = {topic: note.message for topic, note in topics(load(config)).items()}
    assert set(notes) == {"rows of loads far apart", "rows of loss_factors far apart"}
    assert re.search(r"loads.csv has .* 60 minutes apart.* covers 15 min", notes["rows of loads far apart"])
    assert re.search(r"1440 minutes apart.* covers 60 min", notes["rows of loss_factors far apart"])


def test_too_many_rows_in_one_day_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DAY_ROWS", 24)
    stored(tmp_path, {"loads": hourly(range(72))})
    with pytest.raises(InputError, match=r"loads.csv: .* limit of 24 rows of loads on 2024-07-01"):
        stored(tmp_path, {"loads": hourly([*range(24), 0.5])})


@pytest.mark.parametrize("seed", range(12))
def test_the_checks_of_a_day_agree_with_a_plain_reading(tmp_path, seed):
    random = np.random.default_rng(seed)
    blocks = pd.DataFrame(
        {
            "time": random.choice(["2024-07-01 00:00", "2024-07-01 01:00"], 7),
            "unit": random.choice(["G1", "G2"], 7),
            "mw": random.integers(1, 9, 7),
        }
    )
    blocks["price"] = blocks["mw"] + random.integers(0, 4, 7)
    curves = blocks.drop_duplicates().sort_values(["mw", "price"]).groupby(["time", "unit"])["price"]
    if (falls := curves.diff().sort_index() < 0).any():
        expected = pytest.raises(InputError, match=f"row {falls.idxmax() + 2}: the offer price")
    else:
        expected = nullcontext()
    with expected:
        stored(tmp_path, {"offer_blocks": blocks})


def test_a_shuffled_table_larger_than_the_buffer_is_stored_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 400)
    monkeypatch.setattr(parts, "BUFFER_BYTES", 1)
    hours = np.random.default_rng(1).permutation(96)
    store = stored(tmp_path, {"loads": hourly(hours)})
    assert [len(pieces) for pieces in store.pieces("loads").values()] == [1] * 4
    assert store.read("loads", MIDNIGHT + 24 * HOUR, MIDNIGHT + 48 * HOUR)["mw"].tolist() == [
        h for h in hours if 24 <= h < 48
    ]
    assert store.origin("loads", mw=hours[90]).endswith("row 92")


def test_sql_over_a_moved_folder_with_an_awkward_name(tmp_path):
    stored(tmp_path)
    moved = shutil.move(tmp_path / "run", tmp_path / "o'clock [1] mw=3")
    with duckdb.connect() as connection:
        Store.open(moved).attach(connection)
        assert connection.sql("SELECT sum(mw) FROM loads").fetchall() == [(50,)]
        for name, table in TABLES.items():
            assert connection.sql(f"FROM {name}").columns == table.names


def test_a_column_newer_than_the_store_takes_its_default(tmp_path, monkeypatch):
    stored(tmp_path)
    monkeypatch.setitem(
        TABLES, "loads", replace(TABLES["loads"], columns=(*TABLES["loads"].columns, number("new", 3)))
    )
    store = Store.open(tmp_path / "run")
    assert store.read("loads")["new"].tolist() == [3]
    with duckdb.connect() as connection:
        store.attach(connection)
        assert connection.sql("SELECT new FROM loads").fetchall() == [(3,)]


@pytest.mark.parametrize("file", ["inputs.json", "store/store.json"])
def test_a_newer_format_is_refused_and_left_alone(tmp_path, file):
    config = case(tmp_path)
    load(config)
    path = tmp_path / "run" / file
    path.write_text(newer := json.dumps({"format": 99}))
    with pytest.raises(InputError, match=r"store format 99.*Upgrade market-replay"):
        load(config)
    assert path.read_text() == newer


def test_a_damaged_file_is_named_and_ingest_mends_it(tmp_path):
    config = case(tmp_path)
    whole = contents(store := load(config))
    (store.folder / store.pieces("loads")["always"][0]).write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"always.0.parquet.*damaged.*replay ingest"):
        Store.open(tmp_path / "run").read("loads")
    assert contents(load(config)) == whole


def test_coverage_shows_gaps(tmp_path):
    loads = hourly([hour for hour in range(48) if hour not in (26, 27, 47)])
    prices = "time,node,lmp\n2024-07-01 00:00,A,1\n2024-07-01 00:05,A,1"
    config = case(
        tmp_path, {"loads": loads, "published_prices": prices}, start="2024-07-01", end="2024-07-03"
    )
    found = coverage(load(config), load_config(config).settings)
    columns = ["periods", "expected", "gap", "missing"]
    by_table = {table: rows[columns].to_numpy().tolist() for table, rows in found.groupby("table")}
    assert by_table["loads"] == [
        [24, 24, False, ""],
        [21, 24, True, "02:00-04:00, 23:00-24:00"],
        [0, 24, True, "00:00-24:00"],
    ]
    assert by_table["published_prices"][0] == [2, 288, False, "00:10-24:00"]
    assert by_table["offers"] == [[24, 24, False, ""]] * 3


@pytest.mark.parametrize(
    ("loads", "kind", "gaps"),
    [
        (hourly(range(24)).to_csv(index=False) + ",B,5", "actual", [False, True]),
        (MIXED, "forecast", [False, False]),
        (MIXED, "actual", [False, True]),
    ],
    ids=["a standing load", "hourly forecasts", "half-hourly actuals"],
)
def test_coverage_finds_the_gaps_that_a_run_does(tmp_path, loads, kind, gaps):
    days = {"start": "2024-07-01", "end": "2024-07-02"}
    checked = flows.check(case(tmp_path, {"loads": loads}, extra=f'[scenario]\nload = "{kind}"', **days))
    assert checked.coverage.query("table == 'loads'")["gap"].tolist() == gaps
    assert (checked.days["status"] == "gap").tolist() == gaps


def test_a_store_of_format_1_opens_whole():
    """The folder was written once, and must never be written again: later releases have to read it."""
    store = Store.open(Path(__file__).with_name("format_1"))
    assert store.read("loads", MIDNIGHT + 24 * HOUR, MIDNIGHT + 48 * HOUR)["mw"].tolist() == [60.5]
    assert (store.period("loads"), store.distinct("units", "unit")) == (timedelta(minutes=30), ["007"])
    assert (store.origin("loads", mw=60.5), store.synthetic) == ("loads.csv, row 3", True)
    assert topics(store)["made up"].message == "These rows are synthetic."
    with duckdb.connect() as connection:
        store.attach(connection)
        query = "SELECT kind, max_mw, committed FROM units JOIN offers USING (unit)"
        assert connection.sql(query).fetchall() == [("generator", 100, True)]
