"""Periods of the market's clock."""

import pandas as pd


def period_starts(times: "pd.Index[pd.Timestamp]", minutes: int = 60) -> pd.DatetimeIndex:
    """The start of the clock period that holds each time. Unlike `floor`, it knows a repeated hour."""
    times = pd.DatetimeIndex(times)
    return (times - pd.to_timedelta(times.minute % minutes, unit="min")).rename("time")
