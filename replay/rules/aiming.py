"""Aim each solve under marginal losses, so that one is mostly enough.

Losses and slopes are curves, which a linear program follows only where it is cut. So the dispatch is first
estimated from the curves themselves, starting from the last one. The losses' tangent and the slopes' cuts are
then made there, units that stop within a flat step are held near it, and its prices sift a large program. The
usual checks judge the solve, and a hold may have no price: a poor estimate costs time, and moves no price.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from replay.arrays import Floats, Ints
from replay.rules.balance import Balance, in_angles
from replay.rules.base.curves import PRICE_TOLERANCE
from replay.rules.base.estimate import Estimate, Market, estimate
from replay.rules.base.rule import Rule
from replay.rules.flow_limits import FlowLimits
from replay.rules.losses import MarginalLosses
from replay.rules.offers import OFFER_ROWS, EnergyOffers
from replay.solver.followers import Followers
from replay.solver.program import Solution
from replay.solver.separable import Curvature, Segments
from replay.solver.sifting import Sifter

_MOST_AIMS = 5  # in a window. After so many, tangents and cuts settle it by themselves
_MANY_COLUMNS = 4_000  # with more, sifting saves more than it costs
_ON_THE_NETWORK = ("injection", "link", "shift", "watched_flow", "shortage", "surplus", "losses")
_HOLD_MW = 0.05
_NOBODY: Ints = np.zeros(0, dtype=int)


class Aiming(Rule[None]):
    @property
    def in_force(self) -> bool:
        market = self.inputs.market
        can_give = not (market.flow_penalty.hard or self.inputs.extensions)
        return (
            market.losses == "marginal"
            and self.window.periods == 1
            and can_give
            and not in_angles(self.inputs)
        )

    def prepare(self) -> None:
        program, solver = self.program, self.inputs.settings.solver
        self._losses, self._offers = self.window.rule(MarginalLosses), self.window.rule(EnergyOffers)
        self._output = program.column["output"][0]
        self._on_output = program.model.matrix[:, self._output].T.tocsr()
        self._offer_rows = program.row_numbers(OFFER_ROWS)[0]
        self._balance_row = program.row_numbers("balance")[0]
        held = np.concatenate([program.column[name][0] for name in _ON_THE_NETWORK])
        self._followers = Followers(program, self._output, np.r_[self._offer_rows, self._balance_row], held)
        sifts = len(program.value.flat) > _MANY_COLUMNS and not solver.name
        self._sifter = Sifter(program, solver.options) if sifts else None
        self._held = _NOBODY
        self._topology: object = None
        self._dense: dict[int, Floats] = {}
        self._duals: dict[int, float] = {}  # by added row

    def begin(self) -> None:
        self._aims = 0

    def before_solve(self) -> None:
        program, window, flow = self.program, self.window, self.window.rule(Balance).flows[0]
        program.lower["output"], program.upper["output"], self._held = -np.inf, np.inf, _NOBODY
        program.shortcut, self._aims = None, self._aims + 1
        if self._topology != flow.topology.key:
            self._topology, self._curvature = flow.topology.key, Curvature(len(self._output))
        balanced = program.solves and not (program.value["shortage"] + program.value["surplus"]).any()
        if not balanced or self._aims > _MOST_AIMS:
            return
        low, high, offers = window.reach.low_mw[0], window.reach.high_mw[0], self._offers.segments()
        # Paths over each unit's whole range last for as long as its offer does.
        shared = self._followers.begin(
            np.minimum(window.floor_mw[0], low), np.maximum(window.ceiling_mw[0], high)
        )
        output = np.clip(program.value["output"][0], low, high)
        self._pinned = self._followers.held_otherwise()  # as a store that has run dry is
        self._low = np.where(self._pinned, output, low)
        offers = offers.only(np.flatnonzero(~self._pinned[offers.variable]))
        found = self._estimate(offers, Estimate(output, self._price, low[:0], shared, low[:0], _NOBODY))
        for _ in range(_MOST_AIMS):  # a limit that the estimate breaks would cost a solve to find
            if found is None or not window.rule(FlowLimits).enforce():
                break
            found = self._estimate(offers, found)
        if found is None:
            return
        output, self._held = found.output_mw, found.flat
        self._offers.cut_around(output)
        self._losses.touch_at(0, found.flows)
        program.lower["output"][0, self._held] = output[self._held] - _HOLD_MW
        program.upper["output"][0, self._held] = output[self._held] + _HOLD_MW
        program.shortcut = partial(self._sift, offers, found)

    def _estimate(self, offers: Segments, start: Estimate) -> Estimate | None:
        """What is neither a unit's nor follows one stays as it was last solved."""
        program, added, low = self.program, self.program.added, self._low
        served = program.input["demand_mw"][0, 0] - program.value["injection"].sum()
        at = np.flatnonzero(np.isfinite(added.upper) & np.isinf(added.lower))
        values = program.value.flat.copy()
        values[self._output], values[program.column["losses"][0]] = low, low.sum() - served
        market = Market(
            offers,
            low,
            served,
            partial(self._losses.at, self.window.rule(Balance).flows[0]),
            self._on_output_and_losses(at),
            (added.upper - added.matrix @ values)[at],
            added.slack_upper[at],
            added.slack_cost[at],
            self.inputs.market.price_cap,
        )
        ids = added.ids[at].tolist()
        duals = np.array([min(self._duals.get(row, 0), 0) for row in ids], dtype=float)
        found = estimate(market, self._followers, self._curvature, replace(start, limit_duals=duals))
        if found:
            self._duals = dict(zip(ids, found.limit_duals.tolist(), strict=True))
        return found

    def _sift(self, offers: Segments, found: Estimate) -> Solution | None:
        """Solve from the duals that the estimate gives every row, now that the tangent is among them."""
        if not self._sifter:
            return None
        program, added = self.program, self.program.added
        tangent = self.window.rule(Balance).rows_over(0, "losses")
        of_added = np.array([self._duals.get(row, 0) for row in added.ids.tolist()], dtype=float)
        of_added[tangent.at] = found.price / len(tangent)
        worth = of_added @ added.matrix
        energy = worth[program.column["losses"][0, 0]]
        worth = worth[self._output] + energy
        shared = found.shared_duals @ self._followers.on_leaders - self._followers.leaders_cost
        duals = self._followers.duals(
            found.output_mw, found.shared_duals, worth + shared - offers.price_above(found.output_mw)
        )
        duals[self._offer_rows] = program.cost["output"][0] - worth - self._on_output @ duals
        duals[self._balance_row] = energy
        return self._sifter.solve(np.concatenate([duals, of_added]), self._output[self._pinned])

    def _on_output_and_losses(self, rows: Ints) -> Floats:
        """Rows x units. A MW more of output is a MW more of losses, whose column is each row's last."""
        added, known, first = self.program.added, self._dense, self._output[0]
        self._dense = {}
        for row, number in zip(rows.tolist(), added.ids[rows].tolist(), strict=True):
            if number not in known:
                whole = np.bincount(added.columns[row], added.factors[row]).astype(float)
                known[number] = whole[first:][: len(self._output)]
            self._dense[number] = known[number]
        on_losses = np.array([added.factors[row][-1] for row in rows.tolist()])
        on_output = np.array([*self._dense.values()]).reshape(len(rows), len(self._output))
        return np.asarray(on_output + on_losses[:, None])

    def refine(self) -> bool:
        """A hold that has a price was in the wrong place."""
        program, added = self.program, self.program.added
        self._duals = dict(zip(added.ids.tolist(), program.added_dual.tolist(), strict=True))
        self._price = float(self.window.rule(Balance).rows_over(0, "losses").duals.sum())  # at the reference
        if not len(self._held):
            return False
        worth = self._on_output @ program.dual.flat + (program.added_dual @ added.matrix)[self._output]
        return bool(np.abs(worth[self._held]).max() > PRICE_TOLERANCE)
