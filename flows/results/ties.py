"""Flows on branches with no reactance, which the engine merges away with their buses."""

import numpy as np
from scipy.sparse.linalg import splu

from replay.arrays import Floats
from replay.network.topology import Topology


class Ties:
    """They carry whatever each bus has left over. Those in a loop share it as equal reactances would."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._ends, count = topology, topology.incidence, len(topology.vertex)
        self.are = topology.closed & ~topology.live
        self._free = np.setdiff1d(np.arange(count), np.unique(topology.vertex, return_index=True)[1])
        self._own = self._ends[self.are][:, self._free]
        self._factor = splu((self._own.T @ self._own).tocsc()) if len(self._free) else None

    def fill(self, flows: Floats, balances: Floats) -> None:
        if self._factor:
            left = balances @ self._topology.spread - flows @ self._ends
            flows[self.are] = self._own @ self._factor.solve(left[self._free])

    def shift_factors(self, branch: int) -> Floats:
        """By bus, against an arbitrary slack."""
        weights = np.zeros(self._ends.shape[1])
        if self._factor:
            weights[self._free] = self._factor.solve(self._ends[[branch]].toarray()[0, self._free])
        return np.asarray(
            self._topology.spread @ weights - self._topology.shift_factors(self._ends @ weights)
        )
