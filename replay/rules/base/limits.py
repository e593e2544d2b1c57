"""All that has a flow limit in one topology: branches, then flowgates, then parts held only by DC links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints, known
from replay.errors import InputError, some
from replay.inputs.day import DayInputs
from replay.inputs.ratings import Ratings, read_ratings
from replay.inputs.series import Stamped, places
from replay.network.building import PENALTY_COLUMNS
from replay.network.contingencies import Contingencies, Screen
from replay.network.penalties import branch_penalties, flowgate_penalties
from replay.network.topology import Topology
from replay.rules.base.power_flow import PowerFlow, Sums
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
    shared: Ints  # the flowgates on which a neighbour sells relief
    relief: Floats  # (price, most MW) x intervals x those


@dataclass(frozen=True)
class Rows:
    """Each side's flow is its sum, plus terms in other columns, plus a constant."""

    sums: Sums
    also: sparse.csr_array | None = None
    constant: Floats | float = 0.0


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
    relief = np.array([rows.pick(column, numbers) for column in ("relief_price", "relief_mw")])
    for _, gate in np.argwhere(np.isnan(relief[0]) & (relief[1] > 0)):
        raise InputError(
            f"{store.origin('flowgates', flowgate=names[gate])}: flowgate '{names[gate]}' has a relief_mw "
            "with no relief_price. Give the neighbour's shadow price in the same row."
        )
    shared, steps = np.flatnonzero(np.isfinite(relief[0]).any(axis=0)), flowgate_penalties(grid, penalty, own)
    return DayLimits(read_ratings(store, inputs), least, most, steps, shared, relief[..., shared])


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
        self._gates_in_force = np.array([not event for event in grid.flowgate_events], dtype=bool)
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

    def begin(self, t: int) -> bool:
        """Tell whether a period's rows must be made afresh in the window that now begins."""
        return False

    def notes(self) -> list[str]:
        if not self.topology.grid.contingencies:
            return []
        lost = self.contingencies
        skipped = ((lost.splitting, "split the network"), (lost.on_zero_x, "lose a branch with zero x"))
        return [f"Contingencies that {why} are skipped: {some(names)}." for names, why in skipped if names]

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

    def relief(self, sides: Sides, flow: PowerFlow) -> sparse.csr_array | None:
        """Sides x columns: what is bought from a neighbour to ease each."""
        if not len(shared := self._inputs.read(read_limits).shared):
            return None
        side, gate = np.nonzero(sides.element[:, None] == self._count + shared)
        entries = -np.ones(len(side)), (side, flow.program.column["relief"][flow.period, gate])
        return sparse.csr_array(entries, (len(sides), len(flow.program.value.flat)))

    def by_kind(self, sides: Sides) -> list[Sides]:
        """Any sides, in the groups and the order that `rows` takes."""
        kind = 2 * (sides.contingency != BASE) + (sides.element >= self._count)
        order = np.argsort(sides.contingency, kind="stable")
        return [sides[order[kind[order] == each]] for each in np.unique(kind)]

    def rows(self, sides: Sides, flow: PowerFlow) -> Rows:
        return Rows(self._sums(sides))

    def _sums(self, sides: Sides) -> Sums:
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

    @staticmethod
    def _beyond(flows: Floats, rates: Floats) -> tuple[Ints, Ints, Floats]:
        """The branches over their limits, their directions, and each flow as a share of its limit."""
        branch = np.flatnonzero(np.maximum(flows - rates[1], -flows - rates[0]) > _TOLERANCE_MW)
        if not len(branch):
            return branch, branch, np.zeros(0)
        return branch, np.where(flows[branch] > 0, 1, -1), _share(flows[branch], rates[:, branch])

    def _others_beyond(self, mw: Floats, interval: int) -> tuple[Ints, Ints]:
        least, most, _ = self._other_limits(interval)
        over, under = mw > most + _TOLERANCE_MW, mw < least - _TOLERANCE_MW
        beyond = over | under
        beyond[: len(self._gates_in_force)] &= self._gates_in_force
        return np.flatnonzero(beyond), np.where(over[beyond], 1, -1)

    def exceeded(self, flow: PowerFlow, interval: int) -> tuple[Sides, Floats]:
        """The base case's violations, and each one's MW as a share of its limit."""
        state = flow.solved()
        element, direction, share = self._beyond(state.flows, self._ratings.at(interval)[0])
        if len(self._others):
            other, way = self._others_beyond(state.of(self._others), interval)
            element, direction = np.r_[element, self._count + other], np.r_[direction, way]
            share = np.r_[share, np.full(len(other), np.inf)]
        return Sides(element, np.full(len(element), BASE), direction), share

    def exceeded_after_losses(self, flow: PowerFlow, interval: int) -> tuple[Sides, Floats]:
        if not self.topology.grid.contingencies or not self.contingencies.names:
            return NO_SIDES, np.zeros(0)
        rates = self._ratings.at(interval)[1]
        found = self._screen.overloads(flow.solved().flows, rates, _SCREEN_TOLERANCE_MW)
        sides = Sides(found.branch, found.contingency, np.where(found.flow_mw > 0, 1, -1))
        return sides, _share(found.flow_mw, rates[:, found.branch])

    def label(self, element: int, contingency: int) -> tuple[str, str]:
        return self.names[element], "base" if contingency == BASE else self.contingencies.names[contingency]
