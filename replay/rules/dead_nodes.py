"""(P6) A node that is dead takes the price of a neighbour, or else a set price."""

import numpy as np

from replay.arrays import Ints
from replay.errors import InputError, suggestion
from replay.inputs.day import DayInputs
from replay.inputs.series import Stamped, places
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Rule
from replay.store import Store


def read_neighbours(store: Store, inputs: DayInputs, notes: list[str]) -> tuple[Ints, Ints] | None:
    """The nodes that have a neighbour, and intervals x their neighbours, with -1 for none."""
    if not store.has("node_neighbours"):
        return None
    every = {*store.distinct("buses", "bus"), *store.distinct("nodes", "node"), *inputs.network.buses}
    for column in ("node", "neighbour"):
        for name in sorted(set(store.distinct("node_neighbours", column)) - every):
            raise InputError(
                f"{store.origin('node_neighbours', **{column: name})}: there is no bus or pricing node "
                f"'{name}'.{suggestion(name, every)} Correct it, or leave the row out."
            )
    rows = Stamped.read(store, "node_neighbours", inputs.intervals)
    names = [*inputs.network.buses, *inputs.network.node_names]
    nodes, place = np.unique(np.append(places(rows.rows["node"], names), -1), return_inverse=True)
    numbers = rows.row_numbers(place[:-1] - 1, len(nodes) - 1)[rows.at(inputs.intervals.starts)]
    return nodes[1:], np.append(places(rows.rows["neighbour"], names), -1)[numbers]


class DeadNodes(Rule[tuple[Ints, Ints] | None]):
    read = staticmethod(read_neighbours)

    @property
    def in_force(self) -> bool:
        return self.data is not None or self.inputs.market.dead_price is not None

    def report_prices(self, t: int, outcome: Outcome) -> None:
        live = np.r_[outcome.priced, self.inputs.network.node_weights @ outcome.priced > 0]
        source = np.full(len(live) + 1, -1)
        if self.data is not None:
            source[self.data[0]] = self.data[1][self.window.span.start + t]
        source[:-1][live] = np.flatnonzero(live)
        for _ in range(len(live).bit_length()):  # each round goes twice as far along the chains
            source = source[source]
        outcome.priced_as = np.where(np.append(live, False)[source[:-1]], source[:-1], -1)
