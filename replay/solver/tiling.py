"""Make the model of a long window from that of three periods, as Pyomo takes long over each.

The first period is as it is, and the second is repeated. The third shows that this is right.
"""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from replay.arrays import Ints
from replay.solver.model import Model

PATTERN_PERIODS = 3


class _Axis(NamedTuple):
    """The rows, columns, inputs or factors."""

    parts: dict[str, slice]  # of the long model
    origin: Ints  # what each of the long model's is a copy of
    period: Ints  # by the pattern's, as are the next two
    place: Ints  # in the long model
    stride: Ints  # to its like in the next period


def tiled(pattern: Model, periods: int) -> Model | None:
    """The same matrix as Pyomo would give, or nothing if the periods differ. It uses up the pattern."""
    if not pattern.pyomo.is_by_period():
        return None
    again = _repeated(pattern, PATTERN_PERIODS)
    vectors = ("lower", "upper", "cost", "integer", "row_lower", "row_upper", "factor_entries")
    alike = (
        again is not None
        and again.rows == pattern.rows
        and all(np.array_equal(getattr(again, name), getattr(pattern, name)) for name in vectors)
        and not ((again.matrix != pattern.matrix).nnz or (again.on_inputs != pattern.on_inputs).nnz)
    )
    model = _repeated(pattern, periods) if alike else None
    for component in list(pattern.pyomo.component_objects()) if model else ():  # they take much memory
        pattern.pyomo.del_component(component)
    return model


def _axis(members: list[Any], parts: dict[str, slice], periods: int) -> _Axis:
    indices = (each.index() for each in members)
    period = np.array([index[0] if isinstance(index, tuple) else index for index in indices], dtype=int)
    place, stride = np.zeros((2, len(members)), dtype=int)
    origins, long, count = [np.zeros(0, dtype=int)], {}, 0
    for name, part in parts.items():
        own = np.arange(part.start, part.stop)
        second = own[period[own] == 1]
        origins.append(np.r_[own[period[own] == 0], np.tile(second, periods - 1)])
        place[own], stride[own] = count + own - part.start, len(second)
        long[name] = slice(count, count + len(origins[-1])) if len(own) or part.start else part
        count += len(origins[-1])
    return _Axis(long, np.concatenate(origins), period, place, stride)


def _entries(periods: int, rows: _Axis, row: Ints, *others: tuple[_Axis, Ints]) -> tuple[Ints, list[Ints]]:
    """What each of the long model's entries is a copy of, and its place on each axis."""
    first, second = (np.flatnonzero(rows.period[row] == t) for t in (0, 1))
    origin = np.r_[first, np.tile(second, periods - 1)]
    later = np.r_[np.zeros_like(first), np.arange(periods - 1).repeat(len(second))]
    return origin, [
        (axis.place[at][origin] + later * axis.stride[at][origin]) for axis, at in ((rows, row), *others)
    ]


def _repeated(pattern: Model, periods: int) -> Model | None:
    model = copy(pattern)
    rows = _axis(pattern.constraints, pattern.rows, periods)
    columns = _axis(pattern.variables, pattern.columns, periods)
    inputs = _axis(pattern.input_variables, pattern.inputs, periods)
    factors = _axis(pattern.parameters, pattern.factors, periods)
    for name, axis in (("matrix", columns), ("on_inputs", inputs)):
        old = getattr(pattern, name).tocoo()
        if (axis.period[old.col] > rows.period[old.row]).any():  # a row that looks ahead
            return None
        origin, at = _entries(periods, rows, old.row, (axis, old.col))
        new = sparse.coo_array((old.data[origin], tuple(at)), (len(rows.origin), len(axis.origin)))
        setattr(model, name, new.asformat(getattr(pattern, name).format))
    factor, row, column = pattern.factor_entries
    row, factor, column = _entries(periods, rows, row, (factors, factor), (columns, column))[1]
    model.factor_entries = np.array([factor, row, column])[:, np.argsort(row, kind="stable")]
    model.place_factors()

    model.periods, model.unwired = periods, {}
    model.rows, model.columns, model.inputs, model.factors = (
        rows.parts,
        columns.parts,
        inputs.parts,
        factors.parts,
    )
    for names, axis in ((("lower", "upper", "cost", "integer"), columns), (("row_lower", "row_upper"), rows)):
        for name in names:
            setattr(model, name, getattr(pattern, name)[axis.origin])
    lists = {"constraints": rows, "variables": columns, "input_variables": inputs, "parameters": factors}
    for name, axis in lists.items():
        setattr(model, name, [None] * len(axis.origin))  # only the Pyomo route needs more than their count
    return model
