"""Share out offers that are tied on price, in proportion to their MW.

Of all the optimal solutions this picks the one with the least sum of taken**2 / offered. The duals hold
for every one of them, so no price moves.
"""

from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints
from replay.solver.highs import is_optimal, load_highs
from replay.solver.program import Program

SAME_PRICE = 1e-7
_ROUNDING_MW = 1e-6
_CANCELLED = 1e-9


@dataclass(frozen=True)
class Tied:
    """Columns that can move between `low` and `high` at no cost, and the offer that each is part of."""

    columns: Ints
    price: Floats
    offer_start: Floats
    offer_mw: Floats
    low: Floats
    high: Floats

    def only(self, kept: Ints) -> "Tied":
        return Tied(*(array[kept] for array in vars(self).values()))


class Sharing:
    """Moves tied columns within one solution of a program."""

    def __init__(self, program: Program, following: str) -> None:
        """`following` names the rows whose other columns follow the tied ones, and so never hold them."""
        self._program, self._following = program, following

    @cached_property
    def _room(self) -> tuple[Floats, Floats]:
        """How far each row may fall and rise at no cost."""
        program = self._program
        (lower, upper), activity = program.row_bounds(), program.activity()
        held = (np.abs(np.concatenate([program.dual.flat, program.added_dual])) > SAME_PRICE) | (
            lower == upper
        )
        fall, rise = np.minimum(lower - activity, 0), np.maximum(upper - activity, 0)
        fall[held] = rise[held] = 0
        following = program.model.rows[self._following]
        fall[following], rise[following] = -np.inf, np.inf
        return fall, rise

    def _entries(self, columns: Ints) -> tuple[Ints, Ints, Floats]:
        """The row, the place among `columns`, and the factor of each of their entries."""
        model, added = self._program.model, self._program.added
        if self._program.carry:
            rows = sparse.vstack([self._program.matrix, added.matrix], "csc")
            found = (rows[:, columns] + rows @ self._program.carry(columns)).tocoo()
            kept = np.abs(found.data) > _CANCELLED
            return found.row[kept], found.col[kept], found.data[kept]
        row, member, factor = _entries_of(self._program.matrix, columns)
        if added.matrix.indices.max(initial=-1) < columns.min():  # as for reserves, which come last
            return row, member, factor
        more = _entries_of(added.matrix[:, columns].tocsc(), np.arange(len(columns)))
        row = np.concatenate([row, more[0] + len(model.constraints)])
        return row, np.concatenate([member, more[1]]), np.concatenate([factor, more[2]])

    def share(self, tied: Tied, controls: Ints | None = None) -> None:
        """`controls` are columns that may move to make way, at no cost."""
        if len(tied.columns) < 2:
            return
        order = np.argsort(tied.price)
        same = np.diff(tied.price[order]) < 10 * SAME_PRICE
        if not same.any():
            return
        tied = tied.only(np.sort(order[np.append(same, False) | np.append(False, same)]))
        entries = self._entries(tied.columns)
        self._share_alone(tied, *entries)
        if controls is not None and len(controls):
            self._make_way(tied, controls, entries[0])

    def _share_alone(self, tied: Tied, row: Ints, member: Ints, factor: Floats) -> None:
        now, (fall, rise) = self._program.value.flat[tied.columns], self._room
        alone = np.bincount(row)[row] == 1  # such a row is only a bound
        ends = np.array([fall[row[alone]], rise[row[alone]]]) / factor[alone]
        low, high = tied.low - now, tied.high - now
        np.maximum.at(low, member[alone], ends.min(axis=0))
        np.minimum.at(high, member[alone], ends.max(axis=0))
        free = np.flatnonzero(high - low > _ROUNDING_MW)
        if len(free) < 2:
            return
        shared, place = np.unique(row[~alone], return_inverse=True)
        rows = np.zeros((len(shared), len(now)))
        rows[place, member[~alone]] = factor[~alone]
        move = np.zeros(len(now))
        taken, bounds = (now - tied.offer_start)[free], (np.minimum(low[free], 0), np.maximum(high[free], 0))
        move[free] = _moves(taken, tied.offer_mw[free], bounds, rows[:, free], (fall[shared], rise[shared]))
        self._move(tied.columns, move, (row, member, factor))

    def _make_way(self, tied: Tied, controls: Ints, rows_of_tied: Ints) -> None:
        """Share again with the controls that cost nothing to move, if one of them can ease a full row."""
        program, (fall, rise) = self._program, self._room
        row, member, factor = self._entries(controls)
        duals = np.concatenate([program.dual.flat, program.added_dual])
        idle = np.abs(np.bincount(member, factor * duals[row], len(controls))) < SAME_PRICE
        full = np.minimum(-fall[row], rise[row]) < _ROUNDING_MW
        if not (idle[member] & full & np.isin(row, rows_of_tied)).any():
            return
        controls = controls[idle]
        columns = np.concatenate([tied.columns, controls])
        now, (row, member, factor) = program.value.flat[columns], self._entries(columns)
        shared, place = np.unique(row, return_inverse=True)
        rows = np.zeros((len(shared), len(columns)))
        rows[place, member] = factor
        low = np.r_[tied.low, program.lower.flat[controls]]
        high = np.r_[tied.high, program.upper.flat[controls]]
        taken = now - np.r_[tied.offer_start, now[len(tied.columns) :]]
        offered = np.r_[tied.offer_mw, np.full(len(controls), np.inf)]
        bounds = np.minimum(low - now, 0), np.maximum(high - now, 0)
        move = _least_squares(taken, offered, bounds, rows, (fall[shared], rise[shared]))
        if move is not None:
            self._move(columns, move, (row, member, factor))

    def _move(self, columns: Ints, move: Floats, entries: tuple[Ints, Ints, Floats]) -> None:
        (row, member, factor), (fall, rise) = entries, self._room
        self._program.value.flat[columns] += move
        if self._program.carry:
            self._program.value.flat += self._program.carry(columns) @ move
        change = np.bincount(row, factor * move[member], len(fall))
        held = fall == rise
        self._room = np.minimum(fall - change, 0) * ~held, np.maximum(rise - change, 0) * ~held


