"""(N1) to (N3) Flow limits: rows are added when violated, and dropped after long idle."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints
from replay.errors import DayError
from replay.inputs.day import DayInputs
from replay.network.topology import Topology
from replay.rules.balance import Balance, in_angles
from replay.rules.base.limits import NO_SIDES, DayLimits, Limits, Sides, read_limits
from replay.rules.base.outcome import Outcome
from replay.rules.base.power_flow import FlowRows
from replay.rules.base.rule import Rule
from replay.rules.event_limits import EventLimits

MAX_FLOW_FACTORS = 100_000_000  # rows x units, in one interval
MAX_FLOW_ROWS = 50_000
_FIRST_BATCH = 20
_IDLE_INTERVALS = 12
_BINDS = 1e-6


class FlowLimits(Rule[DayLimits]):
    read = staticmethod(read_limits)

    def prepare(self) -> None:
        self._kinds = ("limits", "events") if self.inputs.network.grid.events else ("limits",)
        self._limits: dict[object, Limits] = {}
        self._periods: dict[tuple[int, str], _Period] = {}

    def begin(self) -> None:
        balance, before, self._limits = self.window.rule(Balance), self._limits, {}
        for (t, flow), kind in product(enumerate(balance.flows), self._kinds):
            key, rows = (flow.topology.key, kind), balance.rows_over(t, kind)
            self._limits[key] = (
                self._limits.get(key) or before.get(key) or self._limits_in(flow.topology, kind)
            )
            if (t, kind) not in self._periods or self._periods[t, kind].rows is not rows:
                self._periods[t, kind] = _Period(self.inputs, self._limits[key], rows)
            self._periods[t, kind].begin(self.window.span.start + t)

    def _limits_in(self, topology: Topology, kind: str) -> Limits:
        if kind == "events":
            return EventLimits(self.window, topology)
        return Limits(self.inputs, topology, {} if in_angles(self.inputs) else topology.asynchronous_parts)

    def enforce(self, watched: list[str] | None = None) -> bool:
        """With `watched`, only those branches and flowgates count."""
        return sum(period.enforce(watched) for period in self._periods.values()) > 0

    def sides(self, wanted: Flags) -> list[Sides]:
        """By period: the limits of some of the program's added rows."""
        return [period.sides_among(wanted) for period in self._periods.values()]

    def expect(self, sides: list[Sides]) -> None:
        """Add rows, before a first solve, for limits that mattered in another program of these intervals."""
        for period, own in zip(self._periods.values(), sides, strict=True):
            for alike in period.limits.by_kind(own):
                period.add(alike)

    def settle(self) -> bool:
        for period in self._periods.values():
            period.held = period.rows.duals < 0
        return False

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        for kind in self._kinds:
            outcome.notes += self._periods[t, kind].limits.notes()

    def report_prices(self, t: int, outcome: Outcome) -> None:
        for kind in self._kinds:
            outcome.rows["constraints"] += self._periods[t, kind].binding()

    def hard_rows(self) -> dict[int, tuple[str, str]]:
        found, first = {}, len(self.program.dual.flat)
        for period in self._periods.values():
            for row, at in enumerate(period.rows.at.tolist()):
                name, contingency = period.label(row)
                if not self.program.added.slack_upper[at, 1]:
                    named = f"the hard limit on '{name}'" + f" after '{contingency}'" * (
                        contingency != "base"
                    )
                    found[first + at] = named, "Correct the limit, or leave out market.flow_penalty.hard"
        return found


