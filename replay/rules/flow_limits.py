"""(N1) to (N3) Flow limits: rows are added when violated, and dropped after long idle."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from replay.arrays import Floats, Ints
from replay.errors import DayError, some
from replay.inputs.day import DayInputs
from replay.network.topology import Topology
from replay.rules.balance import Balance, in_angles
from replay.rules.base.limits import NO_SIDES, DayLimits, Limits, Sides, read_limits
from replay.rules.base.outcome import Outcome
from replay.rules.base.power_flow import FlowRows
from replay.rules.base.rule import Rule

MAX_FLOW_FACTORS = 100_000_000  # rows x units, in one interval
MAX_FLOW_ROWS = 50_000
_FIRST_BATCH = 20
_IDLE_INTERVALS = 12
_BINDS = 1e-6


class FlowLimits(Rule[DayLimits]):
    read = staticmethod(read_limits)

    def prepare(self) -> None:
        self._limits: dict[object, Limits] = {}
        self._periods: dict[int, _Period] = {}

    def begin(self) -> None:
        balance, before, self._limits = self.window.rule(Balance), self._limits, {}
        for t, flow in enumerate(balance.flows):
            key, rows = flow.topology.key, balance.rows_over(t, "limits")
            self._limits[key] = self._limits.get(key) or before.get(key) or self._limits_in(flow.topology)
            if t not in self._periods or self._periods[t].rows is not rows:
                self._periods[t] = _Period(self.inputs, self._limits[key], rows)
            self._periods[t].begin(self.window.span.start + t)

    def _limits_in(self, topology: Topology) -> Limits:
        return Limits(self.inputs, topology, {} if in_angles(self.inputs) else topology.asynchronous_parts)

    def enforce(self, watched: list[str] | None = None) -> bool:
        """With `watched`, only those branches and flowgates count."""
        return sum(period.enforce(watched) for period in self._periods.values()) > 0

    def settle(self) -> bool:
        for period in self._periods.values():
            period.held = period.rows.duals < 0
        return False

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        if self.inputs.network.grid.contingencies:
            lost = self._periods[t].limits.contingencies
            skipped = ((lost.splitting, "split the network"), (lost.on_zero_x, "lose a branch with zero x"))
            outcome.notes += [
                f"Contingencies that {why} are skipped: {some(names)}." for names, why in skipped if names
            ]

    def report_prices(self, t: int, outcome: Outcome) -> None:
        outcome.rows["constraints"] += self._periods[t].binding()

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
        self._set_limits()

    def _set_limits(self) -> None:
        if not len(self.rows):
            return
        self._limit, penalty = self.limits.terms(self._sides, self._interval)
        self.rows.bound(-np.inf, self._limit)
        added, at = self.rows.flow.program.added, self.rows.at
        added.slack_cost[at] = penalty[:, 1:]
        soft = self.limits.can_give(self._sides)
        size = np.where(soft & np.isfinite(self._limit), np.abs(self._limit), 0)
        added.slack_upper[at, 0] = size * (penalty[:, 0] / 100 - 1)
        added.slack_upper[at, 1] = np.where(soft, np.inf, 0)

    def enforce(self, watched: list[str] | None) -> bool:
        """Add rows for the worst of what is violated and has none. Tell whether there was any."""
        state = self.rows.flow.solved()
        sides = self._worst(*self.limits.exceeded(state, self._interval), watched)
        if not len(sides):
            sides = self._worst(*self.limits.exceeded_after_losses(state, self._interval), watched)
        if not len(sides):
            return False
        self._sides = self._sides + sides
        if len(self._sides) > min(MAX_FLOW_ROWS, MAX_FLOW_FACTORS / len(self._inputs.fleet)):
            name = self.limits.names[np.bincount(self._sides.element).argmax()]
            raise DayError(
                f"At {self._inputs.clock(self._interval)} more than {len(self.rows):,} flow limits are "
                f"violated, most often on '{name}'. Check its rating, or set market.contingency_min_lodf to "
                "pass over contingencies that hardly touch a branch."
            )
        self.rows.add(self.limits.sums(sides))
        self._idle = np.concatenate([self._idle, np.zeros(len(sides), dtype=int)])
        self._set_limits()
        return True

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
            yield (*self.label(row), way * flow[row], self._limit[row], shadow[row], step1, step2, way)
