"""State a model in Pyomo, and compile it to a matrix once.

What changes from one window to the next is a bound, a cost, an input or a factor. An input is a variable that
the solver never sees: its column is moved to the rows' bounds. A factor is an entry of the matrix.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from pyomo import core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_mutable_parameters
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from replay.arrays import known

_INPUT, _WITH_FACTORS = "input", "with factors"


class Statement(pyo.ConcreteModel):  # type: ignore[misc]
    """A Pyomo model, and short ways to make components that are indexed by period first."""

    def variables(self, *sets: Any, bounds: tuple[float | None, float | None] | None = None) -> Any:
        return pyo.Var(self.periods, *sets, bounds=bounds)

    def amounts(self, *sets: Any) -> Any:
        return pyo.Var(self.periods, *sets, within=pyo.NonNegativeReals)

    def inputs(self, *sets: Any, by_period: bool = True) -> Any:
        return pyo.Var(*[self.periods] * by_period, *sets, doc=_INPUT)

    def factors(self, *sets: Any) -> Any:
        """Each may multiply variables, in rows that are made `with_factors`."""
        return pyo.Param(self.periods, *sets, mutable=True, initialize=1)

    def rows(self, *sets: Any, rule: Callable[..., Any], first: int = 0, with_factors: bool = False) -> Any:
        """`rule` takes the period, from `first` on, and a member of each set."""
        periods, doc = range(first, len(self.periods)), _WITH_FACTORS if with_factors else None
        made = pyo.Constraint(periods, *sets, rule=lambda _, *index: rule(*index), doc=doc)
        made.by_period = True
        return made

    def is_by_period(self) -> bool:
        """Whether every component is indexed by period first."""
        named = self.component_objects((pyo.Var, pyo.Param))
        rows = self.component_objects(pyo.Constraint)
        return all(next(iter(each.index_set().subsets())) is self.periods for each in named) and all(
            hasattr(each, "by_period") for each in rows
        )

    @staticmethod
    def total(terms: Iterable[Any]) -> Any:
        return pyo.quicksum(terms)

    @staticmethod
    def add_to_right_side(row: Any, terms: Any) -> None:
        """Pyomo keeps an inequality as `left <= right`, so a floor is raised by adding its negative."""
        left, right = row.expr.args
        row.set_value(left == right + terms if row.equality else left <= right + terms)


def _laid_out(components: Iterable[Any]) -> tuple[list[Any], dict[str, slice]]:
    members: list[Any] = []
    parts = {}
    for component in components:
        parts[component.name] = slice(len(members), len(members) + len(component))
        members += component.values()
    return members, parts


class Model:
    """row_lower <= matrix @ columns + on_inputs @ inputs <= row_upper."""

    def __init__(self, steps: Iterable[Callable[[Any], None]], periods: int) -> None:
        with PauseGC():
            self.periods, self.pyomo = periods, Statement("market")
            self.pyomo.periods = pyo.Set(initialize=range(periods))
            for step in steps:
                step(self.pyomo)
            self.unwired: dict[int, tuple[Any, Any]] = {}  # both sides of the rows that wiring was put into
            self._compile()
            self._find_factors()

    def _compile(self) -> None:
        m = self.pyomo
        declared = list(m.component_objects(pyo.Var))
        self.variables, self.columns = _laid_out(each for each in declared if each.doc != _INPUT)
        self.input_variables, self.inputs = _laid_out(each for each in declared if each.doc == _INPUT)
        bounds = [(each.value,) * 2 if each.fixed else each.bounds for each in self.variables]
        lower, upper = np.array(bounds, dtype=float).T
        self.lower, self.upper = known(lower, -np.inf), known(upper, np.inf)
        self.integer = np.array([not each.is_continuous() for each in self.variables])

        form = LinearStandardFormCompiler().write(m, format=StandardFormFormat.EXTENDED_MIXED_STANDARD_FORM)
        place = {id(each): at for at, each in enumerate(self.variables + self.input_variables)}
        column = np.array([place[id(each)] for each in form.columns], dtype=int)
        entries, count = form.A.tocoo(), len(self.variables)
        whole = sparse.csc_array(
            (entries.data, (entries.row, column[entries.col])), (len(form.rows), len(place))
        )
        whole.eliminate_zeros()
        self.matrix, self.on_inputs = whole[:, :count], whole[:, count:].tocsr()
        cost = np.zeros(len(place))
        cost[column] = form.c.sum(axis=0)
        self.cost = cost[:count]
        for objective in form.objectives:
            objective.deactivate()  # it lives on in the costs

        self.constraints = [row.constraint for row in form.rows]
        rhs, at_least = np.array(form.rhs, dtype=float), np.array([row.bound_type == -1 for row in form.rows])
        self.row_lower = np.where(at_least, rhs, rhs - form.rhs_range)
        self.row_upper = np.where(at_least, np.inf, rhs)
        spans: dict[int, list[int]] = {}
        for row, constraint in enumerate(self.constraints):
            spans.setdefault(id(constraint.parent_component()), [row, row])[1] = row + 1
        self.rows = {
            each.name: slice(*spans.get(id(each), (0, 0))) for each in m.component_objects(pyo.Constraint)
        }

    def _find_factors(self) -> None:
        """`factor_entries` has a column for each use of a factor: which it is, its row and its variable."""
        self.parameters, self.factors = _laid_out(self.pyomo.component_objects(pyo.Param))
        place = {id(each): at for every in (self.parameters, self.variables) for at, each in enumerate(every)}
        varying = {
            each.name for each in self.pyomo.component_objects(pyo.Constraint) if each.doc == _WITH_FACTORS
        }
        found = []
        for name, part in self.rows.items():
            for row in range(part.start, part.stop) if name in varying else ():
                terms = generate_standard_repn(self.constraints[row].body, compute_values=False)
                for variable, factor in zip(terms.linear_vars, terms.linear_coefs, strict=True):
                    found += [
                        (place[id(p)], row, place[id(variable)]) for p in identify_mutable_parameters(factor)
                    ]
        self.factor_entries = np.array(found, dtype=int).reshape(-1, 3).T
        self.place_factors()

    def place_factors(self) -> None:
        self.matrix.sort_indices()
        rows, starts = self.matrix.indices, self.matrix.indptr
        at = [
            starts[column] + rows[starts[column] : starts[column + 1]].searchsorted(row)
            for _, row, column in self.factor_entries.T.tolist()
        ]
        self.factor_places = np.array(at, dtype=int)  # in the matrix's data
