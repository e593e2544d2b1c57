"""Connectors turn a source's files into the input tables. A plug-in needs only the names here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from _market_replay import claim, shared_path

if TYPE_CHECKING:
    from connectors.interface import Batch, Note, Part, Source

__path__ = shared_path(__name__)
__all__ = ["Batch", "Note", "Part", "Source"]


def __getattr__(name: str) -> Any:
    # On first use, so that importing a user's own connectors/db.py imports nothing of ours.
    if name in __all__:
        claim()
        return getattr(import_module("connectors.interface"), name)
    raise AttributeError(f"module 'connectors' has no attribute '{name}'")
