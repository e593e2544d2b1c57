import gzip
import io
import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.errors import InputError
from replay.files import (
    Style,
    delimited,
    files_in,
    limits,
    read_chunks,
    read_rows,
    read_sheet,
    read_text,
    sheet_names,
)
from replay.files.clock import readings

EST, NEW_YORK = ZoneInfo("EST"), ZoneInfo("America/New_York")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def column(saved):
    def read(*cells, separator="\t", **style):
        text = "\n".join(f'n{separator}"{cell}"' for cell in cells)
        return read_sheet(saved(f"name{separator}x\n{text}\n"), ["name", "x"], style=Style(**style))

    return read


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def test_rows_keep_the_numbers_that_a_spreadsheet_shows(saved):
    text = 'Report, July\n\n Node ;LMP ($)\nA;1\n\n;\n"B\nC";2\nNode;LMP ($)\n007;3'
    sheet = read_sheet(saved(text.replace(" Node ", "Node")), ["node"])
    assert sheet.cells.to_dict("index") == {
        4: {"node": "A", "lmp": "1"},
        7: {"node": "B\nC", "lmp": "2"},
        9: {"node": "007", "lmp": "3"},
    }
    assert (sheet.title[0], sheet.header_row) == (["Report, July"], 3)
    assert [topic for topic, _, _ in sheet.remarks] == ["repeated headers"]


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.text('ab,"\n é', max_size=4), st.text("1x;", max_size=2)), min_size=1, max_size=12),
    st.sampled_from([5, 23, 10_000]),
)
def test_both_parsers_agree_wherever_blocks_end(tmp_path_factory, rows, block):
    frame = pd.DataFrame([(f"<{a}>", b, "z", "z", "z", "z") for a, b in rows], columns=list("abcdef"))
    path = tmp_path_factory.getbasetemp() / "blocks.csv"
    frame.to_csv(path, index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK_CHARACTERS", block)
        cells = read_sheet(path, ["a", "b"]).cells
    assert cells.to_numpy().tolist() == frame.to_numpy().tolist()
    assert list(cells.index) == list(range(2, len(rows) + 2))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\nx,1\ny,1,234\n", "row 3: it has 3 cells, but the header has 2"),
        ('a,b\nx,1\n"y,2\nz,3\n', "row 3: a quote"),
        ('a,b\n"x,1\ny,2\n"z,3\n', "row 2: a quote"),
        ("a,b,A\n1,2,3\n", "row 1: two columns are called 'a'"),
        ("\n \n", "it is empty"),
        ("<!DOCTYPE html><title>Not found</title>", "a web page"),
        (b"a,b\n1,2\x00\x00\x00", "zero bytes"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (b"PK\x03\x04 and no more", "cannot be read as a workbook"),
        (gzip.compress(b"a,b\n1,2\n" * 50)[:-9], "damaged or cut short"),
        ("a,b\né,1\n".encode() + "é,2\n".encode("cp1252"), "row 3: the file is UTF-8, but"),
        ("a,b\nx,1\nДийцы,1\n".encode("cp1251"), "row 3: the text is neither UTF-8 nor Windows-1252"),
        ("a,b\n1,2\n".encode("utf-16")[:-1], "starts as utf-16"),
    ],
)
def test_a_broken_file_is_named_with_its_cause(saved, content, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read_sheet(saved(content), ["a", "b"])


def test_a_code_page_is_noted_or_stated(saved):
    western = read_sheet(saved("a,b\nOrléans,1\n".encode("cp1252")))
    assert "gives 'Orléans' in row 2" in western.remarks[0][1]
    russian = saved("a,b\r\nДийцы,1\r\n".encode("cp1251"))
    assert read_text(russian, Style(encoding="cp1251")) == "a,b\nДийцы,1\n"


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1 234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("0,125", 0.125),
        ("1.234", 1.234),
        ("$12.50", 12.5),
        ("($1,012.50)", -1012.5),
        ("\u22125", -5),
        ("5-", -5),
        ("1,5E+03", 1500),
        ("\uff11\uff12", 12),
    ],
)
def test_spellings_of_a_number(column, cell, value):
    assert column(cell).numbers("x").tolist() == [value]


@pytest.mark.parametrize(
    "cell", ["inf", "NaN", "1e999", "12 MW", "1,2,3", "5%", "#DIV/0!", "0x10", "1_000", "--5"]
)
def test_what_is_no_number(column, cell):
    with pytest.raises(InputError, match=r"row 3: x .* is not a (finite )?number"):
        column("1", cell).numbers("x")


def test_a_doubtful_decimal_mark_is_settled_by_the_file_or_the_user(column, saved):
    for cell in ("1,234", "1.234"):
        with pytest.raises(InputError, match=r"row 2: .* is ambiguous.*Set decimal"):
            column(cell, separator=";").numbers("x")
    assert column("1,234", decimal=",").numbers("x").tolist() == [1.234]
    assert column("1.234", decimal=",").numbers("x").tolist() == [1234]
    assert column("1,234", "2,5").numbers("x").tolist() == [1.234, 2.5]
    assert column("1,234", "2.5").numbers("x").tolist() == [1234, 2.5]
    assert read_sheet(saved("a\tb\n1.234\t2,5\n")).numbers("a").tolist() == [1234]
    with pytest.raises(InputError, match="row 3: x '2,5' has another decimal mark"):
        column("1.5", "2,5").numbers("x")
    thousands = column("1,234", separator=",")
    assert thousands.numbers("x").tolist() == [1234]
    assert thousands.remarks[0][0] == "thousands separator assumed"


