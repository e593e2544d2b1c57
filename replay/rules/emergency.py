"""(E5) In a shortage of energy or reserve, or a surplus, units pass their economic limits by the least MW.

If whole emergency ranges opened, the cheap ones would push dear economic offers out, and the price would fall
as load rose. So one more solve finds the MW that are needed, and the limits move by just those.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.rules.balance import Balance
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import NUDGE_MW, Rule
from replay.rules.flow_limits import FlowLimits
from replay.rules.offers import OFFER_ROWS
from replay.solver.ties import Sharing

_LACKING = {1: ("shortage", "short", "requirement_slack", "past_rise"), -1: ("surplus", "past_fall")}
_LEAST_MW = NUDGE_MW / 8  # so that a market that is just full is short of the next MW
_MARGIN_MW = 5e-5  # so that the price is that of the last offer taken, and not of the shortage beyond it
# In price caps: emergency MW come after every offer, and before anything that is to be cured.
_EMERGENCY_COST, _URGENCY = 3, 30


class EmergencyLimits(Rule[None]):
    def begin(self) -> None:
        self._declared = {way: np.zeros(self.window.periods, dtype=bool) for way in (1, -1)}
        self._tried: set[tuple[int, bytes, bytes]] = set()

    def settle(self) -> bool:
        return self.inputs.market.emergency_limits and (self._open(1) or self._open(-1))

    def _open(self, way: int) -> bool:
        """Raise ceilings, if `way` is 1, or lower floors."""
        window, program, can = self.window, self.program, self.inputs.capability
        declared = self._declared[way]
        lacking = [name for name in _LACKING[way] if name in program.value]
        for name in lacking:
            declared |= (program.value[name] > _LEAST_MW).any(axis=1)
        if not declared.any():
            return False
        limits = (
            (can.ceiling_mw, can.emergency_ceiling_mw) if way > 0 else (can.floor_mw, can.emergency_floor_mw)
        )
        usual, furthest = (np.where(window.on, each[window.epochs], 0) for each in limits)
        room = way * (furthest - usual) * declared[:, None]
        if self._attempt(way) in self._tried or not (able := room > 0).any():
            return False
        self._move_limits(way, usual + way * room)
        needed = np.zeros(room.shape)
        needed[able] = self._needed(way, able, way * usual[able], lacking)
        self._move_limits(way, usual + way * np.minimum(needed + _MARGIN_MW * (needed > _LEAST_MW), room))
        self._tried.add(self._attempt(way))
        return True

    def _attempt(self, way: int) -> tuple[int, bytes, bytes]:
        """New rows, as of losses, can move the need."""
        return way, self._declared[way].tobytes(), self.program.added.ids.tobytes()

    def _move_limits(self, way: int, limit: Floats) -> None:
        window = self.window
        window.set_limits(*((window.floor_mw, limit) if way > 0 else (limit, window.ceiling_mw)))

    def _needed(self, way: int, able: Flags, limit: Floats, lacking: list[str]) -> Floats:
        """The MW by which each unit that is `able` passes its limit, when those cost more than any offer."""
        program, added = self.program, self.program.added
        for rule in self.window.rules:
            rule.before_solve()
        output = program.model.columns["output"]  # `Aiming` may have held some to an estimate
        program.lower.flat[output] = program.model.lower[output]
        program.upper.flat[output] = program.model.upper[output]
        columns = self._using_capacity(able) if way > 0 else list(program.column["output"][able, None])
        ids = added.add(columns, [np.full(len(each), float(way)) for each in columns])
        at = added.at(ids)
        added.upper[at], added.slack_upper[at, 0] = limit, np.inf
        network = [rule for rule in self.window.rules if isinstance(rule, Balance | FlowLimits)]
        while True:  # so that the answer does not depend on which flow rows earlier intervals left
            with self._urgent(lacking, flows=way > 0):
                added.slack_cost[added.at(ids), 0] = _EMERGENCY_COST * self.inputs.market.price_cap
                program.solve()
            if not sum(rule.refine() + rule.enforce() for rule in network):
                break
        if self.inputs.market.ties == "proportional":
            self._share(added.at(ids), limit, np.flatnonzero(able.any(axis=1)))
        used = way * np.array([program.value.flat[each].sum() for each in columns])
        added.drop(ids)
        return np.asarray(np.maximum(used - limit, 0))

    def _using_capacity(self, able: Flags) -> list[Ints]:
        """For each period and unit that is `able`, the columns of its output and its reserve on line."""
        model = self.program.model
        output = self.program.column["output"][able]
        headroom = self.program.matrix[model.rows["headroom"]].tocsr()
        in_row = np.split(headroom.indices, headroom.indptr[1:-1])
        row, member = headroom[:, output].nonzero()
        holding = dict(zip(member.tolist(), row.tolist(), strict=True))
        return [in_row[holding[at]] if at in holding else output[[at]] for at in range(len(output))]

    @contextmanager
    def _urgent(self, lacking: list[str], *, flows: bool) -> Iterator[None]:
        cost, added = self.program.cost, self.program.added
        usual, usual_flows = cost.flat.copy(), added.slack_cost.copy()
        more = _URGENCY * self.inputs.market.price_cap
        for name in lacking:
            cost[name] += more
        added.slack_cost += more * flows  # or an overload would pass for a cure
        yield
        cost.flat[:], added.slack_cost = usual, usual_flows

    def _share(self, at: Ints, limit: Floats, periods: Ints) -> None:
        """Let tied offers share the MW beyond the limits. Units that are at or past theirs stay so."""
        program, added = self.program, self.program.added
        full = program.added_dual[at] < 0
        added.lower[at[full]], added.upper[at[full]] = limit[full], np.inf
        program.added_dual[at], program.added_slack[at] = 0, 0
        sharing = Sharing(program, OFFER_ROWS)
        for t in periods.tolist():
            for rule in self.window.rules:
                rule.share_ties(t, sharing)

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        can, epoch, output = self.inputs.capability, self.window.epochs[t], self.program.value["output"][t]
        beyond = output - np.clip(output, can.floor_mw[epoch], can.ceiling_mw[epoch])
        outcome.violate("emergency", self.window.names, np.abs(beyond) * self.window.on[t], 2 * _MARGIN_MW)
