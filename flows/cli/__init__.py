"""The `replay` command."""

from _market_replay import main

__all__ = ["main"]
