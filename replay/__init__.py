"""The engine: input tables and their store, the network, the market model and a day's run."""

from _market_replay import shared_path
from replay.errors import DayError, InputError, ReplayError

__path__ = shared_path(__name__)
__version__ = "0.1.0"
__all__ = ["DayError", "InputError", "ReplayError", "__version__"]
