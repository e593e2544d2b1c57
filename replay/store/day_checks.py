"""Find rows that share a key, and falling offer prices among one market day's rows of a table."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from replay.arrays import Ints
from replay.errors import some
from replay.store.layout import FILE, ROW
from replay.store.store import Store
from replay.tables import Table

_OFFER_CURVES = ("offer_blocks", "day_ahead_offer_blocks")
_CURVES = (*_OFFER_CURVES, "bids")
Row = dict[str, Any]


class Finding(NamedTuple):
    fault: str | None = None
    notes: tuple[tuple[str, str, int], ...] = ()


def check_day(store: Store, table: Table, day: str) -> Finding:
    curve = table.name in _CURVES
    rows = store.day(table.name, day, [*table.key, *(["price"] if curve else [])])
    if len(rows) < 2:
        return Finding()
    series = groups(rows, [name for name in table.key if not (curve and name == "mw")])
    mw, price = (rows[name].to_numpy() if curve else np.zeros(len(rows)) for name in ("mw", "price"))
    order = _order(series, mw, price)
    together, rise = np.diff(series[order]) == 0, np.diff(price[order])

    def first_pair(faulty: Any) -> list[Row]:
        """Of the neighbours at fault, the two of which the second comes earliest in the files."""
        places = np.flatnonzero(faulty)
        at = places[np.argmin(order[places + 1])]
        return list(
            store.day(table.name, day, [*table.names, FILE, ROW]).take(order[at : at + 2]).to_pylist()
        )

    level = together & (np.diff(mw[order]) == 0)
    vertical = level & (rise > 0)
    if vertical.any():  # two files that price one point differently are two versions of the curve
        files = store.day(table.name, day, [FILE])[FILE].cast(pa.string())
        vertical &= np.diff(groups(pa.table({FILE: files}), [FILE])[order]) == 0
    if (repeated := level & ~vertical).any():
        return Finding(_conflict(store, table, first_pair(repeated), int(repeated.sum())))
    if table.name in _OFFER_CURVES and (falling := together & (rise < 0)).any():
        return Finding(_falling(store, first_pair(falling)))
    if vertical.any():
        return Finding(notes=(("vertical steps", _vertical(first_pair(vertical)), int(vertical.sum())),))
    return Finding()


def groups(rows: pa.Table, columns: list[str]) -> Ints:
    """A number for each row, shared by the rows that agree in these columns."""
    numbers = np.zeros(len(rows), np.int64)
    for name in columns:
        encoded = rows[name].combine_chunks().dictionary_encode(null_encoding="encode")
        if (int(numbers.max()) + 1) * len(encoded.dictionary) >= 2**63:
            numbers = pd.factorize(numbers)[0]
        numbers = numbers * len(encoded.dictionary) + encoded.indices.to_numpy()
    return numbers


def _order(series: Ints, mw: Any, price: Any) -> Ints:
    """Rows by series, MW and price. Files nearly always give a curve's points in order: one sort will do."""
    order = np.argsort(series, kind="stable")
    unsorted = ((np.diff(series[order]) == 0) & (np.diff(mw[order]) <= 0)).any()
    return np.lexsort((price, mw, series)) if unsorted else order


def _conflict(store: Store, table: Table, pair: list[Row], repeats: int) -> str:
    first, second = pair
    remedy = "Remove one of the two."
    if first[FILE] != second[FILE]:
        remedy = (
            "Remove one of the two. If they come from two sources, leave the table out of one "
            f'with skip = ["{table.name}"].'
        )
    elif table.has_time and first["time"] is None:
        remedy = "Remove one of the two, or give each its time."
    others = f" {repeats - 1:,} more rows conflict with others." if repeats > 1 else ""
    named = ", ".join(
        f"{name} {_shown(second[name], store)}" for name in table.key if second[name] is not None
    )
    differing = some(name for name in table.names if first[name] != second[name])
    return (
        f"{second[FILE]}, row {second[ROW]}: a duplicate of {beside(first, second)}: "
        f"both give {table.name} for {named}, and they differ in {differing}. {remedy}{others}"
    )


def _vertical(pair: list[Row]) -> str:
    low, high = pair
    return (
        f"{high[FILE]}, row {high[ROW]} has the MW of {beside(low, high)} at another price, and was read as "
        f"a vertical step at {high['mw']:.15g} MW. mw is cumulative from zero, not a block's width."
    )


def _falling(store: Store, pair: list[Row]) -> str:
    low, high = pair
    when = f" at {_shown(high['time'], store)}" if high["time"] else ""
    return (
        f"{high[FILE]}, row {high[ROW]}: the offer price of unit {high['unit']!r}{when} falls from "
        f"{low['price']:.15g} at {low['mw']:.15g} MW ({beside(low, high)}) to {high['price']:.15g} at "
        f"{high['mw']:.15g} MW. Prices must not fall as output rises: correct them. "
        "mw is cumulative from zero, not a block's width."
    )


def beside(row: Row, other: Row) -> str:
    return f"row {row[ROW]}" if row[FILE] == other[FILE] else f"{row[FILE]}, row {row[ROW]}"


def _shown(value: object, store: Store) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone(store.zone):%Y-%m-%d %H:%M %Z}"
    return f"{value:.15g}" if isinstance(value, float) else repr(value)
