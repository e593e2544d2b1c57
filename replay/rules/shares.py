"""(G3), (G4) The least share of operating reserve from generators, and the most from any one unit."""

from functools import partial
from typing import Any

import numpy as np

from replay.inputs.capability import PRODUCTS
from replay.inputs.products import MARKET
from replay.inputs.requirements import read_requirements
from replay.rules.base.rule import Equations, members
from replay.rules.base.soft import Soft, SoftRule, floor_of, soft_floor
from replay.rules.reserves import ReserveOffers, reserve


def _equations(m: Any, generators: list[int], shares: int, limited: list[int]) -> None:
    soft_floor(
        m,
        "generator_share",
        range(shares),
        lambda t, _: m.total(reserve(m, t, g, PRODUCTS) for g in generators),
    )
    soft_floor(m, "unit_share", limited, lambda t, g: -reserve(m, t, g, PRODUCTS))


class ReserveShares(SoftRule[None]):
    shortfalls = ("generator_share_slack", "unit_share_slack")

    @property
    def in_force(self) -> bool:
        rules = self.inputs.market.reserves
        asked = rules.min_generator_share > 0 or rules.max_unit_share < 1
        return asked and (MARKET, "operating") in self.inputs.read(read_requirements).names

    def equations(self) -> Equations:
        rules, needs = self.inputs.market.reserves, self.inputs.read(read_requirements)
        self._operating_mw = needs.required_mw[:, [needs.names.index((MARKET, "operating"))]]
        self._shares = int(rules.min_generator_share > 0)
        self._limited = members(self.window.rule(ReserveOffers).offer(PRODUCTS) & (rules.max_unit_share < 1))
        generators = members(self.inputs.fleet.having("kind", "generator", "intermittent", "storage"))
        return partial(_equations, generators=generators, shares=self._shares, limited=self._limited)

    def soft(self) -> list[Soft]:
        generators = Soft("generator_share", "generator_share", [MARKET] * self._shares)
        return [generators, self.of_units("unit_share", "unit_share", self._limited)]

    def begin(self) -> None:
        rules, operating = self.inputs.market.reserves, self._operating_mw[self.window.span]
        self.program.input["generator_share_target"] = floor_of(rules.min_generator_share * operating)
        self.program.input["unit_share_target"] = np.where(
            operating > 0, -rules.max_unit_share * operating, -np.inf
        )
