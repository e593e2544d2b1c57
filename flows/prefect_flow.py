"""The entry point that prefect.yaml and registered deployments name."""

from flows.prefect.flow import backtest, sweep

__all__ = ["backtest", "sweep"]
