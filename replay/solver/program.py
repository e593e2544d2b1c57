"""A compiled model with one window's numbers in it, and the rows that were added on the way."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from replay.arrays import Floats, Ints

if TYPE_CHECKING:  # it imports Pyomo, which a run with nothing new to solve never needs
    from replay.solver.model import Model


class NoSolution(Exception):
    """The solver found no optimum. The text is its status."""


class Named:
    """A flat array whose parts are read and written by component name, as periods x members."""

    def __init__(self, flat: NDArray[Any], parts: dict[str, slice], periods: int) -> None:
        self.flat, self._parts, self._periods = flat, parts, periods
        self._views: dict[str, NDArray[Any]] = {}

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self._views:
            self._views[name] = self.flat[self._parts[name]].reshape(self._periods, -1)
        return self._views[name]

    def replace(self, flat: NDArray[Any]) -> None:
        self.flat, self._views = flat, {}

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def __setitem__(self, name: str, values: Any) -> None:
        self[name][:] = values


class AddedRows:
    """lower <= row @ columns - first slack - second slack <= upper. Rows are known by rising numbers."""

    def __init__(self, columns: int) -> None:
        self._column_count, self._next_id = columns, 0
        self._matrix: sparse.csr_array | None = None
        self.ids: Ints = np.zeros(0, dtype=int)
        self.columns: list[Ints] = []
        self.factors: list[Floats] = []
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.slack_upper, self.slack_cost = np.zeros((0, 2)), np.zeros((0, 2))
        self.edits: list[tuple[int, int, float]] = []  # id, column and factor, until the solver has them

    def __len__(self) -> int:
        return len(self.ids)

    def at(self, ids: Ints) -> Ints:
        return np.searchsorted(self.ids, ids)

    def add(self, columns: list[Ints], factors: list[Floats]) -> Ints:
        """New rows are free, and have no slack."""
        count = len(columns)
        ids = self._next_id + np.arange(count)
        self._next_id += count
        self.ids = np.concatenate([self.ids, ids])
        self.columns, self.factors = self.columns + columns, self.factors + factors
        self.lower = np.concatenate([self.lower, np.full(count, -np.inf)])
        self.upper = np.concatenate([self.upper, np.full(count, np.inf)])
        self.slack_upper = np.vstack([self.slack_upper, np.zeros((count, 2))])
        self.slack_cost = np.vstack([self.slack_cost, np.zeros((count, 2))])
        self._matrix = None
        return ids

    def drop(self, ids: Ints) -> None:
        kept = np.delete(np.arange(len(self)), self.at(ids))
        self.ids, self.lower, self.upper = self.ids[kept], self.lower[kept], self.upper[kept]
        self.slack_upper, self.slack_cost = self.slack_upper[kept], self.slack_cost[kept]
        self.columns, self.factors = [self.columns[row] for row in kept], [self.factors[row] for row in kept]
        self._matrix = None

    def edit_last(self, ids: Ints, factors: Floats) -> None:
        """Replace the last few factors of each row: `factors` is rows x those few."""
        few = factors.shape[1]
        for number, row, new in zip(ids.tolist(), self.at(ids).tolist(), factors.tolist(), strict=True):
            old = self.factors[row][-few:]
            entries = zip(self.columns[row][-few:].tolist(), old.tolist(), new, strict=True)
            self.edits += [(number, column, factor) for column, was, factor in entries if factor != was]
            old[:] = new
        self._matrix = None

    def part(self, rows: Iterable[int], width: int = 0) -> sparse.csr_array:
        """The rows at some positions, widened to `width` columns if that is more."""
        chosen = list(rows)
        columns, factors = ([each[row] for row in chosen] for each in (self.columns, self.factors))
        starts = np.cumsum([0, *map(len, columns)], dtype=np.int32)
        at = np.concatenate([np.zeros(0, dtype=np.int32), *columns], dtype=np.int32)
        shape = len(chosen), max(width, self._column_count)
        return sparse.csr_array((np.concatenate([np.zeros(0), *factors]), at, starts), shape)

    @property
    def matrix(self) -> sparse.csr_array:
        if self._matrix is None:
            self._matrix = self.part(range(len(self)))
        return self._matrix


@dataclass(frozen=True)
class Solution:
    """Over the model's columns and then the slacks, and over its rows and then the added ones."""

    values: Floats
    duals: Floats  # the cost of raising a row's bound by one


class Solver(Protocol):
    def solve(self, basis: object = None, cutoff: float = np.inf) -> Solution:
        """It may start from `basis`, and may give up once the cost is sure to pass `cutoff`."""

    def basis(self) -> object: ...

    def go_back_to(self, basis: object) -> None: ...


