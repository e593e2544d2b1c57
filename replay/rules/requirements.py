"""(R4) Each reserve requirement is met, or falls short along its demand curve."""

from functools import partial
from typing import Any

import numpy as np

from replay.inputs.capability import PRODUCTS
from replay.inputs.requirements import MARKET, SERVED_BY, DemandCurves, read_requirements
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import NUDGE_MW, Equations, members
from replay.rules.base.soft import Soft, SoftRule, floor_of
from replay.rules.reserves import reserve

_PRICED_PRODUCTS = {"reg": "reg", "spin": "spin", "sup": "online_sup"}


def _equations(m: Any, served_by: list[tuple[str, ...]], units: list[list[int]], steps: int) -> None:
    needs = range(len(units))
    m.required_mw = m.inputs(needs)
    m.short, m.requirement_slack = m.amounts(needs, range(steps)), m.amounts(needs)

    def met(t: int, r: int) -> Any:
        cleared = m.total(reserve(m, t, g, served_by[r]) for g in units[r])
        short = sum(m.short[t, r, s] for s in range(steps)) + m.requirement_slack[t, r]
        return cleared + short >= m.required_mw[t, r]

    m.requirement = m.rows(needs, rule=met)


class Requirements(SoftRule[DemandCurves]):
    shortfalls = ("short", "requirement_slack")
    read = staticmethod(read_requirements)

    @property
    def in_force(self) -> bool:
        return bool(self.data.names)

    def equations(self) -> Equations:
        names, zones = self.data.names, self.inputs.fleet.table["reserve_zone"]
        self._in_zone = np.array(
            [(zones == zone).to_numpy(bool) | (zone == MARKET) for zone, _ in names], dtype=float
        )
        self._served = np.array([np.isin(PRODUCTS, SERVED_BY[need]) for _, need in names], dtype=float)
        self._priced = [
            (zone, product) for zone in sorted({MARKET, *zones.dropna()}) for product in _PRICED_PRODUCTS
        ]
        self._earned = np.array(
            [
                [at in (MARKET, zone) and _PRICED_PRODUCTS[product] in SERVED_BY[need] for at, need in names]
                for zone, product in self._priced
            ],
            dtype=float,
        )
        # A requirement is nudged by more than those inside it, so that it too has the price of one more MW.
        self._nudge_mw = NUDGE_MW * np.array(
            [(list(SERVED_BY).index(need) + 1 + 5 * (zone == MARKET)) / 4 for zone, need in names]
        )
        served_by, units = [SERVED_BY[need] for _, need in names], list(map(members, self._in_zone))
        return partial(_equations, served_by=served_by, units=units, steps=self.data.step_mw.shape[2])

    def soft(self) -> list[Soft]:
        return [Soft("requirement", "reg_spin", [zone for zone, _ in self.data.names])]

    def begin(self) -> None:
        program, needs, span = self.program, self.data, self.window.span
        required, unpriced, mw = needs.required_mw[span], needs.unpriced_mw[span], needs.step_mw[span].copy()
        mw[..., 0] = np.where((unpriced == 0) & (required > 0), np.inf, mw[..., 0])
        program.input["required_mw"] = floor_of(required) + self._nudge_mw
        program.upper["short"] = mw.reshape(len(mw), -1)
        program.cost["short"] = needs.step_price[span].reshape(len(mw), -1)
        margin = 1 + self.inputs.market.good_practice.margin_pct / 100
        program.upper["requirement_slack"] = np.where(unpriced > 0, margin * unpriced + 1e-3, 0)

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        if (short := self.program.value["short"][t]).any():
            names = [f"{zone}/{product}" for zone, product in self.data.names]
            outcome.violate("reserve_shortage", names, short.reshape(len(names), -1).sum(axis=1))

    def report_prices(self, t: int, outcome: Outcome) -> None:
        """(P4) A product earns the shadow price of every requirement that it serves."""
        needs, shadow = self.data, self.program.marginal_cost("required_mw")[t]
        cleared = ((self._in_zone @ outcome.reserve_mw.T) * self._served).sum(axis=1)
        balances = zip(
            needs.names, needs.required_mw[self.window.span.start + t], cleared, shadow, strict=True
        )
        outcome.rows["reserve_balances"] += [(*name, *numbers) for name, *numbers in balances]
        outcome.rows["reserve_prices"] += [
            (*name, price) for name, price in zip(self._priced, self._earned @ shadow, strict=True)
        ]
        outcome.reserve_price += (self._served.T * shadow) @ self._in_zone
