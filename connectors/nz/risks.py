"""The risks that each island's reserve covers, and the sharing of reserve over the HVDC link."""

import numpy as np
import pandas as pd

from connectors.nz.constraints import stacked
from connectors.nz.demand import Demand
from connectors.nz.network import CURVES, Network
from connectors.nz.supply import Supply
from connectors.nz.symbols import Symbols

PRODUCTS = ("FIR", "SIR")
_DEFICIT_PRICE, _EXTENDED_DEFICIT_PRICE = 100_000.0, 800_000.0
_OF_UNITS, _MANUAL, _OF_LINK = ("genrisk", "genriskece"), ("manual", "manualece"), ("dcce", "dcece")
_RISK = ["time", "risk", "island", "kind"]
_TERM = [*_RISK, "element", "name", "factor"]


def tables(symbols: Symbols, network: Network, supply: Supply, demand: Demand) -> dict[str, pd.DataFrame]:
    islands = _islands(symbols, demand)
    sizes, terms = _of_units(symbols, network, supply)
    rules = symbols.wide("RiskParameter").merge(islands)
    rules = rules[rules["adjustFactor"] != 0]
    manual, of_link = rules[rules["kind"].isin(_MANUAL)], rules[rules["kind"].isin(_OF_LINK)]
    modulation = of_link["MRCE"].where(of_link["kind"] == "dcce", of_link["MRECE"])
    rows = stacked(
        [
            sizes.merge(rules),
            manual.assign(risk="manual", size=manual["minRisk"]),
            of_link.assign(risk="HVDC", size=modulation - of_link["HVDCRampUp"]),
        ],
        [*rules.columns, "risk", "size"],
    )
    extended, shares = _is_extended(rows), ~rows["kind"].isin(_OF_LINK)
    free = rows["freeReserve"] - rows["lent_mw"].where(shares & (rows["product"] == "FIR"), 0.0)
    risks = rows[["time", "product"]].assign(
        risk=_names(rows),
        zone=rows["island"],
        mw=rows["size"] - free,
        factor=rows["adjustFactor"],
        shared_factor=rows["sharingEffectiveFactor"].where(shares, 0.0),
        may_fall_short=~extended,
        deficit_price=np.where(extended, _EXTENDED_DEFICIT_PRICE, _DEFICIT_PRICE),
    )
    terms = stacked([terms, _link_terms(network)], _TERM).merge(rows[_RISK].drop_duplicates())
    steps = symbols.during(symbols.wide("ScarcityResrvLimit"), "resrvScarcity")
    steps = steps.rename(columns={"island": "zone", "limitMW": "mw"})
    return {
        "risks": risks,
        "risk_terms": terms[["time", "element", "name", "factor"]].assign(
            risk=_names(terms), zone=terms["island"]
        ),
        "risk_shortfalls": steps.groupby(["time", "zone", "product", "price"], as_index=False)[["mw"]].sum(),
        "reserve_sharing": _sharing(symbols, network, islands),
    }


