"""(R1) to (R3) Reserve fits between a unit's output and its limits, and within ten minutes of ramp."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.inputs.capability import PRODUCTS
from replay.inputs.day import DayInputs
from replay.inputs.products import MARKET
from replay.inputs.requirements import read_requirements
from replay.inputs.risks import read_risks
from replay.inputs.status import least_rest
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Equations, Rule, members
from replay.solver.ties import SAME_PRICE, Sharing, Tied

ONLINE, SPINNING, CONTINGENCY = PRODUCTS[:3], PRODUCTS[1:3], PRODUCTS[1:]
LEAST_PRICE = 1e-6  # keeps reserve offered at $0 from clearing beyond the need


def reserve(m: Any, t: int, unit: int, products: tuple[str, ...]) -> Any:
    """The sum of what a unit clears of those products that it offers."""
    whole = sum(m.component(product)[t, unit] for product in products if unit in m.offering.get(product, ()))
    return whole + sum(
        m.reserve_block[t, k] for product in products for k in m.blocks_of.get((unit, product), ())
    )


def in_zone(inputs: DayInputs, zone: str) -> Flags:
    return inputs.fleet.having("reserve_zone", zone) | (zone == MARKET)


def cleared_mw(outcome: Outcome, units: Flags, products: tuple[str, ...]) -> float:
    """What some units hold of some products."""
    whole = sum(
        outcome.reserve_mw[row] @ units for row, product in enumerate(PRODUCTS) if product in products
    )
    blocks = sum(
        mw for (unit, product), mw in outcome.block_reserve_mw.items() if units[unit] and product in products
    )
    return float(whole + blocks)


def _equations(m: Any, offering: dict[str, list[int]], online: list[int], several: list[int]) -> None:
    m.offering, m.online = {product: set(units) for product, units in offering.items()}, online
    m.blocks_of = {}  # by unit and product, for the products that are offered in blocks
    for product, units in offering.items():
        m.add_component(product, m.amounts(units))
    m.ceiling_mw = m.inputs(online)
    m.floor_mw = m.inputs(offering["reg"])
    m.contingency_mw = m.inputs(several)
    m.headroom = m.rows(
        online, rule=lambda t, g: m.output[t, g] + reserve(m, t, g, ONLINE) <= m.ceiling_mw[t, g]
    )
    m.footroom = m.rows(offering["reg"], rule=lambda t, g: m.output[t, g] - m.reg[t, g] >= m.floor_mw[t, g])
    m.deliverable = m.rows(several, rule=lambda t, g: reserve(m, t, g, CONTINGENCY) <= m.contingency_mw[t, g])


class ReserveOffers(Rule[None]):
    def equations(self) -> Equations:
        inputs, most = self.inputs, self.inputs.capability.reserve_mw
        self.needed = bool(inputs.read(read_requirements).names or len(inputs.read(read_risks).risks))
        self._offers = {product: (most[product] > 0).any(axis=0) & self.needed for product in PRODUCTS}
        for product in SPINNING if self.needed else ():  # a unit with no range may have one in an emergency
            self._offers[product] |= (self._in_emergency(product, slice(None)) > 0).any(axis=0)
        self.units = {product: np.flatnonzero(offers) for product, offers in self._offers.items()}
        self._online = np.flatnonzero(self.offer(ONLINE))
        self._several = np.flatnonzero(sum(self._offers[product] for product in CONTINGENCY) > 1)
        offering = {product: members(offers) for product, offers in self._offers.items()}
        return partial(
            _equations, offering=offering, online=self._online.tolist(), several=self._several.tolist()
        )

    def _in_emergency(self, product: str, epochs: Ints | slice) -> Floats:
        offered = np.isfinite(self.inputs.offers.columns[f"{product}_price"][epochs])
        return np.asarray(offered * self.inputs.capability.emergency_reserve_mw[epochs])

    def offer(self, products: tuple[str, ...]) -> Flags:
        """By unit: whether it ever offers one of these."""
        return np.asarray(np.any([self._offers[product] for product in products], axis=0))

    def prepare(self) -> None:
        model = self.program.model
        self._factors = {product: model.matrix[:, model.columns[product]].T.tocsr() for product in PRODUCTS}
        self._own_cost = {product: self.program.cost[product].copy() for product in PRODUCTS}  # a user's
        inputs, rest = self.inputs, least_rest(self.inputs.fleet, self.inputs.offers)
        # Intervals x units: off line, and short of the minimum down time.
        self.resting = np.zeros((len(inputs.intervals), len(rest)), dtype=bool)
        if self.needed and rest.any():
            self.resting = ~inputs.capability.on[inputs.offers.epoch] & (inputs.hours_in_status < rest - 1e-5)

    def begin(self) -> None:
        if not self.needed:
            return
        program, can, epochs = self.program, self.inputs.capability, self.window.epochs
        able = self.window.connected & ~self.resting[self.window.span]
        self.most_mw = {product: can.reserve_mw[product][epochs] * able for product in PRODUCTS}
        self._widened = False
        for product, units in self.units.items():
            price = can.reserve_price[product][epochs][:, units]
            program.upper[product] = self.most_mw[product][:, units]
            program.cost[product] = np.where(price == 0, LEAST_PRICE, price) + self._own_cost[product]
        program.input["contingency_mw"] = can.contingency_mw[epochs][:, self._several]

    def follow_reach(self) -> None:
        if self.needed:
            window, given = self.window, self.program.input
            given["ceiling_mw"] = np.where(window.on, window.ceiling_mw, np.inf)[:, self._online]
            given["floor_mw"] = np.where(window.on, window.floor_mw, -np.inf)[:, self.units["reg"]]
            if (
                self._widened
                or (window.ceiling_mw > self.inputs.capability.ceiling_mw[window.epochs])[window.on].any()
            ):
                self._widen()

    def _widen(self) -> None:
        """A ceiling that an emergency has raised makes room for more reserve."""
        window, can, self._widened = self.window, self.inputs.capability, True
        raised = window.on & (window.ceiling_mw > can.ceiling_mw[window.epochs])
        for product in SPINNING:
            most = np.where(raised, self._in_emergency(product, window.epochs), self.most_mw[product])
            self.program.upper[product] = most[:, self.units[product]]
        together = np.maximum(
            raised * can.emergency_reserve_mw[window.epochs], can.contingency_mw[window.epochs]
        )
        self.program.input["contingency_mw"] = together[:, self._several]

    def share_ties(self, t: int, sharing: Sharing) -> None:
        program = self.program
        for product in PRODUCTS if self.needed else ():
            worth = (self._factors[product] @ program.dual.flat).reshape(self.window.periods, -1)[t]
            price, most = program.cost[product][t], program.upper[product][t]
            at = np.flatnonzero((np.abs(price - worth) < SAME_PRICE) & (most > 0))
            nothing = np.zeros(len(at))
            sharing.share(
                Tied(program.column[product][t, at], price[at], nothing, most[at], nothing, most[at])
            )

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        outcome.reserve_mw, outcome.reserve_price = np.zeros((2, len(PRODUCTS), len(self.window.names)))
        for row, (product, units) in enumerate(self.units.items() if self.needed else ()):
            outcome.reserve_mw[row, units] = self.program.value[product][t]
            outcome.cost += (
                self.inputs.capability.reserve_price[product][self.window.epochs[t]] @ outcome.reserve_mw[row]
            )
