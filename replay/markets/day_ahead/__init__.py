"""The day-ahead market and reliability commitment. docs/day-ahead.md gives the equations."""
