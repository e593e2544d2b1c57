"""Start a long window from the best basis of each of its periods alone.

Few of the rows that tie periods together bind, and a step of the simplex method is far cheaper in one period.
"""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from replay.solver.highs import HighsSolver, is_optimal, load_highs
from replay.solver.program import Program

LARGE = 20_000  # columns, below which the whole is as quick
_STATUS = highspy.HighsBasisStatus


def start_by_period(program: Program) -> None:
    model, added, solver = program.model, program.added, program.solver
    if not (isinstance(solver, HighsSolver) and len(model.variables) > LARGE and model.pyomo.is_by_period()):
        return
    if program.defined:  # its rules give a first basis
        return
    period = np.zeros(len(model.variables), dtype=np.int16)
    for name in model.columns:
        period[program.column[name]] = np.arange(model.periods)[:, None]
    slacks = -sparse.kron(sparse.eye_array(len(added)), np.ones((1, 2)))
    matrix = sparse.block_array(
        [[program.matrix, None], [added.part(range(len(added))), slacks]], format="csr"
    )
    period = np.r_[period, period[[columns[0] for columns in added.columns]].repeat(2)]
    filled = np.flatnonzero(np.diff(matrix.indptr))
    first, last = (
        end.reduceat(period[matrix.indices], matrix.indptr[filled]) for end in (np.minimum, np.maximum)
    )
    cost, lower, upper = program.columns()
    row_lower, row_upper = program.row_bounds()
    of_columns, of_rows = (
        np.full(len(cost), _STATUS.kLower, object),
        np.full(len(row_lower), _STATUS.kBasic, object),
    )
    last_rows = last_columns = filled[:0]
    for t in range(model.periods):
        rows, columns = filled[(first == t) & (last == t)], np.flatnonzero(period == t)
        bounds = (lower[columns], upper[columns]), (row_lower[rows], row_upper[rows])
        highs = load_highs(matrix[rows][:, columns].tocsc(), cost[columns], *bounds)
        own, before = columns[columns < len(model.variables)], last_rows[last_rows < len(model.constraints)]
        if (
            t > 1 and len(before) == (rows < len(model.constraints)).sum()
        ):  # but for added rows, they are alike
            of_columns[own], of_rows[rows[: len(before)]] = (
                of_columns[last_columns[: len(own)]],
                of_rows[before],
            )
            highs.setBasis(_basis(of_columns[columns], of_rows[rows], exact=False))
        last_rows, last_columns = rows, columns
        highs.run()
        if not is_optimal(highs):
            return
        found = highs.getBasis()
        of_columns[columns], of_rows[rows] = (
            np.fromiter(each, object) for each in (found.col_status, found.row_status)
        )
    solver.update()
    solver.highs.setBasis(_basis(of_columns, of_rows, exact=True))


def _basis(of_columns: Any, of_rows: Any, *, exact: bool) -> Any:
    """HiGHS completes one that is not exact."""
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = of_columns.tolist(), of_rows.tolist()
    basis.valid, basis.alien = True, not exact
    return basis
