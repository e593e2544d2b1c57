"""Flows on branches with no reactance, which the engine merges away with their buses."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from replay.arrays import Floats
from replay.network.topology import Topology


class Ties:
    """They carry whatever each bus has left over. Those in a loop share it as equal reactances would."""

    def __init__(self, topology: Topology) -> None:
        self._topology, branches = topology, topology.grid.branches
        self.are = topology.closed & ~topology.live
        count, rows = len(topology.vertex), np.arange(len(self.are))
        ends = (np.r_[rows, rows], np.r_[branches.from_bus, branches.to_bus])
        self._ends = sparse.csr_array((np.repeat([1.0, -1.0], len(rows)), ends), shape=(len(rows), count))
        self._free = np.setdiff1d(np.arange(count), np.unique(topology.vertex, return_index=True)[1])
        self._own = self._ends[self.are][:, self._free]
        self._factor = splu((self._own.T @ self._own).tocsc()) if len(self._free) else None

    def fill(self, flows: Floats, balances: Floats) -> None:
        if self._factor:
            flows[self.are] = self._own @ self._factor.solve((balances - flows @ self._ends)[self._free])

    def shift_factors(self, branch: int) -> Floats:
        """By bus, against an arbitrary slack."""
        weights = np.zeros(self._ends.shape[1])
        if self._factor:
            weights[self._free] = self._factor.solve(self._ends[[branch]].toarray()[0, self._free])
        return weights - self._topology.shift_factors(self._ends @ weights)
