"""The entry point that deployments registered by earlier releases name."""

from _market_replay import claim

claim()

from flows.prefect.flow import backtest, sweep  # noqa: E402

__all__ = ["backtest", "sweep"]
