"""What the units offered and produced on the learning days, and what that says of the prices they saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa

from replay.arrays import Floats, Ints, known
from replay.config.learn import CLOCK_KEYS
from replay.config.settings import Settings
from replay.errors import DayError, some
from replay.inputs.day import DayInputs
from replay.inputs.loading import DayLoader
from replay.inputs.series import Stamped, places
from replay.learning.published import HOUR, period_of, rows_on, seconds_of
from replay.store import Store

_MARGIN_MW = 0.11  # output is rounded
_SLOPE_STEP = 0.25  # $/MWh between the steps that stand for a sloped offer
_MOST_STEPS = 8


@dataclass(frozen=True)
class Stack:
    """The offers of one interval: each unit's least output, and the steps above it."""

    interval: int
    floor_mw: Floats
    unit: Ints
    width_mw: Floats
    price: Floats


@dataclass(frozen=True)
class Conduct:
    """Arrays are intervals x units, unless they say otherwise."""

    units: list[str]
    regions: list[str]
    region: Ints  # by unit
    starts: Ints
    seconds: int
    day: Ints  # by interval: the day's place among those that could be read
    output_mw: Floats
    least_price: Floats  # that the unit can have seen; -inf if its output does not say
    most_price: Floats
    demand_mw: Floats  # intervals x regions: load less imports
    stacks: list[Stack]  # one an hour


@dataclass(frozen=True)
class _Segments:
    """Epochs x pieces of offer curves within the units' limits, unit by unit. A step has one price."""

    unit: Ints
    start_mw: Floats
    end_mw: Floats
    start_price: Floats
    end_price: Floats


def read_conduct(
    store: Store, settings: Settings, days: Sequence[date], least_seconds: int, notes: list[str]
) -> Conduct | None:
    """None if no day has offers, loads and output. An interval is at least `least_seconds` long."""
    if not all(map(store.has, ("units", "offers", "loads", "actual_output"))):
        return None
    clock = settings.backtest
    stamps = {
        day: np.unique(seconds_of(rows_on(store, "actual_output", clock, day, ["time"]))) for day in days
    }
    output_seconds = period_of(np.concatenate(list(stamps.values())))
    seconds = int(np.lcm.reduce([output_seconds, least_seconds, 60]))
    loader = DayLoader(store, _as_it_happened(settings, days, seconds), Path())
    read: list[tuple[tuple[Floats | Ints, ...], list[Stack]]] = []
    unusable, (offered, metered) = [], np.zeros((2, len(loader.fleet)), dtype=bool)
    for day in days:
        try:
            inputs = loader.load(day) if len(stamps[day]) else None
        except DayError:
            inputs = None
        if inputs is None:
            unusable.append(day)
            continue
        rows = rows_on(store, "actual_output", clock, day, ["time", "unit", "mw"])
        measured = _output(inputs, rows, output_seconds)
        offered |= (inputs.capability.on & (inputs.capability.ceiling_mw > 0)).any(axis=0)
        metered |= np.isfinite(measured).any(axis=0)
        read.append(_one_day(inputs, measured, len(read)))
    if not read:
        return None
    if unusable:
        notes.append(
            "These learning days have a gap in offers, loads or actual_output, and teach only shift factors: "
            f"{some(unusable)}."
        )
    if len(unmetered := loader.fleet.table.index[offered & ~metered]):
        notes.append(
            "Units on line with no actual_output are taken to be at their minimum, which spoils the limits "
            f"if they ran higher: {some(unmetered)}."
        )
    starts, day_of, output, least, most, demand = (
        np.concatenate(arrays) for arrays in zip(*(arrays for arrays, _ in read), strict=True)
    )
    firsts = np.searchsorted(day_of, np.arange(len(read)))
    stacks = [
        Stack(first + each.interval, each.floor_mw, each.unit, each.width_mw, each.price)
        for first, (_, own) in zip(firsts, read, strict=True)
        for each in own
    ]
    fleet, regions = loader.fleet, list(loader.network.buses)
    return Conduct(
        fleet.names, regions, fleet.bus, starts, seconds, day_of, output, least, most, demand, stacks
    )


