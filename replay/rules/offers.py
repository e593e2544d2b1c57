"""(E1) Output is the least that a unit can reach, plus what is taken of its offer above that."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np

from replay.arrays import Floats
from replay.errors import InputError
from replay.rules.base.curves import (
    FINEST_CUT,
    PRICE_TOLERANCE,
    SlopedCurves,
    blocks,
    offered_cost,
    piece_count,
)
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Equations, Rule
from replay.solver.separable import Segments
from replay.solver.ties import SAME_PRICE, Sharing, Tied

OFFER_ROWS = "output_is_offered"
MAX_COLUMNS = 5_000_000  # in one window
_MANY_UNITS = 400  # with more, presolve costs more than it saves
_EXACT_ROUNDS = 12  # after so many, an error up to the next figure is let stand
_LOOSE_TOLERANCE = 0.005


def _equations(m: Any, units: int, step_unit: list[int], sloped: list[int], pieces: int) -> None:
    m.units, m.step_unit = range(units), step_unit
    m.output, m.base_mw = m.variables(m.units), m.inputs(m.units)
    m.block, m.piece = m.amounts(range(len(step_unit))), m.amounts(sloped, range(pieces))
    blocks_of, pieces_of = defaultdict(list), dict.fromkeys(sloped, range(pieces))
    for block, unit in enumerate(step_unit):
        blocks_of[unit].append(block)

    def offered(t: int, g: int) -> Any:
        stepped = sum(m.block[t, k] for k in blocks_of[g])
        cut = sum(m.piece[t, g, k] for k in pieces_of.get(g, ()))
        return m.output[t, g] == m.base_mw[t, g] + stepped + cut

    m.add_component(OFFER_ROWS, m.rows(m.units, rule=offered))


class EnergyOffers(Rule[None]):
    def equations(self) -> Equations:
        self._offers = offers = self.inputs.offers
        self._sloped, units, periods = offers.slopes.units, len(self.window.names), self.window.periods
        pieces = piece_count(offers.slopes)
        if (columns := periods * (units + len(offers.steps.unit) + len(self._sloped) * pieces)) > MAX_COLUMNS:
            raise InputError(
                f"backtest.horizon: {periods} intervals at once make {columns:,} variables, and the limit is "
                f"{MAX_COLUMNS:,}. Shorten the horizon, or lengthen the interval."
            )
        self._faced: Floats = np.zeros((periods, len(self._sloped)))
        self._estimate: Floats | None = self._faced
        self._is_cut = True
        step_unit, sloped = offers.steps.unit.tolist(), self._sloped.tolist()
        return partial(_equations, units=units, step_unit=step_unit, sloped=sloped, pieces=pieces)

    def prepare(self) -> None:
        if self.window.periods == 1 and len(self.window.names) > _MANY_UNITS:
            self.program.defined = self.program.model.columns["output"], self.program.model.rows[OFFER_ROWS]

    def follow_reach(self) -> None:
        program, epochs = self.program, self.window.epochs
        low, high = self.window.reach.low_mw, self.window.reach.high_mw
        program.input["base_mw"], program.cost["block"] = low, self._offers.steps.price[epochs]
        program.upper["block"] = blocks(self._offers, epochs, low, high)
        if len(self._sloped):
            self._curves, self._rounds = SlopedCurves.between(self._offers.slopes, epochs, low, high), 0
            self._is_cut = False

    def before_solve(self) -> None:
        if self._is_cut:
            return
        if self._estimate is None:
            self._estimate = self._curves.estimate(self.program.value["output"][:, self._sloped], self._faced)
        self._is_cut = True
        mw, price = self._curves.pieces(self._faced, self._estimate)
        self.program.upper["piece"] = mw.reshape(len(mw), -1)
        self.program.cost["piece"] = price.reshape(len(mw), -1)

    def segments(self) -> Segments:
        """The first period's curves, as far as the units can reach."""
        steps, low, width = self._offers.steps, self.window.reach.low_mw[0], self.program.upper["block"][0]
        start = np.maximum(steps.start_mw[self.window.epochs[0]], low[steps.unit])
        parts: list[Any] = [steps.unit, start, width, self.program.cost["block"][0], np.zeros(len(width))]
        if len(self._sloped):
            mw, price = self._curves.mw[0], self._curves.price[0]
            run, units = np.diff(mw), np.repeat(self._sloped, mw.shape[1] - 1)
            sloped = units, mw[:, :-1], run, price[:, :-1], np.diff(price) / np.maximum(run, 1e-9)
            parts = [np.concatenate([own, more.ravel()]) for own, more in zip(parts, sloped, strict=True)]
        parts.append(np.zeros((len(parts[0]), 0)))
        return Segments(*parts).only((parts[2] > 1e-9).nonzero()[0])

    def cut_around(self, output_mw: Floats) -> None:
        if len(self._sloped):
            self._faced = self._curves.prices_beside(output_mw[None, self._sloped])[0]
            self._estimate = (
                self._faced + FINEST_CUT
            )  # then one cut is at the output itself: far fewer pivots
            self._is_cut = False

    def _prices_faced(self) -> Floats:
        """Periods x units: what a MW is worth to each, after what it gives up in reserve or later ramp."""
        return -self.program.marginal_cost("base_mw")

    def refine(self) -> bool:
        """Cut the sloped curves again if a price is off them."""
        self._ties: dict[int, Tied] = {}
        if not len(self._sloped):
            return False
        output = self.program.value["output"][:, self._sloped]
        faced = self._prices_faced()[:, self._sloped]
        tolerance = PRICE_TOLERANCE if self._rounds < _EXACT_ROUNDS else _LOOSE_TOLERANCE
        if self._curves.error(output, faced) <= tolerance:
            self._faced = self._estimate = faced
            self._rounds = 0
            return False
        self._faced, self._estimate = faced, None
        self._rounds, self._is_cut = self._rounds + 1, False
        return True

    def share_ties(self, t: int, sharing: Sharing) -> None:
        self._ties[t], column = self._tied(t), self.program.column
        sharing.share(self._ties[t], np.concatenate([column["link"][t], column["shift"][t]]))

    def _tied(self, period: int) -> Tied:
        """The units with MW on offer at just the price that they face."""
        program, steps, epoch = self.program, self._offers.steps, self.window.epochs[period]
        faced, count = self._prices_faced()[period], len(self.window.names)
        width, taken = program.upper["block"][period], program.value["block"][period]
        offered = np.flatnonzero(np.abs(steps.price[epoch] - faced[steps.unit]) < SAME_PRICE)
        at = offered[width[offered] > 0]
        room, filled = (np.bincount(steps.unit[at], mw[at], count).astype(float) for mw in (width, taken))
        start, end = np.full(count, np.inf), np.full(count, -np.inf)
        # Shares go by the MW offered at the price, also where a ramp keeps some of them out of reach.
        offered = offered[steps.end_mw[epoch, offered] > steps.start_mw[epoch, offered]]
        np.minimum.at(start, steps.unit[offered], steps.start_mw[epoch, offered])
        np.maximum.at(end, steps.unit[offered], steps.end_mw[epoch, offered])
        start = np.maximum(start, np.minimum(self.window.floor_mw[period], self.window.reach.low_mw[period]))
        end = np.minimum(end, self.window.ceiling_mw[period])
        output = program.value["output"][period]
        if len(sloped := self._sloped):
            price, width, taken = (
                each["piece"][period].reshape(len(sloped), -1)
                for each in (program.cost, program.upper, program.value)
            )
            same = np.abs(price - faced[sloped, None]) < SAME_PRICE
            room[sloped] += (width * same).sum(axis=1)
            filled[sloped] += (taken * same).sum(axis=1)
            in_force = sloped[self._offers.slopes.in_force[epoch]]
            start[in_force] = (output - filled)[in_force]
            end[in_force] = (output - filled + room)[in_force]
        units = np.flatnonzero(room > 1e-9)
        low = (output - filled)[units]
        columns = program.column["output"][period, units]
        return Tied(columns, faced[units], start[units], end[units] - start[units], low, low + room[units])

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        reach = self.window.reach
        outcome.output_mw = np.clip(self.program.value["output"][t], reach.low_mw[t], reach.high_mw[t])
        outcome.cost += offered_cost(
            self._offers, self.window.epochs[t : t + 1], outcome.output_mw[None]
        ).sum()

    def report_prices(self, t: int, outcome: Outcome) -> None:
        """The units that set prices: those tied with the price that they face, or free on a slope."""
        units = (self._ties.get(t) or self._tied(t)).columns - self.program.column["output"][t, 0]
        if len(self._sloped):
            output = self.program.value["output"][t, self._sloped]
            units = np.union1d(units, self._sloped[self._curves.free(t, output)])
        names = (self.window.names[unit] for unit in units.tolist())
        marginal = zip(
            names, outcome.output_mw[units].tolist(), self._prices_faced()[t, units].tolist(), strict=True
        )
        outcome.rows["marginal_units"] += marginal
