"""Emergency limits replace economic ones in a period with a shortage or a surplus."""

import numpy as np

from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import Rule


class EmergencyLimits(Rule[None]):
    def settle(self) -> bool:
        window, can = self.window, self.inputs.capability
        short, long = (self.program.value[name] > NOTHING_MW for name in ("shortage", "surplus"))
        if not (self.inputs.market.emergency_limits and (short | long).any()):
            return False
        floor = np.where(window.on & long, can.emergency_floor_mw[window.epochs], window.floor_mw)
        ceiling = np.where(window.on & short, can.emergency_ceiling_mw[window.epochs], window.ceiling_mw)
        if np.array_equal(floor, window.floor_mw) and np.array_equal(ceiling, window.ceiling_mw):
            return False
        window.set_limits(floor, ceiling)
        return True

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        can, epoch, output = self.inputs.capability, self.window.epochs[t], self.program.value["output"][t]
        beyond = output - np.clip(output, can.floor_mw[epoch], can.ceiling_mw[epoch])
        outcome.violate("emergency", self.window.names, np.abs(beyond) * self.window.on[t])
