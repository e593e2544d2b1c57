"""(D1) Demand that bids in real time: each block is bought if the price at its bus is below its own."""

from collections import defaultdict

import numpy as np

from replay.inputs.day import DayInputs
from replay.inputs.members import Members, read_members
from replay.results.schema import of_rules
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Rule, Window
from replay.solver.choices import AllOrNothing, Choice
from replay.store import Store


def read_demand_bids(store: Store, inputs: DayInputs, notes: list[str]) -> Members:
    blocks = read_members(store, "demand_bids", inputs.intervals)
    own = inputs.network.grid.buses.own() if len(blocks) else {}
    return blocks.only([bus in own and not inputs.beforehand for bus in blocks.texts["bus"]])


class DemandBids(Rule[Members]):
    tables = of_rules("demand_awards")
    read = staticmethod(read_demand_bids)

    def __init__(self, window: Window) -> None:
        super().__init__(window)
        own = self.inputs.network.grid.buses.own() if self.in_force else {}
        self._bus = np.array([own[bus] for bus in self.data.texts["bus"]], dtype=int)
        self._at = window.inject_at(self._bus)
        self._blocks: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for block, place in enumerate(self.data.names("bid", "bus")):
            self._blocks[place].append(block)
        self._offered, self._price = self.data.number("mw"), self.data.number("price")

    @property
    def in_force(self) -> bool:
        return bool(len(self.data))

    def injections_of(self, bid: str) -> list[int]:
        return [self._at.start + block for block, name in enumerate(self.data.texts["bid"]) if name == bid]

    def begin(self) -> None:
        program, span = self.program, self.window.span
        self._mw = self._offered[span] * self.window.live[:, self._bus]
        program.lower["injection"][:, self._at] = np.minimum(-self._mw, 0)
        program.upper["injection"][:, self._at] = np.maximum(-self._mw, 0)
        program.cost["injection"][:, self._at] = self._price[span]

    def choices(self) -> list[Choice]:
        whole = (self.data.numbers["whole"][self.window.span] == 1) & (self._mw != 0)
        columns = self.program.column["injection"][:, self._at]
        return [AllOrNothing(column, -mw) for column, mw in zip(columns[whole], self._mw[whole], strict=True)]

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        bought, given = (
            -self.program.value["injection"][t, self._at],
            self.data.given[self.window.span.start + t],
        )
        outcome.load_mw += bought.sum()
        outcome.rows["demand_awards"] += [
            (*place, self._mw[t, blocks].sum(), bought[blocks].sum())
            for place, blocks in self._blocks.items()
            if given[blocks].any()
        ]
