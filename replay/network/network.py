"""The network through time: the topology in force at each moment, and its shift factors."""

from collections.abc import Callable
from datetime import date, datetime
from functools import cached_property

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats
from replay.config.market import Market
from replay.config.scenario import Scenario
from replay.config.settings import Settings
from replay.errors import InputError
from replay.network.building import build_grid
from replay.network.contingencies import Contingencies
from replay.network.events import After
from replay.network.grid import Grid
from replay.network.outages import market_day, read_spells
from replay.network.topology import Outages, Topology, priced_buses
from replay.store import Store

_TOPOLOGIES_KEPT = 2


def needs_angles(market: Market, grid: Grid) -> bool:
    """Whether the network is modelled in bus angles, and not in shift factors."""
    needs = [f"the table {table}" for table in grid.changing]
    needs += ['market.losses = "piecewise"'] * (market.losses == "piecewise")
    if grid.copper_plate:
        if needs:
            raise InputError(
                f'To use {needs[0]}, give the branches table, or links and market.islands = "all".'
            )
        return False
    needs += ['market.islands = "all"'] * (market.islands == "all")
    if needs and market.network_model == "shift-factors":
        raise InputError(
            f'market.network_model = "shift-factors" cannot be used with {needs[0]}. Leave the key out.'
        )
    return bool(needs) or market.network_model == "angles"


class Network:
    """`day_load` gives a day's mean load by bus, which chooses among islands.

    `as_loaded` gives a moment's outages with its layout and dead islands, which take a day's inputs to know.
    """

    def __init__(
        self,
        store: Store,
        settings: Settings,
        day_load: Callable[[date], Floats],
        as_loaded: Callable[[float], Outages] | None = None,
    ) -> None:
        self.grid, self.notes = build_grid(store, settings)
        branches = self.grid.branches
        self.buses, self.branches = self.grid.buses.names, branches.names
        self.from_bus, self.to_bus, self.rate_a = branches.from_bus, branches.to_bus, branches.rate_a_mw
        self.node_names, self.node_weights = self.grid.nodes.names, self.grid.nodes.on_buses
        self._backtest, self._daily = settings.backtest, settings.market.topology == "daily"
        self._day_load = day_load
        self._as_loaded = as_loaded if self.grid.changing or settings.market.islands == "all" else None
        elements = {"branch": self.branches, "link": self.grid.links.names}
        real = settings.model_copy(update={"scenario": Scenario()})
        self.spells = [read_spells(store, settings, *each) for each in elements.items()]
        self._real_spells = (
            [read_spells(store, real, *each) for each in elements.items()]
            if settings.scenario.outage
            else self.spells
        )
        self._topologies: dict[tuple[Outages, bytes], Topology] = {}
        self._contingencies: dict[Topology, Contingencies] = {}
        self._priced: dict[tuple[Outages, date], Flags] = {}

    def outages(self, moment: float) -> Outages:
        """What is out at a moment, given in seconds since 1970."""
        return (self._as_loaded or self.scheduled)(moment)

    def scheduled(self, moment: float, *, what_ifs: bool = True) -> Outages:
        """By the outages table and the scenario alone."""
        both = self.spells if what_ifs else self._real_spells
        if self._daily:
            day = market_day(moment, self._backtest)
            branches, links = (spells.out_for_most_of(day, self._backtest) for spells in both)
        else:
            branches, links = (spells.out_at(moment) for spells in both)
        return Outages(branches, links)

    def topology(self, time: datetime, outages: Outages | None = None) -> Topology:
        key = outages, day = outages or self.outages(time.timestamp()), self._backtest.day_of(time)
        if key not in self._priced:
            self._priced = {key: priced_buses(self.grid, outages, lambda: self._day_load(day))}
        return self.topology_with(outages, self._priced[key])

    def topology_with(self, outages: Outages, priced: Flags) -> Topology:
        """The last few are kept with their factors, as a day mostly starts with the one before's."""
        key = (outages, priced.tobytes())
        topology = self._topologies.pop(key, None) or Topology(self.grid, outages, priced)
        self._topologies[key] = topology
        if len(self._topologies) > _TOPOLOGIES_KEPT:
            del self._topologies[next(iter(self._topologies))]
        return topology

    def contingencies(self, topology: Topology) -> Contingencies:
        if topology not in self._contingencies:
            self._contingencies = {topology: Contingencies(topology)}
        return self._contingencies[topology]

    def flows(self, time: datetime, injections: Floats) -> Floats:
        return self.topology(time).flows(injections)

    def has(self, topology: Topology, constraint: tuple[str, str]) -> bool:
        """Whether a pair of a name and a contingency has shift factors in a topology."""
        name, contingency = constraint
        if name in self.flowgate_event:
            return contingency in ("base", self.flowgate_event[name])
        if contingency == "base" or name not in self._branch_position:
            return contingency == "base" and (
                name in self._branch_position or name in topology.asynchronous_parts
            )
        if contingency in self.grid.events:
            return not After(topology, self.grid.events[contingency]).skipped
        return contingency in self.contingencies(topology).names

    @cached_property
    def flowgate_event(self) -> dict[str, str | None]:
        return dict(zip(self.grid.flowgates.names, self.grid.flowgate_events, strict=True))

    def shift_factors(self, time: datetime, constraints: list[tuple[str, str]]) -> Floats:
        """Constraints x buses, for pairs of a branch or flowgate and a contingency ("base" for none).

        They are against an arbitrary slack bus, and NaN at buses with no price. A flowgate is always taken
        after its own contingency.
        """
        topology, gates = self.topology(time), self.grid.flowgates
        on_branches = sparse.lil_array((len(constraints), len(self.branches)))
        on_buses = np.zeros((len(constraints), len(self.buses)))
        for row, (name, contingency) in enumerate(constraints):
            event = self.grid.events.get(self.flowgate_event.get(name, contingency) or "")
            if contingency != "base" and not event:
                losses = self.contingencies(topology)
                pair = (self._branch_position[name], losses.names.index(contingency))
                on_branches[[row]] = losses.weights([pair])
            elif name in self._branch_position:
                on_branches[row, self._branch_position[name]] = 1
            elif name in topology.asynchronous_parts:
                on_buses[row, topology.asynchronous_parts[name]] = 1
            else:
                gate = [gates.names.index(name)]
                on_branches[[row]], on_buses[row] = gates.on_branches[gate], gates.on_buses[gate].toarray()
            if event:
                on_branches[[row]] = After(topology, event).weights(on_branches[[row]].tocsr())[0]
        factors = topology.shift_factors(on_branches.T.tocsr()).T + on_buses @ topology.seen
        return np.where(topology.priced, factors, np.nan)

    @cached_property
    def _branch_position(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.branches)}
