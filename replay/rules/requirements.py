"""(R4) Each reserve requirement is met, or falls short along its demand curve."""

from functools import partial
from typing import Any

import numpy as np

from replay.inputs.products import MARKET, read_products
from replay.inputs.requirements import DemandCurves, read_requirements
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import NUDGE_MW, Equations, members
from replay.rules.base.soft import Soft, SoftRule, floor_of
from replay.rules.reserves import cleared_mw, in_zone, reserve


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
        names, serving = self.data.names, self.inputs.read(read_products).served_by
        self._in_zone, self._served_by = (
            [in_zone(self.inputs, zone) for zone, _ in names],
            [serving[need] for _, need in names],
        )
        # A requirement is nudged by more than those inside it, so that it too has the price of one more MW.
        widths = [
            min(len(products), 3) + 5 * (zone == MARKET)
            for (zone, _), products in zip(names, self._served_by, strict=True)
        ]
        self._nudge_mw = NUDGE_MW * np.array(widths) / 4
        served_by, units = self._served_by, list(map(members, self._in_zone))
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
        required, shadow = (
            self.data.required_mw[self.window.span.start + t],
            self.program.marginal_cost("required_mw")[t],
        )
        for at, (zone, need) in enumerate(self.data.names):
            cleared = cleared_mw(outcome, self._in_zone[at], self._served_by[at])
            outcome.add_requirement(zone, need, required[at], cleared, shadow[at])
