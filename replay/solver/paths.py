"""Solve many tiny linear programs at once, each for every value of one number: its lead.

A program is `terms @ (lead, columns) <= sides`, with bounds on the columns. As the lead rises, its best
columns follow a path of straight stretches, and the dual simplex method steps from each to the next.
"""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats, Ints

_MOST_PIVOTS = 40
_TINY = 1e-9
_SHORT = 1e-7


@dataclass(frozen=True)
class Stretches:
    """In order of program and of lead. Each is a basis, which holds some of the constraints tight.

    The constraints are the rows, then the lower bounds, then the upper ones. `slacks` gives each one's slack
    as factors on 1, on the lead, and on the slack of each tight one.
    """

    program: Ints
    start: Floats
    end: Floats
    wall: Floats  # -1 or 1 where the lead is too low or too high for any solution, else 0
    tight: Ints
    slacks: Floats

    def only(self, kept: Ints) -> "Stretches":
        return Stretches(*(array[kept] for array in vars(self).values()))


def walk(
    terms: Floats, sides: Floats, bounds: tuple[Floats, Floats], cost: Floats, low: Floats, high: Floats
) -> Stretches:
    """Every array is by program first. The bounds are finite, and the leads go from `low` to `high`."""
    table, tight = _at_cheapest_bounds(terms, sides, *bounds, cost)
    program, lead, found = np.arange(len(table)), low.astype(float), []
    for pivots_left in range(_MOST_PIVOTS, -1, -1):
        each, rate = np.arange(len(table)), table[:, :-1, 1]
        slack = table[:, :-1, 0] + rate * lead[:, None]
        lasts = np.where(rate < -_TINY, np.maximum(slack, 0) / np.maximum(-rate, _TINY), np.inf)
        lasts = np.where(slack < -_SHORT, slack, lasts)
        coming = lasts.argmin(axis=1)
        lasts, row, rest = lasts[each, coming], table[each, coming], high - lead
        helps = row[:, 2:] > _TINY
        stuck = ~helps.any(axis=1) | (not pivots_left)
        walled = stuck & (lasts < _SHORT)
        too_low = walled & (row[:, 1] > _TINY) & bool(pivots_left)
        length = np.where(too_low, -lasts / np.maximum(row[:, 1], _TINY), np.where(walled, rest, lasts))
        done = (length >= rest - _SHORT) & (length >= 0) | (not pivots_left)
        end = np.where(done, high, lead + np.maximum(length, 0))
        at = np.flatnonzero(done | (end > lead))
        wall = np.where(too_low, -1.0, walled & (rest > 0))
        found.append((program[at], lead[at], end[at], wall[at], tight[at], table[at, :-1]))
        at = np.flatnonzero(~done & ~stuck)
        ratios = np.where(helps[at], table[at, -1, 2:] / np.maximum(row[at, 2:], _TINY), np.inf)
        going = ratios.argmin(axis=1)
        table[at], tight[at, going] = _exchanged(table[at], row[at], 2 + going), coming[at]
        if not len(at := np.flatnonzero(~done)):
            break
        program, table, tight, lead, high = program[at], table[at], tight[at], end[at], high[at]
    stretches = Stretches(*map(np.concatenate, zip(*found, strict=True)))
    return stretches.only(stretches.program.argsort(kind="stable"))


def _at_cheapest_bounds(
    terms: Floats, sides: Floats, lower: Floats, upper: Floats, cost: Floats
) -> tuple[Floats, Ints]:
    """A first table of slacks, with the cost for a last row, and the constraints that it holds tight."""
    (count, width), rows, full = cost.shape, sides.shape[1], cost < 0
    columns = np.zeros((count, width, width + 2))
    columns[:, :, 0] = np.where(full, upper, lower)
    columns[:, np.arange(width), 2 + np.arange(width)] = np.where(full, -1, 1)
    table = np.concatenate([-terms[:, :, 1:] @ columns, columns, -columns, cost[:, None] @ columns], axis=1)
    table[:, :-1, 0] += np.hstack([sides, -lower, upper])
    table[:, :rows, 1] -= terms[:, :, 0]
    return table, rows + np.arange(width) + width * full


def _exchanged(table: Floats, row: Floats, place: Ints) -> Floats:
    """With the slack that `row` gives standing in one place of each table."""
    each = np.arange(len(table))
    column = table[each, :, place] / row[each, place, None]
    table -= column[:, :, None] * row[:, None]
    table[each, :, place] = column
    return table
