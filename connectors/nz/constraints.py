"""Branch and market-node constraints, as generic constraints."""

import pandas as pd

from connectors.nz.demand import Demand
from connectors.nz.network import Network
from connectors.nz.supply import Supply
from connectors.nz.symbols import Symbols

BRANCH_PENALTY = 650_000.0
_MARKET_NODE_PENALTY = 700_000.0
_TERM = ["time", "constraint", "element", "name", "product", "type", "factor"]


def generic(symbols: Symbols, network: Network, supply: Supply, demand: Demand) -> dict[str, pd.DataFrame]:
    units, bids = supply.units[["time", "unit"]], demand.demand_bids()[["time", "bid"]].drop_duplicates()
    of_bids = symbols.records("MNCnstrResrvBidFactors").rename(columns={"bid": "unit"}).assign(type="ILRO")
    on_market = [
        symbols.records("MNCnstrEnrgFactors").merge(units).assign(element="unit"),
        symbols.records("MNCnstrResrvFactors").merge(units).assign(element="reserve"),
        of_bids.merge(units).assign(element="reserve"),
        symbols.records("MNCnstrEnrgBidFactors").merge(bids).assign(element="bid"),
    ]
    renamed = {"unit": "name", "bid": "name", "value": "factor"}
    on_flows = network.flow_terms(symbols.records("BranchConstraintFactors"))
    terms = stacked([on_flows, *(rows.rename(columns=renamed) for rows in on_market)], _TERM)
    rows = stacked(
        [
            symbols.wide("BranchConstraintRHS").assign(price=BRANCH_PENALTY),
            symbols.wide("MNCnstrRHS").assign(price=_MARKET_NODE_PENALTY),
        ],
        ["time", "constraint", "price", "cnstrLimit", "cnstrSense"],
    ).merge(terms[["time", "constraint"]].drop_duplicates())
    constraints = rows[["time", "constraint", "price"]].assign(
        min_mw=rows["cnstrLimit"].where(rows["cnstrSense"] >= 0),
        max_mw=rows["cnstrLimit"].where(rows["cnstrSense"] <= 0),
    )
    return {"generic_constraints": constraints, "generic_terms": terms.merge(rows[["time", "constraint"]])}


def stacked(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Frames end to end, blank where one lacks a column."""
    filled = [frame[[name for name in columns if name in frame]] for frame in frames if len(frame)]
    return pd.concat(filled or frames[:1], ignore_index=True).reindex(columns=columns)
