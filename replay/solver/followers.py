"""What the columns around each leading one would do, at any value of it and any prices of the shared rows.

A unit's output leads, and its reserve follows. So this gives the reserve that each MW displaces, from the
model's own rows, whichever rules wrote them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints
from replay.solver.blocks import find_blocks, places
from replay.solver.paths import Stretches, walk
from replay.solver.program import Program
from replay.solver.separable import Segments

_FAR = 1e5  # in place of an infinite bound
_WALL = 1e4  # the cost of leading to where nobody can follow
_BESIDE = 1e-6
_NO_GAIN = 2e-4


@dataclass(frozen=True)
class _Paths(Stretches):
    effects: Floats  # stretches x the factors of `slacks` x (the use of each shared row, then the cost)
    shares: Flags  # stretches x tight constraints: whether easing one changes the use of a shared row

    def costs(self, duals: Floats) -> Floats:
        """Stretches x the factors of `slacks`, with what the shared rows charge."""
        by_row = self.effects.reshape(-1, len(duals) + 1)
        return np.asarray(by_row @ np.append(-duals, 1)).reshape(self.effects.shape[:2])


class Followers:
    """Shared rows are taken as `use <= side`, so their duals are never above zero."""

    def __init__(self, program: Program, leaders: Ints, apart: Ints, held: Ints) -> None:
        self._program, self._leaders = program, leaders
        self._blocks = blocks = find_blocks(program.model, leaders, apart, held)
        matrix, self._following = program.model.matrix, blocks.columns[:, 1:]
        self._terms, present = places(matrix, blocks.rows[:, :, None], blocks.columns[:, None])
        self._term_signs = present * blocks.signs[:, :, None]
        shared = matrix[blocks.shared].toarray() * blocks.shared_signs[:, None]
        self.on_leaders: Floats = shared[:, leaders]
        self._uses = (shared[:, self._following] * (self._following >= 0)).transpose(1, 0, 2)
        shared[:, blocks.columns[blocks.columns >= 0]] = 0
        self._held = np.flatnonzero(shared.any(axis=0))
        self._on_held, self._left = shared[:, self._held], matrix[blocks.left].T.tocsr()
        on_leaders = abs(self._left[leaders])
        self._left_of_one = on_leaders @ sparse.diags_array(1.0 * ((on_leaders > 0).sum(axis=0) == 1))
        self._numbers: Floats | None = None
        self._paths: _Paths | None = None

    def begin(self, low: Floats, high: Floats) -> Floats:
        """Read the program, for leaders within these bounds. Give the shared rows' last duals."""
        program, blocks, following = self._program, self._blocks, self._following
        lower, upper = program.row_bounds()
        cost = program.cost.flat - self._left @ program.dual.flat[blocks.left]
        self.leaders_cost: Floats = cost[self._leaders]
        shared = np.where(blocks.shared_signs > 0, upper[blocks.shared], -lower[blocks.shared])
        self._sides = shared - self._on_held @ program.value.flat[self._held]
        sides = np.where(blocks.signs > 0, upper[blocks.rows], -lower[blocks.rows])
        by_column = (each[following] for each in (program.lower.flat, program.upper.flat, cost))
        parts = [
            program.stated.data[self._terms] * self._term_signs,
            np.where(blocks.rows >= 0, sides.clip(max=10 * _FAR), 1),
            *(np.where(following >= 0, each.clip(-_FAR, _FAR), 0) for each in by_column),
            *(np.r_[each, np.zeros(len(following) - len(each))] for each in (low, high)),
        ]
        numbers = np.hstack([part.reshape(len(following), -1) for part in parts])
        changed = np.ones(len(numbers), dtype=bool) if self._numbers is None else numbers != self._numbers
        self._parts, self._numbers = parts, numbers
        duals: Floats = program.dual.flat[blocks.shared] * blocks.shared_signs
        self._walk(np.flatnonzero(changed.reshape(len(numbers), -1).any(axis=1)), duals)
        return duals

    def held_otherwise(self) -> Flags:
        """By leader: whether it was last held by a row of its own that its block has no room for."""
        return np.asarray(self._left_of_one @ np.abs(self._program.dual.flat[self._blocks.left]) > _NO_GAIN)

    def follow(self, duals: Floats) -> bool:
        """Mend the paths that are no longer the best at these duals. Tell whether there was any."""
        assert self._paths
        gains = self._paths.costs(duals)[:, 2:] < -_NO_GAIN
        stale = np.unique(self._paths.program[np.flatnonzero(gains) // gains.shape[1]])
        self._walk(stale, duals)
        return bool(len(stale))

    def _walk(self, blocks: Ints, duals: Floats) -> None:
        if not len(blocks):
            return
        terms, sides, lower, upper, cost, low, high = (part[blocks] for part in self._parts)
        uses = self._uses[blocks]
        new = walk(terms, sides, (lower, upper), cost - duals @ uses, low, high)
        columns = new.slacks[:, sides.shape[1] :][:, : cost.shape[1]].copy()
        columns[:, :, 0] += lower[new.program]
        effects = (np.concatenate([uses, cost[:, None]], axis=1)[new.program] @ columns).mT.copy()
        more = {"program": blocks[new.program], "effects": effects, "shares": effects[:, 2:, :-1].any(axis=2)}
        arrays = list((vars(new) | more).values())
        if self._paths:
            kept = np.flatnonzero(~np.isin(self._paths.program, blocks))
            order = np.r_[kept, len(self._paths.program) + np.arange(len(effects))]
            order = order[np.r_[self._paths.program[kept], arrays[0]].argsort(kind="stable")]
            pairs = zip(vars(self._paths).values(), arrays, strict=True)
            arrays = [np.concatenate(pair).take(order, axis=0) for pair in pairs]
        self._paths = _Paths(*arrays)
        self._counts = np.bincount(self._paths.program)
        self._firsts = self._counts.cumsum() - self._counts

    def _stretches_at(self, leads: Floats) -> tuple[Ints, Floats]:
        """By block: the stretch that it is on, and its lead."""
        assert self._paths
        leads, block = np.r_[leads, np.zeros(len(self._counts) - len(leads))], self._paths.program
        passed = np.bincount(block[self._paths.start <= leads[block]], minlength=len(leads))
        return self._firsts + np.maximum(passed - 1, 0), leads

    def room(self, leads: Floats) -> Floats:
        """What is left of each shared row."""
        assert self._paths
        at, all_leads = self._stretches_at(leads)
        effects = self._paths.effects.take(at, axis=0)
        used = (
            np.ones(len(at)) @ effects[:, 0, :-1] + all_leads @ effects[:, 1, :-1] + self.on_leaders @ leads
        )
        return np.asarray(self._sides - used)

    def along(self, segments: Segments) -> Segments:
        """The leaders' segments, cut where the paths bend, with the followers' costs and uses."""
        assert self._paths
        paths, counts = self._paths, self._counts[segments.variable]
        part = np.repeat(np.arange(len(counts)), counts)
        stretch = np.arange(len(part)) + (self._firsts[segments.variable] - counts.cumsum() + counts)[part]
        start = np.maximum(segments.start[part], paths.start[stretch])
        width = np.minimum((segments.start + segments.width)[part], paths.end[stretch]) - start
        at = np.flatnonzero(width > 1e-9)
        part, stretch, start = part[at], stretch[at], start[at]
        effects, slope, leader = paths.effects[stretch, 1], segments.slope[part], segments.variable[part]
        price = segments.price[part] + slope * (start - segments.start[part]) + self.leaders_cost[leader]
        price += effects[:, -1] + _WALL * paths.wall[stretch]
        return Segments(leader, start, width[at], price, slope, effects[:, :-1])

    def changes(self, leads: Floats, duals: Floats, within: float) -> tuple[Floats, Floats, Floats]:
        """What followers could do instead, at a loss `within` so much: how far, the cost, and the uses."""
        assert self._paths
        paths, (at, leads) = self._paths, self._stretches_at(leads)
        near = ((paths.costs(duals)[:, 2:] < within) & paths.shares).take(at, axis=0)
        block, eased = np.divmod(np.flatnonzero(near), near.shape[1])
        moves = paths.effects[at[block], 2 + eased]
        slacks, each = paths.slacks.take(at[block], axis=0), np.arange(len(block))
        slack, rate = slacks[..., 0] + slacks[..., 1] * leads[block, None], slacks[each, :, 2 + eased]
        width = np.where(rate < -1e-9, slack / np.maximum(-rate, 1e-9), _FAR).min(axis=1, initial=_FAR)
        possible = width > _BESIDE
        return width[possible], moves[possible, -1], moves[possible, :-1]

    def duals(self, leads: Floats, shared: Floats, margin: Floats) -> Floats:
        """Of the model's rows, but for those apart.

        `margin` is what each leader would gain by rising, but for its followers. It settles the duals where
        a path bends.
        """
        assert self._paths
        blocks, paths, found = self._blocks, self._paths, np.zeros(len(self._program.dual.flat))
        below, above = (self._stretches_at(leads + way * _BESIDE)[0] for way in (-1, 1))
        costs = paths.costs(shared)
        less, more, count = costs[below, 1], costs[above, 1], len(leads)
        share = np.zeros(len(below))
        share[:count] = ((margin - less[:count]) / np.maximum(more - less, 1e-9)[:count]).clip(0, 1)
        for at, weight in ((below, 1 - share), (above, share)):
            block, place = np.nonzero((paths.tight[at] < blocks.rows.shape[1]) & (weight > 0)[:, None])
            row = paths.tight[at[block], place]
            worth = -blocks.signs[block, row] * costs[at[block], 2 + place] * weight[block]
            found += np.bincount(blocks.rows[block, row], worth, len(found))
        found[blocks.shared] = shared * blocks.shared_signs
        found[blocks.left] = self._program.dual.flat[blocks.left]
        return found
