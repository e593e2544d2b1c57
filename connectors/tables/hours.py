"""Times that a file spreads over two columns: a date, and a time of day or a numbered hour."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from replay.files import Sheet
from replay.files.times import parse_time

HOURS = {"hourending": 1, "he": 1, "hourbeginning": 0, "hb": 0}  # the hours from a period's start to each
_ANY_DAY = datetime(2000, 1, 1)


def is_time_of_day(cell: str) -> bool:
    return ":" in cell and _since_midnight(cell) is not None


def day_and_hour(sheet: Sheet, date: str, column: str, kind: str, zone: ZoneInfo) -> pd.Series[Any]:
    """What the clock shows at the start of each row's period. `kind` is the bare heading of `column`."""
    days, cells = sheet.written_stamps(date, zone, required=True), sheet.text(column, required=True)
    for row in days.index[(days != days.dt.normalize()) | (days.dt.tz is not None)][:1]:
        raise sheet.error(row, f"date has a time of its own, beside {column}. Keep only one of them.")
    starts, lead = {}, timedelta(hours=HOURS.get(kind, 0))
    for cell in cells.unique():
        span = _since_midnight(cell)
        if span is None or (span - lead).days:
            raise sheet.error(
                int((cells == cell).idxmax()),
                f"{column} {cell!r} is not within a day. Hours end at 1 to 24, and begin at 0 to 23. "
                "In a day of 25 hours, give the repeated hour its number twice.",
            )
        starts[cell] = span - lead
    times: pd.Series[Any] = days + pd.to_timedelta(cells.map(starts))
    return times


def _since_midnight(cell: str) -> timedelta | None:
    stamp = parse_time(f"{_ANY_DAY.date()} {cell}{':00' if cell.isdigit() else ''}", "ymd")
    return None if stamp is None or stamp.offset is not None else stamp.clock - _ANY_DAY
