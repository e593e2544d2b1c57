"""What a file says of its own times: their zone, which end of a period they mark, and its length."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from connectors.tables.hours import HOURS, day_and_hour
from replay.files import Sheet
from replay.files.clock import changes_offset, on_clock
from replay.files.header import squashed
from replay.files.zones import Zone, split_heading, zone_in_cell, zone_in_title

# The best first. gridstatus's Time repeats its Interval Start.
TIMES = ("interval_start_utc", "interval_start", "time", "interval_start_local", "timestamp", "datetime")
ENDS = ("interval_end", "period_end", "end_time", "time_end", "interval_ending", "datetime_ending")
MARKETS = ("market", "market_type", "market_run_id")
_ZONES = ("time_zone", "tz", "offset")  # utc_offset is offset, once bare
_LENGTHS = ("interval", "interval_length", "period_length", "resolution", "time_resolution", "duration")
_MINUTES = ("minutes", *(f"{what}_{unit}" for what in (*_LENGTHS, "period") for unit in ("minutes", "min")))
_LENGTH = re.compile(
    r"(?<![a-z\d])(?:pt)?(\d+|five|fifteen|thirty)[ _-]?(m|min|mins|minutes?|h|hours?)(?![a-z])"
)
_COUNTS = {"five": 5, "fifteen": 15, "thirty": 30}
_LAST_MINUTES = (4, 9, 14, 29, 59)  # an end written as its period's last minute, 00:59


def bare(sheet: Sheet, column: str) -> str:
    """A heading without its zone, in the form in which two are compared."""
    return squashed(split_heading(sheet.headings[column])[0].removesuffix("_local"))


def find(sheet: Sheet, names: Collection[str], among: Collection[str]) -> list[str]:
    """The columns with these names, in any zone. Those that name a zone come first."""
    forms = set(map(squashed, names))
    found = [column for column in among if bare(sheet, column) in forms]
    return sorted(found, key=lambda column: split_heading(sheet.headings[column])[1] is None)


def marks_an_end(heading: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold()
    return bool(re.search(r"(?<![a-z])(?:interval|period|hour|time)?(?:end|ends|ending|he)(?![a-z])", words))


class Timing:
    """Reads the times of one file. `spare` lists the columns that fill nothing and were not waved away."""

    def __init__(
        self, sheet: Sheet, spare: Collection[str], zone: ZoneInfo, minutes: int | None = None
    ) -> None:
        self.minutes, self._said_by = minutes, "period_minutes in the [[source]]"
        self._market_zone = zone
        self._zone = zone_in_title(sheet.title)
        if self._zone:
            message = f"{sheet.file}: times without an offset were read in {self._zone}, as its title says."
            sheet.conventions.remarks.add("time zone from a title", message)
        self._zones, self._ends, self._hours = (find(sheet, names, spare) for names in (_ZONES, ENDS, HOURS))
        self._lengths = find(sheet, (*_MINUTES, *_LENGTHS, *MARKETS), spare)
        self.understood = set(self._zones)

    def stamps(self, sheet: Sheet, column: str, *, required: bool = False) -> pd.Series[Any]:
        """In UTC, or without a zone if they are on the market's clock."""
        return self._placed(sheet, sheet.written_stamps(column, self._market_zone, required=required), column)

    def starts(self, sheet: Sheet, column: str, hour: str | None, *, required: bool) -> pd.Series[Any]:
        """When each row's period starts. With `hour`, `column` holds only the day."""
        for length in self._lengths:
            self._read_lengths(sheet, length)
        if hour:
            shown = day_and_hour(sheet, column, hour, bare(sheet, hour), self._market_zone)
            stamps, heading = self._placed(sheet, shown, hour, column), sheet.headings[hour]
            ending = bare(sheet, hour) not in HOURS and marks_an_end(heading)
            return self._before(sheet, heading, stamps) if ending else stamps
        shown = sheet.written_stamps(column, self._market_zone, required=required)
        stamps, heading = self._placed(sheet, shown, column), sheet.headings[column]
        if marks_an_end(heading):
            return self._before(sheet, heading, stamps)
        for numbered in self._hours if stamps.dt.tz is None else ():
            self._check_hours(sheet, heading, shown, numbered)
        for end in self._ends[:1]:
            self._read_ends(sheet, heading, stamps, end)
        return stamps

    def _placed(self, sheet: Sheet, shown: pd.Series[Any], *columns: str) -> pd.Series[Any]:
        named = [zone for column in columns if (zone := split_heading(sheet.headings[column])[1])]
        if len(set(named)) > 1:
            first, second = (sheet.headings[column] for column in columns)
            raise sheet.error(sheet.header_row, f"'{first}' and '{second}' name two time zones. Use one.")
        if shown.dt.tz is not None:
            return shown
        if named or not self._zones:
            zone = named[0] if named else self._zone
            return shown if zone is None else sheet.from_clock(shown, zone, self._market_zone)
        cells = sheet.text(self._zones[0])
        times = pd.Series(pd.NaT, shown.index, "datetime64[us, UTC]")
        for cell in cells.unique():
            rows = (cells == cell).to_numpy()
            stated: Zone | None = zone_in_cell(cell) if cell else self._zone or self._market_zone
            if stated is None:
                heading = sheet.headings[self._zones[0]]
                raise sheet.error(
                    int(cells.index[rows][0]),
                    f"{heading} {cell!r} is not a time zone. Write it as UTC, -05:00 or America/Chicago, "
                    f'or put columns = {{ "{heading}" = "" }} in the [[source]] to leave it unread.',
                )
            times[rows] = sheet.where(rows).in_utc(shown[rows], stated)
        return times

    def _before(self, sheet: Sheet, heading: str, ends: pd.Series[Any]) -> pd.Series[Any]:
        if self.minutes is None and re.search(r"(?i)hour|\bhe\b", heading):
            self.minutes, self._said_by = 60, f"'{heading}'"
        if self.minutes is None:
            raise sheet.error(
                sheet.header_row,
                f"it has '{heading}', but the table needs the start of each row's period. Give the period's "
                "length, as in period_minutes = 5 in the [[source]], or give the file a column time.",
            )
        message = f"{sheet.file}: each row starts {self.minutes} minutes before its '{heading}'."
        sheet.conventions.remarks.add("stamps that end a period", message, len(sheet))
        starts: pd.Series[Any] = ends - timedelta(minutes=self.minutes)
        if ends.dt.tz is None:  # the period that ends at 03:00, when the clocks have just gone forward
            skipped = ~on_clock(starts.to_numpy(), self._market_zone) & on_clock(
                ends.to_numpy(), self._market_zone
            )
            return starts.mask(skipped, starts - timedelta(hours=1))
        return starts

    def _read_lengths(self, sheet: Sheet, column: str) -> None:
        cells, counted = sheet.names(column), bare(sheet, column) in map(squashed, _MINUTES)
        for row, cell in cells.drop_duplicates().items():
            if minutes := _minutes(cell, counted=counted):
                self._believe(sheet, minutes, row, f"{sheet.headings[column]} {cell!r}")
                self.understood.add(column)

    def _read_ends(self, sheet: Sheet, heading: str, starts: pd.Series[Any], column: str) -> None:
        ends, zone = self.stamps(sheet, column), self._market_zone
        starts, ends = (each if each.dt.tz is None else each.dt.tz_convert(zone) for each in (starts, ends))
        steady = pd.Series(True, starts.index)
        if starts.dt.tz is None or ends.dt.tz is None:
            starts, ends = starts.dt.tz_localize(None), ends.dt.tz_localize(None)
            steady &= ~(changes_offset(starts.to_numpy(), zone) | changes_offset(ends.to_numpy(), zone))
        lengths = ((ends - starts).dt.total_seconds() / 60)[steady].dropna()
        for row, length in lengths.drop_duplicates().items():
            if length <= 0:
                raise sheet.error(
                    row,
                    f"'{sheet.headings[column]}' is not after '{heading}', which must be the start of the "
                    "row's period. Correct them or, if both mark its end, remove one and set period_minutes.",
                )
            minutes = int(np.ceil(length)) + (length in _LAST_MINUTES)
            self._believe(sheet, minutes, row, f"'{sheet.headings[column]}'")
        self.understood.update(self._ends)

    def _check_hours(self, sheet: Sheet, heading: str, starts: pd.Series[Any], column: str) -> None:
        if split_heading(sheet.headings[column])[1]:
            return  # they are on another clock
        cells, lead = sheet.text(column), int(marks_an_end(sheet.headings[column]))
        hours = pd.to_numeric(cells.str.removesuffix(":00"), errors="coerce") - lead
        apart = (hours - starts.dt.hour).abs() > 0
        for row in cells.index[apart & ~changes_offset(starts.to_numpy(), self._market_zone)][:1]:
            name = sheet.headings[column]
            raise sheet.error(
                row,
                f"'{heading}' must be the start of the row's period, but {starts[row]:%H:%M} is not in the "
                f"hour that {name} {cells[row]} names. Keep only the day, under the heading date, or put "
                f'columns = {{ "{name}" = "" }} in the [[source]] if \'{heading}\' is right.',
            )
        self.understood.add(column)

    def _believe(self, sheet: Sheet, minutes: int, row: Any, who: str) -> None:
        if self.minutes is None:
            self.minutes, self._said_by = minutes, f"{who} in row {row}"
        if minutes != self.minutes:
            raise sheet.error(
                row,
                f"by {who} the row covers {minutes} minutes, but by {self._said_by} rows cover "
                f"{self.minutes}. Give the file one period.",
            )


def _minutes(cell: str, *, counted: bool) -> int | None:
    """The length in "REAL_TIME_5_MIN", "PT15M" or "hourly". `counted` cells are bare minutes."""
    text = cell.casefold()
    if counted and (found := re.fullmatch(r"(\d+)(?:[.,]0+)?", text)):
        return int(found[1])
    if found := _LENGTH.search(text):
        return (_COUNTS.get(found[1]) or int(found[1])) * (60 if found[2].startswith("h") else 1)
    if found := re.fullmatch(r"0 days (\d\d):(\d\d):00", text):
        return 60 * int(found[1]) + int(found[2])
    words = {"half_hourly": 30, "half-hourly": 30, "half hourly": 30, "hourly": 60, "daily": 1440}
    return next((minutes for word, minutes in words.items() if word in text), None)
