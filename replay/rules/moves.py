"""(E4) A unit may pay for each MW by which it moves. A tiny price keeps tied units where they are."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import known
from replay.rules.base.rule import Equations, Rule, members


def _equations(m: Any, units: list[int]) -> None:
    m.moved_from_mw = m.inputs(units)
    m.moved_up, m.moved_down = m.amounts(units), m.amounts(units)

    def moved(t: int, g: int) -> Any:
        before = m.moved_from_mw[t, g] + (m.output[t - 1, g] if t else 0)
        return m.output[t, g] == before + m.moved_up[t, g] - m.moved_down[t, g]

    m.move = m.rows(units, rule=moved)


class Moves(Rule[None]):
    @property
    def in_force(self) -> bool:
        return bool(np.any(self.inputs.offers.columns.get("move_price", np.nan) > 0))

    def equations(self) -> Equations:
        price = known(self.inputs.offers.columns["move_price"], 0)
        self._units = members(price.any(axis=0))
        self._price = price[:, self._units]
        return partial(_equations, units=self._units)

    def begin(self) -> None:
        before, price = self.window.start.output_mw[self._units], self._price[self.window.epochs]
        price[0, np.isnan(before)] = 0
        self.program.input["moved_from_mw"][0] = known(before, 0)
        self.program.cost["moved_up"] = self.program.cost["moved_down"] = price
