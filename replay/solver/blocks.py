"""Split a model into small blocks, one around each leading column, and the rows that join them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Ints

if TYPE_CHECKING:  # it imports Pyomo
    from replay.solver.model import Model

_MOST_FOLLOWERS, _MOST_OWN_ROWS = 8, 12
_MOST_SHARED_ROWS = 40  # the longest. The rest keep their last duals


@dataclass(frozen=True)
class Blocks:
    """The first blocks have a leader each. Each of the others is one column of a shared row.

    Blocks are padded to one size with -1. A row stands for one of its bounds: the upper if its sign is 1.
    """

    columns: Ints  # blocks x (the leader, then its followers)
    rows: Ints
    signs: Ints
    shared: Ints
    shared_signs: Ints
    left: Ints  # the rows that are neither a block's, nor shared, nor apart


def find_blocks(model: "Model", leaders: Ints, apart: Ints, held: Ints) -> Blocks:
    """The rows `apart` are left out, with the columns that only they have. Those `held` follow nobody."""
    height, width = model.matrix.shape
    entries = model.matrix.tocoo()
    counted = ~np.isin(entries.row, apart)
    row, column = entries.row[counted], entries.col[counted]
    owner, able = np.full(width, -1), ~np.isin(np.arange(width), held)
    owner[leaders] = np.arange(len(leaders))
    for _ in range(2):  # a follower may share a row only with another follower
        known = owner[column] >= 0
        reached = _agreed(row[known], owner[column[known]], height)[row]
        claimed = _agreed(column[reached >= 0], reached[reached >= 0], width)
        owner = np.where((owner < 0) & able, claimed, owner)
    sides = np.c_[model.row_upper < np.inf, model.row_lower > -np.inf]
    able[leaders] = False
    in_joining_row = np.bincount(column, _agreed(row, owner[column], height)[row] < 0, width) > 0
    for spared in (in_joining_row, np.zeros(width, dtype=bool)):  # a large block sheds its followers
        own_rows = np.bincount(_agreed(row, owner[column], height) + 1, sides.sum(axis=1), len(leaders) + 1)
        large = (np.bincount(owner + 1) > 1 + _MOST_FOLLOWERS) | (own_rows > _MOST_OWN_ROWS)
        owner[large[owner + 1] & able & ~spared] = -1
    of_row = _agreed(row, owner[column], height)
    owned = np.bincount(row, owner[column] >= 0, height)
    joining = np.flatnonzero((of_row < 0) & (owned > 0) & (sides.sum(axis=1) == 1))
    shared = np.sort(joining[np.argsort(-owned[joining], kind="stable")[:_MOST_SHARED_ROWS]])
    left = np.setdiff1d(np.flatnonzero(of_row < 0), np.r_[shared, apart])
    unowned = able[column] & (owner[column] < 0)
    loose = np.setdiff1d(column[unowned & np.isin(row, shared)], column[np.isin(row, left)])
    owner[leaders] = -1
    count = len(leaders) + len(loose)
    owner[loose] = np.arange(len(leaders), count)
    at, side = np.nonzero(sides & (of_row >= 0)[:, None])
    followed = np.flatnonzero(owner >= 0)
    return Blocks(
        np.c_[np.r_[leaders, np.full(len(loose), -1)], _padded(owner[followed], followed, count)],
        _padded(of_row[at], at, count),
        _padded(of_row[at], 1 - 2 * side, count),
        shared,
        np.where(sides[shared, 0], 1, -1),
        left,
    )


def places(matrix: sparse.csc_array, rows: Ints, columns: Ints) -> tuple[Ints, Flags]:
    """Where these entries are in the data of a matrix with sorted rows, and whether they are there at all."""
    height = matrix.shape[0]
    keys = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr)) * height + matrix.indices
    wanted = np.where((rows >= 0) & (columns >= 0), columns * height + rows, -1)
    at = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    return at, keys[at] == wanted


def _agreed(group: Ints, values: Ints, count: int) -> Ints:
    """By group: the value that all its members have, or -1."""
    one = np.full(count, -1)
    one[group] = values
    one[group[one[group] != values]] = -1
    return one


def _padded(block: Ints, values: Ints, count: int) -> Ints:
    order = block.argsort(kind="stable")
    block = block[order]
    place = np.arange(len(block)) - block.searchsorted(block)
    table = np.full((count, place.max(initial=0) + 1), -1)
    table[block, place] = values[order]
    return table
