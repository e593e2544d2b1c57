"""Find the rows at fault when a program has no solution."""

import numpy as np
from scipy import sparse

from replay.solver.highs import is_optimal, load_highs
from replay.solver.program import NoSolution, Program


def least_give(program: Program, suspects: list[int]) -> dict[int, float]:
    """The least by which some rows would have to give, for those that would have to."""
    model, added = program.model, program.added
    lower, upper = program.row_bounds()
    upper[len(model.constraints) + np.flatnonzero(added.slack_upper[:, 1])] = np.inf
    count, columns = len(suspects), len(program.value.flat)
    give = sparse.csc_array((np.ones(count), (suspects, np.arange(count))), shape=(len(lower), count))
    matrix = sparse.hstack([sparse.vstack([program.matrix, added.matrix]), give, -give], "csc")
    zeros = np.zeros(2 * count)
    bounds = np.r_[program.lower.flat, zeros], np.r_[program.upper.flat, zeros + np.inf]
    try:
        highs = load_highs(matrix, np.r_[np.zeros(columns), zeros + 1], bounds, (lower, upper))
    except NoSolution:
        return {}
    highs.run()
    if not is_optimal(highs):
        return {}
    given = np.array(highs.getSolution().col_value[columns:]).reshape(2, -1).sum(axis=0)
    return {row: float(amount) for row, amount in zip(suspects, given, strict=True) if amount > 1e-6}
