"""A backtest from start to end. Each command of `replay` is a function here."""
# ruff: noqa: F403, F405

from importlib import import_module
from typing import TYPE_CHECKING, Any

from _market_replay import claim, shared_path

if TYPE_CHECKING:
    from flows.api import *

__path__ = shared_path(__name__)
__all__ = [
    "Checked",
    "Learnt",
    "Result",
    "Sweep",
    "branch_flows",
    "check",
    "compare",
    "demo",
    "download_miso",
    "explain",
    "ingest",
    "init",
    "learn",
    "open_run",
    "overview",
    "report",
    "run",
    "serve",
    "shift_factors",
    "sql",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `replay --help` does not wait for pandas.
    if name in __all__:
        claim()
        return getattr(import_module("flows.api"), name)
    raise AttributeError(f"module 'flows' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
