"""What MISO's reports have in common: their clock, dates, footers and hour-ending columns."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from typing import IO
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from connectors.curves import Numbers
from connectors.interface import Note
from replay.errors import InputError
from replay.files import DataFile, Sheet, Style, read_chunks, read_sheet
from replay.files.markets import market_named
from replay.files.sheet import trimmed
from replay.files.times import parse_time
from replay.files.zones import zone_in_title

EST = ZoneInfo("EST")
HOUR = pd.Timedelta(hours=1)
INTERVAL_MINUTES = 5
INTERVALS = 60 // INTERVAL_MINUTES
HOURS_ENDING = [f"HE {hour}" for hour in range(1, 25)]
_HEAD_BYTES = 32_768
_PROSE_CHARACTERS = 100
_NEAR_NAME = timedelta(days=45)
_WEEKLY_LAG = timedelta(days=11)  # from the middle of a week to the date in its name
_NAMED_DAY = re.compile(r"(?<!\d)(20\d\d)-?(\d\d)-?(\d\d)(?!\d)")
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")


@dataclass(frozen=True)
class _Head(DataFile):
    """The first lines of a text file, which are enough to date it."""

    content: bytes = b""

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        content = self.content
        if len(content) == _HEAD_BYTES:
            ends = (b"\n\0\0\0", b"\n\0", b"\n", b"\r")
            little_endian = content.startswith(b"\xff\xfe") or content[1:2] == b"\0"
            end = next((end for end in ends[0 if little_endian else 2 :] if end in content), b"")
            content = content[: content.rfind(end) + len(end)]
        yield io.BytesIO(content)


@dataclass(frozen=True)
class Report:
    """One file of one of MISO's reports."""

    kind: str
    file: DataFile
    style: Style = field(compare=False)
    renamed: bool = False  # recognised by its header
    left_to_others: frozenset[date] = field(default=frozenset(), compare=False)  # a better file gives these

    @property
    def label(self) -> str:
        return self.file.label

    @property
    def named_day(self) -> date | None:
        """The date in the file's name, or else in that of its zip."""
        folder = str(self.file.path.parent)
        found = _NAMED_DAY.search(self.file.name) or _NAMED_DAY.search(self.file.label.removeprefix(folder))
        stamp = found and parse_time("".join(found.groups()), "ymd")
        return stamp.clock.date() if stamp else None

    def head(self, header: Sequence[str]) -> Sheet:
        start = self.file.head(_HEAD_BYTES)
        file = self.file if start.startswith(_NOT_TEXT) else _Head(self.file.path, self.file.member, start)
        return self._checked(next(read_chunks(file, header, style=self.style)))

    def sheet(self, header: Sequence[str]) -> Sheet:
        return self.not_empty(self._checked(read_sheet(self.file, header, style=self.style)))

    def chunks(self, header: Sequence[str]) -> Iterator[Sheet]:
        return map(self._checked, read_chunks(self.file, header, style=self.style))

    def not_empty(self, sheet: Sheet) -> Sheet:
        if not len(sheet):
            raise InputError(f"{self.label}: it has no rows of data. Fetch it again, or remove it.")
        return sheet

    def times(self, sheet: Sheet, column: str, zone: ZoneInfo = EST) -> pd.Series:
        """A column's stamps, which are written in `zone`, on MISO's clock."""
        style = self.style.model_copy(update={"date_order": self._date_order(sheet.text(column).unique())})
        settled = replace(sheet, conventions=replace(sheet.conventions, style=style))
        return settled.times(column, zone, required=True).dt.tz_convert(EST)

    def first_day(self, column: str, header: Sequence[str]) -> date:
        head = self.head(header)
        head.require(column)
        try:
            dated = head.where(head.text(column) != "")  # what the others are is said when they are read
            first: pd.Timestamp = self.times(self.not_empty(dated), column).iloc[0]
        except InputError:  # the rest of the file may settle an ambiguous date
            first = self.times(self.not_empty(next(self.chunks(header))), column).iloc[0]
        return first.date()

    def days_in(self, column: str, header: Sequence[str], period: str, exact: bool) -> set[date]:
        """The days that a column has or, if not `exact`, those of the pandas period of its first row."""
        if exact:
            times = (self.times(sheet, column) for sheet in self.chunks(header))
            return {day.date() for each in times for day in each.dt.normalize().drop_duplicates()}
        whole = pd.Period(self.first_day(column, header), period)
        return set(pd.date_range(whole.start_time, whole.end_time).date)

    def dates(self, texts: Sequence[str]) -> list[date]:
        """Dates that stand in a title or in headings."""
        order = self._date_order(texts)
        days = []
        for text in texts:
            readings = {parse_time(text, each) for each in ([order] if order else ["mdy", "dmy"])}
            if len(readings) > 1 or not (stamp := readings.pop()):
                raise InputError(
                    f"{self.label}: the date '{text}' is ambiguous or does not fit date_order. Write it as "
                    '2024-07-01, or set date_order = "mdy" (month first) or "dmy" in the [[source]].'
                )
            days.append(stamp.clock.date())
        return days

    def title_day(self, sheet: Sheet, published_days_later: int | None) -> date:
        """The market day in the title; or else from the day of publication in the title or the name."""
        market: list[str] = []
        bare: list[str] = []
        published: list[str] = []
        for row in sheet.title:
            words = " ".join(row).casefold()
            texts = [text for cell in row for text in (cell, cell.partition(":")[2].strip()) if is_date(text)]
            found = published if "publish" in words else market if "market da" in words else bare
            found += texts[:1] if found is not bare or len(list(filter(None, row))) == 1 else []
        if market or bare:
            return self.dates((market or bare)[-1:])[0]
        named = self.dates(published[:1])[0] if published else self.named_day
        if named is None or published_days_later is None:
            raise InputError(
                f"{self.label}: its market day is not above the header. "
                "Add a first row such as 'Market Date: 2024-07-01'."
            )
        return named - timedelta(days=published_days_later)

    def own(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without the rows of the days that a better file gives."""
        if not self.left_to_others:
            return frame
        left: pd.Series[bool] = frame["time"].dt.normalize().isin(list(map(midnight, self.left_to_others)))
        return frame[~left]

    def _checked(self, sheet: Sheet) -> Sheet:
        """The rows of data, unless the title is that of another market or clock than the report's."""
        own, titles = market_named(self.kind.replace("5min", "rt")), (" ".join(row) for row in sheet.title)
        said = next(filter(None, map(market_named, titles)), None)
        if own and said and said != own:
            raise InputError(
                f"{self.label}: its name is that of a {own} report, but its title says {said}. "
                "Give it the name that MISO gave it, or fetch it again."
            )
        zone = zone_in_title(sheet.title)
        if zone and zone.utcoffset(None) != EST.utcoffset(None) and "hubs" not in self.kind:
            raise InputError(
                f"{self.label}: its title says that times are in {zone}, but this report is in EST. "
                "Fetch it again, or give its rows as a table."
            )
        return _without_prose(sheet)

    def _date_order(self, texts: Collection[str]) -> str | None:
        """Settle 03/07/2024 by the date in the file's name, or else by which order gives a run of days."""
        if self.style.date_order:
            return self.style.date_order
        lag = _WEEKLY_LAG if self.kind == "5min_lmp" else timedelta()
        named = [datetime.combine(day - lag, datetime.min.time()) for day in [self.named_day] if day]
        spans = {}
        for order in ("mdy", "dmy"):
            stamps = [parse_time(text, order) for text in texts]
            if stamps and all(stamps):
                clocks = [stamp.clock for stamp in stamps if stamp] + named
                spans[order] = max(clocks) - min(clocks)
        if len(spans) < 2:
            return next(iter(spans), None)
        nearest = min(spans, key=lambda order: spans[order])
        return nearest if spans["mdy"] != spans["dmy"] and spans[nearest] <= _NEAR_NAME else None


def is_date(text: str) -> bool:
    return bool(parse_time(text, "mdy") or parse_time(text, "dmy"))


def midnight(day: date) -> pd.Timestamp:
    return pd.Timestamp(day).tz_localize(EST)


def numbers(sheet: Sheet, columns: Sequence[str]) -> Numbers:
    return np.column_stack([sheet.numbers(column) for column in columns])


def optional(sheet: Sheet, column: str) -> pd.Series:
    """Numbers of a column that not every year's layout has."""
    return sheet.numbers(column) if sheet.has(column) else pd.Series(np.nan, index=sheet.index)


def hour_ending(sheet: Sheet, column: str) -> pd.Series:
    """How long after midnight each hour starts."""
    texts = sheet.text(column, required=True)
    hours = pd.to_numeric(texts.str.extract(r"^\D*(\d+)(?:[.,:]0+)?$")[0])
    if (bad := ~hours.between(1, 24)).any():
        row = int(hours.index[bad][0])
        raise sheet.error(row, f"{column} '{texts[row]}' is not an hour-ending from 1 to 24. Correct it.")
    return pd.Series(pd.to_timedelta(hours - 1, unit="h"))


def spread(rows: pd.DataFrame, step: pd.Timedelta, **values: Numbers) -> pd.DataFrame:
    """A row for each column of `values`, whose columns are periods from each row's `time` on."""
    periods = next(iter(values.values())).shape[1]
    long = rows.iloc[np.repeat(np.arange(len(rows)), periods)]
    offsets = np.tile(np.arange(periods), len(rows)) * step.to_timedelta64()
    return long.assign(time=long["time"] + offsets, **{name: wide.ravel() for name, wide in values.items()})


def remarks(sheet: Sheet) -> Iterator[Note]:
    """What the reader assumed. A header that comes again is part of MISO's layouts."""
    return (Note(*remark) for remark in sheet.remarks if remark[0] != "repeated headers")


def _without_prose(sheet: Sheet) -> Sheet:
    """Drop the lines of a disclaimer, and headings of a single cell."""
    filled = np.zeros(len(sheet), dtype=int)
    prose = np.zeros(len(sheet), dtype=bool)
    for position, column in enumerate(sheet.block.columns):
        if pa.types.is_string(column.type):
            lengths = pc.utf8_length(trimmed(column)).to_numpy(zero_copy_only=False)
            filled += lengths > 0
            prose |= (position == 0) & (lengths > _PROSE_CHARACTERS)
        else:
            filled += column.is_valid().to_numpy(zero_copy_only=False)
    prose |= (filled <= 1) & (len(sheet.columns) > 1)
    if not prose.any():
        return sheet
    sheet.conventions.remarks.add(
        "lines of text",
        f"{sheet.file}, row {sheet.index[prose][0]} is a heading or a disclaimer, and was passed over.",
        int(prose.sum()),
    )
    return sheet.where(~prose)
