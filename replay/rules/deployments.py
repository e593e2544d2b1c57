"""(G2) A deployed unit keeps its contingency reserve of the interval before, and at least the MW deployed."""

from functools import partial
from typing import Any

import numpy as np

from replay.inputs.requirements import read_requirements
from replay.rules.base.rule import Equations, members
from replay.rules.base.soft import Soft, SoftRule, floor_of, soft_floor
from replay.rules.reserves import CONTINGENCY, ReserveOffers, reserve


def _equations(m: Any, units: list[int]) -> None:
    def held(t: int, g: int) -> Any:
        return reserve(m, t, g, CONTINGENCY) if t >= 0 else 0

    soft_floor(m, "deployment", units, held)
    soft_floor(m, "kept_award", units, lambda t, g: held(t, g) - held(t - 1, g))


class Deployments(SoftRule[None]):
    @property
    def in_force(self) -> bool:
        return self.inputs.read(read_requirements).deployed_mw is not None

    def equations(self) -> Equations:
        deployed = self.inputs.read(read_requirements).deployed_mw
        assert deployed is not None
        self._units = members(self.window.rule(ReserveOffers).offer(CONTINGENCY) & deployed.any(axis=0))
        self._deployed_mw = deployed[:, self._units]
        return partial(_equations, units=self._units)

    def soft(self) -> list[Soft]:
        return [self.of_units(rows, "deployment", self._units) for rows in ("deployment", "kept_award")]

    def begin(self) -> None:
        deployed, awarded = self._deployed_mw[self.window.span], self.window.start.contingency_mw[self._units]
        least, change = deployed.copy(), np.where(deployed > 0, 0, -np.inf)
        least[0], change[0] = np.where(deployed[0] > 0, np.maximum(deployed[0], awarded), 0), -np.inf
        self.program.input["deployment_target"] = floor_of(least)
        self.program.input["kept_award_target"] = change
