"""All that has a flow limit in one topology: branches, then flowgates, then parts held only by DC links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.ratings import Ratings, read_ratings
from replay.inputs.series import Stamped, places
from replay.network.building import PENALTY_COLUMNS
from replay.network.contingencies import Contingencies, Screen
from replay.network.penalties import branch_penalties, flowgate_penalties
from replay.network.topology import Topology
from replay.rules.base.power_flow import State, Sums
from replay.store import Store

BASE = -1  # in place of a contingency
_TOLERANCE_MW = 1e-7
_SCREEN_TOLERANCE_MW = 1e-5  # the screen works in single precision


@dataclass(frozen=True)
class Sides:
    """One side of each of some limits: direction x flow <= limit."""

    element: Ints
    contingency: Ints
    direction: Ints

    def __len__(self) -> int:
        return len(self.element)

    def __getitem__(self, rows: Ints) -> "Sides":
        return Sides(self.element[rows], self.contingency[rows], self.direction[rows])

    def __add__(self, more: "Sides") -> "Sides":
        return Sides(*map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True)))

    @property
    def way(self) -> Ints:
        return 2 * self.element + (self.direction > 0)

    @property
    def key(self) -> Ints:
        return np.asarray(((self.contingency + 1) << 32) + self.way)


NO_SIDES = Sides(*[np.zeros(0, dtype=int)] * 3)


@dataclass(frozen=True)
class DayLimits:
    """The arrays are intervals x flowgates. A limit that is not in force is infinite."""

    ratings: Ratings
    min_mw: Floats
    max_mw: Floats
    penalty: Floats  # and by (step1_pct, step1_price, step2_price)


def read_limits(store: Store, inputs: DayInputs, notes: list[str]) -> DayLimits:
    grid = inputs.network.grid
    penalty = inputs.market.flow_penalty
    rows = Stamped.read(store, "flowgates", inputs.intervals)
    for after_contingency in (False, True):  # to refuse bad settings before anything is solved
        branch_penalties(grid, penalty, after_contingency=after_contingency)
    names = grid.flowgates.names
    numbers = rows.row_numbers(places(rows.rows["flowgate"], names), len(names))[
        rows.at(inputs.intervals.starts)
    ]
    own = np.stack([rows.pick(column, numbers) for column in PENALTY_COLUMNS], axis=-1)
    least, most = known(rows.pick("min_mw", numbers), -np.inf), known(rows.pick("max_mw", numbers), np.inf)
    return DayLimits(read_ratings(store, inputs), least, most, flowgate_penalties(grid, penalty, own))


def _share(flow: Floats, rates: Floats) -> Floats:
    return np.asarray(np.abs(flow) / np.maximum(np.where(flow > 0, rates[1], rates[0]), _TOLERANCE_MW))


class Limits:
    def __init__(self, inputs: DayInputs, topology: Topology, parts: dict[str, Ints]) -> None:
        self._inputs, self.topology, self.parts = inputs, topology, parts
        grid, self._ratings = topology.grid, inputs.read(read_limits).ratings
        self._bus_count = len(grid.buses.names)
        self._count = len(grid.branches.names)
        self.names = [*grid.branches.names, *grid.flowgates.names, *parts]
        members = sparse.lil_array((len(parts), self._bus_count))
        for row, buses in enumerate(parts.values()):
            members[row, buses] = 1
        gates = Sums(grid.flowgates.on_branches, grid.flowgates.on_buses, 0 * grid.flowgates.on_buses)
        gates.on_balances.eliminate_zeros()
        tied = Sums(
            sparse.csr_array((len(parts), self._count)), sparse.csr_array(members.shape), members.tocsr()
        )
        self._others, self._parts = gates + tied, len(parts)
        rule = inputs.market.flow_penalty
        self._penalty = np.stack(
            [branch_penalties(grid, rule, after_contingency=after) for after in (False, True)]
        )

    @cached_property
    def contingencies(self) -> Contingencies:
        return self._inputs.network.contingencies(self.topology)

    @cached_property
    def _screen(self) -> Screen:
        return Screen(self.contingencies, self._inputs.market.contingency_min_lodf)

    def _other_limits(self, interval: int) -> tuple[Floats, Floats, Floats]:
        gates = self._inputs.read(read_limits)
        zeros = np.zeros(self._parts)
        cap = self._inputs.market.price_cap
        penalty = np.vstack([gates.penalty[interval], np.tile([100, cap, cap], (self._parts, 1))])
        least, most = (np.concatenate([each[interval], zeros]) for each in (gates.min_mw, gates.max_mw))
        return least, most, penalty

    def terms(self, sides: Sides, interval: int) -> tuple[Floats, Floats]:
        """Each side's limit, and sides x its (step1_pct, step1_price, step2_price)."""
        limit, penalty = np.empty(len(sides)), np.empty((len(sides), 3))
        is_branch = sides.element < self._count
        branch, after = sides.element[is_branch], sides.contingency[is_branch] != BASE
        limit[is_branch] = self._ratings.at(interval)[after.astype(int), sides.way[is_branch] % 2, branch]
        penalty[is_branch] = self._penalty[after.astype(int), branch]
        if not is_branch.all():
            least, most, steps = self._other_limits(interval)
            other = sides.element[~is_branch] - self._count
            limit[~is_branch] = np.where(sides.direction[~is_branch] > 0, most[other], -least[other])
            penalty[~is_branch] = steps[other]
        return limit, penalty

    def can_give(self, sides: Sides) -> Flags:
        """Hard limits cannot. The balance of a part held by DC links is no flow limit, and always can."""
        return (sides.element >= len(self.names) - self._parts) | (not self._inputs.market.flow_penalty.hard)

    def sums(self, sides: Sides) -> Sums:
        """All of `sides` are of the base case, with branches first, or all are after contingencies."""
        if sides.contingency[0] != BASE:
            pairs = list(zip(sides.element.tolist(), sides.contingency.tolist(), strict=True))
            weights = self.contingencies.weights(pairs)
            weights.data *= np.repeat(sides.direction, np.diff(weights.indptr))
            return Sums.of_flows(weights, self._bus_count)
        is_branch = sides.element < self._count
        count = int(is_branch.sum())
        entries = sides.direction[is_branch].astype(float), sides.element[is_branch], np.arange(count + 1)
        sums = Sums.of_flows(sparse.csr_array(entries, shape=(count, self._count)), self._bus_count)
        if count == len(sides):
            return sums
        others = self._others[sides.element[~is_branch] - self._count]
        return sums + others.times(sides.direction[~is_branch].astype(float))

    def exceeded(self, state: State, interval: int) -> tuple[Sides, Floats]:
        """The base case's violations, and each one's MW as a share of its limit."""
        backward, forward = rates = self._ratings.at(interval)[0]
        element = np.flatnonzero(np.maximum(state.flows - forward, -state.flows - backward) > _TOLERANCE_MW)
        flow = state.flows[element]
        direction, share = np.sign(flow), _share(flow, rates[:, element])
        if len(self._others):
            (least, most, _), flow = self._other_limits(interval), state.of(self._others)
            over, under = flow > most + _TOLERANCE_MW, flow < least - _TOLERANCE_MW
            other = np.flatnonzero(over | under)
            element = np.r_[element, self._count + other]
            direction = np.r_[direction, np.where(over, 1, -1)[other]]
            share = np.r_[share, np.full(len(other), np.inf)]
        return Sides(element, np.full(len(element), BASE), direction.astype(int)), share

    def exceeded_after_losses(self, state: State, interval: int) -> tuple[Sides, Floats]:
        if not self.topology.grid.contingencies or not self.contingencies.names:
            return NO_SIDES, np.zeros(0)
        rates = self._ratings.at(interval)[1]
        found = self._screen.overloads(state.flows, rates, _SCREEN_TOLERANCE_MW)
        sides = Sides(found.branch, found.contingency, np.where(found.flow_mw > 0, 1, -1))
        return sides, _share(found.flow_mw, rates[:, found.branch])

    def label(self, element: int, contingency: int) -> tuple[str, str]:
        return self.names[element], "base" if contingency == BASE else self.contingencies.names[contingency]
