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
from replay.inputs.terms import switches
from replay.markets.clearing import MAX_ROUNDS, Clearing
from replay.markets.day_ahead.secure import Secure, Solved, gap_of
from replay.rules.commitment.rule import Commitment
from replay.rules.flow_limits import FlowLimits
from replay.rules.reserves import ReserveOffers

_FEW_BINARIES = 100  # a program with no more is solved to the optimum, whatever the gap
_WHOLE = 1e-6
_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class _Found:
    values: Floats | None
    objective: float = np.inf
    bound: float = -np.inf
    timed_out: bool = False


class Search:
    """Leaves the program solved with its commitment fixed, unless there is no time to improve on `known`."""

    def __init__(self, clearing: Clearing, gap: float, deadline: float) -> None:
        self._clearing, self._rule, self._deadline = clearing, clearing.rule(Commitment), deadline
        self._program = program = clearing.program
        self._secure = Secure(clearing)
        self._shortfalls, self._offset = self._secure.shortfalls, self._rule.offset
        self._on = program.column["on"]
        self._status = np.r_[self._on.ravel(), program.column["regulates"].ravel()]
        self._switches = np.r_[program.column["start"].ravel(), program.column["stop"].ravel()]
        self._bounds = program.lower.flat[self._status], program.upper.flat[self._status]
        free = np.count_nonzero(self._bounds[0] < self._bounds[1])
        self._asked_gap, self._gap = gap, gap if free > _FEW_BINARIES else 0.0

    def run(self, known: Solved | None = None) -> Solved:
        program, secure, bound, best = self._program, self._secure, -np.inf, _Found(None)
        if known:
            bound, best = known.bound, self._start_from(known)
            if not self._relaxed_in_time():
                return replace(known, verdict=replace(known.verdict, timed_out=True))
        for _ in range(MAX_ROUNDS):
            self._fix(*self._bounds)
            secure.solve()
            relaxed, unavoidable = program.value.flat.copy(), secure.penalties()
            bound = max(bound, self._objective())
            best = self._search(relaxed, bound, unavoidable, best)
            bound = max(bound, best.bound)
            if best.values is None:
                self._fix(*self._bounds)
                program.lower["on"] = program.upper["on"] = self._rule.envelope.fallback[
                    :, self._rule.c.decided
                ]
                program.upper["regulates"] = 0
            else:
                self._fix(*[best.values[self._status].round()] * 2)
            rows = len(program.added)
            secure.solve()
            best = _Found(program.value.flat.copy(), self._objective(), bound, best.timed_out)
            gap = gap_of(best.objective, bound, unavoidable)
            if len(program.added) == rows or gap <= self._gap + 1e-9 or best.timed_out:
                break
        late = best.timed_out and gap > self._asked_gap
        return secure.solved(self._status_found(), best.objective, bound, gap, timed_out=late)

    def _start_from(self, known: Solved) -> _Found:
        c, values = self._rule.c, np.zeros(len(self._program.value.flat))
        self._clearing.rule(FlowLimits).expect(known.limits)
        values[self._status] = np.r_[known.on[:, c.decided].ravel(), known.regulating[:, c.choosing].ravel()]
        values[self._switches] = np.array(switches(known.was_on, known.on))[..., c.decided].ravel()
        return _Found(values, known.objective)

    def _relaxed_in_time(self) -> bool:
        highs = self._secure.highs
        usual = highs.getOptions().time_limit
        highs.setOptionValue("time_limit", max(self._deadline - time.perf_counter(), 0))
        try:
            self._secure.solve()
        except DayError:
            if highs.getModelStatus() != _STATUS.kTimeLimit:
                raise
            return False
        highs.setOptionValue("time_limit", usual)
        return True

    def _status_found(self) -> tuple[Flags, Flags, Flags]:
        envelope, c, program = self._rule.envelope, self._rule.c, self._program
        on, was_on = envelope.fallback.copy(), envelope.history.hours > 0
        on[:, c.decided] = program.value["on"] > 0.5
        was_on[c.decided] = program.value.flat[program.model.columns["was_on"]] > 0.5
        regulating = (
            on & (envelope.regulating.reserve_mw["reg"] > 0) & self._clearing.rule(ReserveOffers).needed
        )
        regulating[:, c.choosing] &= program.value["regulates"] > 0.5
        return was_on, on, regulating

    def _fix(self, lower: Floats, upper: Floats) -> None:
        self._program.lower.flat[self._status], self._program.upper.flat[self._status] = lower, upper

    def _objective(self) -> float:
        return self._secure.cost() + self._offset

    def _search(self, relaxed: Floats, bound: float, unavoidable: float, best: _Found) -> _Found:
        status = relaxed[self._status]
        if np.abs(status - status.round()).max(initial=0) < _WHOLE:
            return _Found(relaxed, bound, bound)
        met = self._shortfalls[relaxed[self._shortfalls] < _WHOLE]
        if best.values is not None and best.values[met].max(initial=0) > _WHOLE:
            best = _Found(None)
        if self._gap:
            enough = bound + self._gap * abs(bound - unavoidable)
            if best.objective > enough:
                near = self._mip(met, unavoidable, best, self._in_doubt(relaxed), enough)
                best = near if near.objective < best.objective else best
            if gap_of(best.objective, bound, unavoidable) <= self._gap:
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
        highs.passModel(self._secure.highs.getLp())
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
