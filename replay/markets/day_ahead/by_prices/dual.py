"""The prices of the rows that tie units and hours together, and the cost that they prove."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from replay.arrays import Flags, Floats, Ints
from replay.markets.day_ahead.by_prices.hours import OWN_COLUMNS, OWN_ROWS, Hours
from replay.markets.day_ahead.by_prices.options import Menu, options_of
from replay.markets.day_ahead.by_prices.schedules import Schedules
from replay.rules.commitment.rule import Opened
from replay.solver.program import Solution

_VIOLATED_MW = 1e-2
_REACH = 3  # times its size that a price may move at once, as rows and schedules are still missing
_PATIENCE = 3  # rounds for which a row with no price is kept


class Unsuited(Exception):
    """The program has a shape that prices cannot handle."""


class Dual:
    """Costs and amounts are over the program's columns, then each hour's status, then the choices."""

    def __init__(self, opened: Opened) -> None:
        self._opened, self._program, c = opened, opened.program, opened.c
        program, model = opened.program, opened.program.model
        self._columns = len(model.variables)
        self._status = self._columns + np.arange(3 * c.floor.size).reshape(3, *c.floor.shape)
        self._places = self._columns + self._status.size
        self._cost = np.r_[program.cost.flat, np.zeros(self._status.size)]
        self._own = among(model.columns, OWN_COLUMNS, self._columns)
        self._shared = ~among(model.rows, OWN_ROWS, len(model.constraints))
        self._check()
        self.hours = Hours(opened, self._places)
        self._all = self._places + len(self.hours.products) + len(self.hours.corners)
        self.schedules = Schedules(opened, self.hours, self._status, self._all)
        given = np.delete(self.hours.place[0], c.decided, axis=1).ravel()
        self._given = np.bincount(given, minlength=self._all).astype(float)
        self._model_rows = sparse.hstack([program.matrix, self._ramp_terms()], "csr")
        self._range = self._ranges()

        self.price: Floats = np.zeros(len(model.constraints))  # by row of the program
        self._idle: Ints = np.full(len(self.price), _PATIENCE)
        self._ids: Ints = np.zeros(0, dtype=int)
        self.amounts: Floats = np.zeros(self._all)
        self.level = self._start_from_the_merit_order()
        self.take_rows()

    def _check(self) -> None:
        """Other rules' terms in a unit's own rows are left out, which is safe only if they take up room."""
        program, model = self._program, self._program.model
        entries = program.matrix.tocoo()
        foreign = ~self._shared[entries.row] & ~self._own[entries.col]
        row, column = entries.row[foreign], entries.col[foreign]
        takes_room = np.where(
            entries.data[foreign] > 0, model.row_lower[row] == -np.inf, model.row_upper[row] == np.inf
        )
        inner = among(model.columns, ("block", "schedule_slack", "reg_schedule_slack"), self._columns)
        if (
            not (takes_room & (program.lower.flat[column] >= 0)).all()
            or (inner[entries.col] & self._shared[entries.row]).any()
        ):
            raise Unsuited

    def _ramp_terms(self) -> sparse.csr_array:
        """(C12), as in `replay.rules.commitment.equations`."""
        c, model = self._opened.c, self._program.model
        ramping = np.array(model.pyomo.ramping, dtype=int)
        (on, start, stop), floor, before = self._status - self._columns, c.floor[1:], c.floor[:-1]
        rise, fall = c.rise[1:], c.fall[1:]
        terms = {
            "ramp_up": (
                (on[1:], rise + before),
                (on[:-1], -before),
                (start[1:], c.startup[1:] - before - rise),
            ),
            "ramp_down": (
                (on[:-1], fall + floor),
                (on[1:], -floor),
                (stop[1:], c.shutdown[:-1] - floor - fall),
            ),
        }
        found = []
        for (name, own), rate in zip(terms.items(), (rise, fall), strict=True):
            shape, last = (len(floor), len(ramping)), model.rows[name].stop
            rows = np.arange(last - shape[0] * shape[1], last).reshape(shape)
            kept = np.isfinite(rate[:, ramping]) & np.isin(ramping, c.decided)
            found += [
                (-factor[:, ramping][kept], rows[kept], place[:, ramping][kept]) for place, factor in own
            ]
        factor, row, column = map(np.concatenate, zip(*found, strict=True))
        return sparse.csr_array((factor, (row, column)), (len(model.constraints), self._status.size))

    def _ranges(self) -> Floats:
        """Roughly how far each column can move."""
        program, c = self._program, self._opened.c
        mw = np.nan_to_num(program.upper.flat - program.lower.flat, posinf=0)
        unit = np.array(program.model.pyomo.step_unit, dtype=int)
        offered = np.stack([np.bincount(unit, each, c.floor.shape[1]) for each in program.upper["block"]])
        mw[program.column["output"]] = offered + np.abs(c.floor)
        self._most_mw = float(mw[program.column["output"]].sum(axis=1).max()) + 1
        return np.concatenate([mw, np.zeros(self._status.size)])

    def _start_from_the_merit_order(self) -> float:
        """Price energy where blocks, each with its share of the cost of running, meet the demand."""
        program, opened, c = self._program, self._opened, self._opened.c
        unit = np.array(program.model.pyomo.step_unit, dtype=int)
        able, size = opened.envelope.most_on, c.ceiling.clip(min=1)
        found = []
        for t, demand in enumerate(program.input["demand_mw"].sum(axis=1)):
            mw, price = program.upper["block"][t] * able[t, unit], program.cost["block"][t]
            mean = (
                opened.running[t] * (c.ceiling[t] > 0) + np.bincount(unit, mw * price, len(size[t]))
            ) / size[t]
            free = (c.ceiling[t] > 0) & ~opened.least_on[t]
            prices = np.r_[
                np.where(free[unit], np.maximum(price, mean[unit]), price), np.where(free, mean, -np.inf)
            ]
            order = np.argsort(prices)
            total = program.input["base_mw"][t].sum() + np.r_[mw, c.floor[t] * able[t]][order].cumsum()
            found.append(max(prices[order][min(total.searchsorted(demand), len(order) - 1)], 0))
        self.price[program.row_numbers("balance")] = np.array(found)[:, None]
        self.peak = float(max(found))
        return max(float(np.mean(found)), opened.offer_scale)

    def publish(self) -> None:
        """Show the rules the amounts, as if they were a solution."""
        added = self._program.added
        values = np.r_[self.amounts[: self._columns], np.zeros(2 * len(added))]
        self._program.take(Solution(values, self.price.copy()))

    def take_rows(self) -> None:
        """Price the equalities, the rows that are violated, and those that lately had a price."""
        program, added, count = self._program, self._program.added, len(self._shared)
        lower, upper = program.row_bounds()
        old, still = count + np.flatnonzero(np.isin(self._ids, added.ids)), np.isin(added.ids, self._ids)
        price, idle = np.zeros(len(lower)), np.zeros(len(lower), dtype=int)
        kept = np.r_[np.arange(count), count + np.flatnonzero(still)]
        price[kept], idle[kept] = (each[np.r_[np.arange(count), old]] for each in (self.price, self._idle))
        x = self.amounts[: self._places]
        of_added = [
            factors @ x[columns] for columns, factors in zip(added.columns, added.factors, strict=True)
        ]
        activity = np.r_[self._model_rows @ x, of_added]
        violated = (activity < lower - _VIOLATED_MW) | (activity > upper + _VIOLATED_MW)
        self._idle = np.where(violated | (price != 0) | (lower == upper), 0, idle + 1)
        self._ids, self.price = added.ids, price
        rows = np.flatnonzero((self._idle < _PATIENCE) & np.r_[self._shared, np.ones(len(added), dtype=bool)])
        self._rows, self._lower, self._upper = rows, lower[rows], upper[rows]
        more = rows[rows >= count] - count
        parts = [self._model_rows[rows[rows < count]], added.part(more.tolist(), self._places)]
        self._matrix = sparse.vstack(parts, "csr")
        self._take_columns(more)

    def _take_columns(self, more: Ints) -> None:
        """A column that is no unit's goes to one of its bounds, limits a price, or if free settles one."""
        program, added, rows = self._program, self._program.added, len(self._rows)
        other = np.flatnonzero(~self._own)
        eased = sparse.eye_array(rows, len(more), k=len(more) - rows)
        matrix = sparse.hstack([self._matrix[:, other], -sparse.kron(eased, np.ones((1, 2)))], "csc")
        matrix.eliminate_zeros()
        cost = np.r_[self._cost[other], added.slack_cost[more].ravel()]
        lower = np.r_[program.lower.flat[other], np.zeros(2 * len(more))]
        upper = np.r_[program.upper.flat[other], added.slack_upper[more].ravel()]
        entries = np.diff(matrix.indptr)
        free = (lower == -np.inf) & (upper == np.inf) & ((entries > 0) | (cost != 0))
        self._settle(matrix[:, free], np.flatnonzero(free))

        self._least = np.where(self._upper < np.inf, -np.inf, 0)
        self._most = np.where(self._lower > -np.inf, np.inf, 0)
        limiting = np.flatnonzero((entries == 1) & (lower == 0) & (upper == np.inf))
        limiting = limiting[~np.isin(matrix.indices[matrix.indptr[limiting]], self._settled)]
        row, factor = matrix.indices[matrix.indptr[limiting]], matrix.data[matrix.indptr[limiting]]
        np.minimum.at(self._most, row[factor > 0], (cost[limiting] / factor)[factor > 0])
        np.maximum.at(self._least, row[factor < 0], (cost[limiting] / factor)[factor < 0])
        self._least[self._settled] = self._most[self._settled] = 0
        upper[limiting] = 0
        endless = (lower == -np.inf) & (upper == np.inf)
        lower[endless] = upper[endless] = 0

        self._other, self._others, self._other_cost, self._bounds = other, matrix, cost, (lower, upper)
        ends = (
            np.maximum(lower, np.minimum(upper, 0) - self._most_mw),
            np.minimum(upper, np.maximum(lower, 0) + self._most_mw),
        )
        at = np.arange(len(cost))
        largest = abs(matrix).max(axis=0).toarray().ravel() if rows else np.zeros(len(cost))
        size = np.where(np.isfinite(upper - lower), upper - lower, 1) * largest
        menus = [Menu(at, np.zeros(len(at)), at[:, None], end[:, None]) for end in ends]
        self._ends = options_of(menus, len(cost), size.clip(min=1e-3))
        squares = sparse.csr_array(
            (self._matrix.data**2, self._matrix.indices, self._matrix.indptr), self._matrix.shape
        )
        self._scale = 1 / np.sqrt(squares @ self._range + 1)

    def _settle(self, free: sparse.csc_array, columns: Ints) -> None:
        """A free column must cost nothing, which settles the price of one of its equalities."""
        self._free, self._free_matrix, self._settled = columns, free, np.zeros(0, dtype=int)
        if not len(columns):
            return
        equal = np.flatnonzero(self._lower == self._upper)
        choices = (free.tocsr()[equal] != 0).astype(float)
        choices = sparse.diags_array(np.where(self._rows[equal] < len(self._shared), 2.0, 1.0)) @ choices
        try:
            self._settled = equal[min_weight_full_bipartite_matching(sparse.csr_array(choices))[0]]
            self._basis = splu(free.tocsr()[self._settled].tocsc())
        except (ValueError, RuntimeError):
            raise Unsuited from None

    def _whole(self, price: Floats) -> Floats:
        price = np.clip(price, self._least, self._most)
        if len(self._free):
            owed = self._other_cost[self._free] - price @ self._free_matrix
            price[self._settled] = self._basis.solve(owed, trans="T")
        return price

    def _costs(self, price: Floats, softness: float) -> tuple[Floats, float]:
        """The cost of everything below the schedules, and what does not depend on those."""
        costs = np.empty(self._all)
        costs[: self._places] = self._cost - price @ self._matrix
        self.hours.complete(costs, softness)
        self._reduced = self._other_cost - price @ self._others
        self._bound = np.where(
            ((price > 0) & (self._lower > -np.inf)) | (self._upper == np.inf), self._lower, self._upper
        )
        rest = self._ends.choose(self._reduced, softness).sum() + costs @ self._given + price @ self._bound
        return costs, float(rest + self._opened.offset)

    def _value(self, price: Floats, softness: float) -> tuple[float, Floats]:
        """The softened cost, and by how much the amounts that give it fall short of each row."""
        costs, rest = self._costs(price, softness)
        pool = self.schedules.pool
        value = rest + pool.choose(costs, softness).sum()
        self.amounts = x = pool.used(np.ones(len(pool))) + self._given
        at = self._all
        for options in (self.hours.corners, self.hours.products):
            at -= len(options)
            x[: options.uses.shape[1]] += options.used(x[at : at + len(options)])
        others = self._ends.used(np.ones(len(self._ends)))
        short = self._bound - self._matrix @ x[: self._places] - self._others @ others
        if len(self._free):
            others[self._free] = self._basis.solve(short[self._settled])
            short -= self._free_matrix @ others[self._free]
        x[self._other] = others[: len(self._other)]
        return float(value), short

    def improve(self, softness: float, steps: int) -> None:
        def loss(scaled: Floats) -> tuple[float, Floats]:
            value, short = self._value(self._whole(scaled * scale), softness)
            return -value, -short * scale

        scale = self._scale * np.sqrt(self.level * len(self._rows)) * 3
        start = np.clip(self.price[self._rows], self._least, self._most) / scale
        options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 0, "gtol": 0}
        reach = _REACH * (np.abs(start) + max(self.level, self.peak) / scale)
        limits = Bounds(
            np.maximum(self._least / scale, start - reach), np.minimum(self._most / scale, start + reach)
        )
        if steps and len(start):
            start = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=limits, options=options).x
        self.price[self._rows] = price = self._whole(start * scale)
        self._value(price, softness)

    @property
    def lately_priced(self) -> Flags:
        """By added row."""
        return self._idle[len(self._shared) :] < _PATIENCE

    def regrets(self) -> Floats:
        """By decided unit: what it would gain, at these prices, by the best schedule of all."""
        costs, schedules = self.exact_costs(), self.schedules
        return schedules.pool.choose(costs, 0) - schedules.cheapest(costs)[1]

    def exact_costs(self) -> Floats:
        return self._costs(self._whole(self.price[self._rows]), 0)[0]

    def look(self, units: Flags, stretch: float = 1) -> float:
        """Pool some units' best schedules. Give the cost that the prices prove."""
        costs, rest = self._costs(self._whole(self.price[self._rows] * stretch), 0)
        least = self.schedules.look(costs, units)
        (lower, upper), reduced = self._bounds, self._reduced
        endless = ((upper == np.inf) & (reduced < -1e-9)) | ((lower == -np.inf) & (reduced > 1e-9))
        return -np.inf if endless.any() else rest + least

    def estimate(self) -> float:
        """The least that the schedules now allowed can cost."""
        costs, rest = self._costs(self._whole(self.price[self._rows]), 0)
        return rest + float(self.schedules.pool.choose(costs, 0).sum())


def among(parts: dict[str, slice], names: tuple[str, ...], count: int) -> Flags:
    chosen = np.zeros(count, dtype=bool)
    for name in names:
        chosen[parts[name]] = True
    return chosen
