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
from replay.rules.base.power_flow import FlowRows, Sums
from replay.rules.base.rule import Rule
from replay.store import Store

_GAP_MW = 1e-5  # between the losses in the program and those of its flows
_RELATIVE_GAP = 1e-6
_PLAIN_ROUNDS = 3
MAX_TANGENTS = 60
_NONE = np.zeros(0, dtype=int)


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
                rows.keep(_NONE)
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
            self._periods[t].begin()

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
        self._resistance = np.maximum(rows.flow.topology.grid.branches.r_pu, 0) / BASE_MVA
        self.rows, self.gap_mw = rows, 0.0
        self._flows: Floats = np.zeros(len(self._resistance))
        self._offsets: list[float] = []
        self._rounds, self._burns = 0, False

    def begin(self) -> None:
        self._rounds, self._burns = 0, False
        self._add_tangent(alone=True)

    def refine(self) -> bool:
        flow = self.rows.flow
        self._flows = flow.solved().flows
        loss = float(self._resistance @ self._flows**2)
        booked = float(flow.program.value["losses"][flow.period, 0])
        self.gap_mw = abs(loss - booked)
        if self.gap_mw <= _GAP_MW + _RELATIVE_GAP * loss:
            self.gap_mw = 0.0
            return False
        if self._rounds >= MAX_TANGENTS:
            return False
        self._rounds += 1
        if booked > loss:  # energy is worth nothing or less, and the program burns it
            self._burns = True
        self._add_tangent(alone=self._rounds <= _PLAIN_ROUNDS or self._burns or self.rows.duals.sum() <= 0)
        return True

    def _add_tangent(self, *, alone: bool) -> None:
        """losses >= 2 r f0 f - r f0**2, and equal to it when alone."""
        if alone:
            self.rows.keep(_NONE)
            self._offsets = []
        slope = sparse.csr_array(-2 * (self._resistance * self._flows)[None])
        self.rows.add(Sums.of_flows(slope, len(self.rows.flow.reference)))
        self._offsets.append(-float(self._resistance @ self._flows**2))
        offsets = np.array(self._offsets)
        self.rows.bound(offsets, offsets if alone else np.inf)
