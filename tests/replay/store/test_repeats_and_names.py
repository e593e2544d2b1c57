"""Repeated rows, blank prices, vertical steps, names in another case, and columns that may be misspelt."""

import pytest

import flows
from replay import InputError
from replay.store import review
from replay.tables import TABLES
from tests.replay.store.samples import EVERY, case, contents, load, stored, topics


def test_a_repeated_row_of_every_table_counts_once_within_a_file_and_across_files(tmp_path):
    clean = contents(stored(tmp_path / "clean", EVERY))
    config = case(tmp_path, {name: text + "\n" + text.split("\n")[1] for name, text in EVERY.items()})
    for name, text in EVERY.items():
        (tmp_path / "tables" / name).mkdir()
        (tmp_path / "tables" / name / "again.csv").write_text(text, "utf-8")
    store = load(config)
    assert contents(store) == clean
    assert topics(store)["repeated rows"].count == sum(text.count("\n") + 1 for text in EVERY.values())


def test_a_tidied_day_keeps_its_note_and_is_not_read_again(tmp_path, monkeypatch):
    blocks = "unit,mw,price\nG1,100,10\nG1,100,15"
    config = case(tmp_path, {"loads": "bus,mw\nA,50\nB,1\nA,50.0", "offer_blocks": blocks})
    notes = load(config).notes
    assert "loads.csv, row 4 repeats row 2 exactly" in topics(load(config))["repeated rows"].message
    for name in ("check_day", "tidy"):
        monkeypatch.setattr(review, name, None)
    assert load(config).notes == notes
    assert [note.topic for note in notes] == ["vertical steps", "repeated rows"]
    assert load(config).read("loads")["mw"].tolist() == [50, 1]


def test_a_conflict_is_named_beside_a_repeat(tmp_path):
    with pytest.raises(InputError, match=r"row 4: a duplicate of row 2: .* differ in mw"):
        stored(tmp_path, {"loads": "bus,mw\nA,50\nA,50\nA,51"})


def test_rows_that_differ_in_an_unread_column_are_no_repeat(tmp_path):
    loads = {"loads": "bus,mw,customer\nA,50,Mill\nA,50,Mine"}
    with pytest.raises(InputError, match="row 3: it differs from row 2 only in 'customer'"):
        stored(tmp_path, loads)
    assert len(stored(tmp_path, loads, extra='columns = { customer = "" }').read("loads")) == 1
    assert len(stored(tmp_path, {"loads": ",bus,mw\n0,A,50\n1,A,50"}).read("loads")) == 1  # pandas's index


def test_two_files_that_price_one_point_differently_conflict(tmp_path):
    config = case(tmp_path)
    (tmp_path / "tables" / "offer_blocks").mkdir()
    (tmp_path / "tables" / "offer_blocks" / "new.csv").write_text("unit,mw,price\nG1,100,12")
    with pytest.raises(InputError, match=r"new.csv, row 2: a duplicate of \S*offer_blocks.csv, row 2"):
        load(config)


@pytest.mark.parametrize(
    ("table", "header", "name"),
    [
        ("published_prices", "node,lmp", "A"),
        ("published_day_ahead_prices", "node,lmp", "A"),
        ("published_reserve_prices", "product,price", "reg"),
        ("published_constraints", "constraint,shadow_price", "L"),
    ],
)
def test_a_blank_published_price_is_passed_over(tmp_path, table, header, name):
    cells = ["", "7", "n/a", "NaN", "#N/A"]
    rows = "".join(f"\n2024-07-01 0{hour}:00,{name},{cell}" for hour, cell in enumerate(cells))
    store = stored(tmp_path, {table: f"time,{header}{rows}"})
    assert store.read(table)[header.split(",")[1]].tolist() == [7]
    assert topics(store)["blank prices"].count == 4
    assert "row 2 has no" in topics(store)["blank prices"].message


def test_a_name_in_another_case_is_the_known_one_in_every_table(tmp_path):
    def shouted(name):
        owners = {"Orléans": "buses", "Génie 1": "units", "Hub É": "nodes", "Perte é": "contingencies risks"}
        text = EVERY[name] if name == "branches" else EVERY[name].replace("L1", "l1")
        for word, tables in owners.items():
            text = text if name in tables.split() else text.replace(word, word.upper())
        return text

    clean, store = (
        stored(tmp_path / "clean", EVERY),
        stored(tmp_path, {name: shouted(name) for name in EVERY}),
    )
    assert contents(store) == contents(clean)
    for name, table in TABLES.items():
        for column in table.names:
            assert store.distinct(name, column) == clean.distinct(name, column)
    assert "'ORLÉANS' was read as 'Orléans'" in topics(store)["names in another letter case"].message


def test_a_name_like_two_known_ones_is_not_guessed_and_two_spellings_can_conflict(tmp_path):
    with pytest.raises(InputError, match="bus 'CITY' is not in the table buses"):
        stored(tmp_path, {"buses": "bus\nA\nCity\ncity", "loads": "bus,mw\nCITY,5"})
    with pytest.raises(InputError, match="row 3: a duplicate of row 2"):
        stored(tmp_path, {"loads": "bus,mw\nA,5\na,6"})


def test_a_run_warns_of_a_column_that_one_day_s_file_calls_otherwise(tmp_path, caplog):
    config = case(tmp_path, {"offers": None, "published_prices": "time,node,lmp,x\n2024-07-01,A,1,y"})
    (tmp_path / "tables" / "offers").mkdir()
    for day, headings in enumerate(["committed,owner", "status,owner", "committed,owner"], 1):
        text = f"time,unit,min_mw,max_mw,{headings}\n2024-07-0{day},G1,0,100,1,us"
        (tmp_path / "tables" / "offers" / f"{day}.csv").write_text(text)
    for _ in range(2):  # also when nothing is read again
        caplog.clear()
        flows.run(config, out=tmp_path / "run", report=False, overrides={"source.1.columns": {"owner": ""}})
        (warning,) = (message for message in caplog.messages if "Warning" in message)
        assert "2.csv: the table offers has no column 'status'" in warning
        assert "Other files of offers have committed" in warning


@pytest.mark.parametrize("name", ["a\\b[1]", "a*[b]?"])
def test_sql_reads_a_folder_whose_name_looks_like_a_pattern(tmp_path, name):
    result = flows.run(case(tmp_path), out=tmp_path / name, report=False)
    assert result.sql("SELECT lmp + mw AS x FROM prices, loads")["x"].tolist() == [60]
