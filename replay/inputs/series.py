"""Turn the stamped rows of a table into values for each interval."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from replay.arrays import Flags, Floats, Ints, known
from replay.store import Store
from replay.store.layout import ALWAYS

_HOLDS_ALWAYS = np.iinfo(np.int64).min
_LONGEST_PERIOD = 3600


@dataclass(frozen=True)
class Intervals:
    """Consecutive intervals. Times are seconds since 1970."""

    starts: Ints
    seconds: int

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, part: slice) -> "Intervals":
        return Intervals(self.starts[part], self.seconds)

    def within(self, span: tuple[float, float]) -> Flags:
        return (span[0] <= self.starts) & (self.starts < span[1])


def utc(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def places(names: pa.ChunkedArray, among: list[str]) -> Ints:
    """Each name's place in a list, or -1."""
    found = pc.index_in(names.cast(pa.string()), value_set=pa.array(among, pa.string()))
    return np.asarray(found.fill_null(-1).to_numpy(), dtype=int)


def _touching(store: Store, table: str, intervals: Intervals, margin: int, period: int) -> pa.Table:
    first = intervals.starts[0] - (margin + 1) * period + 1
    last = intervals.starts[-1] + intervals.seconds + margin * period
    return store.arrow(table, utc(first), utc(last))