def test_words_for_nothing_are_blank_only_where_a_blank_is_allowed(column):
    sheet = column("NA", "", "2")
    np.testing.assert_equal(sheet.numbers("x").to_numpy(), [np.nan, np.nan, 2])
    assert (sheet.remarks[0][0], sheet.text("x").iloc[0]) == ("cells read as blank", "NA")
    with pytest.raises(InputError, match="row 3: x is blank"):
        sheet.numbers("x", required=True)


def test_flags(column):
    assert column("TRUE", "no", "1", "").flags("x").tolist() == [True, False, True, pd.NA]
    with pytest.raises(InputError, match="row 2: x '2' is neither yes nor no"):
        column("2").flags("x")


@pytest.mark.parametrize(
    "cell",
    [
        "2024-07-13 13:05",
        "2024-07-13T18:05:00.000Z",
        "2024-07-13 14:05:00-04:00",
        "2024-07-13 14:05 EDT",
        "2024/7/13 13:05",
        "20240713 1305",
        "7/13/2024 1:05 PM",
        "13/07/24 13:05",
        "13.07.2024 13:05:00",
        "13-Jul-2024 13:05",
        "Saturday, July 13th, 2024 1:05 p.m.",
        "45486.54513889",
    ],
)
def test_spellings_of_a_time(column, cell):
    assert column(cell).times("x", EST).tolist() == [pd.Timestamp("2024-07-13 18:05Z")]


@pytest.mark.parametrize("zone", ["America/New_York", "America/Sao_Paulo", "Australia/Lord_Howe"])
def test_the_clock_agrees_with_the_zone_on_every_stamp_of_a_year(zone):
    """These change at two, at midnight, and by half an hour."""
    true = pd.date_range("2018-01-01", "2019-01-01", freq="30min", tz="UTC")
    shown = true.tz_convert(zone).tz_localize(None)
    earlier, later = readings(shown.to_numpy(), ZoneInfo(zone), str)
    by_clock = pd.Series(true.tz_localize(None), index=shown).groupby(level=0)
    np.testing.assert_array_equal(earlier, by_clock.transform("min"))
    np.testing.assert_array_equal(later, by_clock.transform("max"))


@pytest.mark.parametrize("marks", [",.", ".,"])
def test_a_column_of_grouped_numbers(column, marks):
    values = np.random.default_rng(0).uniform(-1, 1, 50) * 10.0 ** (np.arange(50) % 9)
    cells = [f"{value:,.2f}".translate(str.maketrans(",.", marks)) for value in values]
    read = column(*cells, "", f"1{marks[0]}234").numbers("x")
    np.testing.assert_allclose(read, [*values, np.nan, 1234], rtol=0, atol=0.005)


def test_the_ends_of_a_day(column):
    sheet = column("7/13/2024 12:00 AM", "7/13/2024 12 PM", "7/13/2024 24:00")
    times = sheet.stamps("x", EST)
    assert sheet.remarks[0][0] == "times of 24:00"
    assert times.tolist() == [datetime(2024, 7, 13), datetime(2024, 7, 13, 12), datetime(2024, 7, 14)]


@pytest.mark.parametrize(
    "cell", ["2024-02-30", "2024-07-13 25:00", "13:05", "2024-07-13 13:05 XYZ", "July", "7", "45486 13:05"]
)
def test_what_is_no_time(column, cell):
    with pytest.raises(InputError, match=r"row 2: x .* is not a date and time"):
        column(cell).times("x", EST)


def test_an_ambiguous_date_says_how_to_settle_it(column):
    with pytest.raises(InputError, match=r"row 2: .*01 July 2024 or 07 January 2024. Set date_order"):
        column("01/07/2024").times("x", EST)
    assert column("01/07/2024", date_order="dmy").stamps("x", EST).tolist() == [datetime(2024, 7, 1)]
    assert column("01/07/2024", date_order="mdy").stamps("x", EST).tolist() == [datetime(2024, 1, 7)]
    assert column("24/07/01", date_order="ymd").stamps("x", EST).tolist() == [datetime(2024, 7, 1)]
    with pytest.raises(InputError, match="row 3: x '07/14/2024' has the month first"):
        column("13/07/2024", "07/14/2024").times("x", EST)


def test_a_later_chunk_settles_an_earlier_one(saved, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 10)
    first, *rest = read_chunks(saved("t;x\n01/07/2024;1,234\n02/07/2024;5\n13/07/2024;2,5\n"), ["t", "x"])
    assert len(rest) == 2
    assert first.stamps("t", EST).tolist() == [datetime(2024, 7, 1)]
    assert first.numbers("x").tolist() == [1.234]


