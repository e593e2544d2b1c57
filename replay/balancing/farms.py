"""What balancing costs a wind or solar farm, against being paid the hourly price for all its output."""

import numpy as np
import pandas as pd

from replay.balancing.clock import period_starts

_KEPT_STEPS = 0.95


def hourly_means(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.groupby(period_starts(frame.index)).mean()


def price_slope(price: "pd.Series[float]", balancing_mw: "pd.Series[float]", minutes: int) -> float:
    """$/MWh for each MW more that the other units must give: least squares on the steps between intervals."""
    steps = pd.DataFrame({"price": price, "mw": balancing_mw}).asfreq(f"{minutes}min").diff().dropna()
    # A few spikes, which have causes of their own, would otherwise decide the line.
    jumps = steps["price"].abs()
    steps = steps[jumps <= jumps.quantile(_KEPT_STEPS, interpolation="higher")]
    moved = (steps["mw"] ** 2).sum()
    return max(float(steps["price"] @ steps["mw"] / moved), 0) if moved > 1e-6 else np.nan


def balancing_costs(
    output: pd.DataFrame,
    price: pd.DataFrame,
    schedule: pd.DataFrame,
    hourly_price: pd.DataFrame,
    priced_in: pd.DataFrame,
    slope: float,
    minutes: int,
) -> pd.DataFrame:
    """(B5) to (B7) Sums for each farm, over the intervals for which everything is known.

    Each frame has a column for each farm. The first two have a row for each interval, and the others for
    each hour. `priced_in` is the part of a farm's miss that has already moved `price` from `hourly_price`.
    """
    hour = period_starts(output.index)

    def by_interval(hourly: pd.DataFrame) -> pd.DataFrame:
        return hourly.reindex(hour).set_axis(output.index)

    schedule, hourly_price, priced_in = map(by_interval, (schedule, hourly_price, priced_in))
    output = output.where((price + schedule + hourly_price + priced_in).notna())
    miss = output - schedule
    unmoved = by_interval(hourly_means(price.where(output.notna()))) + np.nan_to_num(slope) * priced_in
    ignored = miss * (hourly_price - unmoved)
    mean_miss = by_interval(hourly_means(miss))
    rates = {
        "hours": output * 0 + 1,
        "mwh": output,
        "missed_mwh": mean_miss.abs(),
        "value": output * hourly_price,
        "settled_cost": miss * (hourly_price - price),
        "ignored_cost": ignored,
        "offset_cost": ignored + slope * miss**2,
        "swing_cost": slope * (miss - mean_miss) ** 2,
    }
    return pd.DataFrame({name: rate.sum(min_count=1) * minutes / 60 for name, rate in rates.items()})
