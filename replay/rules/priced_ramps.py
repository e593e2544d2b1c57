"""(E6) A unit may pass its ramp at the value of lost load, which it does before any load is shed."""

from functools import partial
from typing import Any

import numpy as np

from replay.rules.base.reach import Reach
from replay.rules.base.rule import Equations, Rule, members
from replay.rules.ramps import Ramps
from replay.rules.reserves import SPINNING, reserve

_BALANCE_COST = 2  # in price caps: above any offer with a ramp's penalty on top


def _equations(m: Any, units: list[int]) -> None:
    """In the first period, a rise and a fall are from zero."""
    m.past_rise, m.past_fall = m.amounts(units), m.amounts(units)
    m.free_rise_mw, m.free_fall_mw, m.free_top_mw = (m.inputs(units) for _ in range(3))

    def change(t: int, g: int) -> Any:
        return m.output[t, g] - (m.output[t - 1, g] if t else 0)

    def rise(t: int, g: int) -> Any:
        return change(t, g) + m.alpha * reserve(m, t, g, SPINNING) - m.past_rise[t, g] <= m.free_rise_mw[t, g]

    m.priced_rise = m.rows(units, rule=rise)
    m.priced_fall = m.rows(units, rule=lambda t, g: -change(t, g) - m.past_fall[t, g] <= m.free_fall_mw[t, g])
    m.priced_top = m.rows(units, rule=lambda t, g: m.output[t, g] - m.past_rise[t, g] <= m.free_top_mw[t, g])


class PricedRamps(Rule[None]):
    @property
    def in_force(self) -> bool:
        return self.inputs.market.ramps == "priced" and not self.inputs.deciding

    def equations(self) -> Equations:
        can = self.inputs.capability
        limits = can.up_mw_per_min, can.down_mw_per_min, can.startup_mw, can.shutdown_mw
        self._limited = np.isfinite(limits).any(axis=(0, 1)) & can.on.any(axis=0)
        return partial(_equations, units=members(self._limited))

    def begin(self) -> None:
        cost, cap = self.program.cost, self.inputs.market.price_cap
        cost["past_rise"] = cost["past_fall"] = cap
        cost["shortage"] = cost["surplus"] = _BALANCE_COST * cap

    def set_reach(self) -> None:
        window = self.window
        window.reach = Reach(
            window.floor_mw.copy(), window.ceiling_mw, *np.full((2, *window.on.shape), np.inf)
        )

    def follow_reach(self) -> None:
        window, free, on = self.window, self.window.rule(Ramps).reach, self.window.status.on
        rise, fall = free.rise_mw.copy(), free.fall_mw.copy()
        fall[0] = np.where(free.low_mw[0] > window.floor_mw[0], -free.low_mw[0], np.inf)
        partly = window.reach.low_mw < window.floor_mw  # ELMP commits these in part, and frees their ramps
        fall[partly] = rise[1:][partly[1:]] = np.inf
        top = np.where(on[:-2] & on[2:] | (free.high_mw >= window.ceiling_mw), np.inf, free.high_mw)
        for name, mw in (("free_rise_mw", rise), ("free_fall_mw", fall), ("free_top_mw", top)):
            self.program.input[name] = mw[:, self._limited]
