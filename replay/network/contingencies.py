"""Line outage distribution factors, and a quick, exact screen of post-contingency flows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints
from replay.errors import DayError
from replay.network.graph import Cuts
from replay.network.topology import Topology

_COLUMNS_AT_ONCE = 32


@dataclass(frozen=True)
class Overloads:
    """Pairs of a monitored branch and a contingency, with the flow after it."""

    branch: Ints
    contingency: Ints
    flow_mw: Floats


class Contingencies:
    """The contingencies that one topology can lose without splitting."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        grid = topology.grid
        closed = np.flatnonzero(topology.closed)
        edge_of = np.cumsum(topology.closed) - 1
        self.names: list[str] = []
        self.lost: list[list[int]] = []
        self.splitting: list[str] = []
        self.on_zero_x: list[str] = []
        if grid.contingencies:
            cuts = Cuts(len(topology.priced), grid.branches.from_bus[closed], grid.branches.to_bus[closed])
        for name, branches in grid.contingencies.items():
            lost = [branch for branch in branches if topology.closed[branch]]
            if cuts.splits(edge_of[branch] for branch in lost):
                self.splitting.append(name)
            elif not all(topology.live[branch] for branch in lost):
                self.on_zero_x.append(name)
            elif lost:
                self.names.append(name)
                self.lost.append(lost)
        self.monitored = np.flatnonzero(grid.branches.rated & topology.live)
        self.all_lost = np.array([branch for lost in self.lost for branch in lost], dtype=int)
        self.starts = np.cumsum([0, *map(len, self.lost)])

    def _transfers(self, lost: Ints) -> Floats:
        """H: the flows, branches x lost, of one MW sent from each lost branch's start to its end."""
        branches, columns = self._topology.grid.branches, np.arange(len(lost))
        injections = np.zeros((len(self._topology.priced), len(lost)))
        injections[branches.from_bus[lost], columns] += 1
        injections[branches.to_bus[lost], columns] -= 1
        return self._topology.transfer_flows(injections)

    def _factors(self, contingency: int, transfers: Floats) -> Floats:
        """LODF = H (I - H[O, O])^-1, as lost x branches."""
        lost = self.lost[contingency]
        remaining = np.eye(len(lost)) - transfers[:, lost]
        if abs(remaining[0, 0] if len(lost) == 1 else np.linalg.svd(remaining)[1][-1]) < 1e-11:
            raise DayError(
                f"After contingency '{self.names[contingency]}' the network has no DC power flow, because "
                "reactances cancel or are too far apart in size. Check x_pu around it, or leave it out."
            )
        factors = transfers / remaining if len(lost) == 1 else np.linalg.solve(remaining, transfers)
        factors[:, lost] = -np.eye(len(lost))
        return factors

    @cached_property
    def table(self) -> Floats:
        """Every factor, lost x monitored, in single precision: enough to screen, never to price."""
        table = np.empty((len(self.all_lost), len(self.monitored)), dtype=np.float32)
        for first in range(0, len(self.names), _COLUMNS_AT_ONCE):
            group = range(first, min(first + _COLUMNS_AT_ONCE, len(self.names)))
            offset = self.starts[first]
            transfers = self._transfers(self.all_lost[offset : self.starts[group.stop]]).T.copy()
            for contingency in group:
                start, stop = self.starts[contingency : contingency + 2]
                factors = self._factors(contingency, transfers[start - offset : stop - offset])
                table[start:stop] = factors.take(self.monitored, axis=1)
        return table

    def weights(self, pairs: list[tuple[int, int]]) -> sparse.csr_array:
        """Pairs x branches: each (branch, contingency) flow as a weighted sum of flows before the loss."""
        rows, columns, values = [], [], []
        for contingency in {contingency for _, contingency in pairs}:
            lost = self.lost[contingency]
            factors = self._factors(contingency, self._transfers(np.array(lost)).T)
            for row, (branch, own) in enumerate(pairs):
                if own == contingency:
                    rows += [row] * (1 + len(lost))
                    columns += [branch, *lost]
                    values += [1.0, *factors[:, branch]]
        return sparse.csr_array((values, (rows, columns)), shape=(len(pairs), len(self._topology.live)))


