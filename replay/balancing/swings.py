"""Split a load or a farm's output into hourly energy, load following and regulation."""

import numpy as np
import pandas as pd

from replay.balancing.clock import period_starts


def can_split(minutes: int, window_minutes: int) -> bool:
    return 2 * minutes <= window_minutes and minutes < 60


def split(mw: "pd.Series[float]", minutes: int, window_minutes: int) -> pd.DataFrame:
    """(B4) The three parts add up to `mw`. Near an end or a gap the trend is unknown, and two are blank."""
    mw = mw.asfreq(f"{minutes}min")
    # A period at the window's edge counts for its share inside, so that a steady ramp is all trend.
    half = window_minutes / minutes / 2
    reach = int(np.ceil(half - 0.5))
    weights = np.clip(half + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
    padded = np.pad(mw.to_numpy(float), reach, constant_values=np.nan)
    trend = np.convolve(padded, weights / weights.sum(), "valid")
    hourly = mw.groupby(period_starts(mw.index)).transform("mean")
    parts = {"mw": mw, "hourly_mw": hourly, "following_mw": trend - hourly, "regulation_mw": mw - trend}
    return pd.DataFrame(parts).dropna(subset="mw")


def sizes(parts: pd.DataFrame) -> dict[str, float]:
    """Regulation by its spread, and load following by how far the trend moves within an hour."""
    following = parts["following_mw"].dropna()
    by_hour = following.groupby(period_starts(following.index))
    moved = by_hour.max() - by_hour.min()
    return {
        "mean_mw": parts["mw"].mean(),
        "regulation_sd_mw": parts["regulation_mw"].std(),
        "regulation_most_mw": parts["regulation_mw"].abs().max(),
        "following_mean_mw": moved.mean(),
        "following_most_mw": moved.max(),
    }