class Stamped:
    """Rows of a table, by the periods that they cover.

    A matrix here has a row for each stamp and a last one, at -1, for times that no stamp covers. A table
    row with no time holds wherever its name has no row of its own.
    """

    def __init__(self, rows: pa.Table, period: int, *, stamped_elsewhere: bool = False) -> None:
        """`stamped_elsewhere` says that the table has times, even if none of these rows has."""
        self.rows, self.period = rows, period
        stamps = rows["time"].cast(pa.timestamp("s", "UTC"), safe=False).cast(pa.int64())
        seconds = stamps.fill_null(_HOLDS_ALWAYS).to_numpy()
        self.timed: Flags = seconds != _HOLDS_ALWAYS
        self.stamps: Ints = np.unique(seconds[self.timed])
        self.stamp_of_row: Ints = np.where(self.timed, np.searchsorted(self.stamps, seconds), -1)
        self.varies = stamped_elsewhere or bool(len(self.stamps))

    @classmethod
    def read(cls, store: Store, table: str, intervals: Intervals, margin: int = 0) -> "Stamped":
        """The rows that touch the intervals, and `margin` more periods on each side."""
        period = int(store.period(table).total_seconds())
        stamped = any(day != ALWAYS for day in store.pieces(table))
        return cls(_touching(store, table, intervals, margin, period), period, stamped_elsewhere=stamped)

    @classmethod
    def read_kind(cls, store: Store, table: str, kind: str, intervals: Intervals, margin: int) -> "Stamped":
        """Each kind has its own period, as forecasts are often coarser than what was measured."""
        if store.distinct(table, "kind") == [kind]:
            return cls.read(store, table, intervals, margin)
        finest = int(store.period(table).total_seconds())
        found = cls(_touching(store, table, intervals, margin, _LONGEST_PERIOD), finest).where("kind", kind)
        if len(found.stamps) > 1:
            found.period = int(np.diff(found.stamps).min(initial=_LONGEST_PERIOD))
        return found

    def where(self, column: str, value: str) -> "Stamped":
        return Stamped(self.rows.filter(pc.equal(self.rows[column].cast(pa.string()), value)), self.period)

    def numbers(self, column: str) -> Floats:
        return np.asarray(self.rows[column].cast(pa.float64()).to_numpy(), dtype=float)

    def at(self, moments: Ints) -> Ints:
        """The stamp whose period holds each moment, or -1."""
        if not len(self.stamps):
            return np.full(len(moments), -1)
        stamp = np.searchsorted(self.stamps, moments, side="right") - 1
        return np.where((stamp >= 0) & (moments < self.stamps[stamp] + self.period), stamp, -1)

    def covers(self, intervals: Intervals) -> Flags:
        """Whether each interval has rows for all its length."""
        if len(self.rows) and not self.varies:
            return np.ones(len(intervals), dtype=bool)
        return np.asarray(self._overlaps(intervals)[0].sum(axis=1) > 1 - 1e-9)

    def row_numbers(self, place: Ints, count: int) -> Ints:
        """Stamps x names: the row in force, or -1. `place` is each row's name, or -1 to leave it out."""
        numbers = np.full((len(self.stamps) + 1, count), -1)
        always, timed = (np.flatnonzero((place >= 0) & kind) for kind in (~self.timed, self.timed))
        numbers[:, place[always]] = always
        numbers[self.stamp_of_row[timed], place[timed]] = timed
        return numbers

    def pick(self, column: str, row_numbers: Ints) -> Floats:
        """A column's values at some rows, with NaN at -1."""
        if self.rows[column].null_count == len(self.rows):
            return np.broadcast_to(np.nan, row_numbers.shape)
        return np.append(self.numbers(column), np.nan)[row_numbers]

    def means(self, values: Floats, intervals: Intervals, *, smooth: bool = False) -> Floats:
        """Intervals x names: the mean over each interval of a matrix of stamps x names, or NaN.

        `smooth` runs a parabola through each period that keeps its mean and meets its neighbours.
        """
        level, left, right = self._overlaps(intervals)
        stamped = values[:-1]
        total = level @ known(stamped, 0)
        if smooth and self.period > intervals.seconds:
            at_start, at_end = self._edge_offsets(stamped)
            total += left @ at_start + right @ at_end
        share = level @ np.isfinite(stamped).astype(float)
        return np.asarray(np.where(share > 0, total / np.where(share > 0, share, 1), values[-1]))

    def ramped_means(self, values: Floats, intervals: Intervals, seconds: float) -> Floats:
        """As `means`, but each period steps to the next in a straight line, centred on their border."""
        held, half = self.means(values, intervals), min(seconds, self.period) / 2
        if not half or self.period <= intervals.seconds:
            return held
        steps = known(values[:-1] - self._neighbour(values[:-1], -1), 0)
        since = intervals.starts[:, None] - self.stamps
        # The area between a step of 1 and its ramp, up to each end of the interval.
        start, end = (
            np.maximum(half - np.abs(since + at), 0) ** 2 / (4 * half) for at in (0, intervals.seconds)
        )
        return np.asarray(held + (end - start) / intervals.seconds @ steps)

    def _overlaps(self, intervals: Intervals) -> list[sparse.csr_array]:
        """Intervals x stamps: the weights of a period's mean, and of its two edges' offsets from it."""
        starts, length = intervals.starts, intervals.seconds
        first = np.searchsorted(self.stamps, starts - self.period, side="right")
        counts = np.searchsorted(self.stamps, starts + length) - first
        interval = np.repeat(np.arange(len(starts)), counts)
        stamp = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
        since = starts[interval] - self.stamps[stamp]
        a, b = (np.clip((since + offset) / self.period, 0, 1) for offset in (0, length))
        areas = (b - a, b * (1 - b) ** 2 - a * (1 - a) ** 2, a * a * (1 - a) - b * b * (1 - b))
        shape = (len(starts), len(self.stamps))
        return [sparse.csr_array((area * self.period / length, (interval, stamp)), shape) for area in areas]

    def _edge_offsets(self, mean: Floats) -> tuple[Floats, Floats]:
        """How far each period's start and end lie from its mean."""
        before, after = self._neighbour(mean, -1), self._neighbour(mean, 1)
        start: Floats = _edge(self._neighbour(mean, -2), before, mean, after) - mean
        end: Floats = _edge(before, mean, after, self._neighbour(mean, 2)) - mean
        start, end = known(known(start, -end), 0), known(known(end, -start), 0)
        # A series that keeps one sign must not cross zero between its stamps.
        sign = np.where(mean < 0, -1, 1)
        one_sign = ~((sign * before < 0) | (sign * after < 0))
        away = (np.maximum(sign * start, 0) + np.maximum(sign * end, 0)) / 3
        dip = away + np.maximum(np.maximum(-sign * start, -sign * end), 0)
        too_deep = one_sign & (dip > np.abs(mean))
        scale = np.where(too_deep, np.abs(mean) / np.where(too_deep, dip, 1), 1)
        return scale * start, scale * end

    def _neighbour(self, values: Floats, periods: int) -> Floats:
        stamp = self.at(self.stamps + periods * self.period)
        return np.where(stamp[:, None] >= 0, values[stamp], np.nan)


def _edge(far_left: Floats, left: Floats, right: Floats, far_right: Floats) -> Floats:
    """The value between two periods: that of a cubic with four periods' means, kept between the two."""
    cubic = known((7 * (left + right) - far_left - far_right) / 12, (left + right) / 2)
    return np.clip(cubic, np.minimum(left, right), np.maximum(left, right))


@dataclass(frozen=True)
class ByBus:
    """Values for each interval at places, which are buses or areas, and each place's share at each bus."""

    values: Floats  # intervals x places
    shares: sparse.csr_array  # places x buses

    @cached_property
    def _gather(self) -> sparse.csr_array:
        return self.shares.T.tocsr()

    def at(self, interval: int) -> Floats:
        return np.asarray(self._gather @ self.values[interval])

    def over(self, intervals: slice) -> Floats:
        return np.asarray(self._gather @ self.values[intervals].T).T

    def mean(self, intervals: slice) -> Floats:
        return np.asarray(self._gather @ self.values[intervals].mean(axis=0))
