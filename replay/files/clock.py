"""Put stamps without an offset on a market's clock."""

from collections.abc import Callable
from datetime import date, datetime, time, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from replay.errors import InputError

Times = NDArray[np.datetime64]


def readings(stamps: Times, zone: ZoneInfo, where: Callable[[int], str]) -> tuple[Times, Times]:
    """The earlier and the later UTC time of each stamp, which differ only in an hour that comes twice."""
    codes, distinct = pd.factorize(stamps, use_na_sentinel=False)
    clock = pd.DatetimeIndex(distinct)
    steady = distinct.astype("datetime64[us]") - _steady_offsets(distinct, zone)
    changing = np.isnat(steady) & clock.notna()
    first, second = steady, steady.copy()
    for times, summer in ((first, True), (second, False)) if changing.any() else ():
        exact = clock[changing].tz_localize(zone, np.full(changing.sum(), summer), nonexistent="NaT")
        times[changing] = exact.tz_convert(None).to_numpy("datetime64[us]")
    for position in np.flatnonzero((np.isnat(first) & clock.notna())[codes])[:1]:
        raise InputError(
            f"{where(position)}: {clock[codes[position]]:%Y-%m-%d %H:%M} does not exist in {zone.key}, whose "
            "clocks skip that hour. If the file ignores daylight saving, give its stamps an offset, such as "
            "-05:00, or set the time zone to a fixed one, such as EST."
        )
    return np.minimum(first, second)[codes], np.maximum(first, second)[codes]


def _steady_offsets(stamps: Times, zone: ZoneInfo) -> NDArray[np.timedelta64]:
    """Each stamp's offset from UTC, or NaT on a day when it changes. Far quicker than tz_localize."""
    codes, days = pd.factorize(stamps.astype("datetime64[D]").view(np.int64))
    offsets = []
    for day in days.view("datetime64[D]").tolist():
        ends = (time.min, time.max) if isinstance(day, date) else ()
        found = {zone.utcoffset(datetime.combine(day, end.replace(fold=n))) for end in ends for n in (0, 1)}
        offsets.append(found.pop() if len(found) == 1 else None)
    return np.array(offsets, dtype="timedelta64[us]")[codes]


def changes_offset(stamps: Times, zone: ZoneInfo) -> NDArray[np.bool_]:
    """Which stamps lie on a day when the clocks change."""
    return np.isnat(_steady_offsets(stamps, zone)) & ~np.isnat(stamps)


def on_clock(stamps: Times, zone: ZoneInfo) -> NDArray[np.bool_]:
    """Which stamps the clock shows at all."""
    shown, changing = ~np.isnat(stamps), changes_offset(stamps, zone)
    exact = pd.DatetimeIndex(stamps[changing]).tz_localize(zone, np.full(changing.sum(), True), "NaT")
    shown[changing] = exact.notna()
    return shown


def in_utc(stamps: Times, zone: ZoneInfo | timezone, where: Callable[[int], str]) -> Times:
    if isinstance(zone, timezone):
        return np.asarray(stamps.astype("datetime64[us]") - np.timedelta64(zone.utcoffset(None), "us"))
    earlier, later = readings(stamps, zone, where)
    for position in np.flatnonzero(earlier < later)[:1]:
        raise twice_error(where(position), stamps[position], zone)
    return earlier


def twice_error(where: str, stamp: np.datetime64, zone: ZoneInfo) -> InputError:
    clock = pd.Timestamp(stamp).to_pydatetime()
    first, second = (clock.replace(tzinfo=zone, fold=fold).isoformat(" ", "minutes") for fold in (0, 1))
    return InputError(
        f"{where}: {clock:%Y-%m-%d %H:%M} comes twice in {zone.key}, whose clocks go back then, and the "
        f"rows do not show which is meant. Write it with an offset: {first} or {second}."
    )
