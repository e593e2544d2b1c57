"""(X1) A weighted sum of flows, output, reserve and bids stays within its limits, or pays a penalty."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from replay.inputs.day import DayInputs
from replay.inputs.members import Members, read_members
from replay.inputs.products import STANDARD_PRODUCTS, read_products
from replay.inputs.weighted_terms import read_terms
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import Equations, Rule, Window
from replay.rules.weighted_sums import Layout, WeightedSums, watch_branches, weighted
from replay.store import Store

_BINDS = 1e-6


@dataclass(frozen=True)
class Generic:
    limits: Members
    terms: Members


def read_generic(store: Store, inputs: DayInputs, notes: list[str]) -> Generic:
    return Generic(
        read_members(store, "generic_constraints", inputs.intervals),
        read_terms(store, "generic_terms", inputs),
    )


def _equations(m: Any, layout: Layout) -> None:
    each = range(len(layout))
    m.generic_weight = m.factors(range(sum(map(len, layout))))
    m.generic_level, m.generic_over, m.generic_under = m.variables(each), m.amounts(each), m.amounts(each)

    def held(t: int, c: int) -> Any:
        level = m.generic_level[t, c] + m.generic_over[t, c] - m.generic_under[t, c]
        return weighted(m, t, m.generic_weight, layout[c]) - level == 0

    m.generic = m.rows(each, rule=held, with_factors=True)


class GenericConstraints(Rule[Generic]):
    read = staticmethod(read_generic)
    shortfalls = ("generic_over", "generic_under")

    def __init__(self, window: Window) -> None:
        super().__init__(window)
        watch_branches(window, self.data.terms)

    @property
    def in_force(self) -> bool:
        return bool(len(self.data.limits))

    def equations(self) -> Equations:
        limits, terms = self.data.limits, self.data.terms
        number = {name: at for at, name in enumerate(limits.texts["constraint"])}
        sums, every = (
            WeightedSums(self.window, terms, len(limits)),
            {*STANDARD_PRODUCTS, *self.inputs.read(read_products).stacks},
        )
        for term, (name, product, kind) in enumerate(terms.names("constraint", "product", "type")):
            if name in number:
                sums.add(number[name], term, [product] if product else every, kind)
        layout, self._weights = sums.finished()
        self._least, self._most = limits.number("min_mw", -np.inf), limits.number("max_mw", np.inf)
        self._penalty = limits.number("price", self.inputs.market.price_cap)
        return partial(_equations, layout=layout)

    def begin(self) -> None:
        program, span = self.program, self.window.span
        program.factor["generic_weight"] = self._weights[span]
        program.lower["generic_level"], program.upper["generic_level"] = self._least[span], self._most[span]
        program.cost["generic_over"] = program.cost["generic_under"] = self._penalty[span]

    def report_prices(self, t: int, outcome: Outcome) -> None:
        dual, value, now = self.program.dual["generic"][t], self.program.value, self.window.span.start + t
        beyond = value["generic_over"][t] - value["generic_under"][t]
        for at in np.flatnonzero((np.abs(dual) > _BINDS) | (np.abs(beyond) > NOTHING_MW)).tolist():
            way = 1 if dual[at] < 0 or beyond[at] > NOTHING_MW else -1
            limit = self._most[now, at] if way > 0 else -self._least[now, at]
            total, name = value["generic_level"][t, at] + beyond[at], self.data.limits.texts["constraint"][at]
            outcome.rows["constraints"].append(
                (name, "base", total, limit, abs(dual[at]), 0, abs(beyond[at]), way)
            )
