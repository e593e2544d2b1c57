"""Puts tables of unequal periods on one grid of periods and keys, a few days at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from replay.config.backtest import Backtest
from reports.scoring.feed import MICROSECONDS, Feed
from reports.study import DAY, HOUR

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

CELLS_AT_ONCE = 400_000


@dataclass(frozen=True)
class Panel:
    """Means by period and key. They are NaN unless the table covers the whole period."""

    values: dict[str, Floats]
    present: Flags  # where it has any row at all

    def __getitem__(self, column: str) -> Floats:
        return self.values[column]


@dataclass(frozen=True)
class Grid:
    """Equal periods that cover a backtest."""

    backtest: Backtest
    origin: int  # the start of period 0, in seconds since 1970
    seconds: int
    count: int

    @classmethod
    def common(cls, backtest: Backtest, feeds: Sequence[Feed], at_least: int = 1) -> "Grid":
        """The shortest periods that hold a whole number of every feed's own."""
        seconds = math.lcm(at_least, *(feed.seconds for feed in feeds))
        seconds = HOUR if HOUR % seconds else seconds
        origin = int(backtest.midnight(backtest.days[0]).timestamp())
        # The last of the coarsest feeds: a published table, unless the results are coarser.
        origin += max(reversed(feeds), key=lambda feed: feed.seconds).phase(origin)
        origin += (int(backtest.begins.timestamp()) - origin) // seconds * seconds
        return cls(backtest, origin, seconds, math.ceil((backtest.ends.timestamp() - origin) / seconds))

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """Each period's start, on the market's clock."""
        starts = self.origin + self.seconds * np.arange(self.count)
        return pd.DatetimeIndex(pd.to_datetime(starts, unit="s", utc=True)).tz_convert(self.backtest.zone)

    @cached_property
    def days(self) -> NDArray[np.str_]:
        """Each period's market day, as 2024-07-01."""
        return self.times.tz_localize(None).to_numpy().astype("datetime64[D]").astype("U10")

    @property
    def period_of_time(self) -> str:
        """SQL for the period in which the column `time` falls."""
        return f"floor((epoch_ms(time) // 1000 - {self.origin}) / {self.seconds})::INTEGER"

    def spans(self, width: int) -> Iterator[slice]:
        """Runs of whole market days, or of whole hours where a day at `width` keys is too much to hold."""
        cuts, least, start = self.days[1:] != self.days[:-1], CELLS_AT_ONCE / 2, 0
        if width * DAY / self.seconds > 2 * CELLS_AT_ONCE:
            cuts, least = self.times.minute[1:] <= self.times.minute[:-1], CELLS_AT_ONCE
        for stop in [*(np.flatnonzero(cuts) + 1).tolist(), self.count]:
            if (stop - start) * width >= least or stop == self.count:
                yield slice(start, stop)
                start = stop

    def read(
        self,
        feed: Feed,
        keys: Sequence[str],
        columns: Sequence[str],
        span: slice,
        *,
        sparse: bool = False,
        few: bool = False,
    ) -> Panel:
        """Average `columns` to the periods of `span`. In a `sparse` table, a missing row is a zero."""
        shape = (span.stop - span.start, len(keys))
        start = self.origin + span.start * self.seconds
        first, stop = (datetime.fromtimestamp(at, UTC) for at in (start, start + shape[0] * self.seconds))
        rows_a_period = self.seconds / feed.seconds
        present, whole = np.zeros(math.prod(shape), bool), np.zeros(math.prod(shape), np.int32)
        sums = {column: np.zeros(len(present)) for column in columns}
        for rows in feed.rows(keys, columns, first, stop, few=few):
            offsets, step = rows.times - start * MICROSECONDS, feed.seconds * MICROSECONDS
            cells = offsets // (self.seconds * MICROSECONDS) * len(keys) + rows.keys
            present[cells] = True
            # A row off the grid straddles two periods.
            np.add.at(whole, cells, (offsets // step * step == offsets).astype(np.int32))
            for column in columns:
                np.add.at(sums[column], cells, rows.values[column])
        for values in sums.values():
            values /= rows_a_period
            if not sparse:
                values[whole != rows_a_period] = np.nan
        return Panel(
            {column: values.reshape(shape) for column, values in sums.items()}, present.reshape(shape)
        )


def mean_of_known(values: Floats, axis: int = 0) -> Floats:
    """The mean without NaN, and NaN (with no warning) where nothing is known."""
    return ratio(np.nansum(values, axis=axis), np.isfinite(values).sum(axis=axis))


def ratio(top: object, bottom: object) -> Floats:
    """top / bottom, and NaN where bottom is 0."""
    divisor = np.asarray(bottom, float)
    return np.asarray(np.asarray(top, float) / np.where(divisor == 0, np.nan, divisor))
