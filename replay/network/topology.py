"""The network with some elements out: its priced island, flows and shift factors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints
from replay.errors import DayError, some
from replay.network.factorising import elimination_order, solver_of
from replay.network.graph import components
from replay.network.grid import BASE_MVA, Grid
from replay.network.layouts import Layout
from replay.network.matrices import DcMatrices, dc_matrices


@dataclass(frozen=True)
class Outages:
    """The positions of the branches and links that are out, and what else sets one interval's grid apart."""

    branches: tuple[int, ...] = ()
    links: tuple[int, ...] = ()
    layout: Layout | None = None
    dead: tuple[int, ...] | None = None  # the buses with no price, where all islands are priced

    def applied(self, grid: Grid) -> Grid:
        return self.layout.applied(grid) if self.layout else grid


def _in_service(count: int, out: tuple[int, ...]) -> Flags:
    flags = np.ones(count, dtype=bool)
    flags[list(out)] = False
    return flags


def _linked(grid: Grid, outages: Outages) -> Ints:
    """Number the islands, which DC links hold together as branches do."""
    branches, links = grid.branches, grid.links
    closed = _in_service(len(branches.names), outages.branches)
    running = _in_service(len(links.names), outages.links)
    return components(
        len(grid.buses.names),
        np.r_[branches.from_bus[closed], links.from_bus[running]],
        np.r_[branches.to_bus[closed], links.to_bus[running]],
    )


def _spread(grid: Grid, shares: sparse.csr_array) -> sparse.csr_array:
    total = shares.sum(axis=1)
    scaled = sparse.diags_array(1 / np.where(total > 0, total, 1)) @ shares
    return (scaled + sparse.diags_array(1.0 - grid.buses.is_spread)).tocsr()


def load_shares(load: Floats, among: Flags, part: Ints) -> Floats:
    """Each bus's share of its part's load, or an even share where the part has none."""
    weights = np.where(np.bincount(part, load)[part] > 0, load, among)
    total = np.bincount(part, weights)[part]
    return np.asarray(weights / np.where(total > 0, total, 1))


def priced_buses(
    grid: Grid, outages: Outages, load: Callable[[], Floats], having: tuple[Flags, ...] = ()
) -> Flags:
    """The islands with a bus of each kind in `having`, or else the one with the most load."""
    count = len(grid.buses.names)
    if grid.copper_plate or outages.dead is not None:
        return _in_service(count, outages.dead or ())
    if not (island := _linked(outages.applied(grid), outages)).any():
        return np.ones(count, dtype=bool)
    spread = _spread(grid, outages.layout.shares) if outages.layout else sparse.eye_array(count)
    chosen = np.all([np.bincount(island, kind @ spread) > 0 for kind in having], axis=0)
    if not having or not chosen.any():
        sizes = np.bincount(island, ~grid.buses.is_spread), np.bincount(island, load() @ spread)
        chosen = np.arange(island.max() + 1) == np.lexsort(sizes)[-1]
    return np.asarray(spread @ chosen[island] > 0)


