"""(D2) The load at a bus is shed in blocks, each at its own price."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.members import read_members
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Rule, Window
from replay.store import Store


@dataclass(frozen=True)
class Blocks:
    bus: Ints
    price: Floats
    mw: Floats  # intervals x blocks


def read_scarcity(store: Store, inputs: DayInputs, notes: list[str]) -> Blocks:
    """Rows with no bus hold at each bus that has none of its own in the period."""
    rows = read_members(store, "scarcity_blocks", inputs.intervals)
    if not len(rows) or inputs.beforehand:
        return Blocks(np.zeros(0, dtype=int), np.zeros(0), np.zeros((len(inputs.intervals), 0)))
    own, load = inputs.network.grid.buses.own(), np.maximum(inputs.loads.over(slice(None)), 0)
    has_own = np.zeros(load.shape, dtype=bool)
    for row, name in enumerate(rows.texts["bus"]):
        if name in own:
            has_own[:, own[name]] |= rows.given[:, row]
    buses, prices, widths = [], [], []
    for row, name in enumerate(rows.texts["bus"]):
        at = (
            np.array([own[name]] if name in own else [], dtype=int)
            if name
            else np.flatnonzero(load.any(axis=0))
        )
        share, fixed = (rows.numbers[column][:, [row]] for column in ("share", "mw"))
        mw = known(share * load[:, at], known(fixed, 0))
        widths.append(mw if name else mw * ((load[:, at] > 0) & ~has_own[:, at]))
        buses.append(at)
        prices.append(np.full(len(at), np.nanmax(rows.numbers["price"][:, row])))
    return Blocks(np.concatenate(buses), np.concatenate(prices), np.hstack(widths))


class Scarcity(Rule[Blocks]):
    read = staticmethod(read_scarcity)

    def __init__(self, window: Window) -> None:
        super().__init__(window)
        self._at = window.inject_at(self.data.bus)

    @property
    def in_force(self) -> bool:
        return bool(len(self.data.bus))

    def prepare(self) -> None:
        self.program.lower["injection"][:, self._at] = 0
        self.program.cost["injection"][:, self._at] = self.data.price

    def begin(self) -> None:
        window = self.window
        self.program.upper["injection"][:, self._at] = (
            self.data.mw[window.span] * window.live[:, self.data.bus]
        )

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        if (shed := self.program.value["injection"][t, self._at]).any():
            buses = self.inputs.network.buses
            outcome.violate("shortage", buses, np.bincount(self.data.bus, shed, len(buses)).astype(float))
