"""Demand, virtual and external bids. Those of one kind and place are pooled, and clear as one unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from replay.arrays import Floats
from replay.errors import InputError, some
from replay.inputs.curves import Steps
from replay.inputs.day import DayInputs
from replay.inputs.fleet import Fleet
from replay.inputs.offers import Offers
from replay.inputs.reshaping import at_buses, joined, with_steps
from replay.inputs.series import ByBus, Intervals, Stamped
from replay.network.grid import Buses
from replay.store import Store
from replay.tables import TABLES

PATH = "up_to_congestion"
_SELLING = ("virtual_supply", "import")
_INJECTING = (*_SELLING, PATH)  # at `bus`
_POOL = ["kind", "at", "sink_at"]


@dataclass(frozen=True)
class Bids:
    """A row for each step and hour.

    Columns: hour, bid, kind, bus, sink_bus; `at` and `sink_at`, the buses' positions (-1 for none); mw, the
    step's own size; price, NaN if it is fixed; and pool, -1 if it is fixed.
    """

    steps: pd.DataFrame
    hours: int
    buses: int

    @property
    def pools(self) -> pd.DataFrame:
        return self.steps[self.steps["pool"] >= 0].groupby("pool")[_POOL].first()

    def first_hours(self, hours: int) -> "Bids":
        return _pooled(self.steps[self.steps["hour"] < hours], hours, self.buses)

    def injected(self, mw: Any) -> ByBus:
        """What so many MW of each step put into each bus."""
        steps = self.steps[np.asarray(mw) != 0].assign(mw=np.asarray(mw)[np.asarray(mw) != 0])
        paths = steps[steps["kind"] == PATH]
        hour, bus = np.r_[steps["hour"], paths["hour"]], np.r_[steps["at"], paths["sink_at"]]
        used, place = np.unique(bus.astype(int), return_inverse=True)
        values = np.zeros((self.hours, len(used)))
        np.add.at(values, (hour.astype(int), place), np.r_[steps["mw"] * signs(steps), -paths["mw"]])
        return at_buses(values, used, self.buses)

    def fixed(self, *kinds: str) -> ByBus:
        return self.injected(self.steps["mw"] * (self.steps["pool"] < 0) * self.steps["kind"].isin(kinds))

    def awards(self, pool_mw: Floats) -> Floats:
        """By step, from hours x pools. The best prices clear first, and equal ones in proportion."""
        awarded = self.steps["mw"].to_numpy(float).copy()
        priced = (self.steps["pool"] >= 0).to_numpy()
        levels = _levels(self.steps)
        cleared = np.abs(pool_mw[levels["hour"], levels["pool"]])
        levels["share"] = ((cleared - levels["before"]) / levels["mw"]).clip(0, 1)
        keys = ["pool", "hour", "price"]
        awarded[priced] *= self.steps.loc[priced, keys].merge(levels, "left", keys)["share"].to_numpy()
        return awarded


def signs(rows: pd.DataFrame) -> Floats:
    return np.where(rows["kind"].isin(_INJECTING), 1.0, -1.0)


def _levels(steps: pd.DataFrame) -> pd.DataFrame:
    """Each pool's MW at each of its prices in each hour, the best first, and the MW `before` them."""
    priced = steps[steps["pool"] >= 0]
    priced = priced.assign(worst=priced["price"].where(priced["kind"].isin(_SELLING), -priced["price"]))
    levels = priced.groupby(["pool", "hour", "worst"], as_index=False).agg(
        mw=("mw", "sum"), price=("price", "first")
    )
    within = levels.groupby(["pool", "hour"])
    return levels.assign(before=within["mw"].cumsum() - levels["mw"], rank=within.cumcount())


