"""One period's power flow where each flow is a variable of the program."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from replay.arrays import Floats, Ints
from replay.rules.base.power_flow import PowerFlow, State, Sums

Entries = tuple[Ints, Ints, Floats]  # rows, columns and factors


def joined(*parts: tuple[Ints, Ints, Floats | float]) -> Entries:
    whole = [[each.ravel() for each in np.broadcast_arrays(*part)] for part in parts]
    rows, columns, factors = map(np.concatenate, zip(*whole, strict=True))
    return rows, columns, factors.astype(float)


class AngleFlow(PowerFlow):
    def _by_bus(self, *parts: tuple[Ints, Ints, Floats | float]) -> sparse.csr_array:
        buses, columns, factors = joined(*parts)
        shape = len(self.reference), len(self.program.value.flat)
        return sparse.csr_array((factors, (buses, columns)), shape)

    @cached_property
    def dispatched(self) -> sparse.csr_array:
        """Buses x columns: what units, other injections and links put in, before nodes are spread."""
        column, t, links = self.program.column, self.period, self._grid.links
        running = np.flatnonzero(self.topology.running_links)
        return self._by_bus(
            (self._unit_bus, np.r_[column["output"][t], column["injection"][t]], 1),
            (links.to_bus[running], column["link"][t, running], 1),
            (links.from_bus[running], column["link"][t, running], -1),
        )

    @cached_property
    def island_shares(self) -> sparse.csr_array:
        """Islands x buses: the reference of each."""
        topology = self.topology
        shares = topology.island_shares(self.reference)
        buses = np.flatnonzero(shares)
        island = np.searchsorted(topology.island[topology.slacks], topology.island[buses])
        return sparse.csr_array((shares[buses], (island, buses)), (len(topology.slacks), len(shares)))

    @cached_property
    def unserved(self) -> sparse.csr_array:
        """Buses x columns: what shortages and surpluses put in."""
        shares, column = self.island_shares.tocoo(), self.program.column
        return self._by_bus(
            (shares.col, column["island_shortage"][self.period, shares.row], shares.data),
            (shares.col, column["island_surplus"][self.period, shares.row], -shares.data),
        )

    @cached_property
    def _injected(self) -> sparse.csr_array:
        return self.topology.seen @ self.dispatched + self.unserved

    @cached_property
    def fixed(self) -> State:
        injections = self.topology.seen @ self._fixed_mw
        return State(np.zeros(len(self.topology.live)) + self.offset_mw, injections, injections)

    def _solved(self) -> State:
        value, injections = self.program.value, self.fixed.injections
        if self._grid.flowgates.on_buses.nnz:
            injections = injections + self._injected @ value.flat
        return State(
            self.fixed.flows + value["flow"][self.period] * self.topology.live, injections, injections
        )

    def rows(self, sums: Sums, own_losses: float) -> tuple[list[Ints], list[Floats]]:
        """Each sum's columns and factors. The last are those of `reference_factors`."""
        column, t, on_flows = self.program.column, self.period, sums.on_branches.tocoo()
        entries = (
            on_flows.data * self.topology.live[on_flows.col],
            (on_flows.row, column["flow"][t, on_flows.col]),
        )
        matrix = sparse.csr_array(entries, (len(sums), len(self.program.value.flat)))
        matrix = matrix + sums.on_buses @ self.topology.seen @ self.dispatched
        last = np.concatenate([column[name][t] for name in ("island_shortage", "island_surplus", "losses")])
        columns, factors = (np.split(each, matrix.indptr[1:-1]) for each in (matrix.indices, matrix.data))
        at_reference = zip(factors, self.reference_factors(sums, own_losses), strict=True)
        return [np.r_[each, last] for each in columns], [np.concatenate(pair) for pair in at_reference]

    def reference_factors(self, sums: Sums, own_losses: float) -> Floats:
        short = np.zeros((len(sums), self.program.column["island_shortage"].shape[1]))
        short[:, : len(self.topology.slacks)] = (sums.on_buses @ self.island_shares.T).toarray()
        return np.column_stack([short, -short, np.full(len(sums), own_losses)])

    def carrying(self, entries: sparse.csr_array) -> sparse.csc_array:
        """Columns x moves: the flows and angles that take each move's MW to its island's slack bus.

        `entries` is rows x moves, and says what each does to the program's rows.
        """
        program, t, topology = self.program, self.period, self.topology
        put_in, against = (entries[program.row_numbers(name)[t]] for name in ("balance", "kirchhoff"))
        shape = len(program.value.flat), entries.shape[1]
        if not put_in.nnz + against.nnz:
            return sparse.csc_array(shape)
        incidence = topology.incidence
        angles = topology.angles((put_in + incidence.T @ against).toarray()) * topology.wired[:, None]
        flows = topology.susceptance[:, None] * (incidence @ angles) - against
        if len(joins := np.flatnonzero(topology.closed & ~topology.live)):
            grounded = np.zeros(len(angles))
            grounded[np.unique(topology.vertex, return_index=True)[1]] = 1
            among = incidence[joins].T @ incidence[joins] + sparse.diags_array(grounded)
            flows[joins] = incidence[joins] @ splu(among.tocsc()).solve(put_in - incidence.T @ flows)
        moved = sparse.coo_array(np.vstack([angles, flows]))
        columns = np.r_[program.column["angle"][t], program.column["flow"][t]]
        return sparse.csc_array((moved.data, (columns[moved.row], moved.col)), shape)

    def directly(self, sums: Sums, weights: Floats) -> Floats:
        return np.asarray(self.topology.seen.T @ (sums.on_buses.T @ weights))