def test_stamps_with_and_without_an_offset(column):
    times = column("2024-11-03 00:00", "2024-11-03 01:00-05:00", "").times("x", NEW_YORK)
    assert times.tolist() == [pd.Timestamp("2024-11-03 04:00Z"), pd.Timestamp("2024-11-03 06:00Z"), pd.NaT]


def test_a_workbook(saved):
    rows = [
        ["Title"],
        [],
        ["Bus", "MW", "Time"],
        ["007", 1.234, datetime(2024, 7, 1, 0, 4, 59, 999000)],
        [7, 2],
    ]
    path = saved(workbook(About=[["Read me"]], Data=rows), "book.xls")  # what it holds counts, not its name
    sheet = read_sheet(path, ["bus", "mw"])
    assert sheet.text("bus").to_dict() == {4: "007", 5: "7"}
    assert sheet.numbers("mw").tolist() == [1.234, 2]
    assert sheet.stamps("time", EST).iloc[0] == datetime(2024, 7, 1, 0, 5)
    assert "sheet Data was read, and not About" in sheet.remarks[0][1]
    assert sheet_names(path) == ["About", "Data"]
    assert read_rows(path, sheet="Data").loc[5].tolist() == ["7", "2", ""]


@pytest.mark.parametrize(("cell", "message"), [("#DIV/0!", "is not a number"), ("=1+1", "has no value")])
def test_a_workbook_s_fault_is_no_blank_cell(saved, cell, message):
    with pytest.raises(InputError, match=f"row 3: mw .* {message}"):
        read_sheet(saved(workbook(Data=[["bus", "mw"], ["A", 1], ["B", cell]])), ["bus"]).numbers("mw")


@pytest.mark.parametrize(
    ("typed", "style"), [("2,5", Style()), ("2,5", Style(decimal=",")), ("2.5", Style())]
)
def test_no_decimal_mark_applies_to_a_true_number_beside_typed_text(saved, typed, style):
    path = saved(workbook(Data=[["bus", "mw"], [101.125, 1.234], ["B", typed], ["C", "n/a"], ["D", 0.5]]))
    sheet = read_sheet(path, ["bus"], style=style)
    np.testing.assert_equal(sheet.numbers("mw").to_numpy(), [1.234, 2.5, np.nan, 0.5])
    assert sheet.text("bus").iloc[0] == "101.125"


def test_parquet_keeps_its_types(tmp_path):
    frame = pd.DataFrame({"Bus": [7.0, 12345678901.0], "MW": np.float32([0.1, np.nan]), "On": [True, False]})
    frame.index = pd.date_range("2024-11-03 05:00Z", periods=2, freq="h", name="Time").tz_convert(NEW_YORK)
    frame.to_parquet(tmp_path / "file.parquet")
    sheet = read_sheet(tmp_path / "file.parquet")
    assert sheet.text("bus").tolist() == ["7", "12345678901"]
    np.testing.assert_equal(sheet.numbers("mw").to_numpy(), [0.1, np.nan])
    assert sheet.flags("on").tolist() == [True, False]
    assert sheet.times("time", EST).tolist() == list(frame.index)


def test_members_of_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("day/a.csv", "title\na|b\n1|2\n3|4\n")
        archive.writestr("__MACOSX/day/._a.csv", "litter")
    (member,) = files_in(tmp_path / "all.zip")
    assert (member.name, member.label) == ("a.csv", f"{tmp_path}/all.zip/day/a.csv")
    assert read_sheet(member).numbers("b").to_dict() == {3: 2, 4: 4}
    assert read_rows(member, first=2).to_numpy().tolist() == [["title", ""], ["a", "b"]]


@pytest.mark.parametrize(
    ("limit", "value", "content", "message"),
    [
        ("MAX_UNPACKED_BYTES", 100, b"a,b\n" * 50, "GiB, unpacked"),
        ("MAX_UNPACKED_BYTES", 100, gzip.compress(b"a,b\n" * 50), "GiB, unpacked"),
        ("SMALL_BYTES", 100, gzip.compress(b"a" * 10**6), "500 times its size"),
        ("MAX_ROWS", 10, b"a,b\n" + b"1,2\n" * 50, "10 rows"),
        ("MAX_COLUMNS", 2, b"a,b,c\n1,2,3\n", "2 columns"),
        ("MAX_LINE_CHARACTERS", 20, b"a," * 50, "20 characters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(saved, monkeypatch, limit, value, content, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"limit of .*{message}"):
        read_sheet(saved(content))


def test_too_many_rows_are_refused_before_any_is_parsed(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 4)
    with pytest.raises(InputError, match="limit of 10 rows"):
        next(read_chunks(saved("a,b\n" + "1,2\n" * 200)))


def test_a_far_cell_is_refused_but_far_formatting_is_not(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["a", "b"])
    book.active.append([1, 2])
    book.active["XFD1000000"].number_format = "0.0"
    book.save(tmp_path / "far.xlsx")
    assert len(read_sheet(tmp_path / "far.xlsx")) == 1
    book.active["XFD1000000"] = "stray"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="limit of 50,000,000 cells"):
        read_sheet(tmp_path / "far.xlsx")
