"""The buses, nodes and branches of each interval."""

from collections.abc import Container, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from connectors.nz.symbols import Symbols
from replay.errors import InputError

# By the number of tranches: where each ends, as a share of the capacity, and its slope.
_TRANCHES = {
    1: ((1, 1),),
    3: ((0.3101, 0.232575), (0.6899, 1), (1, 1.767425)),
    6: (
        (0.14495, 0.1087125),
        (0.32247, 0.46742),
        (0.5, 0.82247),
        (0.67753, 1.17753),
        (0.85505, 1.53258),
        (1, 1.8912875),
    ),
}
CURVES = {count: f"{count}-tranche" for count in _TRANCHES}
LOSS_CURVES = pd.DataFrame(
    [(CURVES[count], float(end), float(slope)) for count, steps in _TRANCHES.items() for end, slope in steps],
    columns=["curve", "share", "slope"],
)
_LOSSES = ["r_pu", "loss_curve", "fixed_loss_mw"]


def first_along(
    following: Mapping[Any, str], time: object, node: str, among: Container[object]
) -> str | None:
    """The first other node that is `among` some, going on from one. Both are keyed by time and node."""
    passed = [node]
    while (neighbour := following.get((time, passed[-1]))) and neighbour not in passed:
        if (time, neighbour) in among:
            return neighbour
        passed.append(neighbour)
    return None


class Network:
    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols

    @cached_property
    def buses(self) -> pd.DataFrame:
        """time, bus, island and live."""
        parts = self._symbols.records("BusElectricalIsland")
        buses = self._symbols.members("BusIsland").merge(parts, how="left")
        return buses.assign(live=buses["value"] > 0).drop(columns="value")

    @cached_property
    def node_buses(self) -> pd.DataFrame:
        """time, node, bus, share, and the bus's island and live."""
        shares = self._symbols.members("NodeBus").merge(
            self._symbols.records("NodeBusAllocationFactor"), how="left"
        )
        return shares.fillna({"value": 0.0}).rename(columns={"value": "share"}).merge(self.buses)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """time, node, island and live."""
        shares = self.node_buses.assign(live=self.node_buses["live"] & (self.node_buses["share"] > 0))
        return shares.groupby(["time", "node"], as_index=False).agg(
            island=("island", "first"), live=("live", "max")
        )

    @cached_property
    def branches(self) -> pd.DataFrame:
        """Branches and poles, with the columns of their states, `is_link`, `island` and `to_island`."""
        rows = self._symbols.joined(self._symbols.members("BranchDefn"), "BranchParameter")
        far = self.buses.rename(columns={"bus": "to_bus", "island": "to_island", "live": "to_live"})
        rows = rows.merge(self.buses.rename(columns={"bus": "from_bus"}), how="left").merge(far, how="left")
        placed = rows["island"].notna() & rows["to_island"].notna()
        stray = rows[~placed & (rows["isOpen"] == 0)]
        self._symbols.note(
            "branches with no bus", stray, "branch", "end at a bus that the case lacks, and are out."
        )
        rows = rows[placed]
        tranches, is_link = rows["numLossTranches"], rows["HVDCbranch"] != 0
        closed = (rows["isOpen"] == 0) & (rows["forwardCap"] > 0) & (is_link | (rows["backwardCap"] > 0))
        self._refuse(rows[closed & ~tranches.isin([0, *CURVES])], "has other than 0, 1, 3 or 6 loss tranches")
        conducts = is_link | (rows["susceptance"] != 0)
        return rows.assign(
            is_link=is_link,
            in_service=closed & conducts & rows["live"].astype(bool) & rows["to_live"].astype(bool),
            x_pu=-1 / rows["susceptance"].replace(0.0, -1.0),
            r_pu=rows["resistance"].where(tranches > 0, 0.0),
            loss_curve=tranches.map(CURVES).astype(object),
            fixed_loss_mw=rows["fixedLosses"].where(is_link | (tranches > 1), 0.0),
        )

    @property
    def poles(self) -> pd.DataFrame:
        """The HVDC branches in service. Each carries power one way."""
        return self.branches[self.branches["is_link"] & self.branches["in_service"]]

    @cached_property
    def neighbours(self) -> pd.DataFrame:
        """time, node and neighbour. A node that the interval lacks is passed over, to the next along."""
        onward = self._symbols.members("NodeToNode").drop_duplicates(["time", "node"])
        known = self.nodes[["time", "node"]]
        rows = onward.merge(known).merge(
            known.rename(columns={"node": "neighbour"}), how="left", indicator=True
        )
        lacking = rows.pop("_merge") == "left_only"
        if lacking.any():
            following, there = (
                onward.set_index(["time", "node"])["neighbour"].to_dict(),
                set(known.itertuples(index=False)),
            )
            rows.loc[lacking, "neighbour"] = [
                first_along(following, time, node, there)
                for time, node, _ in rows[lacking].itertuples(index=False)
            ]
        return rows.dropna()

    def branch_states(self) -> pd.DataFrame:
        rows = self.branches[~self.branches["is_link"]]
        rows = rows.rename(columns={"forwardCap": "forward_mw", "backwardCap": "backward_mw"})
        return rows[
            [
                "time",
                "branch",
                "from_bus",
                "to_bus",
                "in_service",
                "x_pu",
                "forward_mw",
                "backward_mw",
                *_LOSSES,
            ]
        ]

    def link_states(self) -> pd.DataFrame:
        rows = self.branches[self.branches["is_link"]].assign(min_mw=0.0)
        rows = rows.rename(columns={"branch": "link", "forwardCap": "max_mw"})
        return rows[["time", "link", "from_bus", "to_bus", "in_service", "min_mw", "max_mw", *_LOSSES]]

    def flow_terms(self, factors: pd.DataFrame) -> pd.DataFrame:
        """Factors by branch as terms, for the branches in service."""
        rows = factors.merge(
            self.branches.loc[self.branches["in_service"], ["time", "branch", "is_link", "island"]]
        )
        rows["element"] = np.where(rows["is_link"], "link", "branch")
        return rows.rename(columns={"branch": "name", "value": "factor"})

    def _refuse(self, rows: pd.DataFrame, fault: str) -> None:
        if len(rows):
            raise InputError(
                f"{self._symbols.place(rows)}: branch {rows['branch'].iloc[0]} {fault}, "
                "which is not modelled. Leave that case out."
            )
