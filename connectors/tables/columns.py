"""Match a file's headings to a table's columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from connectors.interface import Note
from connectors.tables.claims import Market, refuse_false_repeats, scale
from connectors.tables.hours import HOURS, is_time_of_day
from connectors.tables.options import Options
from connectors.tables.timing import ENDS, MARKETS, TIMES, Timing, find
from replay.errors import some
from replay.files import Sheet
from replay.files.header import squashed
from replay.store.conform import PUBLISHED_PRICES
from replay.tables import Column, Table, observed

# Other headings for a column, the best first. These are gridstatus's.
_TIME = {"time": TIMES}
_PRICES: dict[str, tuple[str, ...]] = {"node": ("node", "location"), "lmp": ("lmp", "spp")}
_ALIASES: dict[str, dict[str, tuple[str, ...]]] = {
    "published_prices": _PRICES,
    "published_day_ahead_prices": _PRICES,
    "loads": {"mw": ("mw", "load", "load_forecast")},
}
# Headings that newcomers reach for, and where that information goes.
_CURVES = " An offer's prices go in a table of their own, offer_blocks, with the columns unit, mw and price."
_RATINGS = " A branch's limit goes in rate_a_mw."
_ELSEWHERE = {
    "offers": (("price", "cost", "marginal_cost", "offer_price"), _CURVES),
    "units": (("price", "cost", "marginal_cost", "offer_price"), _CURVES),
    "branches": (("limit_mw", "limit", "rating", "rating_mw", "capacity_mw", "max_mw", "s_nom"), _RATINGS),
}
_TIME_WORDS = {"date", "day", "hour", "he", "period", "interval", "time", "timestamp", "datetime"}
WHOLE_MARKET = "market"  # the area of a load that names no place


@dataclass
class Chosen:
    """Which of a file's columns fills each column of the table."""

    table: Table
    columns: dict[str, str]
    fixed: dict[str, str]
    unread: list[str]
    spare: list[str]  # those of `unread` that the source's `columns` does not name
    hour: str | None  # if `time` is filled by a day alone
    timing: Timing
    market: Market
    _filled: set[str] = field(default_factory=set)

    def frame(self, sheet: Sheet) -> pd.DataFrame:
        self._filled.update(
            name for name in self.unread if name not in self._filled and (sheet.names(name) != "").any()
        )
        self.market.check(sheet)
        # Names first: the reader must know them before it looks through the file for a decimal mark.
        # Then times, whose period turns MWh into MW.
        ordered = sorted(
            self.table.columns, key=lambda column: (column.type != "text", column.type != "time")
        )
        values = {each.name: self._parsed(each, sheet) for each in ordered if each.name in self.columns}
        frame = pd.DataFrame(values | self.fixed, index=sheet.index, copy=False)
        if "mw" in frame:
            refuse_false_repeats(sheet, frame, self._strange(sheet))
        return frame

    def _parsed(self, column: Column, sheet: Sheet) -> pd.Series[Any]:
        heading, required = self.columns[column.name], column.required
        if column.type == "text":
            return sheet.names(heading)
        if column.name == "time":
            return self.timing.starts(sheet, heading, self.hour, required=required)
        if column.type == "time":
            return self.timing.stamps(sheet, heading, required=required)
        if column.type == "flag":
            return sheet.flags(heading, required=required)
        published = self.table.name in PUBLISHED_PRICES
        numbers = sheet.prices(heading) if published else sheet.numbers(heading, required=required)
        return numbers * scale(sheet, heading, column.name, self.timing.minutes)

    def _strange(self, sheet: Sheet) -> list[str]:
        """The columns with a heading and values of which nothing was made."""
        known = {*self.timing.understood, *self.market.columns, *find(sheet, TIMES, self.spare)}
        return [name for name in self.spare if name in self._filled - known and sheet.headings[name]]

    def notes(self, sheet: Sheet) -> Iterator[Note]:
        filled = self._filled - self.timing.understood
        if unread := [sheet.headings[name] or name for name in self.unread if name in filled]:
            message = f"{sheet.file}: the table {self.table.name} has no use for {some(unread, 20)}."
            yield Note(f"columns of {self.table.name} not read", message, len(unread))
        absent = set(self.table.names) - {*self.columns, *self.fixed}
        if absent and self.table not in observed.TABLES and (strange := self._strange(sheet)):
            headings = [sheet.headings[name] for name in strange]
            yield Note(
                f"{self.table.name}: {strange}",
                f"Warning: {sheet.file}: the table {self.table.name} has no column "
                f"{some(map(repr, headings))}, so that was not read. If it stands for an optional column, "
                "prices may be wrong: rename it. "
                f'If not, remove it, or put columns = {{ "{headings[0]}" = "" }} in the [[source]].'
                + _elsewhere(self.table, strange),
                warns=True,
            )
        if "area" in self.fixed:
            message = (
                f"{sheet.file} names no bus or area, so its load is that of the area '{self.fixed['area']}'."
            )
            yield Note("load without a place", message)


