"""Turn bids into offers: who is on line, between which limits, and at what prices."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from connectors.curves import Curves, Numbers, counted
from connectors.interface import Batch, Note
from connectors.nyiso.bids import ISO_FLEXIBLE, SELF_FIXED, SELF_FLEXIBLE, Bids
from connectors.nyiso.measured import Measured
from connectors.nyiso.options import Options
from replay.errors import some


def real_time(bids: Bids, quick: set[str], measured: Measured, options: Options) -> Iterator[Batch | Note]:
    """NYISO does not publish its commitment. A slow unit is on line in the hours for which it bids."""
    rows, curves = bids.rows, bids.curves
    by_iso = ~rows["mode"].isin([SELF_FLEXIBLE, SELF_FIXED])
    pumps = rows["min_mw"] < 0
    # A quick unit bids whether it is on line or not, so it is never held at its minimum.
    on_call = by_iso & rows["unit"].isin(quick) & ~pumps
    wind = (rows["mode"] == ISO_FLEXIBLE) & (rows["min_mw"] == 0) & (curves.price[:, 0] <= 0)
    high = rows["max_mw"].clip(lower=0).where(curves.given, 0)
    low = rows["min_mw"].clip(0, high).where(by_iso & ~on_call & options.minimum_generation, 0)
    fixed = (rows["mode"] == SELF_FIXED) & rows["self_mw"].notna() & (options.self_commitments != "none")
    yield from counted(
        "no curve", "A bid with no curve and no fixed schedule gives no energy.", ~curves.given & ~fixed
    )
    yield from counted(
        "minimum above upper limit", "The minimum is lowered to the limit.", rows["min_mw"] > rows["max_mw"]
    )

    if options.self_commitments != "none":
        floor = rows["min_mw"] if options.self_commitments == "minimum" else rows["self_mw"]
        low = low.mask(~by_iso, floor.fillna(rows["min_mw"]).clip(0, high))
        low, high = low.mask(fixed, rows["self_mw"]), high.mask(fixed, rows["self_mw"])
        yield from counted(
            "self-commitment above upper limit",
            "A fixed unit runs at its schedule, and a flexible one at no more than its limit.",
            rows["self_mw"] > rows["max_mw"],
        )
    if measured.wind is not None:
        high = high.mask(wind, _shared(measured.wind, high.where(wind, 0), rows["time"]))
        yield from counted(
            "wind follows actual output",
            "Wind bids its nameplate. Each hour, those bids are scaled to the fuel mix's actual wind output.",
            wind,
        )
    if measured.pumping is not None:
        load = _shared(measured.pumping, -rows["min_mw"].where(pumps, 0), rows["time"])
        low, high = low.mask(pumps, -load), high.mask(pumps, -load)
        yield from counted(
            "pumping is estimated",
            "Units that bid to pump draw what actual generation and imports had to spare over load.",
            pumps,
        )
    if options.fast_start_pricing:
        least = np.where(on_call, _least_average_cost(bids), -np.inf)
        curves = Curves(curves.mw, np.maximum(curves.price, least[:, None]))

    flexible = rows["mode"].isin([ISO_FLEXIBLE, SELF_FLEXIBLE]) & (high > low) & ~wind
    offers = rows[["time", "unit"]].assign(
        min_mw=low,
        max_mw=high,
        regulating=flexible & rows["reg_price"].notna(),
        reg_price=rows["reg_price"],
        reg_offer_mw=rows["reg_mw"],
        # In real time, every flexible unit is offered for reserve, at $0 unless it says otherwise.
        spin_price=rows["spin_price"].fillna(0).where(flexible & ~on_call),
        online_sup_price=rows["start_10_price"].fillna(0).where(flexible & on_call),
    )
    known = ~rows["time"].isin(rows["time"][high.isna()])
    if not known.all():
        unmeasured = rows["time"][~known]
        yield Note(
            "hours without measured values",
            f"The files for {some(options.series)} do not cover every hour of {bids.file}, so such hours "
            f"have no offers and are gaps. The first starts at {unmeasured.min():%Y-%m-%d %H:%M} UTC.",
            unmeasured.nunique(),
        )
    yield Batch("offers", offers[known], bids.file)
    yield Batch("offer_blocks", curves.blocks(offers, ((high > low) & known).to_numpy()), bids.file)


def day_ahead(bids: Bids) -> Iterator[Batch | Note]:
    """The bids as they were made, for a day-ahead market that decides the commitment itself."""
    rows, curves = bids.rows, bids.curves
    by_owner = rows["mode"].isin([SELF_FLEXIBLE, SELF_FIXED]) & rows["self_mw"].notna()
    fixed = by_owner & (rows["mode"] == SELF_FIXED)
    high = rows["max_mw"].where(curves.given, 0).mask(fixed, rows["self_mw"])
    low = rows["min_mw"].mask(fixed, rows["self_mw"]).clip(upper=high)
    offers = rows[["time", "unit"]].assign(
        min_mw=low,
        max_mw=high,
        emergency_max_mw=rows["emergency_max_mw"].clip(lower=high).mask(fixed),
        must_run=by_owner,
        self_schedule_mw=rows["self_mw"].clip(upper=high).where(by_owner & ~fixed),
        no_load_cost=(rows["min_cost"] - _curve_cost(curves, rows["min_mw"].to_numpy())).where(~fixed),
        reg_price=rows["reg_price"],
        reg_offer_mw=rows["reg_mw"],
        spin_price=rows["spin_price"],
        offline_sup_price=rows["start_10_price"],
    )
    yield Batch("day_ahead_offers", offers, bids.file)
    yield Batch("day_ahead_offer_blocks", curves.blocks(offers, curves.given), bids.file)


def _shared(total: pd.Series, capacity: pd.Series, time: pd.Series) -> pd.Series:
    """Share each hour's MW among its rows by their capacity, and never beyond it. NaN if it has no total."""
    share = (time.map(total) / capacity.groupby(time).transform("sum")).clip(0, 1)
    return (capacity * share).where(capacity > 0, 0)


def _least_average_cost(bids: Bids) -> Numbers:
    """The lowest price at which each unit covers its whole cost, at any output within its limits."""
    low, high = bids.rows["min_mw"].to_numpy(), bids.rows["max_mw"].to_numpy()
    fixed_cost = bids.rows["min_cost"].to_numpy() - _curve_cost(bids.curves, low)
    least = np.full(len(low), np.nan)
    for point in (low, high, *bids.curves.mw.T):
        mw = np.minimum(np.fmax(point, low), high)
        least = np.fmin(least, (fixed_cost + _curve_cost(bids.curves, mw)) / np.where(mw > 0, mw, np.nan))
    return np.where(np.isnan(least), -np.inf, least)


def _curve_cost(curves: Curves, mw: Numbers) -> Numbers:
    """The cost of `mw` along each curve, whose first and last prices hold beyond its ends."""
    to_come = np.cumsum(~np.isnan(curves.mw[:, ::-1]), axis=1)[:, ::-1]
    ends = np.where((to_come == 1) & ~np.isnan(curves.mw), np.inf, curves.mw)
    reached = np.clip(np.nan_to_num(np.fmax.accumulate(ends, axis=1), posinf=np.inf), 0, mw.clip(0)[:, None])
    above_zero = np.nansum(np.diff(reached, axis=1, prepend=0) * curves.price, axis=1)
    return np.asarray(above_zero + np.nan_to_num(curves.price[:, 0]) * mw.clip(max=0))
