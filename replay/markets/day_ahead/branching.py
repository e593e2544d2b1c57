"""Branch on a relaxed commitment: straight down to round it, or broadly to raise its bound.

Rounding one unit mostly moves its fraction to a twin. So units of one size are first rounded as a group: by
how many of them run in an hour.
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats
from replay.rules.commitment.rule import Commitment
from replay.solver.program import NoSolution, Program

WHOLE = 1e-6
_MOST_STEPS = 200
_IN_A_GROUP = 0.01  # the weight of one member's fraction, beside that of the count
# In gaps: after a rounding that costs the first, the other way is tried too. At the second, a dive is lost.
_SURPRISE, _HOPELESS = 0.4, 2


@dataclass(frozen=True)
class Node:
    """A solved relaxation. `bounds` are (lower, upper) x the groups' counts and then each status."""

    cost: float
    values: Floats
    bounds: Floats
    basis: object


class Branching:
    """Make it before the program's first solve, as rows that are added later cost HiGHS its momentum."""

    def __init__(self, program: Program, rule: Commitment, deadline: float) -> None:
        self._program, self._on, self._deadline, c = program, program.column["on"], deadline, rule.c
        sizes = np.c_[c.ceiling.max(axis=0), c.floor.max(axis=0)][c.decided]
        kinds, kind, count = np.unique(sizes, axis=0, return_inverse=True, return_counts=True)
        groups = np.flatnonzero(count > 1)
        self._members = (kind[:, None] == groups).astype(float)
        columns = [hour[kind == group] for hour in self._on for group in groups]
        self._ids = program.added.add(columns, [np.ones(len(each)) for each in columns])
        own = sizes[:, 0] * np.where(count[kind] > 1, _IN_A_GROUP, 1)
        self._weight = np.r_[np.tile(kinds[groups, 0], len(self._on)), np.tile(own, len(self._on))] + 1

    def begin(self) -> None:
        """Take the program as it stands for the root."""
        program, added, on = self._program, self._program.added, self._on.ravel()
        at = added.at(self._ids)
        lower = np.r_[added.lower[at], program.lower.flat[on]]
        upper = np.r_[added.upper[at], program.upper.flat[on]]
        self._root = self._solved(np.array([lower, upper]), None)
        self._leaves = [self._root]

    def dive(self, allowed: float) -> tuple[Node, Floats, Floats]:
        """Where it ends, and the least and the most status on the way. `allowed` is the gap, as a cost."""
        node = root = self._root
        least = most = root.values[self._on]
        for _ in range(_MOST_STEPS):
            tried = []
            for child in self._children(node):
                tried.append(child)
                if child.cost - node.cost <= _SURPRISE * allowed:
                    break
            if not tried:
                break
            node = min(tried, key=_cost)
            least, most = np.minimum(least, node.values[self._on]), np.maximum(most, node.values[self._on])
            if node.cost - root.cost > _HOPELESS * allowed or time.perf_counter() > self._deadline:
                break
        self._bound(root.bounds)
        return node, least, most

    def prove(self, wanted: float, branchings: int) -> float:
        """A cost that no commitment is below. It stops at the one that is `wanted`, and can go on later."""
        for _ in range(branchings):
            lowest = self._leaves[0]
            if lowest.cost >= wanted or time.perf_counter() > self._deadline:
                break
            if len(children := list(self._children(lowest))) < 2:  # it is whole, or one is not known
                break
            self._leaves = sorted(self._leaves[1:] + children, key=_cost)
        self._bound(self._root.bounds)
        return self._leaves[0].cost

    def _children(self, node: Node) -> Iterator[Node]:
        """With the weightiest fraction rounded each way, the nearer first. A whole node has none."""
        status = node.values[self._on]
        counts = np.r_[(status @ self._members).ravel(), status.ravel()]
        off = np.abs(counts - counts.round())
        if off.max() < WHOLE:
            return
        chosen = (off * (off >= WHOLE) * self._weight).argmax()
        up, down = node.bounds.copy(), node.bounds.copy()
        up[0, chosen], down[1, chosen] = np.ceil(counts[chosen]), np.floor(counts[chosen])
        for bounds in (up, down) if counts[chosen] % 1 >= 0.5 else (down, up):
            with suppress(NoSolution):
                yield self._solved(bounds, node.basis)

    def _solved(self, bounds: Floats, basis: object) -> Node:
        self._bound(bounds)
        program = self._program
        found = program.solver.solve(basis)
        return Node(
            program.cost_of(found), found.values[: len(program.value.flat)], bounds, program.solver.basis()
        )

    def _bound(self, bounds: Floats) -> None:
        program, at, on = self._program, self._program.added.at(self._ids), self._on.ravel()
        (program.added.lower[at], program.added.upper[at]), own = np.hsplit(bounds, [len(at)])
        program.lower.flat[on], program.upper.flat[on] = own


def _cost(node: Node) -> float:
    return node.cost
