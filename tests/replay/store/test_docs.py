"""The reference pages say what the code does."""

import re
from dataclasses import fields

import pytest

import connectors
from connectors.tables.options import Options
from replay.files import limits
from replay.tables import TABLES, day_ahead
from tests.support import ROOT

DESCRIBED = {name: table for name, table in TABLES.items() if table not in day_ahead.TABLES}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def sections():
    pages = page("tables.md") + page("rule-tables.md")
    return dict(re.findall(r"^### (\w+)\n(.*?)(?=^##|\Z)", pages, re.DOTALL | re.MULTILINE))


def default_of(column):
    if column.required:
        return "required"
    if column.default is None:
        return ""
    return f"`{column.default}`" if column.type == "text" else f"{column.default:g}"


def test_every_table_has_a_section_or_is_left_to_the_day_ahead_page():
    assert set(sections()) == set(DESCRIBED)
    assert all(f"`{table.name}`" in page("tables.md") for table in day_ahead.TABLES)


@pytest.mark.parametrize("table", DESCRIBED.values(), ids=DESCRIBED)
def test_every_column_is_described(table):
    section = sections()[table.name]
    assert f"Key: {', '.join(f'`{name}`' for name in table.key)}." in section
    rows = {}
    for text in [*(sections()[name] for name in re.findall(r"The columns of \[(\w+)\]", section)), section]:
        rows |= {
            name: rest
            for name, *rest in re.findall(r"^\| `(\w+)` \| (\w+) \|(.*?)\| (.+) \|$", text, re.MULTILINE)
        }
    assert set(rows) == set(table.names)
    for column in table.columns:
        kind, default, meaning = rows[column.name]
        assert (kind, default.strip()) == (column.type, default_of(column)), column.name
        assert all(f"`{choice}`" in meaning for choice in column.choices), column.name


@pytest.mark.parametrize("name", ["Source", "Part", "Batch", "Note"])
def test_every_field_of_the_plug_in_interface_is_described(name):
    rows = page("connectors.md").partition(f"| `{name}` | |")[2].partition("\n\n")[0]
    described = re.findall(r"^\| `(\w+)` \|", rows, re.MULTILINE)
    assert described == [field.name for field in fields(getattr(connectors, name))]


def test_the_keys_and_limits_of_files_are_stated():
    text = page("files.md")
    assert all(f"| `{key}` |" in text for key in Options.model_fields)
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            assert (f"| {value // 2**30} GiB" if name.endswith("BYTES") else f"| {value:,}") in text, name
