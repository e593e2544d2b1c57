import re
import textwrap

import pandas as pd
import pytest

from replay.errors import InputError
from tests.replay.store.samples import case, load, topics
from tests.support import ROOT

START = "import pandas as pd\nfrom connectors import Batch, Note, Part\n"


def with_plug_in(folder, body, tables=None, kind="mine.py:connect"):
    config = case(folder, tables, extra=f'[[source]]\nkind = "{kind}"')
    (folder / "mine.py").write_text(
        START + "def connect(source):\n" + textwrap.indent(textwrap.dedent(body), "    ")
    )
    return config


def giving(table, columns, keys=""):
    batch = f"Batch('{table}', pd.DataFrame({columns}, index=[8]), 'x.dat')"
    return f"yield Part('p', [], lambda: [{batch}], {keys})\n"


def test_the_example_in_the_docs(tmp_path):
    page = (ROOT / "docs" / "connectors.md").read_text(encoding="utf-8")
    blocks = dict(reversed(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)))  # the first of each kind
    config = case(tmp_path, {"loads": None}, extra=blocks["toml"])
    (tmp_path / "meters.py").write_text(blocks["python"])
    (tmp_path / "meters").mkdir()
    (tmp_path / "meters" / "july.csv").write_text(blocks["csv"])
    store = load(config)
    loads = store.read("loads")
    assert loads["time"].tolist() == [pd.Timestamp("2024-07-01 05:00Z")] * 2
    assert dict(zip(loads["bus"], loads["mw"], strict=True)) == pytest.approx({"A": 51, "B": 20.4})
    assert store.origin("loads", bus="B").endswith("july.csv, row 4")
    assert topics(store)["test meters left out"].count == 1
    assert not list(tmp_path.rglob("__pycache__"))


def test_an_installed_plug_in_is_found_by_its_entry_point(tmp_path, monkeypatch):
    config = with_plug_in(tmp_path, giving("loads", {"bus": 7, "mw": "1.5"}, "synthetic=True"), kind="ours")
    (tmp_path / "mine.py").rename(tmp_path / "our_connector.py")
    (info := tmp_path / "ours-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: ours\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[market_replay.connectors]\nours = our_connector:connect\n")
    monkeypatch.syspath_prepend(tmp_path)
    store = load(config)
    assert (store.read("loads").set_index("bus")["mw"].to_dict(), store.synthetic) == (
        {"A": 50, "7": 1.5},
        True,
    )


def test_a_changed_plug_in_reads_again(tmp_path):
    for mw in (1, 2):
        config = with_plug_in(tmp_path, giving("loads", {"bus": "A", "mw": mw}), {"loads": None})
        assert load(config).read("loads")["mw"].item() == mw


@pytest.mark.parametrize(("tables", "mw"), [({}, 50), ({"loads": None}, 1)])
def test_a_fallback_gives_way(tmp_path, tables, mw):
    store = load(with_plug_in(tmp_path, giving("loads", {"bus": "A", "mw": 1}, "fallback=['loads']"), tables))
    assert store.read("loads")["mw"].item() == mw
    assert ("loads given elsewhere" in topics(store)) == (mw == 50)


def test_parts_of_one_source_may_repeat_a_row_but_not_contradict_it(tmp_path):
    def units(*buses):
        parts = (
            giving("units", {"unit": "X", "bus": bus}, f"depends_on='{n}'") for n, bus in enumerate(buses)
        )
        return load(with_plug_in(tmp_path, "".join(parts)))

    assert units("A", "A", "A").read("units")["unit"].tolist() == ["G1", "G2", "X"]
    with pytest.raises(InputError, match=r"a duplicate of .* unit 'X'"):
        units("A", "B")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("yield Part('p', [], lambda: [1 / 0])", r"failed at \S*mine.py, line 4 \(ZeroDivisionError"),
        ("yield 'loads'", "gave a str. It must give Parts"),
        ("yield Part('p', [], lambda: [{}])", "gave a dict"),
        ("yield (", "cannot be loaded .SyntaxError"),
        ("yield Part('p', [source.path / 'lost.csv'], list)", "lost.csv: it cannot be read"),
        (giving("load", {"mw": 1}), "no table 'load'. Did you mean 'loads'"),
        (
            giving("loads", {"bus": "B", "MW": 1}),
            "x.dat: the table loads has no column 'MW'. Did you mean 'mw'",
        ),
        (giving("loads", {"bus": "B", "mw": None}), "x.dat, row 8: mw is blank"),
        (giving("loads", "{'bus': 'B', 'mw': float('inf')}"), "x.dat, row 8: mw is inf"),
        (
            "file = source.path / 'tables' / 'loads.csv'\n"
            "yield Part('p', [file], lambda: [] * file.write_text('x'))",
            "loads.csv: it changed while it was read",
        ),
    ],
    ids=range(10),
)
def test_a_faulty_plug_in_is_named(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        load(with_plug_in(tmp_path, body))
