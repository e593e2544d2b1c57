"""(L1) and (L2) Losses, linear in net injections: by given factors, or by tangents to the true loss."""

import numpy as np
from scipy import sparse

from replay.arrays import Floats
from replay.errors import InputError
from replay.inputs.day import DayInputs
from replay.inputs.series import ByBus
from replay.network.grid import BASE_MVA
from replay.rules.balance import Balance
from replay.rules.base.outcome import Outcome
from replay.rules.base.power_flow import FlowRows, PowerFlow, Sums
from replay.rules.base.rule import Rule
from replay.store import Store

_GAP_MW = 1e-5  # between the losses in the program and those of its flows
_RELATIVE_GAP = 1e-6
_PLAIN_ROUNDS = 3
MAX_TANGENTS = 60


class GivenLosses(Rule[ByBus]):
    @staticmethod
    def read(store: Store, inputs: DayInputs, notes: list[str]) -> ByBus | None:
        given = inputs.market.losses == "given" and store.has("loss_factors")
        return inputs.demand.loss_factors(inputs.intervals, notes) if given else None

    @property
    def in_force(self) -> bool:
        return self.data is not None

    def prepare(self) -> None:
        self.program.lower["losses"], self.program.upper["losses"] = -np.inf, np.inf
        self._last: dict[int, Floats] = {}

    def begin(self) -> None:
        for t in range(self.window.periods):
            rows = self.window.rule(Balance).rows_over(t, "losses", own_losses=1)
            factors = self.data.at(self.window.span.start + t)
            if not (len(rows) and np.array_equal(factors, self._last[t])):
                rows.clear()
                no_flows = sparse.csr_array((1, len(self.inputs.network.branches)))
                rows.add(
                    Sums(no_flows, sparse.csr_array(-factors[None]), sparse.csr_array((1, len(factors))))
                )
                self._last[t] = factors
            rows.bound(0, 0)


class MarginalLosses(Rule[None]):
    @staticmethod
    def read(store: Store, inputs: DayInputs, notes: list[str]) -> None:
        if inputs.market.losses == "marginal" and not (inputs.network.grid.branches.r_pu > 0).any():
            raise InputError(
                'market.losses = "marginal" needs resistances: fill `r_pu` in the branches table.'
            )

    @property
    def in_force(self) -> bool:
        return self.inputs.market.losses == "marginal"

    def prepare(self) -> None:
        self.program.lower["losses"], self.program.upper["losses"] = -np.inf, np.inf
        self._periods: dict[int, _Tangents] = {}

    def begin(self) -> None:
        for t in range(self.window.periods):
            rows = self.window.rule(Balance).rows_over(t, "losses", own_losses=1)
            if not len(rows):
                self._periods[t] = _Tangents(rows)
            self._periods[t].begin(self._known_flows(rows.flow))

    def _known_flows(self, flow: PowerFlow) -> Floats | None:
        """Those of the output that the units ramp from, if the only tangent is to be taken there."""
        inputs, window, grid = self.inputs, self.window, self.inputs.network.grid
        if (
            inputs.market.linearise_losses != "once"
            or inputs.beforehand
            or inputs.settings.backtest.horizon == "day"
        ):
            return None
        output = np.where(window.status.on[0] & window.connected[flow.period], window.start.output_mw, 0)
        controls_are_known = self.program.solves or not (grid.links.names or len(grid.branches.shifters))
        return flow.assume(output) if controls_are_known and not np.isnan(output).any() else None

    def at(self, flow: PowerFlow, output_mw: Floats) -> tuple[Floats, float, Floats]:
        """The flows and the loss under an output, and the loss of one more MW from each unit."""
        flows, period = flow.assume(output_mw), self._periods[flow.period]
        point = flows if period.only_point is None else period.only_point
        slope = period.resistance * point
        factors = flow.topology.shift_factors(2 * slope)
        return (
            flows,
            float(slope @ (2 * flows - point)),
            factors[self.inputs.fleet.bus] - factors @ flow.reference,
        )

    def touch_at(self, t: int, flows: Floats) -> None:
        if self._periods[t].only_point is None:
            self._periods[t].next = flows, True

    def before_solve(self) -> None:
        for period in self._periods.values():
            if period.next:
                period.add_tangent(*period.next)
            period.next = None

    def enforce(self) -> bool:
        return sum(period.refine() for period in self._periods.values()) > 0

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        if self._periods[t].gap_mw > 0.01:
            outcome.notes.append(
                "In some intervals marginal losses did not settle, and differ from those of the flows."
            )


class _Tangents:
    """Each round takes the tangent at the last flows.

    That alone can swing for ever between two dispatches. So after a few rounds the tangents are kept, as
    lower bounds on the loss, which settles it as long as energy has a positive price.
    """

    def __init__(self, rows: FlowRows) -> None:
        self.resistance = np.maximum(rows.flow.topology.grid.branches.r_pu, 0) / BASE_MVA
        self.rows, self.gap_mw = rows, 0.0
        self._flows: Floats = np.zeros(len(self.resistance))
        self._offsets: list[float] = []
        self.next: tuple[Floats, bool] | None = None  # a tangent to add: its flows, and whether it is alone
        self._rounds, self._burns = 0, False

    def begin(self, only_point: Floats | None) -> None:
        self._rounds, self._burns, self.only_point = 0, False, only_point
        self.next = self._flows if only_point is None else only_point, True

    def refine(self) -> bool:
        flow = self.rows.flow
        self._flows = flow.solved().flows
        loss = float(self.resistance @ self._flows**2)
        booked = float(flow.program.value["losses"][flow.period, 0])
        self.gap_mw = abs(loss - booked)
        if self.only_point is not None or self.gap_mw <= _GAP_MW + _RELATIVE_GAP * loss:
            self.gap_mw = 0.0
            return False
        if self._rounds >= MAX_TANGENTS:
            return False
        self._rounds += 1
        if booked > loss:  # energy is worth nothing or less, and the program burns it
            self._burns = True
        alone = self._rounds <= _PLAIN_ROUNDS or self._burns or self.rows.duals.sum() <= 0
        self.next = self._flows, alone
        return True

    def add_tangent(self, flows: Floats, alone: bool) -> None:
        """losses >= 2 r f0 f - r f0**2, and equal to it when alone."""
        if alone:
            self.rows.clear()
            self._offsets = []
        slope = sparse.csr_array((-2 * self.resistance * flows, np.arange(len(flows)), [0, len(flows)]))
        self.rows.add(Sums.of_flows(slope, len(self.rows.flow.reference)))
        self._offsets.append(-float(self.resistance @ flows**2))
        offsets = np.array(self._offsets)
        self.rows.bound(offsets, offsets if alone else np.inf)
