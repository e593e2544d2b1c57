"""Solve a commitment's linear program with the flow limits that it needs, and say what it costs."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats
from replay.errors import DayError
from replay.markets.clearing import MAX_ROUNDS, Clearing
from replay.rules.base.limits import Sides
from replay.rules.commitment.rule import Weighed
from replay.rules.flow_limits import FlowLimits
from replay.solver.by_period import LARGE
from replay.solver.highs import HighsSolver
from replay.solver.memory import give_back
from replay.solver.program import NoSolution

_LOSS_ROUNDS = 3
_NOTHING_MW = 1e-4
# The dispatch's settings suit small changes to a basis. Here they would take four times as long.
_FROM_SCRATCH = {"simplex_scale_strategy": 4, "simplex_dual_edge_weight_strategy": -1}
_FROM_A_BASIS = "simplex_dual_edge_weight_strategy", 1


@dataclass(frozen=True)
class Verdict:
    cost: float  # without penalties for shortfalls
    gap: float
    timed_out: bool
    shortfall_mwh: float


@dataclass(frozen=True)
class Solved:
    """A commitment with its dispatch. Arrays are hours x units, or by hour or by unit."""

    was_on: Flags
    on: Flags
    regulating: Flags
    output_mw: Floats
    short: Flags  # of energy or reserve
    long: Flags
    limits: list[Sides]  # by hour: those that had rows, if the program is large enough to gain by them
    objective: float
    bound: float  # on that of any commitment
    verdict: Verdict


def gap_of(objective: float, bound: float, unavoidable: float) -> float:
    """Penalties that no commitment avoids are left out, as they would make any gap look small."""
    if not np.isfinite(objective):
        return np.inf
    return max(objective - bound, 0) / max(abs(objective - unavoidable), 1)


def enforce(clearing: Clearing, *, losses: bool) -> bool:
    """Add rows for the watched limits that are violated, and perhaps for what else is."""
    watched, limits = clearing.inputs.settings.day_ahead.watch_list, clearing.rule(FlowLimits)
    others = sum(rule.enforce() for rule in clearing.rules if losses and rule is not limits)
    return bool(others + limits.enforce(None if watched == "all" else watched))


class Secure:
    def __init__(self, clearing: Clearing, *, from_scratch: bool = True) -> None:
        self._clearing, self._program, self._losses_are_set = clearing, clearing.program, False
        self.shortfalls = clearing.rule(Weighed).shortfall_columns
        assert isinstance(clearing.program.solver, HighsSolver)
        self.highs, self.update = clearing.program.solver.highs, clearing.program.solver.update
        for name, value in {
            **(_FROM_SCRATCH if from_scratch else {}),
            **clearing.inputs.settings.solver.options,
        }.items():
            self.highs.setOptionValue(name, value)

    def solve(self) -> None:
        """Solve, and add flow rows until none is violated."""
        for rounds in range(MAX_ROUNDS):
            self._clearing.before_solve()
            if len(self._program.value.flat) > LARGE:
                self.update()
                give_back()
            try:
                self._program.solve()
            except NoSolution as status:
                raise DayError(
                    f"The commitment from {self._clearing.inputs.clock(0)} cannot be solved: the solver is "
                    f"left '{status}'. Look at market.flow_penalty.hard and solver.constraints, which never "
                    "give way, and for prices or MW far out of scale."
                ) from None
            self.highs.setOptionValue(*_FROM_A_BASIS)
            if not enforce(self._clearing, losses=rounds < _LOSS_ROUNDS and not self._losses_are_set):
                break
        self._losses_are_set = True

    def cost(self) -> float:
        program = self._program
        return float(
            program.cost.flat @ program.value.flat + (program.added.slack_cost * program.added_slack).sum()
        )

    def penalties(self) -> float:
        return float(self._program.cost.flat[self.shortfalls] @ self._program.value.flat[self.shortfalls])

    def solved(
        self,
        status: tuple[Flags, Flags, Flags],
        objective: float,
        bound: float,
        gap: float,
        *,
        timed_out: bool,
    ) -> Solved:
        """`status` is who was on, is on, and regulates."""
        program, value = self._program, self._program.value
        lacking = [value[name] for name in ("shortage", "short", "requirement_slack") if name in value]
        short, long = np.hstack(lacking).sum(axis=1) > _NOTHING_MW, value["surplus"].sum(axis=1) > _NOTHING_MW
        verdict = Verdict(
            objective - self.penalties(), gap, timed_out, float(value.flat[self.shortfalls].sum())
        )
        limits = self._clearing.rule(FlowLimits).sides(np.full(len(program.added), len(value.flat) > LARGE))
        return Solved(*status, value["output"] * status[1], short, long, limits, objective, bound, verdict)
