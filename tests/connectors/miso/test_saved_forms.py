"""Every report, as people save it, gives the same tables or a message that names the cause."""

import csv
import gzip
import io
from functools import cache

import pandas as pd
import pytest

from replay import InputError
from tests.connectors.miso import invented
from tests.connectors.miso.invented import REPORTS, as_text, read, save


def comma(number):
    return str(number).replace(".", ",")


def header_row(rows):
    return max(range(len(rows)), key=lambda row: sum(isinstance(cell, str) for cell in rows[row]))


def with_headings(rows, change):
    header = rows[header_row(rows)]
    return [
        [change(cell) if isinstance(cell, str) else cell for cell in row] if row == header else row
        for row in rows
    ]


def padded(rows):
    width = max(map(len, rows))
    return [[*row, *[None] * (width + 2 - len(row))] for row in rows]


def parquet(rows):
    """As pandas leaves it: the table alone, with its types, and the day from the file's name."""
    header, *body = rows[header_row(rows) :]
    names = [name or f"Unnamed: {place}" for place, name in enumerate(header)]
    data = [row for row in body if len(row) == len(header) and row != header]
    content = io.BytesIO()
    pd.DataFrame(data, columns=names).to_parquet(content)
    return content.getvalue()


FORMS = {
    "plain.csv": lambda rows: as_text(rows, lineterminator="\n").encode(),
    "byte-order mark.csv": lambda rows: as_text(rows).encode("utf-8-sig"),
    "UTF-16 with tabs.txt": lambda rows: as_text(rows, "\t").encode("utf-16"),
    "UTF-16 big-endian.csv": lambda rows: ("\ufeff" + as_text(rows)).encode("utf-16-be"),
    "Windows code page.csv": lambda rows: as_text(rows).encode("cp1252"),
    "semicolons and decimal commas.csv": lambda rows: as_text(rows, ";", comma, "%d.%m.%Y").encode(),
    "thousands commas.csv": lambda rows: as_text(rows, number="{:,}".format).encode(),
    "thousands points.csv": lambda rows: as_text(
        rows, ";", lambda n: f"{n:,}".translate({44: ".", 46: ","}), "%d.%m.%Y"
    ).encode(),
    "all quoted.csv": lambda rows: as_text(rows, quoting=csv.QUOTE_ALL).encode(),
    "upper-case headings.csv": lambda rows: as_text(with_headings(rows, lambda h: f" {h.upper()} ")).encode(),
    "snake-case headings.csv": lambda rows: as_text(
        with_headings(rows, lambda heading: heading.lower().replace(" ", "_"))
    ).encode(),
    "title and blank rows.csv": lambda rows: as_text(
        padded([["My copy"], [], *rows[:9], [], *rows[9:], [], []])
    ).encode(),
    "ISO dates.csv": lambda rows: as_text(rows, day="%Y-%m-%d").encode(),
    "short dates and AM.csv": lambda rows: as_text(rows, day="%m/%d/%y", clock="%I:%M %p").encode(),
    "day first.csv": lambda rows: as_text(rows, day="%d/%m/%Y", clock="%H:%M").encode(),
    "month names.csv": lambda rows: as_text(rows, day="%d-%b-%Y").encode(),
    "gzip.csv.gz": lambda rows: gzip.compress(as_text(rows).encode()),
    "workbook.xlsx": invented.as_xlsx,
    "old workbook.xls": invented.as_xls,
    "pandas.parquet": parquet,
}
# What an ambiguous file asks for, and the keys that settle it.
SETTLED_BY = {
    "date_order": lambda form: "dmy" if "day first" in form else "mdy",
    "decimal": lambda form: "," if "points" in form else ".",
}
UNDATED = {"20240704_mom.xlsx": "Save it again as CSV", "20240702_sr_nd_is.xls": "market day is not above"}


def beside(name):
    """Reserve offers are read only with their energy offers."""
    return [report for report in ("rt_co", "da_co") if f"asm_{report}" in name]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    @cache
    def tables(name):
        folder = save(tmp_path_factory.mktemp("clean"), *beside(name), files={name: REPORTS[name]()})
        return read(folder).tables

    return tables


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", REPORTS)
def test_a_report_saved_another_way(tmp_path, clean, name, form):
    saved = f"{name.partition('.')[0]}.{form.partition('.')[2]}"
    rows = REPORTS[name]()
    if form == "pandas.parquet" and "mom" in name:
        rows = [["region", "kind", "first", "second"], rows[3]]
    save(tmp_path, *beside(name), files={saved: FORMS[form](rows)})
    if form == "pandas.parquet" and name in UNDATED:
        with pytest.raises(InputError, match=UNDATED[name]):
            read(tmp_path)
        return
    try:
        tables = read(tmp_path).tables
    except InputError as error:
        # Only a name with no date in it leaves 03/07 open, and only whole numbers leave 1,000 open.
        asked = {key: value(form) for key, value in SETTLED_BY.items() if key in str(error)}
        assert saved in str(error)
        assert ("date_order" in asked and "202407" not in name) or (
            "decimal" in asked and "thousands" in form
        )
        tables = read(tmp_path, **asked).tables
    assert tables.keys() == clean(name).keys()
    for table, frame in clean(name).items():
        pd.testing.assert_frame_equal(tables[table], frame, check_dtype=False)


def test_a_date_that_nothing_settles_says_how_to_settle_it(tmp_path):
    save(tmp_path, files={"my_rt_co.csv": invented.rt_co()})
    with pytest.raises(InputError, match=r"my_rt_co\.csv, row 2: .*date_order"):
        read(tmp_path)
    offers = read(tmp_path, date_order="dmy").tables["offers"]
    assert offers["time"].min() == pd.Timestamp("2024-03-07 05:00Z")
