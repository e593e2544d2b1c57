"""The accounts that a day is settled with: units, each bus's load and interchange, and bids."""

import numpy as np
import pandas as pd
from scipy import sparse

from replay.arrays import Flags, Floats
from replay.inputs.bids import signs
from replay.inputs.day import DayInputs
from replay.markets.day_ahead.market import Cleared

_PHYSICAL_BIDS = ("import", "export")
_BID = ["kind", "bid", "at", "sink_at"]


class Accounts:
    """An account's MW are positive into the network. A demand bid is part of its bus's load."""

    def __init__(self, inputs: DayInputs, cleared: Cleared | None) -> None:
        buses, units, starts = inputs.network.buses, len(inputs.fleet), inputs.intervals.starts[inputs.kept]
        midnight = int(inputs.settings.backtest.midnight(inputs.day).timestamp())
        self.hour_starts = np.unique(starts - (starts - midnight) % 3600)
        bids, self.bid_mw = _bids(cleared, len(self.hour_starts))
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


def _bids(cleared: Cleared | None, hours: int) -> tuple[pd.DataFrame, Floats]:
    """The bids that have accounts, and their MW by the hour."""
    if cleared is None:
        return pd.DataFrame(columns=_BID), np.zeros((hours, 0))
    steps = cleared.bids.steps.assign(award=cleared.awards)
    steps = steps[(steps["kind"] != "demand") & (steps["hour"] < hours)]
    grouped = steps.groupby(_BID)
    mw = np.zeros((hours, grouped.ngroups))
    places = steps["hour"].to_numpy(int), grouped.ngroup().to_numpy(int)
    np.add.at(mw, places, steps["award"].to_numpy(float) * signs(steps))
    return grouped.size().reset_index(), mw
