"""(R9) Units keep ramp in hand, up and down, for the minutes after an interval."""

from functools import partial
from typing import Any

import numpy as np

from replay.inputs.products import MARKET
from replay.inputs.ramp_requirements import DIRECTIONS, RampRequirements, read_ramp_requirements
from replay.results.schema import of_rules
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import NUDGE_MW, Equations, Rule, members
from replay.rules.base.soft import floor_of
from replay.rules.reserves import LEAST_PRICE, ONLINE, in_zone, reserve
from replay.solver.ties import Sharing, Tied

UP, DOWN = ("up_ramp",), ("down_ramp",)
_PRODUCTS = dict(zip(DIRECTIONS, UP + DOWN, strict=True))


def _equations(m: Any, units: list[int], needs: list[tuple[str, list[int], list[int]]]) -> None:
    """A need is a product, the units that can serve it, and the steps of its demand curve."""
    for product in UP + DOWN:
        m.add_component(product, m.amounts(units))
        m.offering[product] = set(units)
    m.ramp_ceiling_mw, m.ramp_floor_mw = m.inputs(units), m.inputs(units)
    m.ramp_required_mw = m.inputs(range(len(needs)))
    m.ramp_short = m.amounts(range(sum(len(steps) for *_, steps in needs)))

    def met(t: int, r: int) -> Any:
        product, serving, steps = needs[r]
        held = m.total(m.component(product)[t, g] for g in serving)
        return held + sum(m.ramp_short[t, step] for step in steps) >= m.ramp_required_mw[t, r]

    m.room_to_rise = m.rows(
        units, rule=lambda t, g: m.output[t, g] + reserve(m, t, g, ONLINE + UP) <= m.ramp_ceiling_mw[t, g]
    )
    m.room_to_fall = m.rows(
        units, rule=lambda t, g: m.output[t, g] - reserve(m, t, g, ("reg", *DOWN)) >= m.ramp_floor_mw[t, g]
    )
    m.ramp_requirement = m.rows(range(len(needs)), rule=met)


class RampProducts(Rule[RampRequirements]):
    tables = of_rules("reserve_awards")
    read = staticmethod(read_ramp_requirements)

    @property
    def in_force(self) -> bool:
        return bool(self.data and self.data.names) and not self.inputs.deciding

    def equations(self) -> Equations:
        inputs, can, needs = self.inputs, self.inputs.capability, self.data
        able = (can.on & (can.ceiling_mw > can.floor_mw)).any(axis=0)
        able &= ~inputs.fleet.having("kind", "intermittent", "bid")
        self._units = np.flatnonzero(able)
        self._serving = np.array([in_zone(inputs, zone)[able] for zone, _ in needs.names])
        self._has_step = needs.of_step == np.arange(len(needs.names))[:, None]
        self._required_mw = needs.step_mw @ self._has_step.T
        # The market's requirement is nudged by more than its zones', so that each prices its own next MW.
        self._nudge_mw = NUDGE_MW * np.array([1 if zone == MARKET else 1 / 8 for zone, _ in needs.names])
        stated = [
            (_PRODUCTS[direction], self._units[serving].tolist(), members(steps))
            for (_, direction), serving, steps in zip(needs.names, self._serving, self._has_step, strict=True)
        ]
        return partial(_equations, units=self._units.tolist(), needs=stated)

    def prepare(self) -> None:
        for product in UP + DOWN:
            self.program.cost[product] = LEAST_PRICE

    def begin(self) -> None:
        program, span = self.program, self.window.span
        mw, price = self.data.step_mw[span], self.data.step_price[span]
        program.input["ramp_required_mw"] = floor_of(self._required_mw[span]) + self._nudge_mw
        dearest = np.where(self._has_step & (mw > 0)[:, None], price[:, None], 0).max(axis=2)
        is_open = (mw > 0) & (price == dearest[:, self.data.of_step])
        program.upper["ramp_short"], program.cost["ramp_short"] = np.where(is_open, np.inf, mw), price

    def follow_reach(self) -> None:
        program, window, can, units = self.program, self.window, self.inputs.capability, self._units
        floor = np.minimum(window.floor_mw, window.reach.low_mw)  # lower for a unit that ELMP commits in part
        program.input["ramp_ceiling_mw"] = np.where(window.on, window.ceiling_mw, np.inf)[:, units]
        program.input["ramp_floor_mw"] = np.where(window.on, floor, -np.inf)[:, units]
        ranges = window.ceiling_mw - np.fmax(window.floor_mw, can.schedule_mw[window.epochs])
        minutes, rates = self.inputs.market.ramp_products.minutes, (can.up_mw_per_min, can.down_mw_per_min)
        for product, rate in zip(UP + DOWN, rates, strict=True):
            program.upper[product] = np.minimum(minutes * rate[window.epochs], ranges)[:, units]

    def share_ties(self, t: int, sharing: Sharing) -> None:
        for product in UP + DOWN:
            columns, most = self.program.column[product][t], self.program.upper[product][t]
            worth = self.program.matrix[:, columns].T @ self.program.dual.flat
            at = np.flatnonzero((np.abs(worth - LEAST_PRICE) < LEAST_PRICE / 10) & (most > 0))
            nothing = np.zeros(len(at))
            sharing.share(Tied(columns[at], nothing, nothing, most[at], nothing, most[at]))

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        value, names = self.program.value, self.window.names
        outcome.ramp_mw = held = np.zeros((2, len(names)))
        held[:, self._units] = [value[product][t] for product in UP + DOWN]
        outcome.rows["reserve_awards"] += [
            (names[unit], (UP + DOWN)[way], held[way, unit])
            for way, unit in np.argwhere(held > NOTHING_MW).tolist()
        ]
        needs = [f"{zone}/{_PRODUCTS[direction]}" for zone, direction in self.data.names]
        outcome.violate("reserve_shortage", needs, self._has_step @ value["ramp_short"][t])

    def report_prices(self, t: int, outcome: Outcome) -> None:
        """A zone's price is the shadow price of its own requirement plus that of the market's."""
        shadow = dict(zip(self.data.names, self.program.marginal_cost("ramp_required_mw")[t], strict=True))
        required = self._required_mw[self.window.span.start + t]
        outcome.ramp_price = np.zeros((2, len(self.window.names)))
        for at, (zone, direction) in enumerate(self.data.names):
            product, own = _PRODUCTS[direction], shadow[zone, direction]
            cleared = self.program.value[product][t] @ self._serving[at]
            outcome.rows["reserve_balances"].append((zone, product, required[at], cleared, own))
            outcome.ramp_price[DIRECTIONS.index(direction), self._units] += own * self._serving[at]
            wider = shadow.get((MARKET, direction), 0) * (zone != MARKET)
            outcome.rows["reserve_prices"].append((zone, product, own + wider))
