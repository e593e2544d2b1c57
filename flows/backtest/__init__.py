"""The steps of a backtest as plain functions, and the days of its period."""