def read_bids(store: Store, intervals: Intervals, buses: Buses, notes: list[str]) -> Bids:
    if store.period("bids").total_seconds() < 3600:
        raise InputError(
            f"{store.origin('bids')}: the day-ahead market is hourly. Give bids for whole hours."
        )
    stamped = Stamped.read(store, "bids", intervals)
    texts = dict.fromkeys(("bid", "kind", "bus", "sink_bus"), object)
    rows = stamped.rows.to_pandas().astype(texts).assign(stamp=stamped.stamp_of_row)
    rows["worst"] = rows["price"].where(rows["kind"].isin(_SELLING), -rows["price"])  # orders a vertical step
    rows = rows.sort_values(["stamp", "bid", "mw", "worst"], ignore_index=True).drop(columns="worst")
    for faulty, cause in _faults(rows):
        for row in rows[faulty].head(1).to_dict("records"):
            where = store.origin("bids", time=row["time"], bid=row["bid"], mw=row["mw"])
            raise InputError(f"{where}: bid '{row['bid']}' {cause}.")
    rows["mw"] -= rows.groupby(["stamp", "bid"])["mw"].shift(fill_value=0)

    hours = pd.DataFrame({"hour": np.arange(len(intervals)), "stamp": stamped.at(intervals.starts)})
    timed = rows[rows["stamp"] >= 0].merge(hours, on="stamp")
    always = rows[rows["stamp"] < 0].merge(hours[["hour"]], "cross")
    if len(timed) and len(always):
        own = pd.MultiIndex.from_frame(timed[["hour", "bid"]])
        timed = pd.concat([timed, always[~pd.MultiIndex.from_frame(always[["hour", "bid"]]).isin(own)]])
    rows = timed if len(timed) else always
    at, sink_at = (
        rows[end].map(buses.moved_to).astype(float).fillna(-1).astype(int) for end in ("bus", "sink_bus")
    )
    outside = (at < 0) | ((rows["kind"] == PATH) & (sink_at < 0))
    if outside.any():
        notes.append(
            f"Bids outside the market's network are left out: {some(rows['bid'][outside].unique())}."
        )
    rows = rows.assign(at=at, sink_at=sink_at)[~outside & (rows["mw"] > 0)]
    steps = rows.sort_values(["hour", "bid"], kind="stable").drop(columns=["time", "stamp"])
    return _pooled(steps, len(intervals), len(buses.names))


def _pooled(steps: pd.DataFrame, hours: int, buses: int) -> Bids:
    steps = steps.reset_index(drop=True).assign(pool=-1)
    priced = steps["price"].notna()
    steps.loc[priced, "pool"] = steps[priced].groupby(_POOL).ngroup()
    return Bids(steps, hours, buses)


def _faults(rows: pd.DataFrame) -> Iterator[tuple[Any, str]]:
    is_path = rows["kind"] == PATH
    yield is_path & rows["sink_bus"].isna(), "is up to congestion, but has no sink_bus. Give it"
    yield ~is_path & rows["sink_bus"].notna(), f"has a sink_bus, which only kind {PATH} takes. Clear it"
    before = rows.shift()
    continues = (rows["stamp"] == before["stamp"]) & (rows["bid"] == before["bid"])
    moved = (rows["kind"] != before["kind"]) | (rows["bus"] != before["bus"])
    moved |= is_path & (rows["sink_bus"] != before["sink_bus"])
    yield continues & moved, "has steps of different kinds or places. Give each its own name"
    fixed_above = continues & rows["price"].isna() & before["price"].notna()
    yield fixed_above, "has a fixed step above a priced one. Put the fixed MW first: mw is cumulative"
    selling, rise = rows["kind"].isin(_SELLING), (rows["price"] - before["price"]).where(continues)
    yield selling & (rise < 0), "sells at a price that falls as mw rises. Correct it: mw is cumulative"
    yield ~selling & (rise > 0), "buys at a price that rises with mw. Correct it: mw is cumulative"


def hours_with_fixed_demand(bids: Bids) -> Any:
    fixed = bids.steps[(bids.steps["kind"] == "demand") & (bids.steps["pool"] < 0)]
    return np.isin(np.arange(bids.hours), fixed["hour"])


