"""Every table gives the same rows, however it was saved."""

import csv
import gzip
import io
import re
import unicodedata
import zipfile
from datetime import datetime

import pandas as pd
import pytest

from replay.errors import InputError
from replay.tables import TABLES
from tests.replay.store.samples import EVERY, case, contents, load, stored, topics
from tests.support import ROOT, write_case


def rewritten(table, *, number=str, time=str, heading=str, separator=",", above="", between="\n"):
    types = {column.name: column.type for column in TABLES[table].columns}
    header, *rows = csv.reader(EVERY[table].splitlines())
    spell = {
        "number": lambda cell: number(float(cell)),
        "time": lambda cell: time(datetime.fromisoformat(cell)),
    }
    rows = [
        [cell and spell.get(types[name], str)(cell) for name, cell in zip(header, row, strict=True)]
        for row in rows
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=between).writerows([map(heading, header), *rows])
    return above + text.getvalue()


def typed(table):
    frame = pd.read_csv(io.StringIO(EVERY[table]), dtype=str, keep_default_na=False, na_values=[""])
    for column in TABLES[table].columns:
        if column.name in frame and column.type != "text":
            frame[column.name] = (pd.to_datetime if column.type == "time" else pd.to_numeric)(
                frame[column.name]
            )
    return frame


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def excel(table):
    content = io.BytesIO()
    typed(table).to_excel(content, index=False, startrow=2, startcol=1)
    return content.getvalue()


FORMS = {
    "byte-order mark.csv": lambda table: EVERY[table].encode("utf-8-sig"),
    "UTF-16 with tabs.txt": lambda table: rewritten(table, separator="\t", between="\r\n").encode("utf-16"),
    "UTF-16 without a mark.csv": lambda table: EVERY[table].encode("utf-16-be"),
    "code page.csv": lambda table: EVERY[table].encode("cp1252"),
    "old Mac.CSV": lambda table: unicodedata.normalize("NFD", rewritten(table, between="\r")).encode(),
    "German.csv": lambda table: rewritten(
        table, separator=";", number=german, time="{:%d.%m.%Y %H:%M}".format, above="sep=;\n"
    ).encode(),
    "American.csv": lambda table: rewritten(
        table, number="{:,}".format, time="{:%m/%d/%Y %I:%M %p}".format
    ).encode(),
    "report.csv": lambda table: rewritten(
        table,
        heading=lambda name: f" {name.replace('_', ' ').title()} ",
        time="{:%d-%b-%Y %H:%M} EST".format,
        above="Our data, July\n\n",
        between="\n\n",
    ).encode(),
    "packed.csv.gz": lambda table: gzip.compress(EVERY[table].encode()),
    "typed.parquet": lambda table: typed(table).to_parquet(),
    "typed.xlsx": excel,
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return contents(load(write_case(tmp_path_factory.mktemp("clean"), EVERY)))


def test_the_samples_cover_every_table(clean):
    assert set(clean) == set(TABLES)
    assert [row["unit"] for row in clean["units"]] == ["Génie 1", "007", "NA"]
    assert clean["loads"][0] == {
        "time": pd.Timestamp("2024-07-13 05:00Z"),
        "bus": "Orléans",
        "area": None,
        "mw": 1234.5,
        "kind": "actual",
    }


@pytest.mark.parametrize("form", FORMS)
def test_every_table_in_every_form(tmp_path, clean, form):
    config = write_case(tmp_path, {})
    for table in EVERY:
        (tmp_path / "tables" / f"{table}.{form.partition('.')[2]}").write_bytes(FORMS[form](table))
    assert contents(load(config)) == clean


@pytest.mark.parametrize("name", ["case.zip", "case.xlsx"])
def test_a_whole_case_in_one_file(tmp_path, clean, name):
    config = write_case(tmp_path, {})
    config.write_text(config.read_text().replace('path = "tables"', f'path = "{name}"'))
    if name.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for table, text in EVERY.items():
                archive.writestr(f"case/{table}/july.csv" if table == "loads" else f"case/{table}.csv", text)
    else:
        with pd.ExcelWriter(tmp_path / name) as book:
            for table in EVERY:
                typed(table).to_excel(book, sheet_name=table.replace("_", " ").title(), index=False)
    assert contents(load(config)) == clean


def test_the_frames_of_gridstatus(tmp_path):
    start = pd.date_range("2024-07-01 00:00-04:00", periods=2, freq="5min")
    times = {"Time": start, "Interval Start": start, "Interval End": start + pd.Timedelta("5min")}
    place = {"Market": "REAL_TIME_5_MIN", "Location": "HUB", "Location Type": "Hub"}
    prices = pd.DataFrame(times | place | {"LMP": [30, 31], "Energy": 28, "Congestion": 1.5, "Loss": 0.5})
    tables = {"published_prices": prices.to_csv(), "loads": pd.DataFrame(times | {"Load": [70, 71]})}
    store = stored(tmp_path, tables)
    first = {"time": pd.Timestamp("2024-07-01 04:00Z")}
    assert store.arrow("published_prices").to_pylist()[0] == first | {
        "node": "HUB",
        "lmp": 30,
        "congestion": 1.5,
        "loss": 0.5,
    }
    assert store.arrow("loads").to_pylist()[0] == first | {
        "bus": None,
        "area": "market",
        "mw": 70,
        "kind": "actual",
    }
    assert "Location Type, Energy" in topics(store)["columns of published_prices not read"].message


@pytest.mark.parametrize(
    "loads",
    [
        "Date,Hour Ending,bus,mw\n2024-07-01,1,A,5\n2024-07-01,24,A,6",
        "Date,HB,bus,mw\n2024-07-01,0,A,5\n2024-07-01,23,A,6",
        "Date,Time,bus,mw\n2024-07-01,00:00,A,5\n2024-07-01,11:00 PM,A,6",
    ],
)
def test_a_date_beside_an_hour(tmp_path, loads):
    times = stored(tmp_path, {"loads": loads}).read("loads")["time"]
    assert times.tolist() == [pd.Timestamp("2024-07-01 05:00Z"), pd.Timestamp("2024-07-02 04:00Z")]


def test_keys_of_the_source_settle_a_file(tmp_path):
    loads = {"loads": "When;Bus;Demand\n01/07/2024 00:00;A;1,250"}
    keys = 'columns = { When = "time", Demand = "mw" }\n'
    with pytest.raises(InputError, match=r"loads.csv, row 2: .*ambiguous date"):
        stored(tmp_path, loads, extra=keys)
    (row,) = (
        stored(tmp_path, loads, extra=keys + 'date_order = "dmy"\ndecimal = ","').arrow("loads").to_pylist()
    )
    assert (row["time"], row["mw"]) == (pd.Timestamp("2024-07-01 05:00Z"), 1.25)


def test_the_source_of_its_own_in_the_docs(tmp_path):
    toml = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "files.md").read_text("utf-8"), re.DOTALL)[1]
    config = case(tmp_path, {"loads": None}, extra=toml)
    (tmp_path / "Lastgang Juli.csv").write_text("Zeit;Knoten;Last\n01.07.2024 00:00;A;1,250\n")
    (row,) = load(config).arrow("loads").to_pylist()
    assert (row["time"], row["bus"], row["mw"]) == (pd.Timestamp("2024-07-01 05:00Z"), "A", 1.25)


