"""Aim each solve under marginal losses, so that one is mostly enough.

Losses and slopes are curves, which a linear program follows only where it is cut. So the dispatch is first
estimated from the curves themselves, starting from the last one. The losses' tangent and the slopes' cuts are
then made there, and units that stop within a flat step are held near the estimate. The usual checks judge the
solve, and a hold may have no price: a poor estimate costs time, and moves no price.
"""

import numpy as np

from replay.arrays import Floats, Ints
from replay.rules.balance import Balance, in_angles
from replay.rules.base.curves import PRICE_TOLERANCE
from replay.rules.base.rule import Rule
from replay.rules.flow_limits import FlowLimits
from replay.rules.losses import MarginalLosses
from replay.rules.offers import EnergyOffers
from replay.solver.separable import Curvature, balance

_MOST_AIMS = 5  # in a window. After so many, tangents and cuts settle it by themselves
# By round, in $/MWh for each MW moved. A stiff curve is quick to balance, and a soft one is near the truth.
_STIFFNESS = (3e-3, 3e-4, *[1e-4] * 10)
_NEAR_ENOUGH = 4e-4  # $/MWh
_HOLD_MW = 0.2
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
        self._losses, self._offers = self.window.rule(MarginalLosses), self.window.rule(EnergyOffers)
        self._output = self.program.column["output"][0]
        self._on_output = self.program.model.matrix[:, self._output].T.tocsr()
        self._held = _NOBODY
        self._topology: object = None
        self._dense: dict[int, Floats] = {}
        self._duals: dict[int, tuple[float, Floats]] = {}  # and the slacks, by added row

    def begin(self) -> None:
        self._aims = 0

    def before_solve(self) -> None:
        program, flow = self.program, self.window.rule(Balance).flows[0]
        program.lower["output"], program.upper["output"], self._held = -np.inf, np.inf, _NOBODY
        self._aims += 1
        if self._topology != flow.topology.key:
            self._topology, self._curvature = flow.topology.key, Curvature(len(self._output))
        balanced = program.solves and not (program.value["shortage"] + program.value["surplus"]).any()
        if not balanced or self._aims > _MOST_AIMS:
            return
        found = self._estimate(program.value["output"][0])
        for _ in range(_MOST_AIMS):  # a limit that the estimate breaks would cost a solve to find
            if found is None or not self.window.rule(FlowLimits).enforce():
                break
            found = self._estimate(found[0])
        if found is None:
            return
        output, flows, self._held = found
        self._offers.cut_around(output)
        self._losses.touch_at(0, flows)
        program.lower["output"][0, self._held] = output[self._held] - _HOLD_MW
        program.upper["output"][0, self._held] = output[self._held] + _HOLD_MW

    def _estimate(self, output: Floats) -> tuple[Floats, Floats, Ints] | None:
        """Each unit's output, the flows, and the units to hold. All else stays as it was last solved."""
        program, reach, flow = self.program, self.window.reach, self.window.rule(Balance).flows[0]
        low, segments = reach.low_mw[0], self._offers.segments()
        for rule in self.window.rules:
            for surcharge in rule.surcharges():
                segments = segments.dearer(*surcharge)
        served = program.input["demand_mw"][0, 0] - program.value["injection"].sum()
        ids, limits, room, paid = self._limits(low, served)
        duals = np.array([self._duals.get(row, (0, 0))[0] for row in ids.tolist()]).clip(max=-paid) + paid
        if paid.any():
            segments = segments.dearer(low, paid @ limits)
        price = self._price
        output = np.clip(output, low, reach.high_mw[0])
        flows, loss, factors = self._losses.at(flow, output)
        for stiffness in _STIFFNESS:
            bends, above = self._curvature.rows, output - low
            equal, worth = np.vstack([1 - factors, bends]), max(abs(price), 1)
            sides = np.concatenate([[served + loss - low.sum() - factors @ above], bends @ above, room])
            give = np.concatenate([[0], np.full(len(bends), 1 / worth)])
            start = np.concatenate([[price], np.zeros(len(bends)), duals])
            found = balance(segments.drawn_to(output, stiffness), equal, give, limits, sides, start)
            if found is None or np.abs(found[1]).max() > self.inputs.market.price_cap:
                return None
            taken, price, duals = found[0], found[1][0], found[1][len(equal) :]
            step, before = low + np.bincount(segments.variable, taken, len(low)) - output, factors
            output = output + step
            flows, loss, factors = self._losses.at(flow, output)
            self._curvature.learn(step, factors - before)
            held = segments.variable[(segments.slope < stiffness) & (taken > 0) & (taken < segments.width)]
            error = price * (factors - before) + found[1][1 : len(equal)] @ bends
            error[held] -= stiffness * step[held]
            if np.abs(error).max() < _NEAR_ENOUGH:
                break
        return output, flows, held

    def _limits(self, low_mw: Floats, served_mw: float) -> tuple[Ints, Floats, Floats, Floats]:
        """The added limits' ids, their factors on output, their room above `low_mw`, and penalties paid."""
        program, added = self.program, self.program.added
        at = np.flatnonzero(np.isfinite(added.upper) & np.isinf(added.lower))
        values = program.value.flat.copy()
        values[self._output], values[program.column["losses"][0]] = low_mw, low_mw.sum() - served_mw
        factors = self._on_output_and_losses(at)
        slack = np.array(
            [self._duals.get(row, (0, np.zeros(2)))[1] for row in added.ids[at].tolist()]
        ).reshape(-1, 2)
        room = (added.upper - added.matrix @ values)[at] + slack[:, 0]
        within_a_step = ((slack > 0) & (slack < added.slack_upper[at] - 1e-9)).any(axis=1)
        paid = np.where(slack > 0, added.slack_cost[at], 0).max(axis=1, initial=0)
        return added.ids[at], factors, np.where(within_a_step, np.inf, room), paid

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
        self._duals = dict(
            zip(
                added.ids.tolist(),
                zip(program.added_dual.tolist(), program.added_slack, strict=True),
                strict=True,
            )
        )
        self._price = float(self.window.rule(Balance).rows_over(0, "losses").duals.sum())  # at the reference
        if not len(self._held):
            return False
        worth = self._on_output @ program.dual.flat + (program.added_dual @ added.matrix)[self._output]
        return bool(np.abs(worth[self._held]).max() > PRICE_TOLERANCE)
