"""(N6) to (N8) Limits after contingencies that lose a unit or close a branch, and flowgates after any."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints
from replay.errors import some
from replay.inputs.capability import PRODUCTS
from replay.inputs.requirements import read_requirements
from replay.network.events import After, flowgates_after
from replay.network.grid import Event
from replay.network.topology import Topology, load_shares
from replay.rules.base.angle_flow import Entries, joined
from replay.rules.base.limits import NO_SIDES, Limits, Rows, Sides
from replay.rules.base.power_flow import PowerFlow, Sums
from replay.rules.base.rule import Window
from replay.rules.reserves import ReserveOffers

_PICKING_UP = ("generator", "storage")
_EVENTS_AT_ONCE = 32


class EventLimits(Limits):
    """A side's contingency is its place among the grid's events."""

    def __init__(self, window: Window, topology: Topology) -> None:
        super().__init__(window.inputs, topology, {})
        self._window, grid, fleet = window, topology.grid, window.inputs.fleet
        self._event_names, self._events = list(grid.events), list(grid.events.values())
        number = {name: place for place, name in enumerate(grid.events)}
        self._event_of_gate = np.array(
            [number.get(name or "", -1) for name in grid.flowgate_events], dtype=int
        )
        self._after = [After(topology, event) for event in self._events]
        usable = np.array([not after.skipped for after in self._after])
        self._gates_in_force = usable[self._event_of_gate] & (self._event_of_gate >= 0)
        self._screened = np.flatnonzero(usable & [event.monitors_branches for event in self._events])
        self._units = [self._places(event) for event in self._events]
        self._picking_up = fleet.having("kind", *_PICKING_UP)
        self._responses: dict[int, Floats] = {}

    def _places(self, event: Event) -> Ints:
        return np.flatnonzero(self._inputs.fleet.table.index.isin(event.units))

    def notes(self) -> list[str]:
        skipped: dict[str, list[str]] = {}
        for name, after in zip(self._event_names, self._after, strict=True):
            skipped.setdefault(after.skipped or "", []).append(name)
        return [
            f"Contingencies that {why} are skipped: {some(names)}." for why, names in skipped.items() if why
        ]

    def begin(self, t: int) -> bool:
        if not any(map(len, self._units)):
            return False
        window, inputs = self._window, self._inputs
        capacity = inputs.capability.ceiling_mw[window.epochs[t]].clip(0) * window.on[t]
        required = 0.0
        if inputs.market.reserves.deployed_flows:
            curves, interval = inputs.read(read_requirements), window.span.start + t
            zones = curves.required_mw[interval] @ [product == "operating" for _, product in curves.names]
            required = curves.of_market("operating")[interval] or zones
        deployed = [min(capacity[lost].sum() / required, 1) if required else 0 for lost in self._units]
        before, self._responses[t] = (
            self._responses.get(t),
            np.r_[capacity * self._picking_up, deployed, window.on[t]],
        )
        return before is None or not np.array_equal(before, self._responses[t])

    def _response(self, event: int, flow: PowerFlow) -> tuple[Entries, Floats]:
        """What is lost and deployed, as buses x columns, and each bus's share of its island's remainder."""
        fleet, column, t, island = self._inputs.fleet, flow.program.column, flow.period, self.topology.home
        lost, (capacity, deployed) = self._units[event], np.split(self._responses[t], [len(fleet)])
        helping = np.isin(island[fleet.bus], island[fleet.bus[lost]])
        helping[lost] = False
        parts = [(fleet.bus[lost], column["output"][t, lost], -1.0)]
        for product in PRODUCTS[1:] if deployed[event] else ():
            units = self._window.rule(ReserveOffers).units[product]
            parts.append(
                (fleet.bus[units][helping[units]], column[product][t][helping[units]], deployed[event])
            )
        able = np.bincount(fleet.bus, capacity * helping, len(island)).astype(float)
        weights = np.where(np.bincount(island, able)[island] > 0, able, flow.reference)
        return joined(*parts), load_shares(weights, self.topology.wired, island)

    def _moved(self, event: int, flow: PowerFlow) -> Floats:
        """The change in each bus's injection."""
        if not len(self._units[event]):
            return np.zeros(self._bus_count)
        ((buses, columns, factors), shares), island = self._response(event, flow), self.topology.home
        direct = np.bincount(buses, factors * flow.program.value.flat[columns], self._bus_count)
        return np.asarray(direct - shares * np.bincount(island, direct)[island])

    def _shifts(self, flow: PowerFlow) -> Floats:
        return self.topology.grid.branches.shifts_with(flow.program.value["shift"][flow.period])

    @cached_property
    def _gates(self) -> tuple[Sums, sparse.csr_array]:
        """Each flowgate after its contingency: as a sum of what came before, and on phase shifts."""
        on_flows, on_shifts = flowgates_after(self.topology)
        return replace(self._others, on_branches=on_flows), on_shifts

    def exceeded(self, flow: PowerFlow, interval: int) -> tuple[Sides, Floats]:
        if not self._gates_in_force.any():
            return NO_SIDES, np.zeros(0)
        (gates, on_shifts), events = self._gates, self._event_of_gate
        mw = flow.solved().of(gates) + on_shifts @ self._shifts(flow)
        for event in np.unique(events[self._gates_in_force]).tolist():
            if len(self._units[event]):
                own = np.flatnonzero(events == event)
                mw[own] += self._by_bus(gates[own], flow) @ self._moved(event, flow)
        gate, direction = self._others_beyond(mw, interval)
        return Sides(self._count + gate, events[gate], direction), np.full(len(gate), np.inf)

    def exceeded_after_losses(self, flow: PowerFlow, interval: int) -> tuple[Sides, Floats]:
        found, shares, rates, shifts = (
            NO_SIDES,
            np.zeros(0),
            self._ratings.at(interval)[1],
            self._shifts(flow),
        )
        for first in range(0, len(self._screened) if self._count else 0, _EVENTS_AT_ONCE):
            events = self._screened[first:][:_EVENTS_AT_ONCE].tolist()
            changes = self.topology.transfer_flows(
                np.column_stack([self._moved(each, flow) for each in events])
            )
            for event, change in zip(events, changes.T, strict=True):
                if self._after[event].switches or self._window.on[flow.period, self._units[event]].any():
                    after = self._after[event].flows(flow.solved().flows + change, shifts)
                    branch, direction, share = self._beyond(after, rates)
                    found += Sides(branch, np.full(len(branch), event), direction)
                    shares = np.concatenate([shares, share])
        return found, shares

    def _by_bus(self, sums: Sums, flow: PowerFlow) -> Floats:
        """Sums x buses."""
        direct = (sums.on_buses @ self.topology.seen).toarray()
        return np.asarray(
            direct + self.topology.shift_factors(sums.on_branches.T.tocsr()).T if self._count else direct
        )

    def rows(self, sides: Sides, flow: PowerFlow) -> Rows:
        sums, on_shifts = self._weights(sides)
        branches, program, island = self.topology.grid.branches, flow.program, self.topology.home
        shifted = on_shifts[:, branches.shifters].tocoo()
        parts = [(shifted.row, program.column["shift"][flow.period, shifted.col], shifted.data)]
        for event in np.unique(sides.contingency).tolist():
            if len(self._units[event]):
                own, ((buses, columns, factors), shares) = (
                    np.flatnonzero(sides.contingency == event),
                    self._response(event, flow),
                )
                by_bus = self._by_bus(sums[own], flow)
                picked_up = np.array([np.bincount(island, each * shares)[island[buses]] for each in by_bus])
                parts.append((own[:, None], columns, (by_bus[:, buses] - picked_up) * factors))
        rows, columns, factors = joined(*parts)
        also = sparse.csr_array((factors, (rows, columns)), (len(sides), len(program.value.flat)))
        return Rows(sums, also, on_shifts @ branches.shift_deg)

    def _weights(self, sides: Sides) -> tuple[Sums, sparse.csr_array]:
        """`sides` are all of flowgates, or all of branches in the order of their contingencies."""
        if sides.element[0] >= self._count:
            (gates, on_shifts), gate, signs = (
                self._gates,
                sides.element - self._count,
                sides.direction.astype(float),
            )
            return gates[gate].times(signs), (sparse.diags_array(signs) @ on_shifts[gate]).tocsr()
        entries = sides.direction.astype(float), sides.element, np.arange(len(sides) + 1)
        picked = sparse.csr_array(entries, (len(sides), self._count))
        parts = [
            self._after[event].weights(picked[sides.contingency == event])
            for event in np.unique(sides.contingency)
        ]
        on_flows, on_shifts = (sparse.vstack(each, "csr") for each in zip(*parts, strict=True))
        return Sums.of_flows(on_flows, self._bus_count), on_shifts

    def label(self, element: int, contingency: int) -> tuple[str, str]:
        return self.names[element], self._event_names[contingency]
