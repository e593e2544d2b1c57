"""With shift factors, a branch's flow is a variable only where another rule needs it."""

import numpy as np
from scipy import sparse

from replay.rules.balance import Balance, in_angles
from replay.rules.base.power_flow import Sums
from replay.rules.base.rule import Rule


class WatchedFlows(Rule[None]):
    @property
    def in_force(self) -> bool:
        return not in_angles(self.inputs)

    def begin(self) -> None:
        if not (branches := list(self.window.watched_branches)):
            return
        grid, balance, count = self.inputs.network.grid, self.window.rule(Balance), len(branches)
        for t in range(self.window.periods):
            rows = balance.rows_over(t, "watched")
            if not len(rows):
                ones = np.ones(count), (np.arange(count), branches)
                picked = sparse.csr_array(ones, (count, len(grid.branches.names)))
                own = -ones[0], (np.arange(count), self.program.column["watched_flow"][t])
                less = sparse.csr_array(own, (count, len(self.program.value.flat)))
                rows.add(Sums.of_flows(picked, len(grid.buses.names)), less)
            rows.bound(0, 0)
