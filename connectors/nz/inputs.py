"""Turn the chosen intervals of the GDX files into input tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from connectors.interface import Batch, Note
from connectors.nz import constraints, risks
from connectors.nz.cases import Interval
from connectors.nz.demand import Demand
from connectors.nz.network import LOSS_CURVES, Network
from connectors.nz.supply import Supply
from connectors.nz.symbols import Symbols, symbols_of
from replay.errors import InputError, some

_AT_ONCE = 48  # intervals in memory
_STATES = {"branches": "branch_states", "links": "link_states"}


def by_interval(intervals: Sequence[Interval]) -> Iterator[Batch | Note]:
    """The tables with times."""
    file, minutes = some(dict.fromkeys(one.file for one in intervals), 1), intervals[0].minutes
    for symbols in _in_chunks(intervals):
        for table, frame in timed_tables(symbols).items():
            yield Batch(table, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), file, minutes)
        yield from symbols.notes
    if any(interval.is_dispatch for interval in intervals):
        weights = pd.DataFrame([(one.time, one.seconds) for one in intervals], columns=["time", "seconds"])
        yield Batch("price_weights", weights, file, minutes)


def timed_tables(symbols: Symbols) -> dict[str, pd.DataFrame]:
    network = Network(symbols)
    supply, demand = Supply(symbols, network), Demand(symbols, network)
    for what, rows in (("network", network.branches), ("nodes", network.nodes), ("offers", supply.blocks)):
        if len(empty := symbols.intervals[~symbols.intervals["time"].isin(rows["time"])]):
            raise InputError(f"{symbols.place(empty)}: it has no {what}. Download the file again.")
    symbols.note_unknown()
    if len(paired := symbols.records("PrimarySecondaryOffer")):
        symbols.lacks("primary and secondary offers (i_dateTimePrimarySecondaryOffer)", symbols.place(paired))
    return {
        "branch_states": network.branch_states(),
        "link_states": network.link_states(),
        "node_buses": network.node_buses[["time", "node", "bus", "share"]],
        "node_neighbours": symbols.during(network.neighbours, "priceTransfer"),
        "offers": supply.offers(),
        "offer_blocks": supply.blocks,
        "reserve_offers": supply.reserve_offers,
        "loads": demand.loads(),
        "demand_bids": demand.demand_bids(),
        "scarcity_blocks": demand.scarcity_blocks(),
        **constraints.generic(symbols, network, supply, demand),
        **risks.tables(symbols, network, supply, demand),
    }


def catalogue(intervals: Sequence[Interval], label: str) -> Iterator[Batch | Note]:
    """The tables without times: all that any interval names, as the first to name it has it."""
    seen: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for symbols in _in_chunks(intervals):
        network = Network(symbols)
        for table, frame in _named(network, Supply(symbols, network)).items():
            seen[table].append(frame.drop_duplicates(frame.columns[0]))
    for table, frames in seen.items():
        rows = pd.concat(frames, ignore_index=True)
        rows = rows.drop_duplicates(rows.columns[0])
        yield Batch(table, rows, label)
        if table in _STATES:  # out of service in the intervals that lack it
            yield Batch(_STATES[table], rows.assign(in_service=False), label)
    yield Batch("loss_curves", LOSS_CURVES, label)
    yield Batch("reserve_products", pd.DataFrame({"product": risks.PRODUCTS}), label)


def _named(network: Network, supply: Supply) -> dict[str, pd.DataFrame]:
    nodes = network.nodes[["node", "island"]].set_axis(["bus", "area"], axis=1).assign(priced=True)
    poles = network.branches.loc[network.branches["is_link"], ["branch", "island", "to_island"]]
    units = supply.units[["unit", "node", "island"]].set_axis(["unit", "bus", "reserve_zone"], axis=1)
    return {
        # A bus's number means nothing outside its case, so only nodes are priced by name.
        "buses": pd.concat([nodes, network.buses[["bus"]].assign(priced=False)]),
        "branches": network.branch_states()[["branch", "from_bus", "to_bus", "x_pu"]],
        "links": network.link_states()[["link", "from_bus", "to_bus", "min_mw", "max_mw"]],
        "sharing_links": poles.set_axis(["link", "from_zone", "to_zone"], axis=1),
        "units": units.assign(fuel=(supply.units["isIG"] != 0).map({True: "intermittent", False: None})),
    }


def _in_chunks(intervals: Sequence[Interval]) -> Iterator[Symbols]:
    for first in range(0, len(intervals), _AT_ONCE):
        with symbols_of(intervals[first : first + _AT_ONCE]) as symbols:
            yield symbols