class Topology:
    """Factorised once, when first needed. The dense matrix of shift factors is never formed."""

    def __init__(self, grid: Grid, outages: Outages, priced: Flags) -> None:
        self.grid = grid = outages.applied(grid)
        self.outages, self.priced = outages, priced
        self.key = outages, priced.tobytes()
        branches, links, count = grid.branches, grid.links, len(priced)
        self.closed = _in_service(len(branches.names), outages.branches) & priced[branches.from_bus]
        self.running_links = _in_service(len(links.names), outages.links) & priced[links.from_bus]
        joins = self.closed & (branches.x_pu == 0)
        self.live = self.closed & ~joins
        self.vertex = components(count, branches.from_bus[joins], branches.to_bus[joins])
        self.susceptance = np.zeros(len(self.live))
        self.susceptance[self.live] = 1 / (branches.x_pu * branches.tap)[self.live]
        self.island = components(count, branches.from_bus[self.closed], branches.to_bus[self.closed])

    @cached_property
    def spread(self) -> sparse.csr_array:
        """Buses x buses: where a MW at each goes. That of a node goes to its live buses, by their shares."""
        if not self.outages.layout:
            return sparse.eye_array(len(self.priced), format="csr")
        return _spread(self.grid, self.outages.layout.shares @ sparse.diags_array(self.priced.astype(float)))

    @cached_property
    def wired(self) -> Flags:
        """The priced buses that are no spread nodes."""
        return self.priced & ~self.grid.buses.is_spread

    @cached_property
    def slacks(self) -> Ints:
        """The first bus of each priced island."""
        firsts = np.unique(self.island, return_index=True)[1]
        return firsts[self.wired[firsts]]

    @property
    def island_names(self) -> list[str]:
        names = [f"island of {self.grid.buses.names[bus]}" for bus in self.slacks]
        return names if len(names) > 1 else ["market"]

    def island_shares(self, load: Floats) -> Floats:
        """Each bus's share of the load of its AC island."""
        return load_shares(load @ self.spread, self.wired, self.island)

    def place(self, name: str, reference: Floats) -> Floats:
        """Each bus's share of a shortage or a surplus of the market, of an island or of a bus."""
        if name == "market":
            return reference
        if name in self.island_names:
            island = self.island[self.slacks[self.island_names.index(name)]]
            return np.asarray(self.island_shares(reference) * (self.island == island))
        return np.asarray(np.array(self.grid.buses.names) == name, dtype=float)

    @cached_property
    def seen(self) -> sparse.csr_array:
        """Times injections, it counts what is put in at a node both there and at the node's buses."""
        return (self.spread.T + sparse.diags_array(self.grid.buses.is_spread * 1.0)).tocsr()

    @cached_property
    def home(self) -> Ints:
        """By bus: its island. A node is in that of its largest share. A copper plate is one."""
        return np.asarray(self.island[self.spread.argmax(axis=1)] * (not self.grid.copper_plate))

    @cached_property
    def group(self) -> Ints:
        """By bus: its island, with those that links join to it. A node is in that of its largest share."""
        if self.grid.copper_plate:
            return np.zeros(len(self.priced), dtype=int)
        return np.asarray(_linked(self.grid, self.outages)[self.spread.argmax(axis=1)])

    @cached_property
    def asynchronous_parts(self) -> dict[str, Ints]:
        """The buses of each priced part that only DC links hold to the largest one."""
        if self.grid.copper_plate:
            return {}
        parts, sizes = np.unique(self.island[self.wired], return_counts=True)
        members = [np.flatnonzero(self.island == part) for part in np.delete(parts, sizes.argmax())]
        return {f"DC ties of {self.grid.buses.names[buses[0]]}": buses for buses in members}

    @cached_property
    def _matrices(self) -> DcMatrices:
        return dc_matrices(self.grid.branches, np.flatnonzero(self.live), self.vertex)

    @cached_property
    def _free(self) -> Ints:
        """The vertices whose angles are unknown: all but a slack in each synchronous part."""
        slacks = self.vertex[np.unique(self.island, return_index=True)[1]]
        free = np.setdiff1d(np.arange(self.vertex.max() + 1), slacks)
        return np.asarray(free[elimination_order(self._matrices.bus[free][:, free])])

    @cached_property
    def _gather(self) -> sparse.csr_array:
        """Sums bus values into free vertices."""
        buses = np.arange(len(self.vertex))
        gather = sparse.csr_array((np.ones(len(buses)), (self.vertex, buses)))[self._free]
        return (gather @ self.spread.T).tocsr() if self.outages.layout else gather

    @cached_property
    def _scatter(self) -> sparse.csr_array:
        return self._gather.T.tocsr()

    @cached_property
    def _flow_of_angle(self) -> sparse.csr_array:
        return self._matrices.branch[:, self._free]

    @cached_property
    def _flow_of_angle_transposed(self) -> sparse.csc_array:
        return self._flow_of_angle.T

    @cached_property
    def _solve(self) -> Callable[[Floats], Floats]:
        if not len(self._free):
            return lambda injections: injections
        try:
            return solver_of(self._matrices.bus[self._free][:, self._free])
        except RuntimeError:
            branches = self.grid.branches
            negative = [branches.names[branch] for branch in np.flatnonzero(self.susceptance < 0)]
            raise DayError(
                "The network has no DC power flow, because reactances cancel around a loop. "
                f"Check x_pu of the branches where it is negative: {some(negative)}."
            ) from None

    @cached_property
    def fixed_shift_flows(self) -> Floats:
        """The flows that fixed phase shifts drive with no injections."""
        angles = self._solve(self._matrices.shift_injection_mw[self._free])
        return np.asarray(self._matrices.shift_flow_mw - self._flow_of_angle @ angles)

    @cached_property
    def mw_per_degree(self) -> Floats:
        """What a degree of each dispatched shifter adds to its own flow, before the network responds."""
        return -BASE_MVA * np.deg2rad(self.susceptance[self.grid.branches.shifters])

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Branches x buses: 1 where a closed branch starts, and -1 where it ends."""
        branches, rows = self.grid.branches, np.flatnonzero(self.closed)
        entries = np.r_[np.ones(len(rows)), -np.ones(len(rows))]
        places = (np.r_[rows, rows], np.r_[branches.from_bus[rows], branches.to_bus[rows]])
        return sparse.csr_array((entries, places), shape=(len(self.closed), len(self.vertex)))

    def angles(self, injections: Floats) -> Floats:
        """Bus angles, in radians times the base MVA, for a column of injections or several."""
        return np.asarray(self._scatter @ self._solve(self._gather @ injections))

    def transfer_flows(self, injections: Floats) -> Floats:
        """The flows that injections cause, with no phase shifts."""
        return np.asarray(self._flow_of_angle @ self._solve(self._gather @ injections))

    def flows(self, injections: Floats, shifts_deg: Floats | None = None) -> Floats:
        """MW on every branch. Dispatched shifters are at `shifts_deg`, or else at their nominal angles."""
        branches = self.grid.branches
        shifters = branches.shifters
        if not len(shifters):
            return self.transfer_flows(injections) + self.fixed_shift_flows
        pushed = self.mw_per_degree * (branches.nominal_shift_deg if shifts_deg is None else shifts_deg)
        shifted = injections.astype(float)
        np.subtract.at(shifted, branches.from_bus[shifters], pushed)
        np.add.at(shifted, branches.to_bus[shifters], pushed)
        flows = self.transfer_flows(shifted) + self.fixed_shift_flows
        flows[shifters] += pushed
        return flows

    def shift_factors(self, branch_weights: Floats | sparse.csr_array) -> Floats:
        """Buses x sums: how each sum of flows, a column of `branch_weights`, moves with injections."""
        right = self._flow_of_angle_transposed @ branch_weights
        return np.asarray(self._scatter @ self._solve(right.toarray() if sparse.issparse(right) else right))