def _elsewhere(table: Table, unread: list[str]) -> str:
    headings, remedy = _ELSEWHERE.get(table.name, ((), ""))
    return remedy if set(headings) & set(unread) else ""


def header_names(table: Table, options: Options) -> list[str]:
    headings = [heading for name in table.names for heading in _headings(table, name, options)]
    return [*headings, "date", *HOURS, *ENDS] if table.has_time else headings


def choose_columns(table: Table, sheet: Sheet, options: Options, zone: ZoneInfo) -> Chosen:
    by_form = {squashed(name): name for name in reversed(sheet.columns)}
    waved = {squashed(heading) for heading in options.columns}
    free = [name for name in sheet.columns if squashed(name) not in waved]
    columns = {}
    for column in table.columns:
        headings = _headings(table, column.name, options)
        found = [by_form[form] for form in map(squashed, headings) if form in by_form]
        if column.type == "time":  # with any zone in its heading
            found += [name for heading in headings for name in find(sheet, [heading], free)]
        if found:
            columns[column.name] = found[0]
    hour = _choose_day_and_hour(sheet, columns, free) if table.has_time else None
    unread = [name for name in sheet.columns if name not in (*columns.values(), hour)]
    fixed = {}
    if table.name == "loads" and columns.get("mw") == "load_forecast" and "kind" not in columns:
        fixed["kind"] = "forecast"
    absent = [name for name in table.names if name not in columns]
    for name in sorted(unread, key=lambda name: name == "date"):  # an hour beside it says more
        if squashed(name) not in waved and (meant := _resembled(name, absent)):
            heading = sheet.headings[name]
            if meant == "time" and {"end", "ending", "hour", "he"} & set(name.split("_")):
                raise sheet.error(
                    sheet.header_row,
                    f"it has '{heading}', but the table {table.name} needs the start of each row's period. "
                    "Give it a column time, or the two columns date and hour_ending (or hour_beginning). "
                    f'If it holds the end of each period, put columns = {{ "{heading}" = "time" }} and '
                    "period_minutes in the [[source]].",
                )
            raise sheet.error(
                sheet.header_row,
                f"the table {table.name} has no column '{heading}'. Did you mean '{meant}'? "
                f'Rename it, or put columns = {{ "{heading}" = "{meant}" }} in the [[source]]. '
                f'To leave it unread, put columns = {{ "{heading}" = "" }}.',
            )
    missing = [column.name for column in table.columns if column.required and column.name not in columns]
    if table.one_of and not columns.keys() & set(table.one_of):
        if table.name == "loads" and columns.get("mw", "mw") != "mw":
            fixed["area"] = options.area or WHOLE_MARKET
        else:
            missing.append(" or ".join(table.one_of))
    if missing:
        wide = " If each name has a column of its own, give each a row instead." if len(unread) > 1 else ""
        raise sheet.error(
            sheet.header_row,
            f"the table {table.name} needs the column {', '.join(missing)}, but the header has only "
            f"{some(filter(None, sheet.headings.values()), 12)}. Add it, or name the heading that holds it, "
            f'as in columns = {{ "Heading" = "{missing[0].split()[0]}" }} in the [[source]].'
            + (_elsewhere(table, unread) or (wide if len(missing) > 1 else "")),
        )
    spare = [name for name in unread if name in free]
    timing = Timing(sheet, spare, zone, options.period_minutes)
    return Chosen(
        table, columns, fixed, unread, spare, hour, timing, Market(table.name, find(sheet, MARKETS, spare))
    )


def _choose_day_and_hour(sheet: Sheet, columns: dict[str, str], free: list[str]) -> str | None:
    """Where a date or an end is all that can fill `time`, choose it. Return the column of a date's hours."""
    time, dates = columns.get("time"), find(sheet, ["date"], free)
    if time is None:
        hours = find(sheet, HOURS, free) if dates else []
    else:
        hours = [time] if dates and len(sheet) and is_time_of_day(sheet.text(time).iloc[0]) else []
    if hours:
        columns["time"] = dates[0]
    elif time is None and (ends := find(sheet, ENDS, free)):
        columns["time"] = ends[0]
    return hours[0] if hours else None


def _headings(table: Table, column: str, options: Options) -> list[str]:
    renamed = {squashed(heading) for heading, name in options.columns.items() if name in ("", *table.names)}
    usual = (_TIME | _ALIASES.get(table.name, {})).get(column, (column,))
    stated = [heading for heading, name in options.columns.items() if name == column]
    return [*stated, *(heading for heading in usual if squashed(heading) not in renamed)]


def _resembled(heading: str, absent: list[str]) -> str | None:
    """The absent column that a heading misspells, or gives without its unit."""
    if "time" in absent and _TIME_WORDS & set(heading.split("_")):
        return "time"
    by_form = {squashed(name): name for name in absent}
    if near := get_close_matches(squashed(heading), by_form, n=1, cutoff=0.8):
        return by_form[near[0]]
    return next(
        (name for name in absent if name.startswith(f"{heading}_") or sorted(name) == sorted(heading)), None
    )
