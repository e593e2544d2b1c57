"""Read the daily outage totals of the multi-day operating margin report: mom."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from connectors.interface import Batch, Note
from connectors.miso.geography import REGIONS
from connectors.miso.sheets import Report, is_date, midnight
from replay.errors import InputError
from replay.files import read_rows, sheet_names
from replay.files.conventions import Conventions, DoubtError
from replay.files.numbers import parse_number
from replay.files.repeats import firsts
from replay.files.style import Remarks

_KINDS = ("derated", "forced", "planned", "unplanned")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def days(report: Report) -> tuple[set[date], set[date]]:
    """The days that it looks back on, and those that it forecasts."""
    rows = _read(report)
    ahead = rows["block"] == rows["block"][rows["time"] == rows["time"].max()].iloc[0]
    return set(rows["time"][~ahead].dt.date), set(rows["time"][ahead].dt.date)


def batches(report: Report) -> Iterator[Batch | Note]:
    rows, keys, remarks = report.own(_read(report)), ["time", "area", "kind"], Remarks()
    rows = rows[firsts(rows, ["block", *keys], "region, kind and day", report.label, remarks)]
    yield Batch("outage_summary", rows.drop_duplicates(keys, keep="last").drop(columns="block"), report.label)
    yield from (Note(*remark) for remark in remarks.listed())


def _read(report: Report) -> pd.DataFrame:
    """The sheet has two blocks, each under a row of dates, with a row for each region and kind."""
    sheet = None
    if report.file.head(4) in _WORKBOOKS:
        sheet = next((name for name in sheet_names(report.file) if name.strip().upper() == "OUTAGE"), None)
    grid = read_rows(report.file, style=report.style, sheet=sheet)
    dates: dict[int, date] = {}
    found, block, region = [], 0, ""
    for number, cells in zip(grid.index, grid.to_numpy().tolist(), strict=True):
        words = [cell.casefold() for cell in cells]
        if kind := next((word for word in words if word in _KINDS), None):
            # Merged cells name the region in its first row alone.
            region = next(filter(None, words[: words.index(kind)]), region).capitalize()
            if region in REGIONS:  # not the total
                found += [
                    (number, block, day, region, kind, cells[at]) for at, day in dates.items() if cells[at]
                ]
        elif (
            len(texts := {at: text for at, cell in enumerate(cells) if is_date(text := cell.strip("* "))}) > 1
        ):
            dates, block = dict(zip(texts, report.dates(list(texts.values())), strict=True)), number
    if not found:
        raise InputError(
            f"{report.label}: it has no row of dates with outages by region and kind below it. "
            "Fetch it again, or save its sheet OUTAGE."
        )
    rows = pd.DataFrame(found, columns=["row", "block", "time", "area", "kind", "mw"]).set_index("row")
    return rows.assign(time=pd.DatetimeIndex(rows["time"].map(midnight)), mw=_numbers(report, rows["mw"]))


def _numbers(report: Report, texts: pd.Series) -> list[float]:
    try:
        mark = Conventions(report.label, report.style, Remarks()).decimal_mark(texts.tolist())
        values = []
        for text in texts:
            if (value := parse_number(text, mark)) is None:
                raise DoubtError(text, "is not a number. Correct it.")
            values.append(value)
    except DoubtError as doubt:
        text, cause = doubt.args
        raise InputError(f"{report.label}, row {texts.index[texts == text][0]}: '{text}' {cause}") from None
    return values
