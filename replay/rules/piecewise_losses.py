"""(L3), (L4) Losses along a curve on each branch and link, taken at the receiving end, and fixed ones."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.inputs.loss_curves import LossCurves, read_loss_curves
from replay.network.topology import Topology, load_shares
from replay.rules.angles import AngleBalance
from replay.rules.base.angle_flow import joined
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Equations, Rule
from replay.rules.base.segments import Segments

MAX_ROUNDS = 100
_KINK_MW = 1e-6
_NO_PRICE = 1e-3


def _equations(m: Any, branches: list[int], links: int, segments: int) -> None:
    """What a segment loses is wired into its receiving bus's balance, and into `link_loss`."""
    elements, each_segment = range(len(branches) + links), range(segments)
    m.segment, m.link_loss = m.amounts(elements, range(2), each_segment), m.variables(range(links))

    def in_segments(t: int, e: int) -> Any:
        flow = m.flow[t, branches[e]] if e < len(branches) else m.link[t, e - len(branches)]
        return flow == m.total(m.segment[t, e, 0, k] - m.segment[t, e, 1, k] for k in each_segment)

    m.in_segments = m.rows(elements, rule=in_segments)
    m.lost_on_link = m.rows(range(links), rule=lambda t, link: m.link_loss[t, link] == 0)


class PiecewiseLosses(Rule[LossCurves]):
    read = staticmethod(read_loss_curves)

    @property
    def in_force(self) -> bool:
        return self.data is not None

    def equations(self) -> Equations:
        links, segments = len(self.inputs.network.grid.links.names), self.data.shares.shape[1]
        self._links = slice(len(self.data.branches), None)
        return partial(_equations, branches=self.data.branches.tolist(), links=links, segments=segments)

    def _elements(self, topology: Topology) -> tuple[Ints, Flags]:
        """Elements x the bus that receives each way, and which elements are in service."""
        branches, links, lossy = topology.grid.branches, topology.grid.links, self.data.branches
        ends = np.r_[branches.to_bus[lossy], links.to_bus], np.r_[branches.from_bus[lossy], links.from_bus]
        return np.column_stack(ends), np.r_[topology.closed[lossy], topology.running_links]

    def begin(self) -> None:
        program, span = self.program, self.window.span
        self._balance, self._rounds = self.window.rule(AngleBalance), 0
        widths, slopes = self.data.segments(span)
        self._shape, self._fixed_mw = widths.shape, self.data.fixed_mw[span].copy()
        columns, demand = program.column["segment"].reshape(self._shape), program.input["demand_mw"]
        for t, flow in enumerate(self._balance.flows):
            receiver, in_service = self._elements(flow.topology)
            self._fixed_mw[t] *= in_service
            demand[t] += np.bincount(receiver.ravel(), np.repeat(self._fixed_mw[t] / 2, 2), demand.shape[1])
            slopes[t, ~in_service] = 0
            balance, on_link = (program.row_numbers(name)[t] for name in ("balance", "lost_on_link"))
            entries = joined(
                (balance[receiver][..., None], columns[t], -slopes[t]),
                (on_link[:, None, None], columns[t, self._links], -slopes[t, self._links]),
            )
            program.wire(("segments", t), *entries)
        self._segments = Segments(*(each.reshape(-1, *self._shape[2:]) for each in (widths, slopes)))
        self._bound()

    def _bound(self) -> None:
        program, terms = self.program, self._segments.terms(2 * self.inputs.market.price_cap)
        for named, values in zip((program.lower, program.upper, program.cost), terms, strict=True):
            named["segment"] = values.reshape(self.window.periods, -1)

    @property
    def _taken(self) -> Floats:
        return self.program.value["segment"].reshape(self._segments.widths.shape)

    def enforce(self) -> bool:
        """A commitment is searched with no check between its solves, so all its losses are held to lines."""
        if not self.window.committing or self._rounds:
            return False
        self._rounds = 1
        self._segments.hold(np.ones(len(self._taken), dtype=bool), self._taken)
        self._bound()
        return True

    def settle(self) -> bool:
        segments, taken = self._segments, self._taken
        wrong = segments.burning(taken) | segments.escaped(taken)
        if self._rounds >= MAX_ROUNDS:
            return False
        if not wrong.any():
            if not segments.cross(taken, self._segment_costs):
                return False
        elif segments.ordered:
            # Or power would be burnt on one element after another.
            segments.hold(wrong | (~segments.held & self._worthless()), taken)
        segments.ordered, self._rounds = True, self._rounds + 1
        self._bound()
        return True

    def _worthless(self) -> Flags:
        """The elements with an end at which power has no price above zero."""
        prices, ends = (
            self.program.marginal_cost("demand_mw"),
            map(self._elements, (flow.topology for flow in self._balance.flows)),
        )
        return np.concatenate(
            [
                (own[buses].min(axis=1) < _NO_PRICE) & closed
                for own, (buses, closed) in zip(prices, ends, strict=True)
            ]
        )

    def _segment_costs(self) -> Floats:
        program = self.program
        costs = -program.matrix[:, program.model.columns["segment"]].T @ program.dual.flat
        return np.asarray(costs.reshape(self._segments.widths.shape))

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        lost = (self._taken * self._segments.slopes).reshape(self._shape)[t]
        outcome.losses_mw = float(lost.sum() + self._fixed_mw[t].sum())
        if self._rounds >= MAX_ROUNDS:
            outcome.notes.append(
                "In some intervals with prices below zero, losses did not settle on their curves in "
                f"{MAX_ROUNDS} solves. Their prices and losses are not exact."
            )

    def report_prices(self, t: int, outcome: Outcome) -> None:
        """Losses explain what limits do not. Across a link they explain the worth of its last MW's loss."""
        flow, part = self._balance.flows[t], self._balance.uncongested(t)
        topology = flow.topology
        (to_bus, from_bus), sent = self._elements(topology)[0][self._links].T, self.program.value["link"][t]
        if topology.running_links.any():
            lmp, islands = outcome.lmp, topology.island[np.array([to_bus, from_bus])]
            worth = [
                self._loss_worth(t, sent + step, lmp[to_bus], lmp[from_bus]) for step in (-_KINK_MW, _KINK_MW)
            ]
            lost = np.clip(lmp[to_bus] - lmp[from_bus], np.minimum(*worth), np.maximum(*worth))
            joined_islands, place = np.unique(islands, return_inverse=True)
            across = np.subtract(*np.eye(len(joined_islands))[place.reshape(2, -1)])
            weight = (np.abs(sent) + _KINK_MW) * topology.running_links
            missing = (lost - part[to_bus] + part[from_bus]) * weight
            level = np.zeros(len(part))
            level[joined_islands] = np.linalg.lstsq(across * weight[:, None], missing)[0]
            part += topology.spread @ level[topology.island]
        shares, group = load_shares(flow.reference, topology.priced, topology.group), topology.group
        outcome.loss = part - np.bincount(group, shares * part)[group]

    def _loss_worth(self, t: int, sent: Floats, at_end: Floats, at_start: Floats) -> Floats:
        """What the loss on each link's last MW adds to the price at its end, against that at its start."""
        widths, slopes = (
            each.reshape(self._shape)[t, self._links]
            for each in (self._segments.widths, self._segments.slopes)
        )
        slope = Segments(widths, slopes).slope_at(sent)
        return np.where(sent > 0, slope * at_end, -slope * at_start)
