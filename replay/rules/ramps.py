"""(E3) Ramps. In a window of one interval they are mostly bounds, and need no rows."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import known
from replay.rules.base.outcome import Outcome
from replay.rules.base.reach import ramp_excess, reach
from replay.rules.base.rule import Equations, Rule, members
from replay.rules.reserves import SPINNING, ReserveOffers, reserve

# A look-ahead arrives just in time, on a kink. With this much in hand, it is not priced as if it were late.
_SPARE_MW = 1e-6


def _equations(m: Any, units: list[int], alpha: float) -> None:
    """Output before the window is known, so the first period's rise is from zero."""
    m.ramping, m.alpha = units, alpha
    m.rise_mw, m.fall_mw = m.inputs(units), m.inputs(units)

    def change(t: int, g: int) -> Any:
        return m.output[t, g] - (m.output[t - 1, g] if t else 0)

    m.ramp_up = m.rows(
        units, rule=lambda t, g: change(t, g) + alpha * reserve(m, t, g, SPINNING) <= m.rise_mw[t, g]
    )
    m.ramp_down = m.rows(units, rule=lambda t, g: -change(t, g) <= m.fall_mw[t, g], first=1)


class Ramps(Rule[None]):
    def equations(self) -> Equations:
        can, reserves = self.inputs.capability, self.window.rule(ReserveOffers)
        alpha = self.inputs.market.reserves.alpha * reserves.needed
        rated = (np.isfinite(can.up_mw_per_min) | np.isfinite(can.down_mw_per_min)).any(axis=0)
        with_rows = rated & ((self.window.periods > 1) | (reserves.offer(SPINNING) & (alpha > 0)))
        self._units = np.flatnonzero(with_rows)
        return partial(_equations, units=members(with_rows), alpha=alpha)

    def set_reach(self) -> None:
        window, inputs = self.window, self.inputs
        spare = _SPARE_MW if isinstance(inputs.settings.backtest.horizon, int) else 0
        limits = window.floor_mw, window.ceiling_mw
        window.reach = self.reach = reach(inputs.capability, window.status, *limits, 60 * inputs.hours, spare)

    def follow_reach(self) -> None:
        self.program.input["rise_mw"] = self.window.reach.rise_mw[:, self._units]
        self.program.input["fall_mw"] = self.window.reach.fall_mw[:, self._units]

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        inputs, status, output = self.inputs, self.window.status, self.program.value["output"]
        shutdown = inputs.capability.shutdown_mw[status.epochs[t]]
        if self.window.span.start + t == 0:  # the offer that a unit stops from is not one of the day's
            shutdown = known(inputs.fleet.number("shutdown_mw"), np.fmax(shutdown, inputs.min_before))
        excess = ramp_excess(inputs.capability, status, output, t, 60 * inputs.hours, shutdown)
        outcome.violate("ramp", self.window.names, np.maximum(excess, 0))