class Program:
    def __init__(self, model: "Model", solver: Callable[["Program"], Solver]) -> None:
        self.model = model
        count, periods = len(model.variables), model.periods
        self.lower, self.upper, self.cost, self.column, self.value = (
            Named(array.copy(), model.columns, periods)
            for array in (model.lower, model.upper, model.cost, np.arange(count), np.zeros(count))
        )
        self.input = Named(np.zeros(len(model.input_variables)), model.inputs, periods)
        self.dual = Named(np.zeros(len(model.constraints)), model.rows, periods)
        self.added = AddedRows(count)
        self.added_dual: Floats = np.zeros(0)
        self.added_slack: Floats = np.zeros((0, 2))
        self.factor = Named(np.ones(len(model.parameters)), model.factors, periods)
        self._matrix = model.matrix.copy() if model.parameters else model.matrix
        self._wires: dict[object, tuple[Ints, Ints, Floats]] = {}
        self._wiring: sparse.csc_array | None = None
        # Gives columns x these columns: how others follow each at no cost, as flows follow an output.
        self.carry: Callable[[Ints], sparse.csc_array] | None = None
        self.shortcut: Callable[[], Solution | None] | None = None  # may find the next solve's optimum sooner
        self.solves = 0
        self.defined: tuple[slice, slice] | None = None  # a first basis: columns, and a row for each
        self._prices_of_inputs: dict[str, sparse.csr_array] = {}
        self._marginal_costs: dict[str, tuple[Floats, Floats]] = {}  # with the duals that gave them
        self.solver = solver(self)

    @property
    def stated(self) -> sparse.csc_array:
        """The model's matrix, with the factors as they stand."""
        model, at = self.model, self.model.factor_places
        self._matrix.data[at] = model.matrix.data[at] * self.factor.flat[model.factor_entries[0]]
        return self._matrix

    @property
    def matrix(self) -> sparse.csc_array:
        return self.stated + self.wiring if self._wires else self.stated

    def row_numbers(self, rows: str) -> Ints:
        part = self.model.rows[rows]
        return np.arange(part.start, part.stop).reshape(self.model.periods, -1)

    def wire(self, name: object, rows: Ints, columns: Ints, factors: Floats) -> None:
        """Add terms to the model's equalities, in place of those of the same name.

        It is for terms whose very places change between windows, as a branch's ends can.
        """
        self._wires[name], self._wiring = (rows, columns, factors), None

    @property
    def wiring(self) -> sparse.csc_array | None:
        if self._wires and self._wiring is None:
            rows, columns, factors = map(np.concatenate, zip(*self._wires.values(), strict=True))
            self._wiring = sparse.csc_array((factors, (rows, columns)), self.model.matrix.shape)
        return self._wiring

    def row_bounds(self) -> tuple[Floats, Floats]:
        """Of all rows. An infinite input frees its row."""
        model = self.model
        moved = model.on_inputs @ self.input.flat
        lower = np.subtract(
            model.row_lower, moved, out=model.row_lower.copy(), where=model.row_lower > -np.inf
        )
        upper = np.subtract(
            model.row_upper, moved, out=model.row_upper.copy(), where=model.row_upper < np.inf
        )
        return np.concatenate([lower, self.added.lower]), np.concatenate([upper, self.added.upper])

    def columns(self) -> tuple[Floats, Floats, Floats]:
        """The costs, the lower bounds and the upper ones, with those of the added rows' slacks."""
        added = self.added
        return (
            np.concatenate([self.cost.flat, added.slack_cost.ravel()]),
            np.concatenate([self.lower.flat, np.zeros(2 * len(added))]),
            np.concatenate([self.upper.flat, added.slack_upper.ravel()]),
        )

    def solve(self) -> None:
        shortcut, self.shortcut = self.shortcut, None
        self.take((shortcut and shortcut()) or self.solver.solve())

    def cost_of(self, solution: Solution) -> float:
        return float(np.r_[self.cost.flat, self.added.slack_cost.ravel()] @ solution.values)

    def take(self, solution: Solution) -> None:
        columns, rows = len(self.value.flat), len(self.dual.flat)
        self.solves += 1
        self.value.replace(solution.values[:columns])
        self.added_slack = solution.values[columns:].reshape(-1, 2)
        self.dual.replace(solution.duals[:rows])
        self.added_dual = solution.duals[rows:]

    def marginal_cost(self, name: str) -> Floats:
        """What one more of an input would cost."""
        if name not in self._prices_of_inputs:
            self._prices_of_inputs[name] = -self.model.on_inputs[:, self.model.inputs[name]].T.tocsr()
        duals = self.dual.flat
        if name not in self._marginal_costs or self._marginal_costs[name][0] is not duals:
            costs = np.asarray(self._prices_of_inputs[name] @ duals).reshape(self.model.periods, -1)
            costs.flags.writeable = False
            self._marginal_costs[name] = duals, costs
        return self._marginal_costs[name][1]

    def activity(self) -> Floats:
        """The value of every row."""
        added = self.added.matrix @ self.value.flat - self.added_slack.sum(axis=1)
        return np.concatenate([self.matrix @ self.value.flat, added])

    def room(self, rows: str) -> Floats:
        """How far each row of a component is from its nearer bound."""
        part, (lower, upper) = self.model.rows[rows], self.row_bounds()
        activity = (self.matrix @ self.value.flat)[part]
        return np.asarray(
            np.minimum(activity - lower[part], upper[part] - activity).reshape(self.model.periods, -1)
        )