class _Period:
    """One position in the window. Its rows are carried from interval to interval while the topology lasts."""

    def __init__(self, inputs: DayInputs, limits: Limits, rows: FlowRows) -> None:
        self._inputs, self.limits, self.rows = inputs, limits, rows
        self._sides, self._idle, self._intervals = NO_SIDES, np.zeros(0, dtype=int), 0
        self._constant: Floats = np.zeros(0)
        self._also: list[sparse.csr_array | None] = []
        self.held = np.zeros(0, dtype=bool)  # which rows had a price in the last solve

    def begin(self, interval: int) -> None:
        self._interval, self._idle = interval, np.where(self.held, 0, self._idle + 1)
        self._intervals += 1
        # A first solve has no rows to start from, and adds many that it turns out not to need.
        patience = 1 if self._intervals == 2 and len(self.rows) > 2 * _FIRST_BATCH else _IDLE_INTERVALS
        if self._intervals % patience == 0 and (self._idle >= patience).any():
            kept = np.flatnonzero(self._idle < patience)
            self.rows.keep(kept)
            self._sides, self._idle = self._sides[kept], self._idle[kept]
            self._constant, self._also = self._constant[kept], [self._also[row] for row in kept]
        if self.limits.begin(self.rows.flow.period) and len(self.rows):
            self.rows.clear()
            self._sides, self._idle, self._constant, self._also = NO_SIDES, self._idle[:0], np.zeros(0), []
        self._set_limits()

    def _set_limits(self) -> None:
        if not len(self.rows):
            return
        self._limit, penalty = self.limits.terms(self._sides, self._interval)
        self.rows.bound(-np.inf, self._limit - self._constant)
        added, at = self.rows.flow.program.added, self.rows.at
        added.slack_cost[at] = penalty[:, 1:]
        soft = self.limits.can_give(self._sides)
        size = np.where(soft & np.isfinite(self._limit), np.abs(self._limit), 0)
        added.slack_upper[at, 0] = size * (penalty[:, 0] / 100 - 1)
        added.slack_upper[at, 1] = np.where(soft, np.inf, 0)

    def enforce(self, watched: list[str] | None) -> bool:
        """Add rows for the worst of what is violated and has none. Tell whether there was any."""
        flow = self.rows.flow
        sides = self._worst(*self.limits.exceeded(flow, self._interval), watched)
        if not len(sides):
            sides = self._worst(*self.limits.exceeded_after_losses(flow, self._interval), watched)
        if not len(sides):
            return False
        self.add(sides)
        return True

    def sides_among(self, wanted: Flags) -> Sides:
        return self._sides[np.flatnonzero(wanted[self.rows.at])]

    def add(self, sides: Sides) -> None:
        flow, self._sides = self.rows.flow, self._sides + sides
        if len(self._sides) > min(MAX_FLOW_ROWS, MAX_FLOW_FACTORS / len(self._inputs.fleet)):
            name = self.limits.names[np.bincount(self._sides.element).argmax()]
            raise DayError(
                f"At {self._inputs.clock(self._interval)} more than {len(self.rows):,} flow limits are "
                f"violated, most often on '{name}'. Check its rating, or set market.contingency_min_lodf to "
                "pass over contingencies that hardly touch a branch."
            )
        new, relief = self.limits.rows(sides, flow), self.limits.relief(sides, flow)
        terms = [each for each in (new.also, relief) if each is not None]
        self.rows.add(new.sums, sum(terms) if terms else None)
        self._constant = np.concatenate([self._constant, np.zeros(len(sides)) + new.constant])
        self._also += [None] * len(sides) if new.also is None else list(new.also)
        self._idle = np.concatenate([self._idle, np.zeros(len(sides), dtype=int)])
        self._set_limits()

    def _worst(self, sides: Sides, share: Floats, watched: list[str] | None) -> Sides:
        """One row mostly relieves many. So a branch gets, at a time, only as many more as it has."""
        if not len(sides):
            return sides
        held = self._sides
        new = np.flatnonzero(~np.isin(sides.key, held.key))
        if watched is not None:  # the balance of a part held by DC links always counts
            names = [*watched, *self.limits.parts]
            new = new[np.isin(self.limits.names, names)[sides.element[new]]]
        if not len(new):
            return NO_SIDES
        new = new[np.lexsort((-share[new], sides.way[new]))]
        way, held_ways = sides.way[new], np.sort(held.way)
        rank = np.arange(len(new)) - np.searchsorted(way, way)
        new = new[
            rank < np.maximum(np.searchsorted(held_ways, way, "right") - np.searchsorted(held_ways, way), 1)
        ]
        chosen: Ints = new[np.argsort(-share[new], kind="stable")[: max(_FIRST_BATCH, len(held))]]
        return sides[np.sort(chosen)]

    def label(self, row: int) -> tuple[str, str]:
        return self.limits.label(int(self._sides.element[row]), int(self._sides.contingency[row]))

    def binding(self) -> Iterator[tuple[Any, ...]]:
        if not len(self.rows):
            return
        shadow, slack = -self.rows.duals, self.rows.flow.program.added_slack[self.rows.at]
        flow = self.rows.flow.solved().of(self.rows.sums)
        for row in np.flatnonzero((shadow > _BINDS) | (slack.sum(axis=1) > _BINDS)).tolist():
            way, (step1, step2) = self._sides.direction[row], slack[row]
            if (also := self._also[row]) is not None:
                flow[row] += self._constant[row] + (also @ self.rows.flow.program.value.flat).sum()
            yield (*self.label(row), way * flow[row], self._limit[row], shadow[row], step1, step2, way)
