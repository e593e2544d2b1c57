"""(N10), (N11) An offset is added to a branch's modelled flow: as given, or as last measured."""

import math

import numpy as np

from replay.arrays import Floats, known
from replay.inputs.flow_offsets import Measurements, Offsets, read_measurements, read_offsets
from replay.network.topology import priced_buses
from replay.results.schema import of_rules
from replay.rules.balance import Balance
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Rule

_STANDS_IN = (
    "Offsets from measured flows take simulated output where actual_output has none. A measurement does not "
    "answer to that output, so a measured overload builds up from interval to interval."
)
_UNUSED = "Some measured flows are not used, because actual_output lacks a unit at their time."
_CONTROLS = "Offsets from measured flows take DC links and phase shifters at their last simulated settings."


class GivenOffsets(Rule[Offsets]):
    read = staticmethod(read_offsets)

    @property
    def in_force(self) -> bool:
        return self.data is not None

    def begin(self) -> None:
        for t, mw in enumerate(self.data.mw[self.window.span]):
            self.window.rule(Balance).offset(t, self.data.branches, mw)


class MeasuredOffsets(Rule[Measurements]):
    """It comes after `GivenOffsets`, as a measurement holds the loop flow already."""

    tables = of_rules("measured_offsets")
    read = staticmethod(read_measurements)

    @property
    def in_force(self) -> bool:
        return self.data is not None

    def prepare(self) -> None:
        self._notes: dict[str, None] = {}

    def begin(self) -> None:
        window, data = self.window, self.data
        if not window.span.start and window.supply_mw is None:
            data.worked_out.clear()
        # A look-ahead knows no later measurement than its first interval does. A whole day knows them all.
        whole_day = self.inputs.settings.backtest.horizon == "day"
        seen = (
            np.arange(window.span.start, window.span.stop)
            if whole_day
            else [window.span.start] * window.periods
        )
        counts = np.searchsorted(data.interval, seen).tolist()
        unknown = np.full(len(data.branches), np.nan)
        for row in range(len(data.worked_out), counts[-1]):
            data.worked_out.append(known(self._work_out(row), data.worked_out[-1] if row else unknown))
        self._offsets = [data.worked_out[count - 1] if count else unknown for count in counts]
        for t, mw in enumerate(self._offsets):
            window.rule(Balance).offset(t, data.branches[np.isfinite(mw)], mw[np.isfinite(mw)])

    def _output(self, row: int) -> Floats:
        inputs, interval = self.inputs, int(self.data.interval[row])
        on = inputs.capability.on[inputs.offers.epoch[interval]] if interval >= 0 else inputs.on_before
        output = known(self.data.output_mw[row], np.where(on, np.nan, 0))
        if np.isnan(output).any() and interval == self.window.span.start - 1:
            self._notes |= {_STANDS_IN: None} if interval >= 0 else {}
            return known(output, self.window.start.output_mw)
        return output

    def _work_out(self, row: int) -> Floats:
        """The measured flows, less those that the model gives for the injections of their time."""
        inputs, data, program, output = self.inputs, self.data, self.program, self._output(row)
        if np.isnan(output).any():
            self._notes[_UNUSED] = None
            return np.full(len(data.branches), np.nan)
        load, outages = data.loads.at(row), data.outages[row]
        every = priced_buses(
            inputs.network.grid, outages, load.copy, having=(np.ones(len(load), dtype=bool),)
        )
        topology = inputs.network.topology_with(outages, every)
        links, branches, island = topology.grid.links, topology.grid.branches, topology.island
        sent, shifts = np.clip(0, links.min_mw, links.max_mw), branches.nominal_shift_deg
        if len(sent) + len(shifts):
            self._notes[_CONTROLS] = None
            sent, shifts = (
                (program.value["link"][0], program.value["shift"][0]) if program.solves else (sent, shifts)
            )
        sent = sent * topology.running_links
        buses, mw = np.r_[inputs.fleet.bus, links.to_bus, links.from_bus], np.r_[output, sent, -sent]
        net = (np.bincount(buses, mw, len(load)) + data.interchange.at(row) - load) @ topology.spread
        net -= np.bincount(island, net)[island] * topology.island_shares(load)
        offsets = data.mva[row] - topology.flows(net, shifts)[data.branches]
        return np.where(topology.live[data.branches], offsets, np.nan)

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        names, offsets = (
            self.inputs.network.branches,
            zip(self.data.branches.tolist(), self._offsets[t].tolist(), strict=True),
        )
        outcome.rows["measured_offsets"] += [
            (names[branch], mw) for branch, mw in offsets if not math.isnan(mw)
        ]
        outcome.notes += self._notes
