"""Offers of energy and reserve."""

from functools import cached_property

import numpy as np
import pandas as pd

from connectors.nz.network import Network
from connectors.nz.symbols import Symbols

_MOVE_PRICE = 0.0005  # a dispatch pays this for each MW moved, which breaks ties


class Supply:
    def __init__(self, symbols: Symbols, network: Network) -> None:
        self._symbols, self._network = symbols, network

    @cached_property
    def units(self) -> pd.DataFrame:
        """Each offer with its parameters, its node's island and live, and its interval's facts."""
        rows = self._symbols.members("OfferNode").merge(self._network.nodes).merge(self._symbols.intervals)
        rows = self._symbols.joined(self._symbols.joined(rows, "OfferParameter"), "Parameter")
        return rows.assign(follows_weather=(rows["isIG"] != 0) & (rows["isPriceResponse"] != 0))

    @cached_property
    def blocks(self) -> pd.DataFrame:
        """The table offer_blocks."""
        running = self.units.loc[self.units["live"] & (self.units["dispatchable"] != 0), ["time", "unit"]]
        rows = self._symbols.wide("EnergyOffer").merge(running)
        rows = rows[rows["limitMW"] > 0].sort_values(["time", "unit", "price"], kind="stable")
        rows["mw"] = rows.groupby(["time", "unit"])["limitMW"].cumsum().round(9)
        return rows[["time", "unit", "mw", "price"]]

    def offers(self) -> pd.DataFrame:
        rows = self.units.merge(self.blocks.groupby(["time", "unit"], as_index=False)["mw"].max(), how="left")
        most = np.minimum(rows["mw"].fillna(0.0), rows["resrvGenMax"])
        most = np.where(rows["follows_weather"], np.minimum(most, rows["potentialMW"]), most)
        up = rows["rampUpRate"] / 60
        held = rows["is_dispatch"] & (rows["isIG"] != 0)
        offers = rows[["time", "unit"]].assign(
            min_mw=0.0,
            max_mw=np.maximum(most, 0),
            capacity_mw=rows["resrvGenMax"],
            initial_mw=_initial_mw(rows),
            ramp_up_mw_per_min=up.where(~held, np.minimum(up, rows["igIncreaseLimitRTD"] / rows["minutes"])),
            ramp_down_mw_per_min=rows["rampDnRate"] / 60,
            move_price=np.where(rows["is_dispatch"], _MOVE_PRICE, np.nan),
        )
        spins = self.reserve_offers.loc[~self.reserve_offers["interruptible"], ["time", "unit"]]
        holds_reserve = pd.MultiIndex.from_frame(rows[["time", "unit"]]).isin(pd.MultiIndex.from_frame(spins))
        return offers[rows["mw"].notna() | holds_reserve]

    @cached_property
    def reserve_offers(self) -> pd.DataFrame:
        rows = self._symbols.wide("ReserveOffer").merge(self.units)
        interruptible = rows["type"] == "ILRO"
        barred = (
            (rows["CommRiskDoCheckResOffers"] != 0)
            & (rows["isCommissioning"] != 0)
            & (rows["isPartStation"] == 0)
        )
        factor = np.where(rows["product"] == "FIR", rows["maxFactorFIR"], rows["maxFactorSIR"])
        becalmed = rows["follows_weather"] & rows["potentialMW"].between(
            0, rows["resrvGenMax"], inclusive="neither"
        )
        bids = pd.MultiIndex.from_frame(self._symbols.members("BidNode")[["time", "bid"]])
        is_bid = pd.MultiIndex.from_frame(rows[["time", "unit"]]).isin(bids)
        offers = rows[["time", "unit", "product", "type", "block", "price"]].assign(
            mw=rows["limitMW"],
            output_share=(rows["plsrPct"] / 100).where(rows["type"] == "PLRO"),
            capacity_factor=(rows["resrvGenMax"] / rows["potentialMW"]).where(becalmed, factor),
            interruptible=interruptible,
            bid=rows["unit"].where(interruptible & is_bid),
        )
        return offers[(rows["limitMW"] > 0) & ~barred & (interruptible | rows["live"])]


def _initial_mw(units: pd.DataFrame) -> "pd.Series[float]":
    """Blank where a schedule does not say: the unit then ramps from its own dispatch."""
    has_solved = (units["solvedInitialMW"] != 0).groupby(units["time"]).transform("any") & ~units[
        "is_dispatch"
    ]
    measured = units["initialMW"].where(units["is_dispatch"] | units["opens_case"])
    return units["solvedInitialMW"].where(has_solved, measured)