def _entries_of(matrix: sparse.csc_array, columns: Ints) -> tuple[Ints, Ints, Floats]:
    """As slicing would give, at a tenth of its cost."""
    starts = matrix.indptr[columns]
    counts = matrix.indptr[columns + 1] - starts
    at = np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    return matrix.indices[at], np.repeat(np.arange(len(columns)), counts), matrix.data[at]


def _overruns(change: Floats, room: tuple[Floats, Floats]) -> bool:
    return bool(((change < room[0] - _ROUNDING_MW) | (change > room[1] + _ROUNDING_MW)).any())


def _moves(
    taken: Floats, offered: Floats, bounds: tuple[Floats, Floats], rows: Floats, room: tuple[Floats, Floats]
) -> Floats:
    binding = rows[room[0] == room[1]]
    # Columns that are alike in every binding row can trade freely. One odd sum of the rows tells them apart.
    likeness = (np.sqrt(2 + np.arange(len(binding)) * np.pi) @ binding).round(9)
    _, firsts, group = np.unique(likeness, return_index=True, return_inverse=True)
    move = _fill_evenly(taken, offered, *bounds, group)
    overruns = _overruns(rows @ move, room)
    # Groups can also trade with each other where their factors are dependent.
    if overruns or (len(firsts) > 1 and np.linalg.matrix_rank(binding[:, firsts], tol=1e-8) < len(firsts)):
        exact = _least_squares(taken, offered, bounds, rows, room)
        if exact is not None:
            return exact
    return np.zeros(len(move)) if overruns else move


def _fill_evenly(taken: Floats, offered: Floats, low: Floats, high: Floats, group: Ints) -> Floats:
    """Moves that add up to nothing in each group, and fill its offers to one share as far as bounds let."""
    move, free = np.zeros(len(taken)), np.ones(len(taken), dtype=bool)
    while True:
        to_share = np.bincount(group, np.where(free, taken, -move))
        level = to_share / np.maximum(np.bincount(group, offered * free), 1e-300)
        wanted = np.where(free, np.where(free, level[group], 0) * offered - taken, move)
        move = np.clip(wanted, low, high)
        cut = wanted - move
        # The side that is cut by more stays cut, whatever the level turns out to be.
        stuck = (np.abs(cut) > 1e-10) & (cut * np.bincount(group, cut)[group] >= 0)
        if not stuck.any():
            return move
        free &= ~stuck


def _least_squares(
    taken: Floats, offered: Floats, bounds: tuple[Floats, Floats], rows: Floats, room: tuple[Floats, Floats]
) -> Floats | None:
    count, weight = len(taken), offered[offered < np.inf].max() / offered
    highs = load_highs(sparse.csc_array(rows), taken * weight, bounds, room)
    highs.passHessian(
        count, count, highspy.HessianFormat.kTriangular, np.arange(count), np.arange(count), weight
    )
    highs.setOptionValue("qp_iteration_limit", 20 * (count + len(rows)))
    highs.run()
    if not is_optimal(highs):
        return None
    move: Floats = np.clip(highs.getSolution().col_value, *bounds)
    return None if _overruns(rows @ move, room) else move
