"""One period's power flow, and the rows of the program that are weighted sums of it.

A sum is kept as its few weights on branches and buses. Its constant and its part in prices then take one
solve of the network for all rows together. A shortage, a surplus and losses all act at the load-weighted
reference, so that nothing depends on the slack bus.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints
from replay.network.topology import Topology
from replay.solver.program import Program

_NEGLIGIBLE = 1e-9  # HiGHS takes smaller factors as zero
_ROWS_AT_ONCE = 64


@lru_cache(maxsize=64)
def _nothing(rows: int, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows, columns))


@dataclass(frozen=True)
class Sums:
    """Sums x branches, on flows, and sums x buses, on net injections before and after losses are taken."""

    on_branches: sparse.csr_array
    on_buses: sparse.csr_array
    on_balances: sparse.csr_array

    def __len__(self) -> int:
        return int(self.on_branches.shape[0])

    def __getitem__(self, rows: Ints) -> "Sums":
        return Sums(self.on_branches[rows], self.on_buses[rows], self.on_balances[rows])

    def __add__(self, more: "Sums") -> "Sums":
        return Sums(*(sparse.vstack(pair, "csr") for pair in zip(self._parts, more._parts, strict=True)))

    @property
    def _parts(self) -> tuple[sparse.csr_array, ...]:
        return self.on_branches, self.on_buses, self.on_balances

    @cached_property
    def by_branch(self) -> sparse.csc_array:
        return self.on_branches.T

    def times(self, factors: Floats) -> "Sums":
        return Sums(*((sparse.diags_array(factors) @ part).tocsr() for part in self._parts))

    @classmethod
    def of_flows(cls, on_branches: sparse.csr_array, buses: int) -> "Sums":
        nothing = _nothing(on_branches.shape[0], buses)
        return cls(on_branches, nothing, nothing)


@dataclass(frozen=True)
class State:
    """Flows and net injections, or what a change does to them."""

    flows: Floats
    injections: Floats
    balances: Floats  # injections less each bus's share of the losses

    def of(self, sums: Sums) -> Floats:
        total = sums.on_branches @ self.flows
        for weights, values in ((sums.on_buses, self.injections), (sums.on_balances, self.balances)):
            if weights.nnz:
                total = total + weights @ values
        return np.asarray(total)


class PowerFlow:
    """One period of one interval's window."""

    offset_mw: Floats | float = 0.0  # by branch: added to the modelled flow

    def __init__(
        self,
        program: Program,
        period: int,
        unit_bus: Ints,  # of each unit, and then of each other injection
        topology: Topology,
        fixed_mw: Floats,
        reference: Floats,
    ) -> None:
        self.program, self.period, self.topology, self.reference = program, period, topology, reference
        self._unit_bus, self._fixed_mw = unit_bus, fixed_mw
        self._grid, self._solved_in = topology.grid, -1

    def _flows(self, injections: Floats, shifts: Floats) -> Floats:
        return (
            np.zeros(0)
            if self._grid.copper_plate
            else self.topology.flows(injections, shifts) + self.offset_mw
        )

    @cached_property
    def fixed(self) -> State:
        """With nothing dispatched."""
        flows = self._flows(self._fixed_mw, np.zeros(len(self._grid.branches.shifters)))
        return State(flows, self._fixed_mw, self._fixed_mw)

    def solved(self) -> State:
        """Under the last solution, as it was when first asked for."""
        if self._solved_in != self.program.solves:
            self._solved_in, self._state = self.program.solves, self._solved()
        return self._state

    def assume(self, output_mw: Floats) -> Floats:
        """The flows of an output, with all else as it was. They stand for the solution's until the next."""
        injections = self._injections(output_mw)
        balances = injections - injections.sum() * self.reference
        self._state = State(
            self._flows(balances, self.program.value["shift"][self.period]), injections, balances
        )
        self._solved_in = self.program.solves
        return self._state.flows

    def _injections(self, output_mw: Floats) -> Floats:
        value, t, links = self.program.value, self.period, self._grid.links
        dispatched = np.concatenate([output_mw, value["injection"][t]])
        injections = self._fixed_mw + np.bincount(self._unit_bus, dispatched, len(self._fixed_mw))
        if links.names:
            np.add.at(injections, links.to_bus, value["link"][t])
            np.subtract.at(injections, links.from_bus, value["link"][t])
        return injections

    def _solved(self) -> State:
        value, t = self.program.value, self.period
        injections = self._injections(value["output"][t])
        if unserved := value["shortage"][t, 0] - value["surplus"][t, 0]:
            injections += unserved * self.reference
        balances = injections - losses * self.reference if (losses := value["losses"][t, 0]) else injections
        return State(self._flows(balances, value["shift"][t]), injections, balances)

    @cached_property
    def _reference_flows(self) -> Floats:
        return np.zeros(0) if self._grid.copper_plate else self.topology.transfer_flows(self.reference)

    def reference_factors(self, sums: Sums, own_losses: float) -> Floats:
        """Sums x the factors of the shortage, the surplus and the losses."""
        seen = sums.on_branches @ self._reference_flows + sums.on_balances @ self.reference
        unserved = seen + sums.on_buses @ self.reference
        factors = np.column_stack([unserved, -unserved, own_losses - seen])
        return np.where(np.abs(factors) > _NEGLIGIBLE, factors, 0)

    def _through_flows(self, branch_weights: Floats | sparse.csr_array) -> Floats:
        if self._grid.copper_plate:
            return np.zeros((len(self._fixed_mw), *branch_weights.shape[1:]))
        return self.topology.shift_factors(branch_weights)

    def rows(self, sums: Sums, own_losses: float) -> tuple[list[Ints], list[Floats]]:
        """Each sum's columns and factors. The last three are those of `reference_factors`."""
        names = ("output", "injection", "link", "shift", "shortage", "surplus", "losses")
        columns = np.concatenate([self.program.column[name][self.period] for name in names])
        links, branches, shifters = self._grid.links, self._grid.branches, self._grid.branches.shifters
        kept_columns, kept_factors = [], []
        for first in range(0, len(sums), _ROWS_AT_ONCE):
            some = sums[np.arange(len(sums))[first:][:_ROWS_AT_ONCE]] if len(sums) > _ROWS_AT_ONCE else sums
            by_flow = self._through_flows(some.on_branches.toarray().T)
            by_bus = by_flow
            if some.on_buses.nnz + some.on_balances.nnz:
                by_bus = np.asarray(by_flow + (some.on_buses + some.on_balances).T)
            parts = [by_bus[self._unit_bus], by_bus[links.to_bus] - by_bus[links.from_bus]]
            if len(shifters):
                around = by_flow[branches.to_bus[shifters]] - by_flow[branches.from_bus[shifters]]
                own = some.on_branches[:, shifters].T.toarray()
                parts.append(self.topology.mw_per_degree[:, None] * (own + around))
            for factors in np.vstack([*parts, self.reference_factors(some, own_losses).T]).T:
                kept = np.abs(factors) > _NEGLIGIBLE
                kept[-3:] = True
                kept_columns.append(columns[kept])
                kept_factors.append(factors[kept])
        return kept_columns, kept_factors

    def by_bus(self, sums: Sums, weights: Floats) -> Floats:
        """How a weighted total of the sums moves with an injection at each bus."""
        total = self._through_flows(sums.by_branch @ weights)
        for part in (sums.on_buses, sums.on_balances):
            if part.nnz:
                total = total + part.T @ weights
        return total


