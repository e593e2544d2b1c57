"""How prices differ between the markets, and how far the load forecast missed."""

import numpy as np
import pandas as pd

LOW_PRICE, HIGH_PRICE = 10, 200


def hourly_statistics(markets: pd.DataFrame) -> pd.DataFrame:
    """A row for each column of hourly prices. Two markets are compared over the hours that both have."""
    prices = markets.dropna(axis=1, how="all").dropna()
    statistics = {
        "hours": prices.count(),
        "mean": prices.mean(),
        "highest": prices.max(),
        "lowest": prices.min(),
        "sd": prices.std(),
        "correlation": correlation(prices) if prices.shape[1] == 2 else np.nan,
        "share_low": (prices < LOW_PRICE).mean(),
        "share_high": (prices > HIGH_PRICE).mean(),
    }
    return pd.DataFrame(statistics).query("hours > 0").rename_axis("market")


def correlation(pair: pd.DataFrame) -> float:
    """Of two columns. It is unknown if either stands still."""
    pair = pair.dropna()
    return float(pair.corr().to_numpy()[0, 1]) if (pair.std() > 1e-9).all() else np.nan


def forecast_errors(hours: pd.DataFrame) -> dict[str, float]:
    """`hours` has actual_mw, error_mw (the forecast less that) and spread (day ahead less real time)."""
    error = hours["error_mw"]
    return {
        "hours": len(hours),
        "bias_mw": error.mean(),
        "mae_mw": error.abs().mean(),
        "rmse_mw": (error**2).mean() ** 0.5,
        "mape": (error / hours["actual_mw"].replace(0, np.nan)).abs().mean(),
        "most_over_mw": max(error.max(), 0),
        "most_under_mw": max(-error.min(), 0),
        "spread_correlation": correlation(hours[["error_mw", "spread"]]),
    }