def with_bids(inputs: DayInputs, bids: Bids) -> DayInputs:
    """Hourly inputs with a unit for each pool after their own units, and then one for each path's sink.

    Fixed demand is not added here: it takes the place of the load forecast, or goes on top of it.
    """
    fixed = bids.fixed("virtual_supply", "virtual_demand", "import", "export", PATH)
    inputs = replace(inputs, interchange=joined(inputs.interchange, fixed))
    pools, fleet = bids.pools, inputs.fleet
    if pools.empty:
        return inputs
    paths, bus_names = pools[pools["kind"] == PATH], inputs.network.buses
    names = [
        f"[{kind} at {bus_names[at]}{f' for {bus_names[sink]}' * (sink >= 0)}]"
        for kind, at, sink in zip(pools["kind"], pools["at"], pools["sink_at"], strict=True)
    ]
    first = len(fleet)
    pairs = tuple((first + pool, first + len(names) + at) for at, pool in enumerate(paths.index))
    names += [f"{names[pool]} sink" for pool in paths.index]
    bus = np.r_[pools["at"], paths["sink_at"]].astype(int)
    defaults = {c.name: c.default for c in TABLES["units"].columns if c.default is not None}
    table = fleet.table.reindex([*fleet.names, *names])
    for column, value in {**defaults, "kind": "bid", "bus": [bus_names[at] for at in bus]}.items():
        own = fleet.table[column].to_numpy()
        table[column] = np.concatenate([own, np.full(len(names), value, dtype=own.dtype)])
    added = np.ones(len(names), dtype=bool)
    return replace(
        inputs,
        fleet=Fleet(table, np.r_[fleet.bus, bus]),
        offers=_with_pools(inputs.offers, bids, pools, paths.index.to_numpy()),
        paths=pairs,
        on_before=np.r_[inputs.on_before, added],
        min_before=np.r_[inputs.min_before, np.zeros(len(names))],
        hours_before=np.r_[inputs.hours_before, np.ones(len(names))],
        on_after=np.r_[inputs.on_after, added],
        initial_mw=np.r_[inputs.initial_mw, np.full(len(names), np.nan)],
    )


def _with_pools(offers: Offers, bids: Bids, pools: pd.DataFrame, paths: Any) -> Offers:
    """(B1) A buyer's output is negative, and rises as it gives up its lowest bids."""
    hours, first = bids.hours, offers.available_mw.shape[1]
    levels, sign = _levels(bids.steps), signs(pools)
    hour, pool, rank = (levels[column].to_numpy(int) for column in ("hour", "pool", "rank"))
    total = np.zeros((hours, len(pools)))
    np.add.at(total, (hour, pool), levels["mw"] * sign[pool])
    total = np.hstack([total, -total[:, paths]])

    slots = np.ones(total.shape[1], dtype=int)
    np.maximum.at(slots, pool, rank + 1)
    start, end, price = np.zeros((3, hours, slots.sum()))
    slot = (np.cumsum(slots) - slots)[pool] + np.where(sign[pool] > 0, rank, slots[pool] - 1 - rank)
    ends = sign[pool] * np.array([levels["before"], levels["before"] + levels["mw"]])
    start[hour, slot], end[hour, slot] = ends.min(axis=0), ends.max(axis=0)
    price[hour, slot] = levels["worst"] * sign[pool]
    start[:, slots[: len(pools)].sum() :] = total[:, len(pools) :]

    given: dict[str, Any] = {
        "min_mw": total.clip(max=0),
        "max_mw": total.clip(min=0),
        "committed": 1,
        "must_run": 1,
    }
    columns = {
        name: np.hstack([values, np.broadcast_to(given.get(name, np.nan), total.shape)])
        for name, values in offers.columns.items()
    }
    available = np.hstack([offers.available_mw, np.full(total.shape, np.inf)])
    more = Steps(first + np.repeat(np.arange(len(slots)), slots), start, end, price)
    return with_steps(Offers(offers.epoch, columns, available, offers.steps, offers.slopes), more)