def _is_extended(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows["kind"].isin([_OF_UNITS[1], _MANUAL[1], _OF_LINK[1]])


def _names(rows: pd.DataFrame) -> "pd.Series[str]":
    names = rows["risk"].astype(object)
    return names.where(~_is_extended(rows), names + " (extended)")


def _islands(symbols: Symbols, demand: Demand) -> pd.DataFrame:
    """Each island with the sharing parameters, the free reserve that it lends, and that lent to it."""
    loads = [demand.fixed, demand.bids.rename(columns={"limitMW": "demand"})]
    rows = stacked(loads, ["time", "island", "demand"]).groupby(["time", "island"], as_index=False).sum()
    rows = symbols.joined(symbols.joined(rows, "IslandParameter"), "ReserveSharing")
    free = np.minimum(
        rows["RMTlimitFIR"], rows["sharedNFRfactor"] * (rows["demand"] - rows["sharedNFRLoadOffset"])
    )
    rows["free_mw"] = np.maximum(free, 0) * (rows["sharingFIR"] != 0)
    return rows.assign(lent_mw=rows.groupby("time")["free_mw"].transform("sum") - rows["free_mw"])


def _of_units(symbols: Symbols, network: Network, supply: Supply) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The fixed part and the terms of each risk of a unit, a group, or the lines out of a group."""
    units = supply.units
    alone = units[units["riskGenerator"] != 0].merge(pd.DataFrame({"kind": _OF_UNITS}), how="cross")
    grouped = symbols.members("RiskGroup").merge(units)
    members = stacked(
        [alone.assign(risk=alone["unit"]), grouped.assign(risk="group " + grouped["group"])],
        [*units.columns, "risk", "kind"],
    )
    weighted = symbols.records("RiskGroupBranch")
    weighted = weighted.assign(risk="group " + weighted["group"])
    key = ["time", "risk", "kind"]
    by_flow = pd.MultiIndex.from_frame(members[key]).isin(pd.MultiIndex.from_frame(weighted[key]))
    counted = members["ACSecondaryECERiskMW"].where(_is_extended(members), members["ACSecondaryCERiskMW"])
    members["size"] = members["FKBandMW"].mask(by_flow, 0.0) - counted * (
        members["CommRiskDoRiskAdjustment"] != 0
    )
    named = members.assign(name=members["unit"], factor=1.0)
    flows = network.flow_terms(weighted)
    terms = stacked([named[~by_flow].assign(element="unit"), named.assign(element="reserve"), flows], _TERM)
    sizes = stacked([members, flows.assign(size=0.0)], [*_RISK, "size"])
    return sizes.groupby(_RISK, as_index=False)[["size"]].sum(), terms


def _link_terms(network: Network) -> pd.DataFrame:
    poles = network.poles.assign(risk="HVDC", name=network.poles["branch"])
    poles = poles.merge(pd.DataFrame({"kind": _OF_LINK}), how="cross")
    received = poles.assign(island=poles["to_island"], element="link_received", factor=1.0)
    return stacked([received, poles.assign(element="link", factor=-1.0)], _TERM)


def _sharing(symbols: Symbols, network: Network, islands: pd.DataFrame) -> pd.DataFrame:
    rows = (
        _directions(symbols, network).merge(islands).merge(pd.DataFrame({"product": PRODUCTS}), how="cross")
    )
    fast = rows["product"] == "FIR"
    margin = np.maximum(rows["MRCE"], rows["MRECE"])
    sharing = rows[["time", "product", "capacity_mw"]].assign(
        from_zone=rows["island"],
        to_zone=rows["to_island"],
        limit_mw=np.maximum(rows["limit_mw"] - margin, 0),
        forward_mw=np.maximum(rows["forwardHVDCcontrolBand"] - margin, 0),
        backward_mw=np.maximum(rows["backwardHVDCcontrolBand"] - margin, 0),
        min_flow_mw=rows["monoPoleMin"] + margin,
        round_power_mw=rows["biPole2Mono"].where(rows["roundPwrFIR"].where(fast, rows["roundPwrSIR"]) != 0),
        free_mw=rows["free_mw"].where(fast, 0.0),
        r_pu=rows["lossScalingFactorHVDC"] / rows["conductance"],
        loss_curve=CURVES[6],
    )
    return sharing[rows["sharingFIR"].where(fast, rows["sharingSIR"]) != 0]


def _directions(symbols: Symbols, network: Network) -> pd.DataFrame:
    """The poles out of each island in parallel, and the most that they and the constraints on them allow."""
    poles = network.poles[["time", "branch", "island", "to_island", "forwardCap", "resistance"]]
    caps = symbols.wide("BranchConstraintRHS")
    caps = caps[(caps["cnstrSense"] < 0) & (caps["rampingCnstr"] == 0)]
    terms = symbols.records("BranchConstraintFactors").merge(caps).merge(network.branches)
    of_constraint = terms.assign(plain=terms["is_link"] & (terms["value"] == 1)).groupby(
        ["time", "constraint"]
    )
    terms = terms.assign(count=of_constraint["value"].transform("size"))[
        of_constraint["plain"].transform("all")
    ]
    terms = terms[terms["in_service"]]
    each = terms[terms["count"] == 1].groupby(["time", "branch"], as_index=False)[["cnstrLimit"]].min()
    both = terms[terms["count"] > 1].groupby(["time", "island"], as_index=False)[["cnstrLimit"]].min()
    poles = poles.merge(each, how="left")
    poles = poles.assign(
        most=np.fmin(poles["forwardCap"], poles["cnstrLimit"]), conductance=1 / poles["resistance"]
    )
    rows = poles.groupby(["time", "island", "to_island"], as_index=False).agg(
        most=("most", "sum"), capacity_mw=("forwardCap", "sum"), conductance=("conductance", "sum")
    )
    rows = rows.merge(both, how="left")
    return rows.assign(limit_mw=np.fmin(rows["most"], rows["cnstrLimit"]))
