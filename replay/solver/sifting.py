"""Solve a large program by way of a small one, when its duals are nearly known.

The expected duals put most columns plainly at a bound, and those settle others through the rows that are
plainly tight. HiGHS solves what is left: the core. The answer stands only if it is optimal for the whole
program, so poor expectations cost time and change nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from replay.arrays import Flags, Floats, Ints
from replay.solver.highs import is_optimal, load_highs, set_options, solution_in
from replay.solver.program import NoSolution, Program, Solution

_DOUBTS = (0.002, 0.003, 0.03, 0.03, 0.3)  # by attempt: a reduced cost within it is not plain
_TOLERANCE = 1e-7  # as in HiGHS
_LONGEST_SHORT_ROW = 64
_KINDS = highspy.HighsBasisStatus
_STATUSES = np.array([_KINDS.kLower, _KINDS.kBasic, _KINDS.kUpper], dtype=object)


@dataclass(frozen=True)
class _Entries:
    row: Ints
    column: Ints
    factor: Floats

    def only(self, kept: Flags) -> "_Entries":
        at = kept.nonzero()[0]
        return _Entries(self.row[at], self.column[at], self.factor[at])


class Sifter:
    def __init__(self, program: Program, options: Mapping[str, object]) -> None:
        self._program, self._options = program, options
        matrix = program.model.matrix.tocsr()
        self._short = np.diff(matrix.indptr) <= _LONGEST_SHORT_ROW
        joined = sparse.diags_array(self._short * 1.0) @ matrix
        # Rows and columns that short rows hold together. If one is misjudged, they all go into the core.
        groups = connected_components(sparse.block_array([[None, joined], [joined.T, None]]))[1]
        self._group_of_row, self._group_of_column = np.split(groups, [matrix.shape[0]])

    def solve(self, duals: Floats, doubted: Ints) -> Solution | None:
        """The optimum, or nothing if `duals` are too far from it. They misjudge the `doubted` columns."""
        whole, slacks = _Whole(self._program, self._options, duals), 2 * len(self._program.added)
        alone = len(self._group_of_row) + len(self._group_of_column) + np.arange(slacks + slacks // 2)
        of_column = np.concatenate([self._group_of_column, alone[:slacks]])
        of_row = np.concatenate([self._group_of_row, alone[slacks:]])
        misjudged = np.zeros(len(of_row) + len(of_column), dtype=bool)
        misjudged[of_column[doubted]] = True
        short = np.concatenate([self._short, np.zeros(slacks // 2, dtype=bool)])
        for doubt in _DOUBTS:
            found = whole.attempt(doubt, misjudged[of_column], ~short | misjudged[of_row], ~short)
            if found is None:
                continue
            solution, wrong_columns, wrong_rows = found
            if not (wrong_columns.any() or wrong_rows.any()):
                return solution
            misjudged[of_column[wrong_columns]] = misjudged[of_row[wrong_rows]] = True
        return None


class _Whole:
    """The program as it stands, with its added rows and their slacks, and what is expected of it."""

    def __init__(self, program: Program, options: Mapping[str, object], duals: Floats) -> None:
        self._matrix, self._added, self._options = program.matrix, program.added.matrix, options
        self._cost, self._lower, self._upper = program.columns()
        self._row_lower, self._row_upper = program.row_bounds()
        self._duals, self._reduced = duals, self._reduced_costs(duals)
        self._target = np.where(duals > 0, self._row_lower, self._row_upper)

    def _reduced_costs(self, duals: Floats) -> Floats:
        own, added = np.split(duals, [self._matrix.shape[0]])
        worth: Floats = np.concatenate([own @ self._matrix + added @ self._added, -added.repeat(2)])
        return self._cost - worth

    def _activity(self, values: Floats) -> Floats:
        own, slacks = np.split(values, [self._matrix.shape[1]])
        return np.concatenate([self._matrix @ own, self._added @ own - slacks[::2] - slacks[1::2]])

    def attempt(
        self, doubt: float, open_columns: Flags, open_rows: Flags, long: Flags
    ) -> tuple[Solution, Flags, Flags] | None:
        """A solution, and the columns and rows where it is not optimal. What is open is in the core."""
        values = np.where(self._reduced > 0, self._lower, self._upper)
        free = (open_columns | (np.abs(self._reduced) <= doubt) | np.isinf(values)) & (
            self._lower < self._upper
        )
        values[free] = 0
        settled, entries = self._settle(values, free, (np.abs(self._duals) > doubt), open_rows)
        columns = np.flatnonzero(free)
        rows = np.flatnonzero(open_rows | (np.bincount(entries.row, free[entries.column], len(long)) > 0))
        core = self._solve_core(rows, columns, self._activity(values)[rows], long[rows])
        if core is None:
            return None
        values[columns] = core.values[: len(columns)]
        activity = self._activity(values)
        # A tight row with no free column may have any of many duals, and the expected one is the best bet.
        duals = np.where(np.abs(activity - self._target) <= _TOLERANCE, self._duals, 0)
        duals[rows] = core.duals
        reduced = self._reduced_costs(duals)
        for each in reversed(settled):
            more = np.bincount(each.row, reduced[each.column] / each.factor, len(duals))
            duals += more
            reduced -= np.bincount(entries.column, entries.factor * more[entries.row], len(values))
        wrong_columns = _not_optimal(values, self._reduced_costs(duals), self._lower, self._upper)
        wrong_rows = _not_optimal(activity, duals, self._row_lower, self._row_upper)
        wrong_columns[columns] = wrong_rows[rows] = False  # HiGHS has judged those
        return Solution(values, duals), wrong_columns, wrong_rows

    def _settle(
        self, values: Floats, free: Flags, priced: Flags, open_rows: Flags
    ) -> tuple[list[_Entries], _Entries]:
        """Give its value to each free column that is the last in a tight row, which leaves it free no more.

        Returns those rows and columns, pass by pass, and all entries of the columns that were free.
        """
        columns = np.flatnonzero(free[: self._matrix.shape[1]])
        found, height = self._matrix[:, columns].tocoo(), len(priced)
        left = entries = _Entries(found.row, columns[found.col], found.data).only(found.data != 0)
        target = self._target.copy()
        tight = (priced | (self._row_lower == self._row_upper)) & ~open_rows & np.isfinite(target)
        target[: found.shape[0]] -= self._matrix @ values[: self._matrix.shape[1]]
        settled = []
        while len((last := left.only((tight & (np.bincount(left.row, None, height) == 1))[left.row])).row):
            chosen = np.empty(len(values), dtype=int)  # several rows may have the same last column
            chosen[last.column] = last.row
            settled.append(last := last.only(chosen[last.column] == last.row))
            values[last.column], free[last.column] = target[last.row] / last.factor, False
            target -= np.bincount(left.row, left.factor * values[left.column], height)
            left = left.only(free[left.column])
        return settled, entries

    def _solve_core(self, rows: Ints, columns: Ints, used: Floats, long: Flags) -> Solution | None:
        """It starts from the expected duals: each long row's is the cost of a basic column fixed at zero."""
        duals = self._duals[rows]
        pinned = np.flatnonzero(long & (duals != 0))
        lower, upper, reduced = (
            np.r_[each[columns], np.zeros(len(pinned))] for each in (self._lower, self._upper, self._reduced)
        )
        cost = np.r_[self._cost[columns], duals[pinned]]
        sides = self._row_lower[rows] - used, self._row_upper[rows] - used
        try:
            highs = load_highs(self._core_matrix(rows, columns, pinned), cost, (lower, upper), sides)
        except NoSolution:
            return None
        # A start this near is spoilt by perturbed costs. Without them it could stall, hence the limit.
        own = {"dual_simplex_cost_perturbation_multiplier": 0.0, "simplex_iteration_limit": 500 + len(rows)}
        set_options(highs, {**own, **self._options})
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _statuses(reduced), _statuses(duals)
        basis.alien = True  # ties give it too many or too few members
        highs.setBasis(basis)
        highs.run()
        return solution_in(highs) if is_optimal(highs) else None

    def _core_matrix(self, rows: Ints, columns: Ints, pinned: Ints) -> sparse.csc_array:
        height, width = self._matrix.shape
        own_rows, (own, slacks) = rows[rows < height], np.split(columns, [columns.searchsorted(width)])
        part = sparse.vstack([self._matrix[:, own][own_rows], self._added[:, own].tocsc()], "csc")
        alone = np.r_[len(own_rows) + (slacks - width) // 2, pinned]  # the row of each column with just one
        factors = np.r_[part.data, -np.ones(len(slacks)), np.ones(len(pinned))]
        starts = np.r_[part.indptr, part.nnz + 1 + np.arange(len(alone))]
        return sparse.csc_array((factors, np.r_[part.indices, alone], starts), (len(rows), len(starts) - 1))


def _statuses(prices: Floats) -> list[object]:
    return list(_STATUSES[1 - np.sign(prices.round(9)).astype(int)].tolist())


def _not_optimal(values: Floats, prices: Floats, lower: Floats, upper: Floats) -> Flags:
    """Where a value is beyond a bound, or has a price and is not at the bound that it would earn most at."""
    over, under = values - lower, upper - values
    astray = ((prices > _TOLERANCE) & (over > _TOLERANCE)) | ((prices < -_TOLERANCE) & (under > _TOLERANCE))
    return np.asarray(astray | (np.minimum(over, under) < -_TOLERANCE))
