"""(N9) On a market-to-market flowgate, relief is bought from the neighbour at its shadow price."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import known
from replay.results.schema import of_rules
from replay.rules.base.limits import DayLimits, read_limits
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import Equations, Rule

_LEAST_PRICE = 1e-6  # keeps free relief from being bought beyond the need


def _equations(m: Any, flowgates: int) -> None:
    """A flowgate's rows take it off their flow."""
    m.relief = m.amounts(range(flowgates))


class Relief(Rule[DayLimits]):
    tables = of_rules("flowgate_relief")
    read = staticmethod(read_limits)

    @property
    def in_force(self) -> bool:
        return bool(len(self.data.shared))

    def equations(self) -> Equations:
        return partial(_equations, flowgates=len(self.data.shared))

    def begin(self) -> None:
        price, most = self.data.relief[:, self.window.span]
        self.program.cost["relief"] = known(price, 0).clip(_LEAST_PRICE)
        self.program.upper["relief"] = np.where(np.isnan(price), 0, known(most, np.inf))

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        names, bought = self.inputs.network.grid.flowgates.names, self.program.value["relief"][t]
        price = self.data.relief[0, self.window.span.start + t]
        outcome.rows["flowgate_relief"] += [
            (names[self.data.shared[at]], bought[at], price[at]) for at in np.flatnonzero(bought > NOTHING_MW)
        ]
