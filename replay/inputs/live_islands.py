"""Which islands are alive in each interval, when all are priced."""

from dataclasses import replace

import numpy as np

from replay.arrays import Flags
from replay.inputs.day import DayInputs
from replay.inputs.members import read_members
from replay.network.topology import Outages, priced_buses
from replay.store import Store


def with_dead_islands(store: Store, inputs: DayInputs) -> list[Outages]:
    """An island is alive if it has, with those that links join to it, both some demand and an offer."""
    grid, bids = inputs.network.grid, read_members(store, "demand_bids", inputs.intervals)
    own = grid.buses.own()
    bid_bus = np.array([own.get(bus, -1) for bus in bids.texts["bus"]], dtype=int)
    found = []
    for t, outages in enumerate(inputs.outages):
        load = inputs.loads.at(t)
        wants: Flags = (load != 0) | (inputs.interchange.at(t) != 0)
        wants[bid_bus[bids.given[t] & (bid_bus >= 0)]] = True
        offers = np.zeros(len(load), dtype=bool)
        offers[inputs.fleet.bus[inputs.offers.available_mw[inputs.offers.epoch[t]] > 0]] = True
        priced = priced_buses(grid, outages, load.copy, having=(wants, offers))
        found.append(replace(outages, dead=tuple(np.flatnonzero(~priced).tolist())))
    return found