@pytest.mark.parametrize(
    ("heading", "keys", "area", "kind"),
    [("Load Forecast", "", "market", "forecast"), ("load", 'area = "North"', "North", "actual")],
)
def test_gridstatus_s_other_load_frames(tmp_path, heading, keys, area, kind):
    times = "2024-07-01 00:00-04:00,2024-07-01 04:00Z,2024-07-01 05:00Z"
    loads = f"interval_start_local,interval_start_utc,interval_end_utc,{heading}\n{times},70"
    (row,) = stored(tmp_path, {"loads": loads}, extra=keys).arrow("loads").to_pylist()
    assert list(row.values()) == [pd.Timestamp("2024-07-01 04:00Z"), None, area, 70, kind]


def test_a_name_does_not_settle_a_decimal_mark(tmp_path):
    with pytest.raises(InputError, match="'1,250' is ambiguous"):
        stored(tmp_path, {"loads": "bus;mw\n101.1;1,250"})


def test_any_file_can_be_named_as_a_table(tmp_path):
    extra = '[[source]]\nkind = "tables"\npath = "tables/loads_july.csv"\ntable = "loads"'
    store = stored(tmp_path, {"loads": None, "loads_july": "bus,mw\nA,7"}, extra=extra)
    assert (store.read("loads")["mw"].tolist(), store.notes) == ([7], [])


def test_what_is_not_read_is_noted(tmp_path):
    config = case(
        tmp_path, {"expected": "x\n1", "loads": "bus,mw,owner,\nA,5,us,", "outages": "element,name,start"}
    )
    (tmp_path / "tables" / "~$loads.xlsx").write_text("a lock file")
    notes = topics(load(config))
    assert set(notes) == {"files not read", "columns of loads not read", "files without rows"}
    assert re.search(r"of \S*expected.csv\.$", notes["files not read"].message)
    assert notes["columns of loads not read"].message.endswith("has no use for owner.")
