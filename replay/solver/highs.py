"""The fast route: one HiGHS instance, told only what changed, which solves from its last basis."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints
from replay.errors import DayError, InputError
from replay.solver.program import NoSolution, Program, Solution

_OPTIONS = {
    "simplex_scale_strategy": 0,  # all is in MW, and tiny shift factors would spoil a scaling
    "simplex_dual_edge_weight_strategy": 1,  # exact weights cost a solve for each row, whenever one is added
}
_FEW_ENTRIES = 500  # beyond so many, a whole new matrix is quicker than changing each
_NO_BETTER = (highspy.HighsModelStatus.kObjectiveBound, highspy.HighsModelStatus.kInfeasible)


def load_highs(
    matrix: sparse.csc_array, cost: Floats, bounds: tuple[Floats, Floats], row_bounds: tuple[Floats, Floats]
) -> Any:
    highs = highspy.Highs()
    highs.silent()
    rows, columns = matrix.shape
    nothing = np.zeros(0, dtype=np.int32)
    _accepted(highs.addRows(rows, *row_bounds, 0, nothing, nothing, np.zeros(0)))
    entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    _accepted(highs.addCols(columns, cost, *bounds, *entries))
    return highs


def set_options(highs: Any, options: Mapping[str, object]) -> None:
    for name, value in {**_OPTIONS, **options}.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(
                f"solver.options: HiGHS does not take {name} = {value!r}. See its list of options."
            )


def solution_in(highs: Any) -> Solution:
    found = highs.getSolution()
    values, duals = found.col_value, found.row_dual
    return Solution(np.fromiter(values, float, len(values)), np.fromiter(duals, float, len(duals)))


def allow_threads(options: Mapping[str, object]) -> None:
    """HiGHS keeps its first pool of threads for the life of the process, and refuses any other size."""
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)


def is_optimal(highs: Any) -> bool:
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)


class HighsSolver:
    def __init__(self, program: Program, options: Mapping[str, object]) -> None:
        self._program = program
        model = program.model
        self._cost: Floats = model.cost
        self._lower, self._upper = model.lower, model.upper
        self._row_lower, self._row_upper = model.row_lower, model.row_upper
        self._basis: object = None  # the one that HiGHS holds, if it was handed out
        self._cutoff = np.inf
        self._wiring: sparse.csc_array | None = None
        self._ids: Ints = np.zeros(0, dtype=int)
        self._factors: Floats = model.matrix.data[model.factor_places]
        try:
            self.highs = load_highs(
                model.matrix, model.cost, (model.lower, model.upper), (model.row_lower, model.row_upper)
            )
        except NoSolution as status:
            raise DayError(
                f"The solver is {status}. Look for factors far out of scale, also in solver.constraints."
            ) from None
        if len(integers := np.flatnonzero(model.integer)):
            self.highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
        set_options(self.highs, options)
        allow_threads(options)
        self._time_limit: float = self.highs.getOptions().time_limit

    def _run(self) -> None:
        if self._time_limit < np.inf:  # HiGHS counts it from the instance's first solve
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + self._time_limit)
        self.highs.run()

    def basis(self) -> object:
        self._basis = self.highs.getBasis()
        return self._basis

    def go_back_to(self, basis: object) -> None:
        if basis is not None and basis is not self._basis:
            self.highs.setBasis(basis)
        self._basis = basis

    def solve(self, basis: object = None, cutoff: float = np.inf) -> Solution:
        self.update()
        if self._program.defined and not self._program.solves and basis is None:
            self._start(*self._program.defined)
        self.go_back_to(basis)
        if cutoff != self._cutoff:
            self.highs.setOptionValue("objective_bound", cutoff)
        self._basis, self._cutoff = None, cutoff
        self._run()
        if not is_optimal(self.highs) and cutoff < np.inf and self.highs.getModelStatus() in _NO_BETTER:
            raise NoSolution("no better")
        if not is_optimal(self.highs):  # a basis can be at fault, where the problem is not
            self.highs.clearSolver()
            self._run()
        if not is_optimal(self.highs):
            raise NoSolution(self.highs.modelStatusToString(self.highs.getModelStatus()).lower())
        return self.solution()

    def solution(self) -> Solution:
        return solution_in(self.highs)

    def update(self) -> None:
        """Bring HiGHS's copy up to date."""
        program, added, highs = self._program, self._program.added, self.highs
        if not np.array_equal(self._ids, added.ids):
            self._match_rows()
        self._edit_factors()
        if program.wiring is not self._wiring:
            self._rewire()
        cost, lower, upper = program.columns()
        row_lower, row_upper = program.row_bounds()
        if len(at := np.flatnonzero(cost != self._cost)):
            _accepted(highs.changeColsCost(len(at), at, cost[at]))
        if len(at := np.flatnonzero((lower != self._lower) | (upper != self._upper))):
            _accepted(highs.changeColsBounds(len(at), at, lower[at], upper[at]))
        if len(at := np.flatnonzero((row_lower != self._row_lower) | (row_upper != self._row_upper))):
            _accepted(highs.changeRowsBounds(len(at), at, row_lower[at], row_upper[at]))
        self._cost, self._lower, self._upper = cost, lower, upper
        self._row_lower, self._row_upper = row_lower, row_upper

    def _match_rows(self) -> None:
        added, highs = self._program.added, self.highs
        rows, columns = self._program.model.matrix.shape
        gone = np.flatnonzero(~np.isin(self._ids, added.ids))
        kept = len(self._ids) - len(gone)
        if count := len(added) - kept:
            new = added.part(range(kept, len(added)))
            free, zeros = np.full(count, np.inf), np.zeros(2 * count)
            _accepted(highs.addRows(count, -free, free, new.nnz, new.indptr[:-1], new.indices, new.data))
            slack_rows = np.repeat(rows + len(self._ids) + np.arange(count), 2)
            entries = 2 * count, np.arange(2 * count), slack_rows, zeros - 1
            _accepted(highs.addCols(2 * count, zeros, zeros, zeros, *entries))
            equal = (added.lower == added.upper)[kept:].nonzero()[0]
            leaving = rows + gone[(self._row_lower == self._row_upper)[rows + gone]]
            self._hand_over(leaving, rows + len(self._ids) + equal)
        if len(gone):
            _accepted(highs.deleteRows(len(gone), rows + gone))
            _accepted(highs.deleteCols(2 * len(gone), columns + (2 * gone[:, None] + [0, 1]).ravel()))
        self._ids = added.ids
        # NaN differs from everything, so all that belongs to added rows is sent again.
        self._cost, self._lower, self._upper = (
            np.concatenate([sent[:columns], np.full(2 * len(added), np.nan)])
            for sent in (self._cost, self._lower, self._upper)
        )
        self._row_lower, self._row_upper = (
            np.concatenate([sent[:rows], np.full(len(added), np.nan)])
            for sent in (self._row_lower, self._row_upper)
        )

    def _hand_over(self, old: Ints, new: Ints) -> None:
        """A new equality takes the place in the basis of one that goes, which keeps the rest of it good."""
        if len(old) and len(old) == len(new) and (basis := self.highs.getBasis()).valid:
            status = basis.row_status
            for going, coming in zip(old.tolist(), new.tolist(), strict=True):
                status[going], status[coming] = status[coming], status[going]
            basis.row_status = status
            self.highs.setBasis(basis)

    def _start(self, columns: slice, rows: slice) -> None:
        """Make a basis of these columns, in place of these rows. HiGHS then skips its presolve."""
        basis, kinds = highspy.HighsBasis(), highspy.HighsBasisStatus
        by_column, by_row = (
            [kinds.kNonbasic] * self.highs.getNumCol(),
            [kinds.kBasic] * self.highs.getNumRow(),
        )
        by_column[columns], by_row[rows] = by_row[rows], by_column[columns]
        basis.col_status, basis.row_status = by_column, by_row
        self.highs.setBasis(basis)

    def _edit_factors(self) -> None:
        program, model = self._program, self._program.model
        if program.added.edits:
            row_of = {number: len(model.constraints) + at for at, number in enumerate(self._ids.tolist())}
            for number, column, factor in program.added.edits:
                if number in row_of:
                    _accepted(self.highs.changeCoeff(row_of[number], column, factor))
            program.added.edits.clear()
        if model.parameters:
            factors = program.stated.data[model.factor_places]
            for at in np.flatnonzero(factors != self._factors).tolist():
                _accepted(self.highs.changeCoeff(*model.factor_entries[1:, at].tolist(), factors[at]))
            self._factors = factors

    def _rewire(self) -> None:
        wiring, highs = self._program.wiring, self.highs
        assert wiring is not None
        rows, columns = (wiring if self._wiring is None else wiring - self._wiring).nonzero()
        self._wiring, matrix = wiring, self._program.matrix
        if len(rows) <= _FEW_ENTRIES:
            factors = matrix[rows, columns].tolist() if len(rows) else []
            for entry in zip(rows.tolist(), columns.tolist(), factors, strict=True):
                highs.changeCoeff(*entry)
            return
        lp, basis, added = highs.getLp(), highs.getBasis(), self._program.added
        slacks = -sparse.kron(sparse.eye_array(len(added)), np.ones((1, 2)))
        whole, held = sparse.block_array([[matrix, None], [added.matrix, slacks]], format="csc"), lp.a_matrix_
        held.format_ = highspy.MatrixFormat.kColwise
        held.start_, held.index_, held.value_ = whole.indptr, whole.indices, whole.data
        _accepted(highs.passModel(lp))
        if basis.valid:
            basis.alien = True  # it may be singular now
            highs.setBasis(basis)


def _accepted(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise NoSolution("given a number too large for it")