class FlowRows:
    """Sums that are rows of the program: `own_losses` x losses + sum, against a bound."""

    def __init__(self, flow: PowerFlow, own_losses: float = 0) -> None:
        self.flow, self.own_losses, self._added = flow, own_losses, flow.program.added
        grid = flow.topology.grid
        self.sums = Sums.of_flows(sparse.csr_array((0, len(grid.branches.names))), len(grid.buses.names))
        self._no_sums = self.sums
        self.ids: Ints = np.zeros(0, dtype=int)
        self._reference_is_current = True

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def at(self) -> Ints:
        """Their positions among the program's added rows."""
        return self._added.at(self.ids)

    @property
    def duals(self) -> Floats:
        return self.flow.program.added_dual[self.at]

    def move_to(self, flow: PowerFlow) -> None:
        """Carry the rows into another interval of the same topology."""
        self.flow, self._reference_is_current = flow, not len(self)

    def add(self, sums: Sums, also: sparse.csr_array | None = None) -> None:
        """`also` is sums x columns: further terms, which do not act through the network."""
        columns, factors = self.flow.rows(sums, self.own_losses)
        for row, more in () if also is None else enumerate(each.toarray().ravel() for each in also):
            factors[row], more[columns[row]] = factors[row] + more[columns[row]], 0
            new = np.flatnonzero(np.abs(more) > _NEGLIGIBLE)
            columns[row], factors[row] = np.r_[new, columns[row]], np.r_[more[new], factors[row]]
        self.ids = np.concatenate([self.ids, self._added.add(columns, factors)])
        self.sums = self.sums + sums if len(self.sums) else sums

    def clear(self) -> None:
        self._added.drop(self.ids)
        self.ids, self.sums = self.ids[:0], self._no_sums

    def keep(self, rows: Ints) -> None:
        self._added.drop(np.delete(self.ids, rows))
        self.ids, self.sums = self.ids[rows], self.sums[rows]

    def bound(self, lower: Floats | float, upper: Floats | float) -> None:
        if len(self):
            constant, at = self.flow.fixed.of(self.sums), self.at
            self._added.lower[at], self._added.upper[at] = lower - constant, upper - constant

    def refresh_reference(self) -> bool:
        """The reference moves with the loads, but matters only when something acts there."""
        if self._reference_is_current:
            return False
        self._reference_is_current, before = True, len(self._added.edits)
        self._added.edit_last(self.ids, self.flow.reference_factors(self.sums, self.own_losses))
        return len(self._added.edits) > before

    def price_terms(self) -> Floats | None:
        """What these rows add to the price at each bus."""
        duals = self.duals
        return self.flow.by_bus(self.sums, duals) if duals.any() else None
