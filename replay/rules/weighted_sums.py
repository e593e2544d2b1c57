"""Weighted sums of output, reserve, bids and flows, whose weights change by interval."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from replay.arrays import Floats
from replay.inputs.capability import PRODUCTS
from replay.inputs.members import Members
from replay.inputs.products import read_reserve_blocks
from replay.rules.base.rule import Window
from replay.rules.demand_bids import DemandBids
from replay.rules.reserves import ReserveOffers

Entry = tuple[str, int]  # a variable of the model, and its member
Layout = list[list[tuple[int, str, int]]]  # by sum: each weight's number, with its variable and member


def weighted(m: Any, t: int, weights: Any, entries: list[tuple[int, str, int]]) -> Any:
    return m.total(
        weights[t, number] * m.component(variable)[t, member] for number, variable, member in entries
    )


def watch_branches(window: Window, terms: Members) -> None:
    """Ask the network for a variable with the flow of each branch that the terms name."""
    named = {name for element, name in terms.names("element", "name") if element == "branch"}
    for branch, name in enumerate(window.inputs.network.grid.branches.names if named else ()):
        if name in named:
            window.watched_branches.setdefault(branch, len(window.watched_branches))


class WeightedSums:
    """Each variable stands once in a sum, with the weights of all the terms that hold it."""

    def __init__(self, window: Window, terms: Members, count: int) -> None:
        inputs, grid = window.inputs, window.inputs.network.grid
        self._window, self._terms, self._factors = window, terms, terms.number("factor")
        self._units = {name: unit for unit, name in enumerate(window.names)}
        self._links = {name: link for link, name in enumerate(grid.links.names)}
        self._flows = {grid.branches.names[branch]: at for branch, at in window.watched_branches.items()}
        self._blocks: dict[str, list[tuple[int, str, str]]] = defaultdict(list)
        for block, (unit, product, kind) in enumerate(
            inputs.read(read_reserve_blocks).names("unit", "product", "type")
        ):
            self._blocks[unit].append((block, product, kind))
        self._bids = next((rule for rule in window.rules if isinstance(rule, DemandBids)), None)
        self._weights: list[dict[Entry, Floats]] = [{} for _ in range(count)]

    def add(self, total: int, term: int, products: Iterable[str], reserve_type: str = "") -> None:
        """Put a term into a sum. Of reserve, these products count, and only one type if that is given."""
        weights, element, name = (
            self._weights[total],
            *(self._terms.texts[key][term] for key in ("element", "name")),
        )
        for entry, sign in self._entries(element, name, set(products), reserve_type):
            weights[entry] = weights.get(entry, 0) + sign * self._factors[:, term]

    def _entries(self, element: str, name: str, products: set[str], kind: str) -> Iterator[tuple[Entry, int]]:
        """What lies outside the market's areas counts as nothing."""
        if element == "unit" and name in self._units:
            yield ("output", self._units[name]), 1
        elif element == "reserve" and name in self._units:
            offering = self._window.rule(ReserveOffers).units
            for product in PRODUCTS:
                if product in products and not kind and self._units[name] in offering[product]:
                    yield (product, self._units[name]), 1
            for block, product, its_kind in self._blocks[name]:
                if product in products and kind in ("", its_kind):
                    yield ("reserve_block", block), 1
        elif element == "bid" and self._bids:
            yield from ((("injection", at), -1) for at in self._bids.injections_of(name))
        elif element == "branch" and name in self._flows:
            yield ("watched_flow", self._flows[name]), 1
        elif element in ("link", "link_received") and name in self._links:
            yield ("link", self._links[name]), 1
            if element == "link_received" and self._window.inputs.market.losses == "piecewise":
                yield ("link_loss", self._links[name]), -1

    def finished(self) -> tuple[Layout, Floats]:
        """The layout, and the weights as intervals x entries."""
        layout: Layout = []
        columns: list[Floats] = []
        for weights in self._weights:
            layout.append([(len(columns) + at, *entry) for at, entry in enumerate(weights)])
            columns += weights.values()
        return layout, np.array(columns).reshape(len(columns), len(self._factors)).T
