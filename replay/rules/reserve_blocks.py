"""(R5) Reserve that is offered in blocks, each of which may be tied to the unit's output or to a bid."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from replay.arrays import known
from replay.inputs.members import Members
from replay.inputs.products import read_products, read_reserve_blocks
from replay.results.schema import of_rules
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import Equations, Rule, members
from replay.rules.demand_bids import DemandBids
from replay.rules.reserves import LEAST_PRICE, ONLINE, reserve


def _equations(
    m: Any,
    offers: list[tuple[int, str]],
    tied: list[int],
    stacks: list[tuple[int, list[int]]],
    loads: list[tuple[list[int], list[int]]],
) -> None:
    """An offer is a block's unit and product, a stack a unit and blocks, and a load blocks and a bid's."""
    m.reserve_block = m.amounts(range(len(offers)))
    for block, offer in enumerate(offers):
        m.blocks_of.setdefault(offer, []).append(block)
    m.output_share, m.untied_mw = m.factors(tied), m.inputs(tied)
    m.capacity_factor, m.capacity_mw = m.factors(range(len(offers))), m.inputs(range(len(stacks)))

    def within_share(t: int, k: int) -> Any:
        return m.reserve_block[t, k] - m.output_share[t, k] * m.output[t, offers[k][0]] <= m.untied_mw[t, k]

    def within_capacity(t: int, s: int) -> Any:
        unit, blocks = stacks[s]
        held = sum(m.capacity_factor[t, k] * m.reserve_block[t, k] for k in blocks) + reserve(
            m, t, unit, ONLINE
        )
        return m.output[t, unit] + held <= m.capacity_mw[t, s]

    def within_load(t: int, b: int) -> Any:
        blocks, bought = loads[b]
        return sum(m.reserve_block[t, k] for k in blocks) + sum(m.injection[t, k] for k in bought) <= 0

    m.part_loaded = m.rows(tied, rule=within_share, with_factors=True)
    m.stacked = m.rows(range(len(stacks)), rule=within_capacity, with_factors=True)
    m.interruptible = m.rows(range(len(loads)), rule=within_load)


class ReserveBlocks(Rule[Members]):
    tables = of_rules("reserve_awards")
    read = staticmethod(read_reserve_blocks)

    @property
    def in_force(self) -> bool:
        return bool(len(self.data))

    def equations(self) -> Equations:
        blocks, stack_of = self.data, self.inputs.read(read_products).stacks
        number = {name: unit for unit, name in enumerate(self.window.names)}
        offers = [(number[unit], product) for unit, product in blocks.names("unit", "product")]
        self._unit, self._spins = np.array([unit for unit, _ in offers]), blocks.numbers["interruptible"] == 0
        self._tied = members(np.isfinite(blocks.numbers["output_share"]).any(axis=0))
        stacks, loads, ever_spins = defaultdict(list), defaultdict(list), self._spins.any(axis=0)
        for block, ((unit, product), bid) in enumerate(zip(offers, blocks.texts["bid"], strict=True)):
            if ever_spins[block]:
                stacks[unit, stack_of[product]].append(block)
            if bid:
                loads[bid, stack_of[product]].append(block)
        self._stacked = [unit for unit, _ in stacks]
        self._offers = sorted(set(offers))
        self._offer_of_block = np.array([self._offers.index(offer) for offer in offers])
        bids = [rule for rule in self.window.rules if isinstance(rule, DemandBids)]
        return partial(
            _equations,
            offers=offers,
            tied=self._tied,
            stacks=[(unit, held) for (unit, _), held in stacks.items()],
            loads=[(held, bids[0].injections_of(bid) if bids else []) for (bid, _), held in loads.items()],
        )

    def begin(self) -> None:
        program, window, spins = self.program, self.window, self._spins[self.window.span]
        now = {column: values[window.span] for column, values in self.data.numbers.items()}
        program.upper["reserve_block"] = known(now["mw"], 0) * (window.on[:, self._unit] | ~spins)
        self._price = known(now["price"], 0)
        program.cost["reserve_block"] = np.where(self._price == 0, LEAST_PRICE, self._price)
        share = now["output_share"][:, self._tied]
        program.factor["output_share"] = known(share, 0)
        program.input["untied_mw"] = np.where(
            np.isnan(share) | (program.upper["reserve_block"][:, self._tied] == 0), np.inf, 0
        )
        program.factor["capacity_factor"] = known(now["capacity_factor"], 0) * spins

    def follow_reach(self) -> None:
        window, offers = self.window, self.inputs.offers
        capacity = offers.columns["capacity_mw"][window.epochs] if "capacity_mw" in offers.columns else np.nan
        capacity = np.fmax(np.minimum(capacity, offers.available_mw[window.epochs]), window.ceiling_mw)
        self.program.input["capacity_mw"] = np.where(window.on, capacity, np.inf)[:, self._stacked]

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        cleared = self.program.value["reserve_block"][t]
        outcome.cost += self._price[t] @ cleared
        by_offer = np.bincount(self._offer_of_block, cleared)
        for (unit, product), mw in zip(self._offers, by_offer.tolist(), strict=True):
            if mw > NOTHING_MW:
                outcome.block_reserve_mw[unit, product] = mw
                outcome.rows["reserve_awards"].append((self.window.names[unit], product, mw))
