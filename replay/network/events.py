"""Flows after a contingency that opens some branches and closes others, from the flows before it."""

import numpy as np
from scipy import sparse

from replay.arrays import Floats
from replay.network.graph import components
from replay.network.grid import BASE_MVA, Event
from replay.network.topology import Topology

_SINGULAR = 1e-11


class After:
    """(N6) A transfer between the ends of each switched branch stands for its opening or closing.

    That of a lost branch equals its flow. That of a closed one is the negative of what its angles drive.
    """

    def __init__(self, topology: Topology, event: Event) -> None:
        self._topology, branches = topology, topology.grid.branches
        start, end = branches.from_bus, branches.to_bus
        lost, closing = np.array(event.lost, dtype=int), np.array(event.closed, dtype=int)
        within = topology.priced[start] & (topology.island[start] == topology.island[end])
        self._lost, self._closing = lost[topology.closed[lost]], closing[(within & ~topology.closed)[closing]]
        self._switched = switched = np.r_[self._lost, self._closing]
        self._kept = np.ones(len(start))
        self._kept[switched] = 0
        self.skipped = self._fault() if len(self._lost) else None
        self.switches = bool(len(switched)) and not self.skipped
        if not self.switches:
            return
        each, count = np.arange(len(switched)), len(self._lost)
        entries = (
            np.repeat([1.0, -1.0], len(each)),
            (np.r_[start[switched], end[switched]], np.r_[each, each]),
        )
        self._ends = sparse.csc_array(entries, (len(topology.priced), len(each)))
        transfers = topology.transfer_flows(self._ends.toarray())
        reactance, own = branches.x_pu * branches.tap, np.zeros(transfers.T.shape)
        own[each, switched] = 1
        # The angle across an open branch is the sum of those along any route, such as a transfer's.
        route = transfers.T * (each >= count)[:, None]
        self._of_flows = sparse.csr_array(route * reactance + own * (each < count)[:, None])
        self._of_shifts = sparse.csr_array(np.deg2rad(BASE_MVA) * (route - own * (each >= count)[:, None]))
        response = np.diag(np.r_[np.ones(count), -reactance[self._closing]]) - self._of_flows @ transfers
        if np.linalg.svd(response)[1][-1] < _SINGULAR:
            self.skipped, self.switches = "leave the network with no DC power flow", False
        else:
            self._inverse = np.linalg.inv(response)

    def _fault(self) -> str | None:
        topology, branches = self._topology, self._topology.grid.branches
        closed = topology.closed & (self._kept > 0)
        closed[self._closing] = True
        parts = components(len(topology.priced), branches.from_bus[closed], branches.to_bus[closed])
        if parts.max() > topology.island.max():
            return "split the network"
        return None if topology.live[self._lost].all() else "lose a branch with zero x"

    def flows(self, before: Floats, shifts_deg: Floats) -> Floats:
        """`shifts_deg` is by branch."""
        if not self.switches:
            return before
        transfers = self._inverse @ (self._of_flows @ before + self._of_shifts @ shifts_deg)
        flows = (before + self._topology.transfer_flows(self._ends @ transfers)) * self._kept
        flows[self._closing] = -transfers[len(self._lost) :]
        return np.asarray(flows)

    def weights(self, sums: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Sums of the flows after it, as weights on those before it and on each branch's phase shift."""
        if not self.switches:
            return sums, sparse.csr_array(sums.shape)
        kept = sums @ sparse.diags_array(self._kept)
        by_transfer = self._topology.shift_factors(kept.T.tocsr()).T @ self._ends
        by_transfer[:, len(self._lost) :] -= sums[:, self._closing].toarray()
        share = sparse.csr_array(by_transfer @ self._inverse)
        return (kept + share @ self._of_flows).tocsr(), share @ self._of_shifts


def flowgates_after(topology: Topology) -> tuple[sparse.csr_array, sparse.csr_array]:
    """`After.weights` of each flowgate's branches, after its own contingency."""
    grid = topology.grid
    gates, names = grid.flowgates.on_branches, np.array([name or "" for name in grid.flowgate_events])
    on_flows, on_shifts = sparse.diags_array((names == "") * 1.0) @ gates, sparse.csr_array(gates.shape)
    for name in sorted(set(names) - {""}):
        own = np.flatnonzero(names == name)
        place = sparse.eye_array(len(names), format="csc")[:, own]
        flows, shifts = After(topology, grid.events[name]).weights(gates[own])
        on_flows, on_shifts = on_flows + place @ flows, on_shifts + place @ shifts
    return on_flows.tocsr(), on_shifts.tocsr()
