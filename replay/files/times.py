"""Dates and times as people write them."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:size]: n for n, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
ZONE_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    r"(?P<date>\d{8}|(?:\d{1,4}|[a-z]{3,9})[-/.,\s]+(?:\d{1,2}(?:st|nd|rd|th)?|[a-z]{3,9})[-/.,\s]+\d{1,4})"
    r"(?:(?:t|,?\s+(?:at\s+)?|[_:])(?P<hour>\d\d?)"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?P<zone>[a-z]{1,3})?\s*(?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?)?"
)
_HALVES = re.compile(r"(.*?\d)(?:[tT]|,?\s+)(\d\d?:\d\d.*)")
_ANY_DAY = np.datetime64("2000-01-01")
_EXCEL_EPOCH = datetime(1899, 12, 30)


class Stamp(NamedTuple):
    clock: datetime
    offset: timedelta | None


def is_serial(text: str) -> bool:
    """Whether a cell is a spreadsheet's count of days, from 1982 to 2091."""
    return bool(re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text))


def ends_a_day(text: str) -> bool:
    return " 24:00" in text or "T24:00" in text


@lru_cache(maxsize=2**16)
def parse_time(text: str, order: str) -> Stamp | None:
    """Read a stamp, or give None. `order` ("dmy", "mdy" or "ymd") counts only for a date like 01/02/2024."""
    if is_serial(text):
        return Stamp(_EXCEL_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)), None)
    found = _STAMP.fullmatch(text.lower())
    if not found or (found["zone"] and found["zone"] not in ZONE_HOURS):
        return None
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    second = float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p")
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        return None
    offset = timedelta(hours=ZONE_HOURS[found["zone"]]) if found["zone"] else None
    if found["sign"]:
        shift = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        offset = shift if found["sign"] == "+" else -shift
    try:
        return Stamp(
            _day(found["date"], order) + timedelta(hours=hour, minutes=minute, seconds=round(second)), offset
        )
    except (ValueError, KeyError, OverflowError):
        return None


class Stamps:
    """Many stamps, parsed by their days and their times of day, of which even a year has few."""

    def __init__(self, texts: Sequence[str]) -> None:
        halves = [
            (f"{found[1]} 00:00", found[2]) if (found := _HALVES.fullmatch(text)) else (text, "")
            for text in texts
        ]
        self._day_of, self._days = pd.factorize(np.array([day for day, _ in halves], dtype=object))
        self._hour_of, self._hours = pd.factorize(np.array([hour for _, hour in halves], dtype=object))
        self.one_of_each_day = [texts[at] for at in np.unique(self._day_of, return_index=True)[1]]

    def parse(self, order: str) -> tuple[NDArray[np.datetime64], NDArray[np.timedelta64]]:
        """What the clock shows, or NaT for a text that is no stamp, and the offset, or NaT for none."""
        days, own_offsets = _arrays([parse_time(day, order) for day in self._days], self._day_of)
        hours, offsets = _arrays(
            [parse_time(f"{_ANY_DAY} {hour}".strip(), "ymd") for hour in self._hours], self._hour_of
        )
        return days + (hours - _ANY_DAY), np.where(np.isnat(offsets), own_offsets, offsets)


def _arrays(
    stamps: list[Stamp | None], codes: NDArray[np.intp]
) -> tuple[NDArray[np.datetime64], NDArray[np.timedelta64]]:
    clocks = np.array([stamp and stamp.clock for stamp in stamps], dtype="datetime64[us]")
    return clocks[codes], np.array([stamp and stamp.offset for stamp in stamps], dtype="timedelta64[us]")[
        codes
    ]


def orders_shown(texts: Iterable[str]) -> dict[str, str]:
    """The orders of day and month that these cells prove, each with the first cell that proves it."""
    shown: dict[str, str] = {}
    for text in texts:
        fitting = [order for order in ("dmy", "mdy") if parse_time(text, order)]
        if len(fitting) == 1:
            shown.setdefault(fitting[0], text)
    return shown


def is_ambiguous(text: str) -> bool:
    day_first, month_first = parse_time(text, "dmy"), parse_time(text, "mdy")
    return bool(day_first and month_first and day_first != month_first)


def _day(text: str, order: str) -> datetime:
    if text.isdigit():
        return datetime(int(text[:4]), int(text[4:6]), int(text[6:]))
    fields = re.findall(r"\d+|[a-z]{3,}", text)
    if fields[0].isalpha():
        order = "mdy"
    elif len(fields[0]) == 4:
        order = "ymd"
    elif fields[1].isalpha() and (order != "ymd" or len(fields[2]) == 4):
        order = "dmy"
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return datetime(century + int(year), int(month) if month.isdigit() else _MONTH_OF[month], int(day))
