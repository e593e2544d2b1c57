"""Shift factors of binding constraints at nodes, taken against the market's load as prices are."""

from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from replay.arrays import Floats, Ints
from reports.study import HOUR, Study
from reports.study.nodes import node_weights

if TYPE_CHECKING:
    from replay.inputs.series import ByBus, Intervals
    from replay.network.network import Network
    from replay.network.topology import Topology

Constraint = tuple[str, str]  # name and contingency
_FEW_BUSES = 500  # so few that a whole day's load is read as quickly as an interval's


def in_angles(study: Study, start: datetime) -> bool:
    from replay.network.network import needs_angles

    day = study.backtest.day_of(start)
    return needs_angles(study.settings.market.on(day), study.loader_on(day)[0].network.grid)


class Factors:
    """It keeps what it has read, so that a second interval costs little."""

    def __init__(self, study: Study, nodes: Sequence[str]) -> None:
        self.study, self.nodes = study, nodes
        self._loads = lru_cache(2)(self._read_loads)
        self._topology: Topology | None = None
        self._rows: dict[Constraint, Floats] = {}

    def at(self, start: datetime, constraints: Sequence[Constraint], nodes: Ints) -> Floats:
        """Constraints x the nodes at these places: the flow when 1 MW goes from the node to the load.

        A constraint that is not the network's has none, and its row is NaN.
        """
        loader, learnt = self.study.loader_on(self.study.backtest.day_of(start))
        constraints = [learnt.get(each, each) for each in constraints]
        network, factors = loader.network, np.full((len(constraints), len(nodes)), np.nan)
        topology = network.topology(start)
        if topology is not self._topology:
            self._topology, self._rows = topology, {}
            self._weights = node_weights(network, self.nodes, topology.priced)
        if new := [each for each in constraints if each not in self._rows and network.has(topology, each)]:
            self._rows |= dict(zip(new, np.nan_to_num(network.shift_factors(start, new)), strict=True))
        found = self._rows | self._generic(
            network, start, [each for each in constraints if each not in self._rows]
        )
        if rows := [row for row, each in enumerate(constraints) if each in found]:
            load = self._load(start) * topology.priced
            reference = load if load.sum() > 0 else topology.priced
            at_buses = np.column_stack([found[constraints[row]] for row in rows])
            at_load = reference @ at_buses / reference.sum()
            if len(topology.slacks) > 1 and in_angles(self.study, start):  # each island has its own load
                shares, island = topology.island_shares(reference * 1.0), topology.island
                by_island = np.column_stack([np.bincount(island, shares * each) for each in at_buses.T])
                at_load = (self._weights @ (topology.spread @ by_island[island]))[nodes]
            factors[rows] = ((self._weights @ at_buses)[nodes] - at_load).T
        return factors

    def _generic(
        self, network: "Network", start: datetime, constraints: Sequence[Constraint]
    ) -> dict[Constraint, Floats]:
        """A generic constraint acts on prices through the branch flows among its terms."""
        from replay.inputs.members import read_members
        from replay.inputs.series import Intervals

        if not (constraints and self.study.run.store.has("generic_terms")):
            return {}
        now = Intervals(np.array([int(start.timestamp())]), self.study.interval)
        terms = read_members(self.study.run.store, "generic_terms", now)
        found: dict[Constraint, Floats] = {}
        named = zip(terms.names("constraint", "element", "name"), terms.number("factor")[0], strict=True)
        for (name, element, branch), factor in named:
            if (key := (name, "base")) in constraints and element == "branch" and branch in network.branches:
                by_bus = np.nan_to_num(network.shift_factors(start, [(branch, "base")])[0])
                found[key] = found.get(key, 0) + factor * by_bus
        return found

    def _load(self, start: datetime) -> Floats:
        study, moment = self.study, int(start.timestamp())
        day = study.backtest.day_of(start)
        first, stop = (int(each.timestamp()) for each in study.backtest.span(day))
        if not study.day_ahead and len(study.loader_on(day)[0].network.buses) > _FEW_BUSES:
            first += (moment - first) // HOUR * HOUR
            stop = min(stop, first + HOUR)
        loads, intervals = self._loads(day, first, stop)
        return loads.at(int(np.searchsorted(intervals.starts, moment)))

    def _read_loads(self, day: date, first: int, stop: int) -> tuple["ByBus", "Intervals"]:
        """Real time reads the loads alone, which is far quicker than all of a day's inputs."""
        from replay.inputs.series import Intervals

        study, loader = self.study, self.study.loader_on(day)[0]
        if study.day_ahead:
            inputs = loader.load(day)
            return inputs.loads, inputs.intervals
        intervals = Intervals(np.arange(first, stop, study.interval), study.interval)
        rows = loader.demand.load_rows(intervals, study.settings.scenario.load)
        return loader.demand.load(rows, intervals, []), intervals
