"""A rule, and the window of intervals that the rules clear together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pyarrow as pa

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.rules.base.outcome import Outcome
from replay.rules.base.reach import Reach, Status
from replay.solver.choices import Choice
from replay.solver.program import Program
from replay.solver.ties import Sharing
from replay.store import Store

NUDGE_MW = 2e-6  # added to each demand, so that on a kink the price is that of one more MW
Equations = partial[None]
_Data = TypeVar("_Data")
_Rule = TypeVar("_Rule")


@dataclass(frozen=True)
class Start:
    """Where the units stand before a window."""

    output_mw: Floats  # NaN if not known
    stored_mwh: Floats  # by store
    contingency_mw: Floats  # reserve awarded in the interval before
    carried: Mapping[str, Floats] = field(default_factory=dict)  # by unit, under names that rules choose


class Window:
    """What the rules of one program share. Arrays are periods x units."""

    program: Program
    span: slice  # of the day's intervals
    epochs: Ints  # of the offers, by period
    start: Start
    supply_mw: float | None  # in an ex-post run: what the units gave, which loads are scaled to
    live: Flags  # periods x buses: those that are priced
    connected: Flags
    status: Status
    on: Flags
    floor_mw: Floats  # the limits in force
    ceiling_mw: Floats
    reach: Reach  # within them
    committing = False  # a commitment is searched, in which only `enforce` is asked after a solve

    def __init__(self, inputs: DayInputs, periods: int) -> None:
        self.inputs, self.periods, self.names = inputs, periods, inputs.fleet.names
        self.rules: list[Rule[Any]] = []
        # What rules ask of the network when they are made: the members of its `injection` and `watched_flow`.
        self.injection_bus: Ints = np.zeros(0, dtype=int)
        self.watched_branches: dict[int, int] = {}

    def inject_at(self, buses: Ints) -> slice:
        """New members of `injection`, which puts MW into these buses. The asker sets bounds and costs."""
        self.injection_bus = np.r_[self.injection_bus, buses]
        return slice(len(self.injection_bus) - len(buses), len(self.injection_bus))

    def rule(self, kind: type[_Rule]) -> _Rule:
        return next(rule for rule in self.rules if isinstance(rule, kind))

    def begin(self, first: int, start: Start, supply_mw: float | None = None) -> None:
        """Fill the program for the window that begins at interval `first`."""
        inputs, can, stop = self.inputs, self.inputs.capability, first + self.periods
        self.span, self.supply_mw = slice(first, stop), supply_mw
        self.live = np.array([inputs.topology(t).priced for t in range(first, stop)])
        self.connected = self.live[:, inputs.fleet.bus]
        epochs = inputs.offers.epoch.take(np.arange(first - 1, stop + 1), mode="clip")
        on = can.on[epochs]
        if first == 0:
            on[0] = inputs.on_before
        if stop == len(inputs.intervals):
            on[-1] = inputs.on_after
        on[1:-1] &= self.connected
        if supply_mw is not None:
            on[0] = on[-1] = on[1]
        elif (stated := inputs.offers.columns.get("initial_mw")) is not None:
            # Where an offer says what its unit starts from, the unit neither starts up nor shuts down.
            on[0] = np.where(np.isnan(stated[epochs[1]]), on[0], on[1])
            on[-1] |= ~np.isnan(stated[epochs[-2]])
            start = replace(start, output_mw=known(stated[epochs[1]], start.output_mw))
        self.start = start
        self.status, self.epochs, self.on = Status(epochs, on, start.output_mw), epochs[1:-1], on[1:-1]
        for rule in self.rules:
            rule.begin()
        self.set_limits(*(np.where(self.on, each[self.epochs], 0) for each in (can.floor_mw, can.ceiling_mw)))

    def set_limits(self, floor_mw: Floats, ceiling_mw: Floats) -> None:
        self.floor_mw, self.ceiling_mw = floor_mw, ceiling_mw
        for rule in self.rules:
            rule.set_reach()
        for rule in self.rules:
            rule.follow_reach()


class Rule(Generic[_Data]):
    """A rule overrides the steps that it needs. They stand here in the order in which they are taken."""

    tables: ClassVar[Mapping[str, pa.Schema]] = {}  # result tables of its own
    shortfalls: ClassVar[tuple[str, ...]] = ()  # its variables that a commitment avoids at almost any cost
    periods_are_alike: ClassVar[bool] = True  # its equations are the same in each, but for the first
    program: Program

    @staticmethod
    def read(store: Store, inputs: DayInputs, notes: list[str]) -> Any:
        """Its `data`: arrays, frames or a dataclass of them. A day is solved again when they change."""

    def __init__(self, window: Window) -> None:
        self.window, self.inputs = window, window.inputs
        self.data: _Data = window.inputs.read(self.read)

    @property
    def in_force(self) -> bool:
        return True

    def equations(self) -> Equations | None:
        """A function that adds to the Pyomo model, with its arguments. Equal ones share a compiled model."""
        return None

    def prepare(self) -> None:
        """Set in the program what holds all day."""

    def begin(self) -> None:
        """Set a window's bounds, costs, inputs and factors."""

    def set_reach(self) -> None:
        """Change how far the units can move, whenever their limits are set."""

    def follow_reach(self) -> None:
        """Set what depends on that."""

    def before_solve(self) -> None:
        """Make a change that has waited for all the checks."""

    def choices(self) -> list[Choice]:
        """Its discrete choices in this window. Each solve settles them, and prices hold with them fixed."""
        return []

    def refine(self) -> bool:
        """After a solve: mend an approximation. Like the next checks, tell whether the program changed."""
        return False

    def share_ties(self, t: int, sharing: Sharing) -> None:
        """Choose among equally good solutions, if nothing was refined."""

    def enforce(self) -> bool:
        """Add rows for what the solution violates."""
        return False

    def settle(self) -> bool:
        """React to a solution that violates nothing. The first rule that does so ends the round."""
        return False

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        """For each period that stands, in turn."""

    def report_prices(self, t: int, outcome: Outcome) -> None:
        """Likewise, in the run that prices."""

    def hard_rows(self) -> dict[int, tuple[str, str]]:
        """The rows that cannot give way, and so may be why there is no solution: a name and a remedy."""
        return {}


MakeRule = Callable[[Window], Rule[Any]]


def members(chosen: Any) -> list[int]:
    """The places of the true flags."""
    return list(np.flatnonzero(chosen).tolist())
