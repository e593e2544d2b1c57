"""Relax each soft row that is broken by its violation and a margin, so that its penalty reaches no price."""

import numpy as np

from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Rule
from replay.rules.base.soft import SoftRule

_LEAST_MARGIN_MW = 1e-4
_WORTH_REPORTING_MW = 1e-3


class GoodPractice(Rule[None]):
    def prepare(self) -> None:
        rules = (rule for rule in self.window.rules if isinstance(rule, SoftRule))
        self._soft = {f"{soft.rows}_slack": soft for rule in rules for soft in rule.soft() if soft.names}
        for slack, soft in self._soft.items():
            self.program.cost[slack] = getattr(self.inputs.market.good_practice, f"{soft.kind}_penalty")

    def begin(self) -> None:
        for slack in self._soft:
            self.program.lower[slack] = 0

    def settle(self) -> bool:
        """A slack held at a lower bound is paid for already, so its price is no longer in the duals."""
        program, margin, relaxed = self.program, self.inputs.market.good_practice.margin_pct / 100, False
        for name, soft in self._soft.items():
            slack, least, most = program.value[name], program.lower[name], program.upper[name]
            # A rule that is only just met can have its penalty for a dual too.
            on_edge = (np.abs(program.dual[soft.rows]) > program.cost[name] - 1e-6) & (least == 0)
            if (broken := (slack > least + 1e-7) | (on_edge & (most > 0))).any():
                wider = np.minimum(slack + np.maximum(margin * slack, _LEAST_MARGIN_MW), most)
                least[broken], relaxed = wider[broken], True
        return relaxed

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        for name, soft in self._soft.items():
            if ((slack := self.program.value[name][t]) > _WORTH_REPORTING_MW).any():
                shortfall = np.maximum(slack - self.program.room(soft.rows)[t], 0)
                outcome.violate(soft.kind, soft.names, shortfall, _WORTH_REPORTING_MW)