class Screen:
    """Finds every post-contingency overload while computing few of the flows.

    It keeps a band around each lost branch's flow, and for each monitored branch the most that any
    contingency can add or take within those bands. Only branches which that could overload are computed.
    """

    def __init__(self, contingencies: Contingencies, min_lodf: float) -> None:
        self._all, self._min_lodf = contingencies, min_lodf
        count = len(contingencies.monitored)
        self._multiple = len(contingencies.all_lost) > len(contingencies.names)
        self._low = np.full(len(contingencies.all_lost), np.inf)
        self._high = -self._low
        self._most_added = np.zeros(count, dtype=np.float32)
        self._most_taken = np.zeros(count, dtype=np.float32)
        self._slot = np.full(count, -1)
        self._watched = np.empty((0, len(contingencies.all_lost)), dtype=np.float32)

    def overloads(self, flows: Floats, rates: Floats, tolerance: float) -> Overloads:
        """`rates` are (backward, forward) x branches."""
        lost_flows, own = flows[self._all.all_lost], flows[self._all.monitored]
        self._widen(lost_flows)
        backward, forward = rates.take(self._all.monitored, axis=1)
        suspects = np.flatnonzero((own + self._most_added > forward) | (own + self._most_taken < -backward))
        factors = self._factors_of(suspects)
        change = self._by_contingency(np.add, factors * lost_flows.astype(np.float32))
        if self._min_lodf:
            change[self._by_contingency(np.maximum, np.abs(factors)) < self._min_lodf] = np.nan
        room_up = (forward[suspects] + tolerance - own[suspects]).astype(np.float32)[:, None]
        room_down = (-backward[suspects] - tolerance - own[suspects]).astype(np.float32)[:, None]
        over = np.flatnonzero((change > room_up) | (change < room_down))
        row, contingency = np.divmod(over, change.shape[1])
        after = own[suspects[row]] + change[row, contingency]
        return Overloads(self._all.monitored[suspects[row]], contingency, after)

    def _by_contingency(self, combine: np.ufunc, by_lost_branch: Floats) -> Floats:
        if not self._multiple:
            return by_lost_branch
        return np.asarray(combine.reduceat(by_lost_branch, self._all.starts[:-1], axis=1))

    def _widen(self, lost_flows: Floats) -> None:
        escaped = np.flatnonzero((lost_flows < self._low) | (lost_flows > self._high))
        if not len(escaped):
            return
        margin = 5 + 0.1 * np.abs(lost_flows[escaped])
        self._low[escaped] = np.minimum(self._low[escaped], lost_flows[escaped] - margin)
        self._high[escaped] = np.maximum(self._high[escaped], lost_flows[escaped] + margin)
        starts = self._all.starts
        for contingency in np.unique(np.searchsorted(starts, escaped, side="right") - 1):
            rows = slice(starts[contingency], starts[contingency + 1])
            at_low = self._all.table[rows] * self._low[rows, None].astype(np.float32)
            at_high = self._all.table[rows] * self._high[rows, None].astype(np.float32)
            np.maximum(self._most_added, np.maximum(at_low, at_high).sum(axis=0), out=self._most_added)
            np.minimum(self._most_taken, np.minimum(at_low, at_high).sum(axis=0), out=self._most_taken)

    def _factors_of(self, suspects: Ints) -> Floats:
        """Suspects x lost. They are copied out once, because the table's columns are slow to read."""
        if len(new := suspects[self._slot[suspects] < 0]):
            used = int(self._slot.max()) + 1
            if used + len(new) > len(self._watched):
                self._watched = np.resize(self._watched, (2 * (used + len(new)), self._watched.shape[1]))
            self._slot[new] = np.arange(used, used + len(new))
            self._watched[used : used + len(new)] = self._all.table[:, new].T
        return np.asarray(self._watched[self._slot[suspects]])
