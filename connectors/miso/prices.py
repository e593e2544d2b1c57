"""Read published prices: daily, quarterly and five-minute reports, and EIA's table of hubs."""

import re
from collections.abc import Iterator
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from connectors.curves import counted
from connectors.interface import Batch, Note
from connectors.miso.sheets import (
    HOUR,
    HOURS_ENDING,
    INTERVAL_MINUTES,
    Report,
    midnight,
    optional,
    remarks,
    spread,
)
from replay.errors import InputError
from replay.files import Sheet
from replay.files.header import squashed
from replay.files.repeats import firsts

_HOURLY = ("MARKET_DAY", "Node", "Type", "Value", *HOURS_ENDING)
_FIVE_MINUTE = ("MKTHOUR_EST", "PNODENAME", "LMP", "CON_LMP", "LOSS_LMP")
_EIA_TIME = "UTC Timestamp (Interval Ending)"
_EIA = (_EIA_TIME, "Local Date", "Hour Number")
_EIA_NAMES = {"MINNESOTA": "MINN", "MISSISSIPPI": "MS"}
_PARTS = {"LMP": "lmp", "MCC": "congestion", "MLC": "loss"}


def day_of_daily(report: Report) -> date:
    return report.title_day(report.head(_HOURLY), 0)


def days_of_quarter(report: Report, exact: bool) -> set[date]:
    return report.days_in("MARKET_DAY", _HOURLY, "Q", exact)


def days_of_week(report: Report, exact: bool) -> set[date]:
    return report.days_in("MKTHOUR_EST", _FIVE_MINUTE, "W", exact)


def days_of_eia(report: Report, exact: bool) -> set[date]:
    return report.days_in("Local Date", _EIA, "Y", exact)


def hourly(report: Report, table: str) -> Iterator[Batch | Note]:
    """A row holds one component of a node's day, and the three rows may stand anywhere in the file."""
    pieces = []
    for sheet in report.chunks(_HOURLY):
        values = sheet.text("Value", required=True).str.upper()
        if (unknown := ~values.isin(_PARTS)).any():
            row = int(values.index[unknown][0])
            raise sheet.error(row, f"Value '{values[row]}' is not LMP, MCC or MLC. Correct it.")
        dated = sheet.has("MARKET_DAY")
        time = report.times(sheet, "MARKET_DAY") if dated else midnight(report.title_day(sheet, 0))
        wide = pd.DataFrame(np.column_stack([sheet.prices(hour) for hour in HOURS_ENDING]), index=sheet.index)
        pieces.append(report.own(wide.assign(time=time, node=sheet.text("Node", required=True), part=values)))
    rows = pd.concat(pieces)
    rows = rows[
        firsts(rows, ["time", "node", "part"], "node and value", sheet.file, sheet.conventions.remarks)
    ]
    if not (rows["part"] == "LMP").any():
        raise InputError(f"{report.label}: it has no rows of LMP. Fetch it again, or remove it.")
    for _, day in rows.groupby("time"):
        keys = day.loc[day["part"] == "LMP", ["time", "node"]]
        parts = {
            name: day[day["part"] == part].set_index("node").iloc[:, :24].reindex(keys["node"]).to_numpy()
            for part, name in _PARTS.items()
        }
        yield from _priced(table, spread(keys, HOUR, **parts), report)
    yield from remarks(sheet)


def five_minute(report: Report, table: str) -> Iterator[Batch | Note]:
    for sheet in report.chunks(_FIVE_MINUTE):
        rows = pd.DataFrame(
            {
                "time": report.times(sheet, "MKTHOUR_EST"),
                "node": sheet.text("PNODENAME", required=True),
                "lmp": sheet.prices("LMP"),
                "congestion": optional(sheet, "CON_LMP"),
                "loss": optional(sheet, "LOSS_LMP"),
            }
        )
        yield from _priced(table, report.own(rows), report, INTERVAL_MINUTES)
    yield from remarks(sheet)


def eia_hubs(report: Report, table: str) -> Iterator[Batch | Note]:
    sheet = report.sheet(_EIA)
    time = report.times(sheet, _EIA_TIME, ZoneInfo("UTC")) - HOUR
    hubs = list(_hubs(sheet))
    if not hubs:
        sheet.require("Indiana Hub LMP")
    for hub in hubs:
        rows = time.to_frame("time").assign(
            node=f"{_EIA_NAMES.get(hub, hub)}.HUB",
            lmp=sheet.prices(f"{hub} Hub LMP"),
            congestion=optional(sheet, f"{hub} Hub (Congestion)"),
            loss=optional(sheet, f"{hub} Hub (Loss)"),
        )
        yield from _priced(table, report.own(rows), report)
    yield from remarks(sheet)


def _hubs(sheet: Sheet) -> Iterator[str]:
    matches = (re.fullmatch(r"(.+)hublmp", squashed(column)) for column in sheet.columns)
    return (found[1].upper() for found in matches if found)


def _priced(table: str, rows: pd.DataFrame, report: Report, minutes: int = 60) -> Iterator[Batch | Note]:
    blank = np.isnan(rows["lmp"].to_numpy())
    yield from counted("blank prices", "A node and period with a blank LMP is left out.", blank)
    yield Batch(table, rows[~blank], report.label, minutes)
