"""Find a commitment within the gap, quickly.

The formulation is tight, so its relaxation is nearly whole and its cost is near the optimum. The search
solves that relaxation, which also finds the flow limits that matter, and then a small MIP over the hours
that it leaves in doubt. If that misses the gap, it dives, and searches the hours that the dive passed
through. Only then does HiGHS search the whole program, from the best start.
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
from replay.markets.day_ahead.branching import WHOLE, Branching
from replay.markets.day_ahead.secure import Secure, Solved, gap_of
from replay.rules.commitment.rule import Commitment
from replay.rules.flow_limits import FlowLimits
from replay.rules.reserves import ReserveOffers

_FEW_BINARIES = 100  # a program with no more is solved to the optimum, whatever the gap
_FIRST_BRANCHINGS, _MORE_BRANCHINGS = 4, 36  # for a bound: before the search of a dive's hours, and after
_STATUS = highspy.HighsModelStatus


@dataclass(frozen=True)
class _Found:
    values: Floats | None
    objective: float = np.inf
    bound: float = -np.inf
    timed_out: bool = False


def _many_are_free(bounds: tuple[Floats, Floats]) -> bool:
    return int(np.count_nonzero(bounds[0] < bounds[1])) > _FEW_BINARIES


def _better(first: _Found, second: _Found) -> _Found:
    return second if second.objective < first.objective else first


class Search:
    """Leaves the program solved with its commitment fixed, unless there is no time to improve on `known`."""

    def __init__(self, clearing: Clearing, gap: float, deadline: float, *, branches: bool = True) -> None:
        self._clearing, self._rule, self._deadline = clearing, clearing.rule(Commitment), deadline
        self._program = program = clearing.program
        self._secure = Secure(clearing)
        self._shortfalls, self._offset = self._secure.shortfalls, self._rule.offset
        self._on = program.column["on"]
        self._status = np.r_[self._on.ravel(), program.column["regulates"].ravel()]
        self._switches = np.r_[program.column["start"].ravel(), program.column["stop"].ravel()]
        self._bounds = program.lower.flat[self._status], program.upper.flat[self._status]
        self._asked_gap, self._gap = gap, gap if _many_are_free(self._bounds) else 0.0
        halfway = (time.perf_counter() + deadline) / 2  # the rest is for finding any commitment at all
        self._branching = Branching(program, self._rule, halfway) if branches and self._gap else None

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
        if self._is_whole(relaxed):
            return _Found(relaxed, bound, bound)
        met = self._shortfalls[relaxed[self._shortfalls] < WHOLE]
        if best.values is not None and best.values[met].max(initial=0) > WHOLE:
            best = _Found(None)
        if self._gap:
            enough = bound + self._gap * abs(bound - unavoidable)
            bounds = self._within(*self._in_doubt(relaxed))
            if best.objective > enough and not (self._branching and _many_are_free(bounds)):
                best = _better(best, self._mip(met, unavoidable, best, bounds, enough))
            if best.objective > enough and self._branching:
                best, bound = self._branched(self._branching, met, unavoidable, best, bound)
            if gap_of(best.objective, bound, unavoidable) <= self._gap:
                return _Found(best.values, best.objective, bound)
        found = self._mip(met, unavoidable, best)
        if found.values is None and not found.timed_out:  # whole units cannot do what their shares could
            found = self._mip(met[:0], unavoidable, best)
        if found.values is None:
            return replace(best, bound=bound, timed_out=found.timed_out)
        return replace(found, bound=max(found.bound, bound))

    def _branched(
        self, branching: Branching, met: Ints, unavoidable: float, best: _Found, bound: float
    ) -> tuple[_Found, float]:
        """A commitment and a bound that are no worse."""
        allowed = self._gap * abs(bound - unavoidable)

        def proved(branchings: int) -> float:
            wanted = min(best.objective - allowed, bound + allowed) - self._offset
            return max(bound, branching.prove(wanted, branchings) + self._offset)

        branching.begin()
        end, *passed = branching.dive(allowed)
        if self._is_whole(end.values) and end.values[met].max(initial=0) < WHOLE:
            best = _better(best, _Found(end.values, end.cost + self._offset))
        if best.objective > (enough := proved(_FIRST_BRANCHINGS) + allowed):
            best = _better(best, self._mip(met, unavoidable, best, self._within(*passed), enough))
        return best, proved(_MORE_BRANCHINGS)

    def _is_whole(self, values: Floats) -> bool:
        status = values[self._status]
        return bool(np.abs(status - status.round()).max(initial=0) < WHOLE)

    def _in_doubt(self, relaxed: Floats) -> tuple[Floats, Floats]:
        """The least and the most of each unit's status, in an hour and those next to it."""
        on, around = relaxed[self._on], {"size": 3, "axis": 0, "mode": "nearest"}
        return minimum_filter1d(on, **around), maximum_filter1d(on, **around)

    def _within(self, least_on: Floats, most_on: Floats) -> tuple[Floats, Floats]:
        """Bounds that fix the status where these two agree on a whole one."""
        (least, most), count = (each.copy() for each in self._bounds), least_on.size
        least[:count] = np.maximum(least[:count], np.floor(least_on + WHOLE).ravel())
        most[:count] = np.minimum(most[:count], np.ceil(most_on - WHOLE).ravel())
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
        self._secure.update()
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
