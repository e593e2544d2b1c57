"""The general route: put a program's numbers into its Pyomo model, for any solver or for an LP file."""

import logging
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from replay.errors import InputError
from replay.solver.highs import allow_threads
from replay.solver.program import NoSolution, Program, Solution

_FAR = 1e7  # stands for an infinite input: more MW than any market has


def _bound(value: float) -> float | None:
    return value if np.isfinite(value) else None


def filled(program: Program) -> Any:
    """The program's Pyomo model, complete with data, added rows and an objective."""
    model, added, m = program.model, program.added, program.model.pyomo
    for variable, value in zip(
        model.input_variables, np.clip(program.input.flat, -_FAR, _FAR).tolist(), strict=True
    ):
        variable.fix(value)
    for parameter, value in zip(model.parameters, program.factor.flat.tolist(), strict=True):
        parameter.set_value(value)
    for name in ("slack", "network", "cost"):
        m.del_component(name)
    m.slack = pyo.Var(range(len(added)), range(2))
    variables = [*model.variables, *m.slack.values()]
    cost, lower, upper = program.columns()
    for variable, low, high in zip(variables, lower.tolist(), upper.tolist(), strict=True):
        variable.bounds = _bound(low), _bound(high)
        variable.set_value(min(max(0.0, low), high), skip_validation=True)  # for those in no row

    _wire(program)

    def network(m: Any, row: int) -> Any:
        terms = zip(added.factors[row].tolist(), added.columns[row].tolist(), strict=True)
        body = pyo.quicksum(factor * variables[column] for factor, column in terms) - sum(m.slack[row, :])
        low, high = (float(np.clip(bound[row], -_FAR, _FAR)) for bound in (added.lower, added.upper))
        return body == high if low == high else body >= low if low > -_FAR else body <= high

    m.network = pyo.Constraint(range(len(added)), rule=network)
    costs = cost.tolist()
    m.cost = pyo.Objective(expr=pyo.quicksum(c * each for c, each in zip(costs, variables, strict=True) if c))
    return m


def _wire(program: Program) -> None:
    model, wiring = program.model, program.wiring
    if wiring is None:
        return
    by_row = wiring.tocsr()
    for row in set(np.flatnonzero(np.diff(by_row.indptr)).tolist()) - model.unwired.keys():
        model.unwired[row] = model.constraints[row].body, model.constraints[row].upper
    for row, (body, bound) in model.unwired.items():
        part = slice(*by_row.indptr[row : row + 2])
        terms = zip(by_row.data[part].tolist(), by_row.indices[part].tolist(), strict=True)
        wired = pyo.quicksum(factor * model.variables[column] for factor, column in terms)
        model.constraints[row].set_value(body + wired == bound)


def lp_text(program: Program) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "interval.lp")
        filled(program).write(str(path), io_options={"symbolic_solver_labels": True})
        return path.read_text(encoding="utf-8")


class PyomoSolver:
    def __init__(self, program: Program, name: str, options: Mapping[str, object]) -> None:
        self._program, self._name, self._options = program, name, dict(options)
        allow_threads(options)
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            if not pyo.SolverFactory(name).available(exception_flag=False):
                raise InputError(
                    f"solver.name: Pyomo finds no solver '{name}'. Install it, or leave the key out."
                )

    def basis(self) -> object:
        return None

    def go_back_to(self, basis: object) -> None:
        """Each solve starts afresh."""

    def solve(self, basis: object = None, cutoff: float = np.inf) -> Solution:
        model, m = self._program.model, filled(self._program)
        self._program.added.edits.clear()
        m.del_component("dual")
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        results = pyo.SolverFactory(self._name).solve(m, load_solutions=False, options=self._options)
        if not pyo.check_optimal_termination(results):
            raise NoSolution(str(results.solver.termination_condition))
        with LoggingIntercept(module="pyomo", level=logging.WARNING):  # of values a hair outside their bounds
            m.solutions.load_from(results)
        if not len(m.dual):
            raise InputError(
                f"solver.name: '{self._name}' gives no duals, which prices need. Choose another."
            )
        values = [variable.value for variable in (*model.variables, *m.slack.values())]
        duals = [m.dual.get(row, 0.0) for row in (*model.constraints, *m.network.values())]
        return Solution(np.array(values, dtype=float), np.array(duals, dtype=float))
