"""(S5) A store stands idle for a time between pumping and generating, and between generating and pumping."""

from math import ceil

import numpy as np

from replay.arrays import Floats, known
from replay.rules.base.curves import offered_cost
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import Rule

_WAIT = "turnaround_minutes"  # carried on: what is left of it, negative after pumping


def _way(mw: Floats) -> Floats:
    return np.asarray(np.sign(mw) * (np.abs(mw) > 10 * NOTHING_MW))


class Turnaround(Rule[None]):
    """Output that is barred costs a penalty, so the rule gives way to a unit's own limits."""

    @property
    def in_force(self) -> bool:
        fleet = self.inputs.fleet
        self._minutes = known(fleet.number("turnaround_minutes"), 0)[fleet.stores]
        return bool(self._minutes.any())

    def begin(self) -> None:
        program, start, self._units = self.program, self.window.start, self.inputs.fleet.stores
        self._length, self._penalty = (
            60 * self.inputs.hours,
            self.inputs.market.good_practice.energy_limit_penalty,
        )
        carried = known(start.carried[_WAIT][self._units], 0) if _WAIT in start.carried else 0
        way = _way(known(start.output_mw[self._units], 0))
        self._wait = np.where(way != 0, way * self._minutes, carried)
        waiting = self._length * np.arange(self.window.periods)[:, None] < np.abs(self._wait) - 1e-6
        program.cost["charge"] += self._penalty * (waiting & (self._wait > 0))
        program.cost["discharge"] = self._penalty * (waiting & (self._wait < 0))
        self._idle = np.zeros(waiting.shape, dtype=bool)

    def settle(self) -> bool:
        """Where a window turns too fast, idle the periods around the turn in which the unit earns least."""
        output, before = self.program.value["output"], self._idle.copy()
        for at, unit in enumerate(self._units.tolist() if self.window.periods > 1 else ()):
            periods, way = ceil(self._minutes[at] / self._length - 1e-9), _way(output[:, unit])
            running = np.flatnonzero(way)
            for turn in np.flatnonzero((np.diff(way[running]) != 0) & (np.diff(running) <= periods)):
                last, first = running[turn : turn + 2]
                earned = self._earned(unit)
                spans = [slice(max(start, 0), start + periods) for start in range(first - periods, last + 2)]
                self._idle[min(spans, key=lambda span: earned[span].sum()), at] = True
        newly = self._idle & ~before
        self.program.cost["charge"] += self._penalty * newly
        self.program.cost["discharge"] += self._penalty * newly
        return bool(newly.any())

    def _earned(self, unit: int) -> Floats:
        """By period: what the unit gains by its output, over its offer and the worth of its energy."""
        window, output = self.window, self.program.value["output"]
        cost = offered_cost(self.inputs.offers, window.epochs, output)[:, unit]
        earned = -self.program.marginal_cost("base_mw")[:, unit] * output[:, unit] - cost
        forced = (window.reach.low_mw[:, unit] > 0) | (window.reach.high_mw[:, unit] < 0)
        return np.where(forced, np.inf, earned + NOTHING_MW * np.abs(output[:, unit]))

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        output = outcome.output_mw[self._units]
        way, names = _way(output), [self.window.names[unit] for unit in self._units]
        outcome.violate("turnaround", names, np.abs(output) * (way * self._wait < -1e-6))
        left = np.sign(self._wait) * np.maximum(np.abs(self._wait) - self._length, 0)
        self._wait = np.where(way != 0, way * self._minutes, left)
        outcome.carried[_WAIT] = np.full(len(self.window.names), np.nan)
        outcome.carried[_WAIT][self._units] = self._wait
