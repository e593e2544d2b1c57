"""Collect a day's intervals, and lay them out as the result tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from replay.arrays import Floats, Ints
from replay.inputs.day import DayInputs
from replay.inputs.series import utc
from replay.markets.rule_lists import ELMP
from replay.results.layout import grid_table, rounded, row_table
from replay.results.schema import REAL_TIME
from replay.rules.base.outcome import Outcome
from replay.rules.price_weights import settled_periods

_ROWS_IN_A_PIECE = 1_000_000


class Recording:
    def __init__(self, inputs: DayInputs) -> None:
        self._inputs, self._seconds = inputs, inputs.intervals.starts[inputs.kept]
        self._units, network = inputs.fleet.names, inputs.network
        names = [*network.buses, *network.node_names]
        self._nodes = [name for name, kept in zip(names, inputs.kept_nodes, strict=True) if kept]
        self._lmp = np.empty((len(self._seconds), len(self._nodes)))
        self._loss: Floats | None = None
        self._energy = np.empty(len(self._seconds))
        self._mw: list[Floats] = []
        self._rows: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
        self.notes: dict[str, None] = {}

    def add(self, outcome: Outcome) -> None:
        at, now = len(self._mw), int(self._seconds[len(self._mw)])
        self._mw.append(np.vstack([outcome.output_mw, outcome.reserve_mw]))
        self._lmp[at] = self._by_node(outcome.lmp, outcome, self._inputs.market.dead_price)
        self._energy[at] = rounded(outcome.energy)
        if outcome.loss is not None:
            self._loss = np.zeros_like(self._lmp) if self._loss is None else self._loss
            self._loss[at] = self._by_node(outcome.loss, outcome, 0)
        for table, rows in outcome.rows.items():
            self._rows[table] += [(now, *row) for row in rows]
        totals = outcome.load_mw, outcome.output_mw.sum(), outcome.interchange_mw, outcome.losses_mw
        self._rows["system"].append((now, *totals, self._energy[at], round(outcome.cost, 2)))
        self.notes |= dict.fromkeys(outcome.notes)

    def _by_node(self, by_bus: Floats, outcome: Outcome, if_dead: float | None) -> Floats:
        """A pricing node takes the weighted mean of those of its buses that have a price."""
        priced = outcome.priced
        values, weights = np.where(priced, by_bus, np.nan), self._inputs.network.node_weights
        if weights.shape[0]:
            share = weights @ priced.astype(float)
            values = np.concatenate(
                [values, weights @ (by_bus * priced) / np.where(share > 0, share, np.nan)]
            )
        if outcome.priced_as is not None:
            values = np.append(values, np.nan if if_dead is None else if_dead)[outcome.priced_as]
        return rounded(values if len(values) == len(self._nodes) else values[self._inputs.kept_nodes])

    def pieces(self) -> dict[str, Callable[[], Iterable[pa.Table]]]:
        """A rule's own tables are written on the days for which it reports them."""
        own = {table: schema for rule in ELMP for table, schema in rule.tables.items() if table in self._rows}
        by_rows = {
            table: partial(self._of_rows, table, schema) for table, schema in (REAL_TIME | own).items()
        }
        large = {"prices": self._prices, "hourly_prices": self._hourly_prices, "dispatch": self._dispatch}
        if any(settled_periods(self._inputs)):
            large["settled_prices"] = self._settled_prices
        return {**by_rows, **large}

    def _of_rows(self, table: str, schema: pa.Schema) -> list[pa.Table]:
        return [row_table(schema, self._rows[table])]

    def _spans(self, width: int) -> Iterator[slice]:
        step = max(_ROWS_IN_A_PIECE // max(width, 1), 1)
        return (slice(first, first + step) for first in range(0, len(self._seconds), step))

    def _price_table(
        self, table: str, seconds: Ints, lmp: Floats, energy: Floats, loss: Any, *more: Floats
    ) -> pa.Table:
        missing = np.isnan(lmp)
        numbers = (lmp, energy, rounded(lmp - energy - loss), loss, *more)
        return grid_table(table, seconds, [self._nodes], numbers, ~missing if missing.any() else None)

    def _prices(self) -> Iterator[pa.Table]:
        for span in self._spans(len(self._nodes)):
            loss = 0.0 if self._loss is None else self._loss[span]
            yield self._price_table(
                "prices", self._seconds[span], self._lmp[span], self._energy[span, None], loss
            )

    def _hourly_prices(self) -> Iterator[pa.Table]:
        """Means over the intervals of each clock hour in which the node has a price."""
        inputs, zone = self._inputs, self._inputs.settings.backtest.zone
        hours = np.array([moment - 60 * utc(moment).astimezone(zone).minute for moment in self._seconds])
        starts, firsts = np.unique(hours, return_index=True)
        means = np.zeros((4, len(starts), len(self._nodes)))
        for hour, (first, stop) in enumerate(pairwise([*firsts, len(hours)])):
            priced = ~np.isnan(self._lmp[first:stop])
            count = np.where(priced.any(axis=0), priced.sum(axis=0), np.nan)
            for part, values in enumerate((self._lmp, self._energy[:, None], self._loss)):
                if values is not None:
                    means[part, hour] = np.where(priced, values[first:stop], 0).sum(axis=0) / count
            load = inputs.loads.mean(slice(inputs.kept.start + first, inputs.kept.start + stop))
            means[3, hour] = np.r_[load, np.zeros(len(inputs.network.node_names))][inputs.kept_nodes]
        yield self._price_table("hourly_prices", starts, *rounded(means))

    def _settled_prices(self) -> Iterator[pa.Table]:
        for start, span, weights in settled_periods(self._inputs):
            shares = np.where(np.isnan(self._lmp[span]), 0, weights[:, None])
            shares = shares / np.where(shares.any(axis=0), shares.sum(axis=0), np.nan)
            parts = self._lmp[span], self._energy[span, None], 0.0 if self._loss is None else self._loss[span]
            means = (rounded((shares * np.nan_to_num(part)).sum(axis=0, keepdims=True)) for part in parts)
            yield self._price_table("settled_prices", np.array([start]), *means)

    def _dispatch(self) -> Iterator[pa.Table]:
        for span in self._spans(len(self._units)):
            mw = rounded(np.stack(self._mw[span], axis=1))
            yield grid_table("dispatch", self._seconds[span], [self._units], list(mw))
