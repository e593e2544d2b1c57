"""Which of a run's solved intervals a user means."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from replay.arrays import Ints
from replay.errors import InputError
from replay.results.run import Run

When = datetime | date | str


def chosen_intervals(
    run: Run, seconds: int, times: When | Iterable[When] | None, start: When | None, end: When | None
) -> dict[date, Ints]:
    """Their starts, in seconds since 1970, by market day. `seconds` is their length."""
    backtest, every = run.settings.backtest, {}
    for day in backtest.days:
        first, stop = (int(moment.timestamp()) for moment in backtest.span(day))
        every[day] = np.arange(
            first - (first - int(backtest.midnight(day).timestamp())) % seconds, stop, seconds
        )
    starts = np.concatenate(list(every.values()))

    def outside(what: str) -> InputError:
        first, last = (
            f"{datetime.fromtimestamp(at, backtest.zone):%Y-%m-%d %H:%M}" for at in starts[[0, -1]]
        )
        return InputError(f"{what} is outside the run. Choose from {first} to {last} ({backtest.timezone}).")

    low, high = (
        -np.inf if start is None else _span(run, start)[0],
        np.inf if end is None else _span(run, end)[1],
    )
    if low >= high:
        raise InputError(f"The end, {end}, is before the start, {start}. Swap them.")
    if not (kept := (starts + seconds > low) & (starts < high)).any():
        raise outside(f"The time from {start or 'any start'} to {end or 'any end'}")
    named = np.zeros(len(starts), dtype=bool)
    if times is not None:
        for time in dict.fromkeys(
            [times] if isinstance(times, str) or not isinstance(times, Iterable) else times
        ):
            first, stop = np.searchsorted(starts, np.subtract(_span(run, time), [seconds - 1, 0]))
            if first == stop:
                raise outside(str(time))
            named[first:stop] = True
        kept &= named
    chosen = {}
    for day, own in every.items():
        places = np.searchsorted(starts, own)
        if (record := run.days.get(day)) and record.status == "solved":
            chosen[day] = own[kept[places]]
        elif named[places].any():
            cause = f"that day failed: {record.error}" if record else "it is not solved yet. Finish the run."
            raise InputError(f"{day} has no results, because {cause}")
    return {day: own for day, own in chosen.items() if len(own)}


def _span(run: Run, time: When) -> tuple[int, int]:
    """A day is all of that market day, and a time one second. Without an offset it is the market's."""
    backtest, text = run.settings.backtest, str(time).strip()
    try:
        if isinstance(time, datetime) or len(text) > 10:
            moment = time if isinstance(time, datetime) else datetime.fromisoformat(text)
            second = int(
                backtest.moment(
                    moment.to_pydatetime() if isinstance(moment, pd.Timestamp) else moment
                ).timestamp()
            )
            return second, second + 1
        day = date.fromisoformat(text)
        return int(backtest.midnight(day).timestamp()), int(backtest.midnight(day + timedelta(1)).timestamp())
    except (ValueError, OverflowError):
        raise InputError(
            f"'{time}' is not a day or a time. Write 2024-07-01 or 2024-07-01T17:05, on the market's clock."
        ) from None
