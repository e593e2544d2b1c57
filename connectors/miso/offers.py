"""Read the cleared energy offers: rt_co and da_co."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from connectors.curves import Curves, Flags, Numbers
from connectors.interface import Note
from connectors.miso.geography import regions
from connectors.miso.sheets import HOUR, INTERVALS, Report, numbers, optional, remarks
from connectors.tables.strays import refuse_totals_row, refuse_units_row
from replay.files import Sheet
from replay.files.repeats import once

_REAL_TIME = "Mkthour Begin (EST)"
_DAY_AHEAD = "Date/Time Beginning (EST)"
_DAY_AHEAD_END = "Date/Time End (EST)"
_HEADER = ("Region", "Unit Code", "Bid ID", _REAL_TIME, _DAY_AHEAD)
_POINTS = range(1, 11)


@dataclass(frozen=True)
class ClearedOffers:
    rows: pd.DataFrame  # one for each unit and hour
    curves: Curves
    mw: Numbers  # rows x the hour's intervals; NaN while the unit is off line
    notes: list[Note]

    @property
    def mean_mw(self) -> Numbers:
        return np.asarray(np.nan_to_num(self.mw).mean(axis=1))

    @property
    def on_line(self) -> Flags:
        return np.asarray(np.nan_to_num(self.mw).any(axis=1))


def market_day(report: Report) -> date:
    """The day of a report that has a row for each offer or bid and hour."""
    return report.first_day(_time_column(report), _HEADER)


def hourly_rows(report: Report, key: str) -> tuple[Sheet, pd.DataFrame]:
    """The sheet of such a report, and each row's time and, as `unit`, its `key`."""
    sheet = report.sheet(_HEADER)
    refuse_units_row(sheet, [name for name in ("Economic Max", "MW") if sheet.has(name)])
    refuse_totals_row(sheet)
    time = report.times(sheet, _time_column(report))
    if (odd := (time.dt.normalize() != time.iloc[0].normalize()) | (time.dt.floor("h") != time)).any():
        raise sheet.error(
            int(time.index[odd][0]),
            f"{time[odd].iloc[0]:%Y-%m-%d %H:%M} is not the start of an hour of {time.iloc[0]:%Y-%m-%d}, "
            "the day of the first row. Keep each market day in a file of its own.",
        )
    if sheet.has(_DAY_AHEAD_END):
        stated = sheet.where(sheet.text(_DAY_AHEAD_END) != "")
        length = report.times(stated, _DAY_AHEAD_END) - time[stated.index]
        for row in length.index[~length.between(HOUR - pd.Timedelta(minutes=1), HOUR)][:1]:
            raise sheet.error(
                row, f"{_DAY_AHEAD_END} is not an hour after the row's start. Give a row for each hour."
            )
    return sheet, pd.DataFrame({"time": time, "unit": sheet.text(key, required=True)})


def unit_rows(report: Report) -> tuple[Sheet, pd.DataFrame]:
    sheet, rows = hourly_rows(report, "Unit Code")
    sheet = once(sheet, rows, "unit and hour")
    return sheet, rows.loc[sheet.index]


def read(report: Report) -> ClearedOffers:
    sheet, rows = unit_rows(report)
    real_time = report.kind == "rt_co"

    def flag(column: str, default: bool) -> pd.Series:
        return sheet.flags(column).fillna(default).astype(bool)

    rows = rows.assign(
        region=regions(sheet),
        min_mw=sheet.numbers("Economic Min", required=True),
        max_mw=sheet.numbers("Economic Max", required=True),
        emergency_min_mw=optional(sheet, "Emergency Min"),
        emergency_max_mw=optional(sheet, "Emergency Max"),
        self_schedule_mw=optional(sheet, "Self Scheduled MW"),
        available=flag("Unit Available Flag", True),
        must_run=flag("Must Run Flag", False),
        emergency_only=flag("Emergency Flag", False),
        sloped=flag("Slope", False),
    )
    offered = Curves(*(numbers(sheet, [f"{part}{point}" for point in _POINTS]) for part in ("MW", "Price")))
    curves, notes = offered.repaired("" if real_time else "day-ahead: ")
    cleared = numbers(sheet, [f"Cleared MW{n + 1}" for n in range(INTERVALS)] if real_time else ["MW"])
    return ClearedOffers(rows, curves, cleared, [*notes, *remarks(sheet)])


def _time_column(report: Report) -> str:
    return _REAL_TIME if report.kind.endswith("rt_co") else _DAY_AHEAD