def _as_it_happened(settings: Settings, days: Sequence[date], seconds: int) -> Settings:
    """No what-if, look-ahead or day-ahead market belongs in the past that teaches."""
    backtest = settings.backtest.model_dump(include=CLOCK_KEYS)
    backtest |= {"start": days[0], "end": days[-1], "interval_minutes": seconds // 60}
    market = settings.market.model_dump(include={"areas", "borders"}) | {"losses": "none"}
    return Settings.model_validate({"backtest": backtest, "source": settings.source, "market": market})


def _output(inputs: DayInputs, rows: pa.Table, seconds: int) -> Floats:
    stamped = Stamped(rows, seconds)
    numbers = stamped.row_numbers(places(rows["unit"], inputs.fleet.names), len(inputs.fleet))
    return stamped.means(stamped.pick("mw", numbers), inputs.intervals)


def _one_day(inputs: DayInputs, output: Floats, day: int) -> tuple[tuple[Floats | Ints, ...], list[Stack]]:
    can, epoch = inputs.capability, inputs.offers.epoch
    floor = np.where(can.on, known(can.schedule_mw, can.floor_mw), 0)
    ceiling = np.where(can.on, can.ceiling_mw, 0)
    segments = _segments(inputs, floor, ceiling)
    least, most = _price_bounds(segments, epoch, output)
    # A unit that moves as fast as it can may be on its way to more, or to less.
    moved = np.diff(output, axis=0, prepend=np.nan) / (inputs.intervals.seconds / 60)
    slack = 2 * _MARGIN_MW / (inputs.intervals.seconds / 60)
    most[moved >= 0.98 * can.up_mw_per_min[epoch] - slack] = np.inf
    least[-moved >= 0.98 * can.down_mw_per_min[epoch] - slack] = -np.inf
    kept = np.isfinite(output).any(axis=1)
    everything = slice(None)
    demand = inputs.loads.over(everything) - inputs.interchange.over(everything)
    output = known(output, floor[epoch])
    per_hour = HOUR // inputs.intervals.seconds
    stacks = [
        _stack(segments, floor, epoch[interval], place)
        for place, interval in enumerate(np.flatnonzero(kept))
        if interval % per_hour == per_hour // 2
    ]
    wide = (array[kept].astype(np.float32) for array in (output, least, most))
    return (inputs.intervals.starts[kept], np.full(kept.sum(), day), *wide, demand[kept]), stacks


def _segments(inputs: DayInputs, floor: Floats, ceiling: Floats) -> _Segments:
    steps, slopes = inputs.offers.steps, inputs.offers.slopes
    # A sloped curve is flat before its first point and after its last.
    mw = np.pad(slopes.mw, ((0, 0), (0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    mw = np.where(slopes.in_force[:, :, None], mw, 0)
    price = np.pad(slopes.price, ((0, 0), (0, 0), (1, 1)), mode="edge")
    unit = np.r_[steps.unit, np.repeat(slopes.units, mw.shape[2] - 1)]
    order = np.argsort(unit, kind="stable")

    def joined(stepped: Floats, sloped: Floats) -> Floats:
        return np.hstack([stepped, sloped.reshape(len(stepped), -1)])[:, order]

    start, end = joined(steps.start_mw, mw[..., :-1]), joined(steps.end_mw, mw[..., 1:])
    first, last = joined(steps.price, price[..., :-1]), joined(steps.price, price[..., 1:])
    unit = unit[order]
    low, high = (np.clip(edge, floor[:, unit], ceiling[:, unit]) for edge in (start, end))
    rises = (last > first) & (high > low)
    begin = np.where(rises, start, 0)
    slope = np.where(rises, last - first, 0) / np.where(rises, np.where(rises, end, 0) - begin, 1)
    return _Segments(unit, low, high, first + slope * (low - begin), first + slope * (high - begin))


def _price_bounds(segments: _Segments, epoch: Ints, output: Floats) -> tuple[Floats, Floats]:
    """The price was at least that of the last MW produced, and at most that of the next."""
    least, most = np.full(output.shape, -np.inf), np.full(output.shape, np.inf)
    for each in np.unique(epoch):
        rows = np.flatnonzero(epoch == each)
        used = np.flatnonzero(segments.end_mw[each] > segments.start_mw[each])
        if not len(used):
            continue
        units, firsts = np.unique(segments.unit[used], return_index=True)
        start, price = segments.start_mw[each, used], segments.start_price[each, used]
        width, rise = segments.end_mw[each, used] - start, segments.end_price[each, used] - price
        beyond = output[np.ix_(rows, segments.unit[used])] - start
        below, above = (beyond - _MARGIN_MW) / width, (beyond + _MARGIN_MW) / width
        taken = np.where(below > 0, price + rise * np.minimum(below, 1), -np.inf)
        left = np.where(above < 1, price + rise * np.maximum(above, 0), np.inf)
        least[np.ix_(rows, units)] = np.maximum.reduceat(taken, firsts, axis=1)
        most[np.ix_(rows, units)] = np.minimum.reduceat(left, firsts, axis=1)
    return least, most


def _stack(segments: _Segments, floor: Floats, epoch: int, interval: int) -> Stack:
    width = segments.end_mw[epoch] - segments.start_mw[epoch]
    price, rise = segments.start_price[epoch], segments.end_price[epoch] - segments.start_price[epoch]
    count = np.clip(np.ceil(rise / _SLOPE_STEP), 1, _MOST_STEPS).astype(int) * (width > 0)
    piece = np.repeat(np.arange(len(count)), count)
    rank = np.arange(len(piece)) - (np.cumsum(count) - count)[piece]
    return Stack(
        interval,
        floor[epoch].astype(np.float32),
        segments.unit[piece].astype(np.int32),
        (width[piece] / count[piece]).astype(np.float32),
        (price[piece] + rise[piece] * (rank + 0.5) / count[piece]).astype(np.float32),
    )
