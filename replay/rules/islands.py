"""Only the island with the most load is priced. What lies elsewhere is reported."""

from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Rule


class DroppedIslands(Rule[None]):
    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        inputs, window, interval = self.inputs, self.window, self.window.span.start + t
        if (dropped := ~window.live[t]).any():
            can, epoch, buses = inputs.capability, window.epochs[t], inputs.network.buses
            outcome.violate("island_load", buses, inputs.loads.at(interval) * dropped)
            outcome.violate("island_interchange", buses, inputs.interchange.at(interval) * dropped)
            outcome.violate(
                "island_unit", window.names, can.ceiling_mw[epoch] * (can.on[epoch] & ~window.connected[t])
            )
