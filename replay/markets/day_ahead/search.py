"""Find a commitment within the gap, quickly.

The formulation is tight, so its relaxation is nearly whole and its cost is near the optimum. The search
solves that relaxation, which also finds the flow limits that matter, and then a small MIP over the hours
that it leaves in doubt. Only if that misses the gap does HiGHS search the whole program, from that start.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from replay.arrays import Flags, Floats, Ints
from replay.errors import DayError
from replay.markets.clearing import MAX_ROUNDS, Clearing
from replay.rules.flow_limits import FlowLimits
from replay.solver.highs import HighsSolver
from replay.solver.program import NoSolution

_FEW_BINARIES = 100  # a program with no more is solved to the optimum, whatever the gap
_LOSS_ROUNDS = 3
_WHOLE = 1e-6
# The dispatch's settings suit small changes to a basis. Here they would take four times as long.
_FROM_SCRATCH = {"simplex_scale_strategy": 2, "simplex_dual_edge_weight_strategy": -1}
_FROM_A_BASIS = "simplex_dual_edge_weight_strategy", 1
_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class Verdict:
    cost: float  # without penalties for shortfalls
    gap: float
    timed_out: bool
    shortfall_mwh: float


@dataclass(frozen=True)
class _Found:
    values: Floats | None
    objective: float = np.inf
    bound: float = -np.inf
    timed_out: bool = False


class Search:
    """Leaves the program solved, with its commitment fixed.

    `shortfalls` are the columns by which requirements give way, and `offset` is the cost that has no column.
    """

    def __init__(
        self, clearing: Clearing, shortfalls: Ints, offset: float, fallback: Flags, gap: float
    ) -> None:
        self._clearing, self._program, self._shortfalls = clearing, clearing.program, shortfalls
        self._offset, self._fallback, self._rules = offset, fallback, clearing.inputs.settings.day_ahead
        program = clearing.program
        assert isinstance(program.solver, HighsSolver)
        self._solver = program.solver
        self._on = program.column["on"]
        self._status = np.r_[self._on.ravel(), program.column["regulates"].ravel()]
        self._switches = np.r_[program.column["start"].ravel(), program.column["stop"].ravel()]
        self._bounds = program.lower.flat[self._status], program.upper.flat[self._status]
        free = np.count_nonzero(self._bounds[0] < self._bounds[1])
        self._asked_gap, self._gap = gap, gap if free > _FEW_BINARIES else 0.0
        self._deadline = time.perf_counter() + self._rules.time_limit_seconds
        self._losses_are_set = False

    def run(self) -> Verdict:
        program, bound, best = self._program, -np.inf, _Found(None)
        for name, value in {**_FROM_SCRATCH, **self._clearing.inputs.settings.solver.options}.items():
            self._solver.highs.setOptionValue(name, value)
        for _ in range(MAX_ROUNDS):
            self._fix(*self._bounds)
            self._solve_secure()
            relaxed, unavoidable = program.value.flat.copy(), self._penalties()
            bound = max(bound, self._objective())
            best = self._search(relaxed, bound, unavoidable, best)
            bound = max(bound, best.bound)
            if best.values is None:
                self._fix(*self._bounds)
                program.lower["on"] = program.upper["on"] = self._fallback
                program.upper["regulates"] = 0
            else:
                self._fix(*[best.values[self._status].round()] * 2)
            rows = len(program.added)
            self._solve_secure()
            best = _Found(program.value.flat.copy(), self._objective(), bound, best.timed_out)
            gap = _gap(best.objective, bound, unavoidable)
            if len(program.added) == rows or gap <= self._gap + 1e-9 or best.timed_out:
                break
        shortfall = float(program.value.flat[self._shortfalls].sum())
        return Verdict(
            best.objective - self._penalties(), gap, best.timed_out and gap > self._asked_gap, shortfall
        )

    def _fix(self, lower: Floats, upper: Floats) -> None:
        self._program.lower.flat[self._status], self._program.upper.flat[self._status] = lower, upper

    def _objective(self) -> float:
        program = self._program
        overloads = (program.added.slack_cost * program.added_slack).sum()
        return float(program.cost.flat @ program.value.flat + overloads + self._offset)

    def _penalties(self) -> float:
        return float(self._program.cost.flat[self._shortfalls] @ self._program.value.flat[self._shortfalls])

    def _solve_secure(self) -> None:
        """Solve the linear program, and add flow rows until none is violated."""
        inputs, limits = self._clearing.inputs, self._clearing.rule(FlowLimits)
        watched = None if self._rules.watch_list == "all" else self._rules.watch_list
        for rounds in range(MAX_ROUNDS):
            for rule in self._clearing.rules:
                rule.before_solve()
            try:
                self._program.solve()
            except NoSolution as status:
                raise DayError(
                    f"The commitment from {inputs.clock(0)} cannot be solved: the solver is left '{status}'. "
                    "Look at market.flow_penalty.hard and solver.constraints, which never give way, and for "
                    "prices or MW far out of scale."
                ) from None
            self._solver.highs.setOptionValue(*_FROM_A_BASIS)
            settled = rounds >= _LOSS_ROUNDS or self._losses_are_set
            others = () if settled else (rule for rule in self._clearing.rules if rule is not limits)
            if not sum(rule.enforce() for rule in others) + limits.enforce(watched):
                break
        self._losses_are_set = True

    def _search(self, relaxed: Floats, bound: float, unavoidable: float, best: _Found) -> _Found:
        status = relaxed[self._status]
        if np.abs(status - status.round()).max(initial=0) < _WHOLE:
            return _Found(relaxed, bound, bound)
        met = self._shortfalls[relaxed[self._shortfalls] < _WHOLE]
        if best.values is not None and best.values[met].max(initial=0) > _WHOLE:
            best = _Found(None)
        if self._gap:
            enough = bound + self._gap * abs(bound - unavoidable)
            near = self._mip(met, unavoidable, best, self._in_doubt(relaxed), enough)
            best = near if near.objective < best.objective else best
            if _gap(best.objective, bound, unavoidable) <= self._gap:
                return _Found(best.values, best.objective)
        found = self._mip(met, unavoidable, best)
        if found.values is None and not found.timed_out:  # whole units cannot do what their shares could
            found = self._mip(met[:0], unavoidable, best)
        return replace(best, bound=-np.inf, timed_out=found.timed_out) if found.values is None else found

    def _in_doubt(self, relaxed: Floats) -> tuple[Floats, Floats]:
        """Bounds that fix each unit's status, except next to hours in which it changes or is not whole."""
        on = relaxed[self._on]
        lower = minimum_filter1d(np.floor(on + _WHOLE), 3, axis=0, mode="nearest")
        upper = maximum_filter1d(np.ceil(on - _WHOLE), 3, axis=0, mode="nearest")
        least, most = (each.copy() for each in self._bounds)
        least[: on.size] = np.maximum(least[: on.size], lower.ravel())
        most[: on.size] = np.minimum(most[: on.size], upper.ravel())
        return least, most

    def _mip(
        self,
        met: Ints,
        unavoidable: float,
        start: _Found,
        bounds: tuple[Floats, Floats] | None = None,
        enough: float = -np.inf,
    ) -> _Found:
        """Search with the shortfalls `met` held at 0, and stop early at an objective of `enough`."""
        if (seconds := self._deadline - time.perf_counter()) <= 0:
            return _Found(None, timed_out=True)
        highs: Any = highspy.Highs()
        highs.silent()
        highs.passModel(self._solver.highs.getLp())
        highs.changeObjectiveOffset(self._offset - unavoidable)
        highs.changeColsBounds(len(met), met, np.zeros(len(met)), np.zeros(len(met)))
        highs.changeColsBounds(len(self._status), self._status, *(bounds or self._bounds))
        whole = np.r_[self._status, self._switches]
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
        options: dict[str, object] = {"mip_rel_gap": self._gap, "time_limit": seconds}
        if bounds:
            options |= {"mip_rel_gap": self._gap / 2, "time_limit": seconds / 2, "mip_max_nodes": 200}
            options |= {"objective_target": enough - unavoidable}
        for name, value in {**options, **self._clearing.inputs.settings.solver.options}.items():
            highs.setOptionValue(name, value)
        if start.values is not None:
            highs.setSolution(len(whole), whole.astype(np.int32), start.values[whole].round())
        highs.run()
        info, timed_out = highs.getInfo(), highs.getModelStatus() == _STATUS.kTimeLimit
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return _Found(None, timed_out=timed_out)
        values = np.array(highs.getSolution().col_value[: len(self._program.value.flat)])
        return _Found(
            values, info.objective_function_value + unavoidable, info.mip_dual_bound + unavoidable, timed_out
        )


def _gap(objective: float, bound: float, unavoidable: float) -> float:
    """Penalties that no commitment avoids are left out, as they would make any gap look small."""
    return (
        max(objective - bound, 0) / max(abs(objective - unavoidable), 1) if np.isfinite(objective) else np.inf
    )
