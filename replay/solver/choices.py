"""Settle a few discrete choices by branch and bound, on a linear program that keeps its basis.

A solver's own search starts afresh, and takes seconds on a network of which one more solve takes hundredths.
Only bounds change here, and the solution that is left is that of the program with every choice fixed.
Many choices, as a long window has, are left to the solver's search after all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import Protocol

import numpy as np

from replay.arrays import Floats, Ints
from replay.solver.highs import HighsSolver, is_optimal
from replay.solver.program import NoSolution, Program, Solution

MAX_NODES = 20_000  # of the solver's own search
_OWN_SOLVES = 100
_NO_BETTER = 1e-4  # $/h
_NOTHING = 1e-7
Range = tuple[int, int]  # of a choice's options, as for a slice


class TooManyChoices(Exception):
    pass


class Choice(Protocol):
    """Ordered options, of which one is taken."""

    def __len__(self) -> int: ...

    def allow(self, program: Program, options: Range) -> None: ...

    def shares(self, values: Floats) -> Floats:
        """How much of each option a solution takes."""

    def whole_sums(self) -> list[tuple[Ints, float]]:
        """Columns whose sum must be either 0 or the number beside them."""


@dataclass(frozen=True)
class OneOf:
    """`weights` is options x columns, and a row of the program makes them add up to one."""

    weights: Ints

    def __len__(self) -> int:
        return len(self.weights)

    def allow(self, program: Program, options: Range) -> None:
        program.upper.flat[self.weights] = 0
        program.upper.flat[self.weights[slice(*options)]] = 1

    def shares(self, values: Floats) -> Floats:
        return np.asarray(values[self.weights].sum(axis=1))

    def whole_sums(self) -> list[tuple[Ints, float]]:
        return [(columns, 1) for columns in self.weights]


@dataclass(frozen=True)
class AllOrNothing:
    column: int
    whole: float

    def __len__(self) -> int:
        return 2

    def allow(self, program: Program, options: Range) -> None:
        ends = [0.0, self.whole][slice(*options)]
        program.lower.flat[self.column], program.upper.flat[self.column] = min(ends), max(ends)

    def shares(self, values: Floats) -> Floats:
        taken = values[self.column] / self.whole
        return np.array([1 - taken, taken])

    def whole_sums(self) -> list[tuple[Ints, float]]:
        return [(np.array([self.column]), self.whole)]


def choose(program: Program, choices: Sequence[Choice]) -> None:
    """Solve the program for the cheapest option of each choice."""
    order, solves = count(), program.solves
    best: tuple[float, tuple[Range, ...], Solution, object] | None = None
    todo = [(-np.inf, next(order), tuple((0, len(choice)) for choice in choices), None)]
    status = NoSolution("infeasible")
    while todo:
        bound, _, allowed, basis = heappop(todo)
        cutoff = best[0] - _NO_BETTER if best else np.inf
        if bound >= cutoff:
            break
        if program.solves - solves >= _OWN_SOLVES:
            _choose_with_integers(program, choices)
            return
        _allow(program, choices, allowed)
        program.solves += 1
        try:
            solution = program.solver.solve(basis, cutoff)
        except NoSolution as found:
            status = found
            continue
        if (cost := program.cost_of(solution)) >= cutoff:
            continue
        if all(stop - first == 1 for first, stop in allowed):
            best = cost, allowed, solution, program.solver.basis()
            continue
        start = program.solver.basis()
        for narrower in _branches(choices, allowed, solution.values):
            heappush(todo, (cost, next(order), narrower, start))  # type: ignore[misc]
    if best is None:
        _allow(program, choices, [(0, len(choice)) for choice in choices])
        raise status
    _allow(program, choices, best[1])
    program.solver.go_back_to(best[3])
    program.take(best[2])


def _choose_with_integers(program: Program, choices: Sequence[Choice]) -> None:
    _allow(program, choices, [(0, len(choice)) for choice in choices])
    solver = HighsSolver(program, {"mip_rel_gap": 0.0, "mip_abs_gap": _NO_BETTER, "mip_max_nodes": MAX_NODES})
    solver.update()
    highs = solver.highs
    for columns, whole in (each for choice in choices for each in choice.whole_sums()):
        highs.addBinary()
        highs.addRow(
            0,
            0,
            len(columns) + 1,
            np.r_[columns, highs.getNumCol() - 1],
            np.r_[np.ones(len(columns)), -whole],
        )
    highs.run()
    if not is_optimal(highs):
        raise TooManyChoices
    values = solver.solution().values
    taken = [int(choice.shares(values).argmax()) for choice in choices]
    _allow(program, choices, [(option, option + 1) for option in taken])
    program.solve()


def _allow(program: Program, choices: Sequence[Choice], allowed: Sequence[Range]) -> None:
    for choice, options in zip(choices, allowed, strict=True):
        choice.allow(program, options)


def _branches(
    choices: Sequence[Choice], allowed: tuple[Range, ...], values: Floats
) -> list[tuple[Range, ...]]:
    """Split the most divided choice into the option at its centre, and those to each side."""
    shares = [choice.shares(values) for choice in choices]
    divided = [
        (stop - first > 1) * (1 - share.max()) for share, (first, stop) in zip(shares, allowed, strict=True)
    ]
    if max(divided) < _NOTHING:
        return [tuple((int(share.argmax()), int(share.argmax()) + 1) for share in shares)]
    at = int(np.argmax(divided))
    first, stop = allowed[at]
    centre = int(np.clip(np.rint(shares[at] @ np.arange(len(shares[at]))), first, stop - 1))
    parts = [(centre, centre + 1), (first, centre), (centre + 1, stop)]
    return [(*allowed[:at], part, *allowed[at + 1 :]) for part in parts if part[0] < part[1]]
