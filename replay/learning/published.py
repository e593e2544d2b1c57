"""The published prices and shadow prices of the learning days, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from replay.arrays import Floats, Ints, known
from replay.config.backtest import Backtest
from replay.errors import InputError, some
from replay.inputs.series import places
from replay.store import Store

HOUR = 3600
MAX_PRICES = 100_000_000  # periods x nodes
MAX_CONSTRAINTS = 5_000
_CONGESTED = 0.05  # $/MWh between nodes that rounding cannot explain


@dataclass(frozen=True)
class Prices:
    """Periods x nodes, with NaN where none was published. Times are seconds since 1970."""

    nodes: list[str]
    starts: Ints
    seconds: int
    lmp: Floats
    congestion: Floats
    loss: Floats

    def at(self, moments: Ints) -> Ints:
        """The period that holds each moment, or -1."""
        period = np.searchsorted(self.starts, moments, side="right") - 1
        return np.where((period >= 0) & (moments < self.starts[period] + self.seconds), period, -1)


@dataclass(frozen=True)
class Shadows:
    """One entry for each period in which a constraint bound."""

    names: pd.DataFrame  # constraint and contingency, as most often spelt
    starts: Ints
    seconds: int
    which: Ints
    price: Floats

    def means(self, starts: Ints, seconds: int, values: Floats | None = None) -> sparse.csr_array:
        """Periods x constraints: the mean shadow price, counting the intervals in which it was 0."""
        piece = int(np.gcd(seconds, self.seconds))
        count = self.seconds // piece
        moments = (self.starts[:, None] + piece * np.arange(count)).ravel()
        period = np.searchsorted(starts, moments, side="right") - 1
        inside = (period >= 0) & (moments < starts[period] + seconds)
        shares = np.repeat(self.price if values is None else values, count) * piece / seconds
        entries = shares[inside], (period[inside], np.repeat(self.which, count)[inside])
        return sparse.csr_array(entries, shape=(len(starts), len(self.names)))


def folded(names: "pd.Series[str]") -> "pd.Series[str]":
    """Names that differ only in spacing or case become the same."""
    return names.map({name: "".join(name.split()).casefold() for name in names.unique()}).astype(object)


def label(constraint: str, contingency: str) -> str:
    """One name for a constraint under a contingency."""
    return constraint if contingency == "base" else f"{constraint} [{contingency}]"


def seconds_of(rows: pa.Table) -> Ints:
    return np.asarray(rows["time"].cast(pa.timestamp("s", "UTC"), safe=False).cast(pa.int64()).to_numpy())


def rows_on(store: Store, table: str, clock: Backtest, day: date, columns: Sequence[str]) -> pa.Table:
    return store.arrow(table, clock.midnight(day), clock.midnight(day + timedelta(1)), columns)


def period_of(stamps: Ints) -> int:
    """Found from the learning days alone, so that no other day's rows can change it."""
    return int(np.gcd.reduce(np.diff(np.unique(stamps)), initial=HOUR))


def read_shadows(store: Store, clock: Backtest, days: Sequence[date]) -> Shadows:
    columns = ["time", "constraint", "contingency", "shadow_price"]
    found = pa.concat_tables(rows_on(store, "published_constraints", clock, day, columns) for day in days)
    rows = found.to_pandas().assign(time=seconds_of(found))
    seconds = period_of(rows["time"].to_numpy())
    rows = rows[rows["shadow_price"] > 0]
    rows = rows.assign(which=rows.groupby([folded(rows["constraint"]), folded(rows["contingency"])]).ngroup())
    spellings = rows.groupby(["which", "constraint", "contingency"]).size().rename("rows").reset_index()
    names = spellings.sort_values(["which", "rows"], ascending=[True, False]).drop_duplicates("which")
    if len(names) > MAX_CONSTRAINTS:
        raise InputError(
            f"learn: {len(names):,} constraints bind on the learning days, and the limit is "
            f"{MAX_CONSTRAINTS:,}. Learn from fewer days."
        )
    summed = rows.groupby(["time", "which"], as_index=False)["shadow_price"].sum()
    return Shadows(
        names[["constraint", "contingency"]].reset_index(drop=True),
        summed["time"].to_numpy(int),
        seconds,
        summed["which"].to_numpy(int),
        summed["shadow_price"].to_numpy(float),
    )


def _congested(lmp: Floats, congestion: Floats, loss: Floats) -> bool:
    apart = lmp - known(loss, 0) if np.isnan(congestion).all() else congestion
    return bool((np.fmax.reduce(apart, axis=1) - np.fmin.reduce(apart, axis=1) > _CONGESTED).any())


def read_prices(
    store: Store, clock: Backtest, days: Sequence[date], shadows: Shadows, notes: list[str]
) -> Prices | None:
    """None if the days have no prices. A congested day with no constraint has lost them, and is left out."""
    named: set[str] = set()
    stamps = {}
    for day in days:
        if len(rows := rows_on(store, "published_prices", clock, day, ["time", "node"])):
            named.update(pc.unique(rows["node"]).to_pylist())
            stamps[day] = np.unique(seconds_of(rows))
    if not stamps:
        return None
    nodes, starts = sorted(named), np.concatenate(list(stamps.values()))
    if len(nodes) * len(starts) > MAX_PRICES:
        raise InputError(
            f"learn: {len(starts):,} periods at {len(nodes):,} nodes are more than the limit of "
            f"{MAX_PRICES:,} prices. Learn from fewer days, or from hourly prices."
        )
    parts = np.full((3, len(starts), len(nodes)), np.nan, dtype=np.float32)
    unexplained, kept = [], np.ones(len(starts), dtype=bool)
    for day, own in stamps.items():
        rows = rows_on(store, "published_prices", clock, day, ["time", "node", "lmp", "congestion", "loss"])
        at = np.searchsorted(starts, seconds_of(rows)), places(rows["node"], nodes)
        for part, column in zip(parts, ("lmp", "congestion", "loss"), strict=True):
            part[at] = rows[column].to_numpy()
        periods = np.isin(starts, own)
        listed = ((own[0] <= shadows.starts) & (shadows.starts < own[-1] + HOUR)).any()
        if not listed and _congested(*parts[:, periods]):
            unexplained.append(day)
            kept &= ~periods
    if missing := [day for day in days if day not in stamps]:
        notes.append(f"These learning days have no published prices, and teach nothing: {some(missing)}.")
    if unexplained:
        notes.append(
            f"These learning days have congestion but no published constraint, and teach nothing: "
            f"{some(unexplained)}."
        )
    if not kept.any():
        return None
    lmp, congestion, loss = parts if kept.all() else parts[:, kept]
    if np.isnan(congestion).all():
        notes.append("The prices have no congestion part, so it is measured from the mean of the nodes.")
        congestion = lmp - known(loss, 0)
        congestion -= np.nanmean(congestion, axis=1, keepdims=True)
    return Prices(nodes, starts[kept], period_of(starts), lmp, congestion, loss)
