"""Metrics, charts and HTML from a finished run."""

from _market_replay import shared_path

__path__ = shared_path(__name__)
