"""The accounts that a day is settled with: units, each bus's load and interchange, and bids."""

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats
from replay.inputs.bids import signs
from replay.markets.day_ahead.market import Cleared

_PHYSICAL_BIDS = ("import", "export")


class Accounts:
    """An account's MW are positive into the network. A demand bid is part of its bus's load."""

    def __init__(self, cleared: Cleared) -> None:
        inputs, hours = cleared.inputs, cleared.inputs.kept.stop
        buses, units = inputs.network.buses, len(inputs.fleet)
        steps = cleared.bids.steps.assign(award=cleared.awards)
        steps = steps[(steps["kind"] != "demand") & (steps["hour"] < hours)]
        grouped = steps.groupby(["kind", "bid", "at", "sink_at"])
        bids = grouped.size().reset_index()
        self.bid_mw = np.zeros((hours, len(bids)))
        places = steps["hour"].to_numpy(int), grouped.ngroup().to_numpy(int)
        np.add.at(self.bid_mw, places, steps["award"].to_numpy(float) * signs(steps))
        self.flowing: Flags = bids["kind"].isin(_PHYSICAL_BIDS).to_numpy()

        self.kinds = (
            ["unit"] * units + ["load"] * len(buses) + ["interchange"] * len(buses) + list(bids["kind"])
        )
        self.names = [*inputs.fleet.names, *buses, *buses, *bids["bid"]]
        self.units, self.loads = slice(0, units), slice(units, units + len(buses))
        bus = np.r_[inputs.fleet.bus, np.arange(len(buses)), np.arange(len(buses)), bids["at"]].astype(int)
        sink = np.r_[np.full(len(bus) - len(bids), -1), bids["sink_at"]].astype(int)
        paths = np.flatnonzero(sink >= 0)
        entries = np.r_[np.ones(len(bus)), -np.ones(len(paths))]
        where = np.r_[np.arange(len(bus)), paths], np.r_[bus, sink[paths]]
        self._at_buses = sparse.csr_array((entries, where), shape=(len(bus), len(buses)))

    def __len__(self) -> int:
        return len(self.names)

    def prices(self, by_bus: Floats) -> Floats:
        """What each account is paid for a MWh. For a path, that is its source's price less its sink's."""
        return np.asarray(self._at_buses @ by_bus)
