"""All that solving one market day needs, as arrays."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from replay.arrays import Flags, Floats
from replay.config.market import Market
from replay.config.settings import Settings
from replay.inputs.capability import Capability, capability_of
from replay.inputs.demand import Demand
from replay.inputs.extension import Extension
from replay.inputs.fleet import Fleet
from replay.inputs.offers import Offers
from replay.inputs.series import ByBus, Intervals, utc
from replay.inputs.status import hours_in_status
from replay.network.network import Network
from replay.network.topology import Outages, Topology
from replay.store import Store

_Read = TypeVar("_Read")
Reader = Callable[[Store, "DayInputs", list[str]], _Read]  # the list takes notes for the user


@dataclass(frozen=True)
class DayInputs:
    """What the rules share. `intervals` holds the day's own, which are `kept`, and a warm-up or look-ahead.

    The day's fingerprint covers each field that is compared, and all that its rules `read`.
    """

    day: date
    settings: Settings = field(compare=False)  # most of them count, but not the period or the report's
    _store: Store = field(compare=False)
    network: Network = field(compare=False)  # its grid counts, with `outages`
    demand: Demand = field(compare=False)
    market: Market  # the rules of this day
    outages: list[Outages]  # by interval
    fleet: Fleet
    extensions: tuple[Extension, ...]
    kept_nodes: Flags  # over the buses, and then the other pricing nodes
    intervals: Intervals
    kept: slice
    offers: Offers
    on_before: Flags  # in the interval before the first
    min_before: Floats  # offered then by a unit that stops; NaN if not known
    on_after: Flags
    hours_before: Floats  # on line for so long before the day's own intervals, or off if negative
    loads: ByBus
    interchange: ByBus
    initial_mw: Floats  # before the first interval, unless the day before says otherwise; NaN if not known
    actual_mw: Floats | None  # (1 + intervals) x units, from the interval before the first
    notes: list[str]
    beforehand: bool = False  # for a market that cannot know what will happen
    paths: tuple[tuple[int, int], ...] = ()  # pairs of units that stand for the two ends of a bid
    given_capability: Capability | None = None  # in place of that of the offers

    def read(self, reader: Reader[_Read]) -> _Read:
        """A rule's own data for these intervals and units, read once."""
        if reader not in self._read:
            self._read[reader] = reader(self._store, self, self.rule_notes)
        found: _Read = self._read[reader]
        return found

    @cached_property
    def _read(self) -> dict[Reader[Any], Any]:
        return {}

    @cached_property
    def rule_notes(self) -> list[str]:
        return []

    @property
    def deciding(self) -> bool:
        """Whether commitment variables will take the place of the units' status."""
        return self.given_capability is not None

    @property
    def hours(self) -> float:
        """The length of an interval."""
        return self.intervals.seconds / 3600

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.to_datetime(self.intervals.starts[self.kept], unit="s", utc=True)

    @property
    def load(self) -> Floats:
        """The day's own intervals x buses."""
        return self.loads.over(self.kept)

    @cached_property
    def capability(self) -> Capability:
        return self.given_capability or capability_of(self.offers, self.fleet, self.intervals.seconds / 60)

    @cached_property
    def hours_in_status(self) -> Floats:
        """Intervals x units: since the last start or stop, as far back as a rule looks."""
        on = self.capability.on[self.offers.epoch]
        return hours_in_status(self.hours_before, on, self.kept.start, self.hours)

    @cached_property
    def to_write(self) -> list[int]:
        """The intervals that are asked for as LP files."""
        asked = {self.settings.backtest.moment(each).timestamp() for each in self.settings.solver.write_lp}
        return [interval for interval, start in enumerate(self.intervals.starts.tolist()) if start in asked]

    def topology(self, interval: int) -> Topology:
        return self.network.topology(utc(self.intervals.starts[interval]), self.outages[interval])

    def clock(self, interval: int) -> str:
        """An interval's start on the market's clock, for messages."""
        return (
            f"{utc(self.intervals.starts[interval]).astimezone(self.settings.backtest.zone):%Y-%m-%d %H:%M}"
        )
