"""(G1) A unit keeps to its self-schedules of energy and of reserve, as far as it can reach."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import known
from replay.rules.base.rule import Equations, members
from replay.rules.base.soft import Soft, SoftRule, floor_of, soft_floor
from replay.rules.ramp_products import DOWN
from replay.rules.ramps import Ramps
from replay.rules.reserves import CONTINGENCY, ReserveOffers, reserve

_RESERVES = {"reg": ("reg",), "contingency": CONTINGENCY}


def _equations(m: Any, energy: list[int], reg: list[int], contingency: list[int]) -> None:
    m.scheduled, m.held_reg = energy, reg
    soft_floor(m, "schedule", energy, lambda t, g: m.output[t, g] - reserve(m, t, g, DOWN))
    soft_floor(m, "reg_schedule", reg, lambda t, g: m.reg[t, g])
    soft_floor(m, "contingency_schedule", contingency, lambda t, g: reserve(m, t, g, CONTINGENCY))


class SelfSchedules(SoftRule[None]):
    def equations(self) -> Equations:
        can, offer = self.inputs.capability, self.inputs.offers.columns
        self._reserves = self.window.rule(ReserveOffers)
        self._energy = np.flatnonzero((can.schedule_mw > can.floor_mw).any(axis=0))
        self._held = {
            name: members(
                self._reserves.offer(products) & (offer[f"{name}_self_schedule_mw"] > 0).any(axis=0)
            )
            for name, products in _RESERVES.items()
        }
        return partial(_equations, energy=self._energy.tolist(), **self._held)

    def soft(self) -> list[Soft]:
        held = {"schedule": self._energy.tolist()} | {
            f"{name}_schedule": units for name, units in self._held.items()
        }
        return [self.of_units(rows, "self_schedule", units) for rows, units in held.items()]

    def begin(self) -> None:
        for name, units in self._held.items():
            if units:
                wanted = known(self.inputs.offers.columns[f"{name}_self_schedule_mw"][self.window.epochs], 0)
                able = np.maximum.reduce([self._reserves.most_mw[product] for product in _RESERVES[name]])
                self.program.input[f"{name}_schedule_target"] = floor_of(np.minimum(wanted, able)[:, units])

    def follow_reach(self) -> None:
        if len(self._energy):
            reach = self.window.reach
            high = self.window.rule(Ramps).reach.high_mw  # even where more could be bought at a penalty
            wanted = np.minimum(self.inputs.capability.schedule_mw[self.window.epochs], high)
            self.program.input["schedule_target"] = np.where(wanted > reach.low_mw, wanted, -np.inf)[
                :, self._energy
            ]
