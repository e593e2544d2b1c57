"""Read the binding real-time constraints: rt_bc and rt_bc_HIST."""

import re
from collections.abc import Iterator
from datetime import date

import pandas as pd

from connectors.interface import Batch, Note
from connectors.miso.sheets import HOUR, INTERVAL_MINUTES, INTERVALS, Report, midnight, remarks
from replay.files import Sheet, column_name
from replay.files.repeats import firsts

_TIME, _PRICE = "Hour of Occurrence", "Preliminary Shadow Price"
_HEADER = ("Market Date", "Constraint Name", "Contingency Description", _TIME, _PRICE)
_CLOCK = re.compile(r"(?:\d{4}-\d\d-\d\d )?(\d\d?):([0-5]\d)(?::00)?\s*(?:([ap])m)?")
_KEY = ["time", "constraint", "contingency"]
_MINUTES_A_DAY = 1_440


def day_of_daily(report: Report) -> date:
    return report.title_day(report.head(_HEADER), 1)


def days_of_yearly(report: Report, exact: bool) -> set[date]:
    return report.days_in("Market Date", _HEADER, "Y", exact)


def batches(report: Report) -> Iterator[Batch | Note]:
    pieces = []
    for sheet in report.chunks(_HEADER):
        dated = sheet.has("Market Date")
        day = report.times(sheet, "Market Date") if dated else midnight(report.title_day(sheet, 1))
        read = set(map(column_name, _HEADER))
        others = {
            name: sheet.names(name) for name in sheet.columns if name not in read and sheet.headings[name]
        }
        rows = {
            "time": day,
            "end": _since_midnight(sheet),
            "constraint": sheet.text("Constraint Name", required=True),
            "contingency": sheet.text("Contingency Description").replace("", "base"),
            "shadow_price": sheet.prices(_PRICE).abs(),
            "others": pd.util.hash_pandas_object(pd.DataFrame(others), index=False) if others else 0,
        }
        pieces.append(report.own(pd.DataFrame(rows, index=sheet.index)))
    found = pd.concat(pieces)
    found = found.assign(
        time=found["time"] + found.pop("end") - HOUR / INTERVALS
    )  # a stamp ends its interval
    found = found[firsts(found, _KEY, None, report.label, sheet.conventions.remarks)]
    # One name can stand for several monitored elements, whose prices add up.
    grouped = found.assign(row=found.index).groupby(_KEY)
    summed = grouped.agg(row=("row", "first"), last=("row", "last"))
    summed = (
        summed.assign(shadow_price=grouped["shadow_price"].sum(min_count=1)).reset_index().set_index("row")
    )
    if len(several := summed[summed["last"] != summed.index]):
        yield Note(
            "shadow prices added up",
            f"{report.label}, row {several['last'].iloc[0]} differs from row {several.index[0]}, but has its "
            "constraint, contingency and interval. They were taken for two elements, and their prices added.",
            len(several),
        )
    yield Batch("published_constraints", summed.drop(columns="last"), report.label, INTERVAL_MINUTES)
    yield from remarks(sheet)


def _since_midnight(sheet: Sheet) -> pd.Series:
    texts = sheet.text(_TIME, required=True)
    minutes = texts.map({text: _minutes(text) for text in texts.unique()}).astype(float)
    if (bad := ~minutes.between(0, _MINUTES_A_DAY)).any():
        row = int(texts.index[bad][0])
        raise sheet.error(row, f"{_TIME} '{texts[row]}' is not a time of day. Write it as 13:05.")
    return pd.Series(pd.to_timedelta(minutes, unit="min"))


def _minutes(text: str) -> float | None:
    if found := _CLOCK.fullmatch(text.lower()):
        hour = int(found[1]) % 12 + 12 * (found[3] == "p") if found[3] else int(found[1])
        return hour * 60 + int(found[2])
    if re.fullmatch(r"0([.,]\d+)?|1([.,]0+)?", text):  # a spreadsheet's fraction of a day
        return round(float(text.replace(",", ".")) * _MINUTES_A_DAY)
    return None
