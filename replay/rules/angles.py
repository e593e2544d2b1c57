"""(N4), (N5) The network in bus angles: a balance at each bus, whose dual is its price."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints
from replay.errors import DayError, InputError
from replay.inputs.day import DayInputs
from replay.inputs.grid_states import States
from replay.network.grid import BASE_MVA
from replay.network.topology import Topology, load_shares
from replay.rules.balance import Balance, BusPrices, in_angles, shared_variables
from replay.rules.base.angle_flow import AngleFlow, joined
from replay.rules.base.outcome import Outcome
from replay.rules.base.power_flow import Sums
from replay.rules.base.rule import NUDGE_MW, Equations
from replay.store import Store

_DEAD_END_MW = 1e-6


def _equations(m: Any, buses: int, branches: int, islands: int, watched: list[int], **counts: int) -> None:
    """Where each flow, angle and injection enters is wired in by period."""
    shared_variables(m, watched=len(watched), **counts)
    each_bus, each_branch, each_watched = range(buses), range(branches), range(len(watched))
    m.demand_mw, m.shifted_mw, m.watched_offset_mw = map(m.inputs, (each_bus, each_branch, each_watched))
    m.angle, m.flow = m.variables(each_bus), m.variables(each_branch)
    m.island_shortage, m.island_surplus = m.amounts(range(islands)), m.amounts(range(islands))
    m.balance = m.rows(each_bus, rule=lambda t, bus: -m.demand_mw[t, bus] == 0)
    m.kirchhoff = m.rows(each_branch, rule=lambda t, branch: m.flow[t, branch] - m.shifted_mw[t, branch] == 0)
    m.all_shortage = m.rows(rule=lambda t: m.shortage[t] == m.total(m.island_shortage[t, :]))
    m.all_surplus = m.rows(rule=lambda t: m.surplus[t] == m.total(m.island_surplus[t, :]))
    m.watching = m.rows(
        each_watched,
        rule=lambda t, k: m.watched_flow[t, k] == m.flow[t, watched[k]] + m.watched_offset_mw[t, k],
    )


def read_link_limits(store: Store, inputs: DayInputs, notes: list[str]) -> Floats | None:
    """(least, most) x intervals x links."""
    if not in_angles(inputs):
        return None
    links, states = inputs.network.grid.links, States(store, "link", inputs.network.grid, inputs.intervals)
    limits = np.array([states.number("min_mw", links.min_mw), states.number("max_mw", links.max_mw)])
    for t, link in np.argwhere(limits[0] > limits[1]):
        raise InputError(
            f"{store.origin('link_states', link=links.names[link])}: at {inputs.clock(t)}, min_mw of link "
            f"'{links.names[link]}' is above its max_mw. Correct one of them."
        )
    return limits


class AngleBalance(Balance):
    """It takes the place of `Balance`, and other rules use it in the same way."""

    read = staticmethod(read_link_limits)
    kind_of_flow = AngleFlow
    nudge_mw: Floats
    flows: list[AngleFlow]  # type: ignore[assignment]

    @property
    def in_force(self) -> bool:
        return in_angles(self.inputs)

    def equations(self) -> Equations:
        inputs, counts = self.inputs, super().equations().keywords
        counts |= {"watched": list(self.window.watched_branches)}
        one_of_each = {outages: interval for interval, outages in enumerate(inputs.outages)}.values()
        counts["islands"] = max(len(inputs.topology(interval).slacks) for interval in one_of_each)
        return partial(
            _equations, buses=len(inputs.network.buses), branches=len(inputs.network.branches), **counts
        )

    def prepare(self) -> None:
        super().prepare()
        self.program.carry = self._carry
        self.program.lower["shortage"] = self.program.lower["surplus"] = -np.inf
        self._wired: dict[int, object] = {}

    def begin(self) -> None:
        self.nudge_mw = np.zeros(self.program.input["demand_mw"].shape)
        self.program.input["watched_offset_mw"] = 0
        super().begin()
        program, running = self.program, np.array([flow.topology.running_links for flow in self.flows])
        program.lower["link"], program.upper["link"] = self.data[:, self.window.span] * running
        self._stale = set(range(self.window.periods))
        for t, flow in enumerate(self.flows):
            if program.upper["losses"].any() and np.ptp(flow.topology.group[flow.topology.wired]):
                raise DayError(
                    f"At {self.inputs.clock(self.window.span.start + t)} the network is in separate islands, "
                    "and loss factors or marginal losses give one total for all. Set market.losses to "
                    '"piecewise" or "none".'
                )
            if self._wired.get(t) != flow.topology.key:
                self._wire(t, flow)
                self._wired[t] = flow.topology.key
                self._refresh_reference([t])

    def offset(self, t: int, branches: Ints, mw: Floats) -> None:
        super().offset(t, branches, mw)
        self.program.input["watched_offset_mw"][t] = np.take(
            self.flows[t].offset_mw, list(self.window.watched_branches)
        )

    def _demand(
        self, t: int, topology: Topology, load: Floats, interchange: Floats, reference: Floats
    ) -> Floats:
        if self.window.supply_mw is not None:
            load = self._served(topology, load, interchange)
        self.nudge_mw[t] = self._nudge(topology, load @ topology.spread)
        self.program.input["demand_mw"][t] = (load - interchange) @ topology.spread + self.nudge_mw[t]
        return np.asarray(interchange - load - self.nudge_mw[t])

    def _served(self, topology: Topology, load: Floats, interchange: Floats) -> Floats:
        """Ex post, the load of each group of islands is scaled to what its own units gave."""
        output, group = self.window.start.output_mw, topology.group
        assert self.window.supply_mw is not None
        supply = np.bincount(self.inputs.fleet.bus, output, len(load)) + interchange
        supply -= (output.sum() - self.window.supply_mw) * load_shares(load, topology.priced, 0 * group)
        return np.asarray(
            load + np.bincount(group, supply - load)[group] * load_shares(load, topology.priced, group)
        )

    def _nudge(self, topology: Topology, load: Floats) -> Floats:
        """Each island takes a trifle more. With loss curves, a bus with no load puts a trifle in.

        At the end of a line that carries nothing, that settles the price on the side of a MW sent from there.
        """
        island, wired = topology.island, topology.wired
        if self.inputs.market.losses != "piecewise":
            return NUDGE_MW * load_shares(0 * load, wired, island)
        given = _DEAD_END_MW * (wired & (load <= 0) & (np.bincount(island, load > 0)[island] > 0))
        taken = NUDGE_MW + 2 * np.bincount(island, given)[island]
        return np.asarray(taken * load_shares(load.clip(0), wired, island) - given)

    def _wire(self, t: int, flow: AngleFlow) -> None:
        program, topology, branches = self.program, flow.topology, flow.topology.grid.branches
        balance, kirchhoff = (program.row_numbers(name)[t] for name in ("balance", "kirchhoff"))
        angle, flows, shift = (program.column[name][t] for name in ("angle", "flow", "shift"))
        put_in, ends = (topology.spread.T @ flow.dispatched).tocoo(), topology.incidence.tocoo()
        joins = topology.closed & ~topology.live  # their rows hold two angles equal, and leave the flow free
        entries = joined(
            (balance[put_in.row], put_in.col, put_in.data),
            (balance[ends.col], flows[ends.row], -ends.data),
            (kirchhoff[ends.row], angle[ends.col], -ends.data * (topology.susceptance + joins)[ends.row]),
            (kirchhoff[joins], flows[joins], -1),
            (kirchhoff[branches.shifters], shift, -topology.mw_per_degree),
        )
        program.wire(("network", t), *entries)
        program.input["shifted_mw"][t] = -BASE_MVA * np.deg2rad(branches.shift_deg) * topology.susceptance
        room = np.full(len(angle), np.inf)
        room[np.unique(topology.island, return_index=True)[1]] = 0
        program.lower["angle"][t], program.upper["angle"][t] = -room, room

    def _refresh_reference(self, periods: Any) -> bool:
        """A shortage or a surplus scales its island's loads, and losses that are one total scale all."""
        program, stale = self.program, sorted(self._stale.intersection(periods))
        for t in stale:
            flow, balance = self.flows[t], program.row_numbers("balance")[t]
            unserved, share = flow.unserved.tocoo(), flow.reference @ flow.topology.spread
            entries = joined(
                (balance[unserved.row], unserved.col, unserved.data),
                (balance, program.column["losses"][t], -share * program.upper["losses"].any()),
            )
            program.wire(("reference", t), *entries)
            for name in ("island_shortage", "island_surplus"):
                program.upper[name][t] = 0
                program.upper[name][t, : len(flow.topology.slacks)] = np.inf
        self._stale -= set(stale)
        return super()._refresh_reference(stale) or bool(stale)

    def _is_beyond_cap(self, t: int) -> bool:
        prices = self.flows[t].island_shares @ self._prices[t].lmp
        return bool(np.abs(prices).max() > self.inputs.market.price_cap)

    def _carry(self, columns: Ints) -> sparse.csc_array:
        entries = self.program.matrix[:, columns].tocsr()
        return sparse.csc_array(sum(flow.carrying(entries) for flow in self.flows))

    def _bus_prices(self, t: int) -> BusPrices:
        flow, loss = self.flows[t], None
        lmp = flow.topology.spread @ self.program.marginal_cost("demand_mw")[t]
        for rows in self._rows[t].values():
            lmp += flow.directly(rows.sums, rows.duals)
            if rows.own_losses and (terms := rows.price_terms()) is not None:
                loss = terms - flow.reference @ terms
        return BusPrices(lmp, float(flow.reference @ lmp), loss)

    def uncongested(self, t: int) -> Floats:
        """The price at each bus, less what limits on flows add to it against its island's slack bus."""
        flow, lmp = self.flows[t], self._prices[t].lmp.copy()
        for rows in self._rows[t].values():
            if (terms := rows.price_terms()) is not None:
                lmp -= terms
        if (costs := self.program.marginal_cost("watched_offset_mw")[t]).any():
            weights = np.bincount(list(self.window.watched_branches), costs, len(flow.topology.live))
            lmp += flow.by_bus(Sums.of_flows(sparse.csr_array(weights[None]), len(lmp)), np.ones(1))
        return lmp

    def _report_unserved(self, t: int, outcome: Outcome) -> None:
        names = self.flows[t].topology.island_names
        for kind in ("shortage", "surplus"):
            outcome.violate(kind, names, self.program.value[f"island_{kind}"][t])
