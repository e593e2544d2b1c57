"""(R6) A zone's reserve covers each of its risks, whose size follows the dispatch."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from replay.inputs.products import read_products
from replay.inputs.risks import Risks, read_paths, read_risks
from replay.results.schema import of_rules
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import NUDGE_MW, Equations, Rule, Window, members
from replay.rules.reserves import cleared_mw, in_zone, reserve
from replay.rules.weighted_sums import Layout, WeightedSums, watch_branches, weighted

_BINDS = 1e-6


def _equations(
    m: Any,
    pools: list[tuple[list[int], tuple[str, ...]]],
    pool_of: list[int],
    steps_of: list[list[int]],
    layout: Layout,
    deficit_of: list[int],
) -> None:
    """A pool is the reserve of one zone for one requirement: its units, and the products that serve."""
    each_pool, risks = range(len(pools)), range(len(layout))
    m.pool, m.received = m.amounts(each_pool), m.variables(each_pool, bounds=(0, 0))
    m.risk_short, m.deficit = m.amounts(range(sum(map(len, steps_of)))), m.amounts(range(max(deficit_of) + 1))
    m.risk_weight, m.shared_factor = m.factors(range(sum(map(len, layout)))), m.factors(risks)
    m.risk_mw, m.given_mw = m.inputs(risks), m.inputs(each_pool)

    def pooled(t: int, k: int) -> Any:
        units, products = pools[k]
        return m.pool[t, k] <= m.total(reserve(m, t, g, products) for g in units) + m.given_mw[t, k]

    def covered(t: int, r: int) -> Any:
        cover = m.pool[t, pool_of[r]] + m.shared_factor[t, r] * m.received[t, pool_of[r]]
        short = sum(m.risk_short[t, s] for s in steps_of[r]) + m.deficit[t, deficit_of[r]]
        return cover + short - weighted(m, t, m.risk_weight, layout[r]) >= m.risk_mw[t, r]

    m.pooled = m.rows(each_pool, rule=pooled)
    m.covered = m.rows(risks, rule=covered, with_factors=True)


class RiskCover(Rule[Risks]):
    tables = of_rules("covered_risks")
    shortfalls = ("risk_short", "deficit")
    read = staticmethod(read_risks)

    def __init__(self, window: Window) -> None:
        super().__init__(window)
        if self.in_force:
            watch_branches(window, self.data.terms)

    @property
    def in_force(self) -> bool:
        return bool(len(self.data.risks))

    def equations(self) -> Equations:
        risks, steps, served_by = (
            self.data.risks,
            self.data.shortfalls,
            self.inputs.read(read_products).served_by,
        )
        lanes, needs = self.inputs.read(read_paths).lanes, risks.names("zone", "product")
        self.pools = sorted(
            {*needs, *lanes.names("from_zone", "product"), *lanes.names("to_zone", "product")}
        )
        self._pool_of = np.array([self.pools.index(need) for need in needs])
        may = risks.number("may_fall_short").any(axis=0)
        shorts = [
            (r, s)
            for r in members(may)
            for s, of in enumerate(steps.names("zone", "product"))
            if of == needs[r]
        ]
        self._short_risk, self._short_step = np.array(shorts, dtype=int).reshape(-1, 2).T
        penalty = risks.number("deficit_price", self.inputs.market.price_cap)
        # A pool's risks of one price have one deficit between them: that of the largest.
        usual = np.where(risks.given, penalty, 0).max(axis=0)
        kinds, self._deficit_of = np.unique(np.c_[self._pool_of, usual], axis=0, return_inverse=True)
        self._deficit_price = np.column_stack(
            [
                np.where(risks.given, penalty, usual)[:, self._deficit_of == at].max(axis=1)
                for at in range(len(kinds))
            ]
        )
        layout = self._lay_out_sizes(served_by)
        return partial(
            _equations,
            pools=[(members(in_zone(self.inputs, zone)), served_by[need]) for zone, need in self.pools],
            pool_of=self._pool_of.tolist(),
            steps_of=[members(self._short_risk == risk) for risk in range(len(risks))],
            layout=layout,
            deficit_of=self._deficit_of.tolist(),
        )

    def _lay_out_sizes(self, served_by: dict[str, tuple[str, ...]]) -> Layout:
        risks, terms, terms_of = self.data.risks, self.data.terms, defaultdict(list)
        for term, whose in enumerate(terms.names("risk", "zone")):
            terms_of[whose].append(term)
        sums = WeightedSums(self.window, terms, len(risks))
        for risk, (name, zone, need) in enumerate(risks.names("risk", "zone", "product")):
            for term in terms_of[name, zone]:
                sums.add(risk, term, served_by[need])
        layout, weights = sums.finished()
        self._weights = (
            weights * risks.number("factor")[:, np.repeat(np.arange(len(risks)), list(map(len, layout)))]
        )
        return layout

    def begin(self) -> None:
        program, span, steps = self.program, self.window.span, self.data.shortfalls
        now = {column: np.nan_to_num(values[span]) for column, values in self.data.risks.numbers.items()}
        self._given = self.data.risks.given[span]
        program.input["risk_mw"] = np.where(self._given, now["factor"] * now["mw"] + 2 * NUDGE_MW, -np.inf)
        # A zone that clears nothing is then priced at what a MW would be worth, and not at its first offer.
        program.input["given_mw"] = NUDGE_MW
        program.factor["risk_weight"], program.factor["shared_factor"] = (
            self._weights[span],
            now["shared_factor"],
        )
        mw, price = (
            np.nan_to_num(steps.numbers[column][span])[:, self._short_step] for column in ("mw", "price")
        )
        program.upper["risk_short"], program.cost["risk_short"] = (
            mw * now["may_fall_short"][:, self._short_risk],
            price,
        )
        program.cost["deficit"] = self._deficit_price[span]

    def _sizes(self, t: int) -> tuple[Any, Any, Any]:
        """By risk: its size, the cover that it has from other zones, and how far all cover falls short."""
        program, value = self.program, self.program.value
        shared = program.factor["shared_factor"][t] * value["received"][t, self._pool_of]
        cover = value["pool"][t, self._pool_of] + shared
        given_up = (
            np.bincount(self._short_risk, value["risk_short"][t], len(cover))
            + value["deficit"][t, self._deficit_of]
        )
        size = np.where(self._given[t], cover + given_up - program.room("covered")[t], 0)
        return size, shared, np.maximum(size - cover, 0)

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        short = np.zeros(len(self.pools))
        np.maximum.at(short, self._pool_of, self._sizes(t)[2])
        outcome.violate("reserve_shortage", ["/".join(pool) for pool in self.pools], short)

    def report_prices(self, t: int, outcome: Outcome) -> None:
        """Each pool reports its largest risk, and those that have a price."""
        (size, shared, short), names = self._sizes(t), self.data.risks.names("zone", "product", "risk")
        shadow, worth = self.program.marginal_cost("risk_mw")[t], -self.program.marginal_cost("given_mw")[t]
        shown, served_by = (shadow > _BINDS) | (short > NOTHING_MW), self.inputs.read(read_products).served_by
        own = np.where(self._given[t], size - shared, -np.inf)
        for pool, (zone, need) in enumerate(self.pools):
            of_pool = np.flatnonzero((self._pool_of == pool) & self._given[t])
            if len(of_pool):
                shown[of_pool[own[of_pool].argmax()]] = True
            cleared = cleared_mw(outcome, in_zone(self.inputs, zone), served_by[need])
            outcome.add_requirement(zone, need, own[of_pool].max(initial=0), cleared, worth[pool])
        outcome.rows["covered_risks"] += [
            (*names[r], size[r], shared[r], short[r], shadow[r]) for r in members(shown)
        ]
