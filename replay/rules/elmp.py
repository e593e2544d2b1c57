"""(P1) In the ELMP run, a fast-start unit's limits scale with how much of it is committed."""

from functools import partial
from typing import Any

import numpy as np

from replay.inputs.status import least_run
from replay.inputs.terms import costs_of
from replay.rules.base.rule import Equations, Rule, members
from replay.rules.ramp_products import DOWN, UP
from replay.rules.reserves import ONLINE, ReserveOffers, reserve


def _equations(m: Any, units: list[int]) -> None:
    m.committed = m.variables(units, bounds=(0, 1))
    m.most_mw, m.least_mw = m.factors(units), m.factors(units)

    def below(t: int, g: int) -> Any:
        return m.output[t, g] + reserve(m, t, g, ONLINE + UP) - m.most_mw[t, g] * m.committed[t, g] <= 0

    def above(t: int, g: int) -> Any:
        return m.output[t, g] - reserve(m, t, g, ("reg", *DOWN)) - m.least_mw[t, g] * m.committed[t, g] >= 0

    m.committed_ceiling = m.rows(units, rule=below, with_factors=True)
    m.committed_floor = m.rows(units, rule=above, with_factors=True)


class FractionalCommitment(Rule[None]):
    def equations(self) -> Equations:
        self._fast = self.inputs.fleet.having("fast_start", True) & self.inputs.capability.on.any(axis=0)
        return partial(_equations, units=members(self._fast))

    def prepare(self) -> None:
        """A start's cost is spread over the minimum run, and ends with it."""
        inputs, epochs, fast = self.inputs, self.inputs.offers.epoch, self._fast
        costs, run = costs_of(inputs.offers, inputs.fleet), least_run(inputs.fleet, inputs.hours)[fast]
        within_run = np.clip((run - inputs.hours_in_status[:, fast]).round(5) / inputs.hours, 0, 1)
        self._cost = costs.no_load[:, fast][epochs] + costs.startup[0][:, fast][epochs] * within_run / run

    def set_reach(self) -> None:
        window, reach = self.window, self.window.reach
        self._partly = partly = self._fast & window.on & (window.floor_mw >= 0) & (window.ceiling_mw > 0)
        reach.low_mw[partly] = 0
        reach.fall_mw[partly] = reach.rise_mw[1:][partly[1:]] = np.inf

    def follow_reach(self) -> None:
        program, window, can, fast = self.program, self.window, self.inputs.capability, self._fast
        program.lower["committed"] = ~self._partly[:, fast]
        program.cost["committed"] = self._partly[:, fast] * self._cost[window.span]
        most = np.where(window.on, window.ceiling_mw, np.maximum(can.ceiling_mw[window.epochs], 0))
        program.factor["most_mw"], program.factor["least_mw"] = most[:, fast], window.floor_mw[:, fast]
        program.input["floor_mw"][self._partly[:, window.rule(ReserveOffers).units["reg"]]] = -np.inf
