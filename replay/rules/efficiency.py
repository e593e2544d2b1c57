"""(S4) A store with an efficiency curve loses more than it gives."""

from functools import partial
from typing import Any

import numpy as np

from replay.inputs.efficiency import EfficiencyCurve, read_efficiency_curves
from replay.rules.base.rule import Equations, Rule

_ORDER_COST = 1e-6  # fills the segments in order while stored energy is worth nothing
_WASTE_MW = 1e-6


def _equations(m: Any, units: list[int], segments: int, hours: float) -> None:
    each = range(segments)
    m.generated, m.loss_rate, m.turbine_loss = (
        m.amounts(units, each),
        m.factors(units, each),
        m.variables(units),
    )

    def lost(t: int, g: int) -> Any:
        return sum(m.loss_rate[t, g, k] * m.generated[t, g, k] for k in each) - m.turbine_loss[t, g] == 0

    m.generating = m.rows(
        units, rule=lambda t, g: sum(m.generated[t, g, k] for k in each) == m.discharge[t, g]
    )
    m.turbine = m.rows(units, rule=lost, with_factors=True)
    for index, loss in m.turbine_loss.items():
        m.add_to_right_side(m.level[index], -hours * loss)


class EfficiencyCurves(Rule[dict[int, EfficiencyCurve]]):
    read = staticmethod(read_efficiency_curves)

    @property
    def in_force(self) -> bool:
        return bool(self.data)

    def equations(self) -> Equations:
        self._units = sorted(self.data)
        self._count = 1 + max(len(curve.mw) for curve in self.data.values())
        return partial(_equations, units=self._units, segments=self._count, hours=self.inputs.hours)

    def _by_segment(self, values: Any) -> Any:
        return values.reshape(self.window.periods, len(self._units), self._count)

    def follow_reach(self) -> None:
        program, window = self.program, self.window
        floor = np.minimum(window.floor_mw, window.reach.low_mw)[:, self._units] * (not self.inputs.deciding)
        self._width, self._rate = np.zeros((2, *floor.shape, self._count))
        for at, unit in enumerate(self._units):
            for mw in np.unique(floor[:, at]).tolist():
                width, rate = self.data[unit].segments(mw)
                self._width[floor[:, at] == mw, at, : len(width)] = width
                self._rate[floor[:, at] == mw, at, : len(rate)] = rate
        least = np.where(np.arange(self._count) == 0, self._width, 0)
        self._by_segment(program.lower["generated"])[:] = least
        self._by_segment(program.upper["generated"])[:] = self._width
        self._by_segment(program.factor["loss_rate"])[:] = self._rate
        self._by_segment(program.cost["generated"])[:] = _ORDER_COST * np.arange(self._count)

    def settle(self) -> bool:
        """Hold to its segment a unit that runs on worse ones, to be rid of energy."""
        taken = self._by_segment(self.program.value["generated"])
        starts = np.concatenate([np.zeros_like(taken[..., :1]), self._width.cumsum(axis=2)[..., :-1]], axis=2)
        in_order = np.clip(taken.sum(axis=2, keepdims=True) - starts, 0, self._width)
        wasting = ((taken - in_order) * self._rate).sum(axis=2) > _WASTE_MW
        if not wasting.any():
            return False
        full = in_order >= self._width
        self._by_segment(self.program.lower["generated"])[wasting] = np.where(full, self._width, 0)[wasting]
        self._by_segment(self.program.upper["generated"])[wasting[..., None] & (in_order == 0)] = 0
        return True
