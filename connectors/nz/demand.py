"""Fixed demand, bids, and the blocks in which demand is shed."""

from functools import cached_property

import pandas as pd

from connectors.nz.network import Network, first_along
from connectors.nz.symbols import Symbols


class Demand:
    def __init__(self, symbols: Symbols, network: Network) -> None:
        self._symbols, self._network = symbols, network

    @cached_property
    def bids(self) -> pd.DataFrame:
        """The blocks of dispatchable bids, with their parameters and their node's island and live."""
        symbols = self._symbols
        bids = symbols.joined(symbols.members("BidNode"), "BidParameter").merge(self._network.nodes)
        blocks = bids[bids["dispatchable"] != 0].merge(symbols.wide("EnergyBid"))
        return blocks[blocks["limitMW"] != 0]

    @cached_property
    def fixed(self) -> pd.DataFrame:
        """Each node with its `demand`, which a bid takes the place of."""
        stated = self._symbols.wide("NodeParameter")
        placed = stated.merge(self._network.nodes, how="left")
        self._symbols.note(
            "demand at nodes with no bus",
            placed[placed["island"].isna() & (placed["demand"] != 0)],
            "node",
            "have demand and no bus. It is left out, as the operator leaves it out.",
        )
        nodes = self._symbols.joined(self._network.nodes, "NodeParameter")
        bidding = self.bids.loc[self.bids["difference"] == 0, ["time", "node"]]
        replaced = pd.MultiIndex.from_frame(nodes[["time", "node"]]).isin(pd.MultiIndex.from_frame(bidding))
        return nodes.assign(demand=nodes["demand"].mask(replaced, 0.0))

    def loads(self) -> pd.DataFrame:
        """A dead node's demand moves to the first live node along NodeToNode, where the case says so."""
        nodes = self.fixed.copy()
        stranded = self._symbols.during(
            nodes[~nodes["live"] & (nodes["demand"] > 0)], "enrgShortfallTransfer"
        )
        if len(stranded):
            following = self._network.neighbours.set_index(["time", "node"])["neighbour"].to_dict()
            live = nodes[nodes["live"]]
            row_of = dict(zip(zip(live["time"], live["node"], strict=True), live.index, strict=True))
            demand, moved = nodes["demand"].to_numpy(copy=True), []
            for row, time, node in stranded[["time", "node"]].itertuples():
                if target := first_along(following, time, node, row_of):
                    demand[row_of[time, target]] += demand[row]
                    demand[row] = 0
                    moved.append(row)
            nodes["demand"] = demand
            self._symbols.note(
                "demand of dead nodes moved",
                nodes.iloc[moved],
                "node",
                "are dead. Their demand is put at the nearest live node, as the case asks.",
            )
        return nodes[["time", "node", "demand"]].set_axis(["time", "bus", "mw"], axis=1)

    def demand_bids(self) -> pd.DataFrame:
        rows = self.bids[self.bids["live"]]
        return rows[["time", "bid", "block", "price"]].assign(
            bus=rows["node"], mw=rows["limitMW"], whole=rows["discrete"] != 0
        )

    def scarcity_blocks(self) -> pd.DataFrame:
        """A node's own limit takes the place of its own factor, and that of the national one, by block."""
        symbols = self._symbols
        national = symbols.wide("ScarcityNationalFactor").rename(columns={"factor": "share"})
        factors = symbols.wide("ScarcityNodeFactor").rename(columns={"factor": "share"})
        limits = symbols.wide("ScarcityNodeLimit").rename(columns={"limitMW": "mw"})
        blocks = national.assign(node=None, mw=float("nan"))
        if own := [rows for rows in (limits[limits["mw"] > 0], factors[factors["share"] > 0]) if len(rows)]:
            nodes = (
                pd.concat(own)[["time", "node"]]
                .drop_duplicates()
                .merge(self._network.nodes[["time", "node"]])
            )
            by_node = pd.concat([*own, nodes.merge(national)]).drop_duplicates(["time", "node", "block"])
            blocks = pd.concat([blocks, by_node.merge(nodes)])
        blocks = symbols.during(blocks, "enrgScarcity").rename(columns={"node": "bus"})
        return (
            blocks.groupby(["time", "bus", "price"], dropna=False)[["share", "mw"]]
            .sum(min_count=1)
            .reset_index()
        )
