"""(E2), (P2) Supply meets load less interchange, plus losses. The price at a bus is the cost of a MW more."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from replay.arrays import Floats, Ints
from replay.inputs.day import DayInputs
from replay.network.network import needs_angles
from replay.network.topology import Topology
from replay.rules.base.outcome import Outcome
from replay.rules.base.power_flow import FlowRows, PowerFlow
from replay.rules.base.rule import NUDGE_MW, Equations, Rule


class BusPrices(NamedTuple):
    """Before the price cap."""

    lmp: Floats
    energy: float
    loss: Floats | None


def in_angles(inputs: DayInputs) -> bool:
    return needs_angles(inputs.market, inputs.network.grid)


def shared_variables(m: Any, links: int, shifters: int, injections: int, watched: int) -> None:
    """What other rules find in either model of the network."""
    m.shortage, m.surplus, m.losses = m.amounts(), m.amounts(), m.variables(bounds=(0, 0))
    m.link, m.shift = m.variables(range(links)), m.variables(range(shifters))
    m.injection, m.watched_flow = m.variables(range(injections)), m.variables(range(watched))


def _equations(m: Any, injections: int, **counts: int) -> None:
    """Links and phase shifters only move power about."""
    m.demand_mw = m.inputs()
    shared_variables(m, injections=injections, **counts)

    def balanced(t: int) -> Any:
        supply = m.total(m.output[t, g] for g in m.units) + m.shortage[t] - m.surplus[t]
        supply += m.total(m.injection[t, k] for k in range(injections))
        return supply == m.demand_mw[t] + m.losses[t]

    m.balance = m.rows(rule=balanced)


class Balance(Rule[Any]):
    """Other rules take each period's power flow from `flows`, and get rows over it from `rows_over`."""

    shortfalls = ("shortage", "surplus")
    kind_of_flow = PowerFlow
    nudge_mw: Floats | float = NUDGE_MW  # what `demand_mw` holds beyond the demand

    @property
    def in_force(self) -> bool:
        return not in_angles(self.inputs)

    def equations(self) -> Equations:
        grid = self.inputs.network.grid
        self._controls = [("link", name) for name in grid.links.names]
        self._controls += [
            ("phase_shifter", grid.branches.names[branch]) for branch in grid.branches.shifters
        ]
        return partial(
            _equations,
            links=len(grid.links.names),
            shifters=len(grid.branches.shifters),
            injections=len(self.window.injection_bus),
            watched=len(self.window.watched_branches),
        )

    def prepare(self) -> None:
        program = self.program
        program.cost["shortage"] = program.cost["surplus"] = self.inputs.market.price_cap
        program.lower["shift"], program.upper["shift"] = self.inputs.network.grid.branches.shift_range_deg.T
        self._bus = np.r_[self.inputs.fleet.bus, self.window.injection_bus]
        self.flows: list[PowerFlow] = []
        self._rows: list[dict[str, FlowRows]] = [{} for _ in range(self.window.periods)]

    def begin(self) -> None:
        program, inputs = self.program, self.inputs
        before, self.flows, self._totals = self.flows, [], []
        for t, interval in enumerate(range(self.window.span.start, self.window.span.stop)):
            topology, links = inputs.topology(interval), inputs.network.grid.links
            priced = topology.priced
            load, interchange = inputs.loads.at(interval) * priced, inputs.interchange.at(interval) * priced
            load_mw, interchange_mw = float(load.sum()), float(interchange.sum())
            reference = load / load_mw if load_mw > 0 else priced / priced.sum()
            fixed = self._demand(t, topology, load, interchange, reference)
            self.flows.append(flow := self.kind_of_flow(program, t, self._bus, topology, fixed, reference))
            self._totals.append((load_mw, interchange_mw))
            if not before or before[t].topology.key != topology.key:
                for rows in self._rows[t].values():
                    rows.clear()
                self._rows[t] = {}
                program.lower["link"][t] = links.min_mw * topology.running_links
                program.upper["link"][t] = links.max_mw * topology.running_links
            for rows in self._rows[t].values():
                rows.move_to(flow)

    def _demand(
        self, t: int, topology: Topology, load: Floats, interchange: Floats, reference: Floats
    ) -> Floats:
        """Set `demand_mw`, and give what is fixed at each bus."""
        supply_mw, priced = self.window.supply_mw, topology.priced
        more = 0 if supply_mw is None else supply_mw + interchange.sum() - load.sum()
        fixed: Floats = interchange - load - more * reference - NUDGE_MW / priced.sum() * priced
        self.program.input["demand_mw"][t] = -fixed.sum()
        return fixed

    def offset(self, t: int, branches: Ints, mw: Floats) -> None:
        """Set what is added to some branches' flows, before any rule has looked at them."""
        flow = self.flows[t]
        flow.offset_mw = offsets = np.zeros(len(flow.topology.live)) + flow.offset_mw
        offsets[branches] = mw * flow.topology.live[branches]

    def rows_over(self, t: int, name: str, own_losses: float = 0) -> FlowRows:
        """Rows that last as long as the period's topology does, and whose duals are part of its prices."""
        if name not in self._rows[t]:
            self._rows[t][name] = FlowRows(self.flows[t], own_losses)
        return self._rows[t][name]

    def _refresh_reference(self, periods: Any) -> bool:
        return sum(rows.refresh_reference() for t in periods for rows in self._rows[t].values()) > 0

    def follow_reach(self) -> None:
        if self.inputs.market.flow_penalty.hard or self.program.upper["losses"].any():
            self._refresh_reference(range(self.window.periods))

    def refine(self) -> bool:
        value = self.program.value
        return self._refresh_reference((value["shortage"] + value["surplus"] > 0).nonzero()[0])

    def settle(self) -> bool:
        self._prices = [self._bus_prices(t) for t in range(self.window.periods)]
        return self._refresh_reference(filter(self._is_beyond_cap, range(self.window.periods)))

    def _is_beyond_cap(self, t: int) -> bool:
        return abs(self._prices[t].energy) > self.inputs.market.price_cap

    def _bus_prices(self, t: int) -> BusPrices:
        reference, loss = self.flows[t].reference, None
        lmp = np.full(len(reference), self.program.marginal_cost("demand_mw")[t, 0])
        for rows in self._rows[t].values():
            if (terms := rows.price_terms()) is not None:
                lmp += terms
                loss = terms - reference @ terms if rows.own_losses else loss
        return BusPrices(lmp, float(reference @ lmp), loss)

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        value = self.program.value
        outcome.load_mw, outcome.interchange_mw = outcome.load_mw + self._totals[t][0], self._totals[t][1]
        outcome.losses_mw = float(value["losses"][t, 0])
        self._report_unserved(t, outcome)
        controls = zip(self._controls, [*value["link"][t], *value["shift"][t]], strict=True)
        outcome.rows["controls"] += [(*name, setting) for name, setting in controls]

    def _report_unserved(self, t: int, outcome: Outcome) -> None:
        for kind in ("shortage", "surplus"):
            outcome.violate(kind, ["market"], self.program.value[kind][t])

    def report_prices(self, t: int, outcome: Outcome) -> None:
        found, cap = self._prices[t], self.inputs.market.price_cap
        outcome.priced, outcome.loss = self.flows[t].topology.priced, found.loss
        outcome.lmp, outcome.energy = np.clip(found.lmp, -cap, cap), min(max(found.energy, -cap), cap)
