"""(G3), (G4) The least share of operating reserve from generators, and the most from any one unit."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import Floats
from replay.inputs.capability import PRODUCTS
from replay.inputs.products import MARKET
from replay.inputs.requirements import read_requirements
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Equations, members
from replay.rules.base.soft import Soft, SoftRule, floor_of, soft_floor
from replay.rules.reserves import CONTINGENCY, ReserveOffers, reserve

_LIMITED = {"unit_reg": ("reg",), "unit_contingency": CONTINGENCY}


def _generator_equations(m: Any, generators: list[int]) -> None:
    soft_floor(
        m, "generator_share", [0], lambda t, _: m.total(reserve(m, t, g, PRODUCTS) for g in generators)
    )


class GeneratorShare(SoftRule[None]):
    """A generator here is any unit but type I demand response."""

    shortfalls = ("generator_share_slack",)

    @property
    def in_force(self) -> bool:
        asked = self.inputs.market.reserves.min_generator_share > 0
        return asked and (MARKET, "operating") in self.inputs.read(read_requirements).names

    def equations(self) -> Equations:
        operating = self.inputs.read(read_requirements).of_market("operating")
        self._least_mw = self.inputs.market.reserves.min_generator_share * operating
        self._generators = ~self.inputs.fleet.having("kind", "demand_response_1")
        return partial(_generator_equations, generators=members(self._generators))

    def soft(self) -> list[Soft]:
        return [Soft("generator_share", "generator_share", [MARKET])]

    def begin(self) -> None:
        self.program.input["generator_share_target"] = floor_of(self._least_mw[self.window.span, None])

    def report_prices(self, t: int, outcome: Outcome) -> None:
        """(P4) Generators earn the shadow price. The price of supplemental reserve without it is kept too."""
        shadow, prices = (
            self.program.marginal_cost("generator_share_target")[t, 0],
            outcome.rows["reserve_prices"],
        )
        of_demand = [(zone, "demand_sup", price) for zone, product, price in prices if product == "sup"]
        prices[:] = [
            (zone, name, price + shadow * (name in ("reg", "spin", "sup"))) for zone, name, price in prices
        ]
        prices += of_demand
        outcome.reserve_price += shadow * self._generators
        least, cleared = (
            self._least_mw[self.window.span.start + t],
            outcome.reserve_mw[:, self._generators].sum(),
        )
        outcome.rows["reserve_balances"].append((MARKET, "generator_share", least, cleared, shadow))


def _unit_equations(m: Any, limited: dict[str, list[int]]) -> None:
    for rows, units in limited.items():
        soft_floor(m, rows, units, partial(lambda t, g, of: -reserve(m, t, g, of), of=_LIMITED[rows]))


class UnitShares(SoftRule[None]):
    shortfalls = tuple(f"{rows}_slack" for rows in _LIMITED)

    @property
    def in_force(self) -> bool:
        return self.inputs.market.reserves.max_unit_share < 1 and bool(
            self.inputs.read(read_requirements).names
        )

    def equations(self) -> Equations:
        needs, reserves = self.inputs.read(read_requirements), self.window.rule(ReserveOffers)
        # A deployment leaves the limit as it was, so that a deployed unit can keep its award.
        reg, operating = needs.of_market("reg"), needs.of_market("operating") + needs.relief_mw
        contingency = np.maximum(operating, needs.of_market("reg_spin")) - reg
        self._required_mw: dict[str, Floats] = {"unit_reg": reg, "unit_contingency": contingency}
        self._limited = {rows: members(reserves.offer(products)) for rows, products in _LIMITED.items()}
        return partial(_unit_equations, limited=self._limited)

    def soft(self) -> list[Soft]:
        return [self.of_units(rows, "unit_share", units) for rows, units in self._limited.items()]

    def begin(self) -> None:
        for rows, required in self._required_mw.items():
            most = self.inputs.market.reserves.max_unit_share * required[self.window.span, None]
            self.program.input[f"{rows}_target"] = np.where(most > 0, -most, -np.inf)
