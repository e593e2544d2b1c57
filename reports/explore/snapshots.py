"""A few periods in full: every node's price, and each constraint's part in it."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from replay.arrays import Floats, Ints
from reports.explain.factors import Constraint, Factors
from reports.page.packing import pack
from reports.scoring.grid import CELLS_AT_ONCE, Grid
from reports.scoring.matching import Matching
from reports.study import Study

MOST_PARTS = 40_000  # nodes x constraints, in one period
_MOST_CONSTRAINTS = 25
_MOST_PRICES = 200_000  # nodes x periods
_FEWEST = 3


def choose(ranked: Ints, periods: int, nodes: int, most: int) -> list[int]:
    """The first of the `ranked` periods, kept apart so that one bad hour does not take every place."""
    wanted = min(most, max(_FEWEST, _MOST_PRICES // nodes))
    apart, chosen = periods // (4 * wanted), list[int]()
    while len(ranked) and len(chosen) < wanted:
        chosen.append(int(ranked[0]))
        ranked = ranked[np.abs(ranked - ranked[0]) > apart]
    return chosen


def snapshots(matching: Matching, grid: Grid, periods: list[int], charted: Ints) -> list[dict[str, Any]]:
    """Arrays are by simulated node. `charted` are the places of those that the page follows through time."""
    study, found = matching.study, {}
    factors = Factors(study, matching.simulated_nodes)
    bound = study.frame(
        f"""SELECT {grid.period_of_time} AS period, time, "constraint", contingency,
            direction * shadow_price AS price
        FROM constraints WHERE period IN ({", ".join(map(str, periods))})
        ORDER BY sum(shadow_price) OVER (PARTITION BY period, "constraint", contingency) DESC, 3, 4, 2"""
    )
    for period, prices in _prices(matching, grid, sorted(periods)):
        interest = np.abs(prices["lmp"] - prices.get("published_lmp", prices["energy"]))
        by_interest = np.argsort(-np.nan_to_num(interest), kind="stable")
        names, explained, parts = _parts(factors, bound[bound["period"] == period], by_interest, charted)
        found[period] = {
            "period": period,
            "prices": {name: pack(values) for name, values in prices.items()},
            "constraints": names,
            "explained": pack(explained, 0),
            "parts": pack(parts * study.interval / grid.seconds, 3),
            "out": _out_of_service(study, grid.times[period]),
        }
    return [found[period] for period in periods]


def _prices(matching: Matching, grid: Grid, periods: list[int]) -> Iterator[tuple[int, dict[str, Floats]]]:
    """A small run is read at once. Of a large one, DuckDB picks out each period."""
    nodes = matching.simulated_nodes
    small = len(nodes) * grid.count * grid.seconds / matching.study.interval <= CELLS_AT_ONCE
    for group in [periods] if small else [[period] for period in periods]:
        span = slice(group[0], group[-1] + 1)
        prices = grid.read(matching.simulated, nodes, ["lmp", "energy", "loss"], span, few=not small).values
        if matching.nodes:
            theirs = grid.read(matching.published, nodes, ["lmp", *matching.given], span, few=not small)
            prices |= {f"published_{name}": values for name, values in theirs.values.items()}
        for period in group:
            own = {name: values[period - span.start] for name, values in prices.items()}
            if "published_loss" in own and matching.lossless[period]:
                own["published_lmp"] -= np.nan_to_num(own.pop("published_loss"))
            yield period, own


def _parts(
    factors: Factors, bound: pd.DataFrame, by_interest: Ints, charted: Ints
) -> tuple[list[Constraint], Ints, Floats]:
    """The dearest constraints, the nodes that there is room for, and their sums over the intervals."""
    rows: dict[Constraint, int] = {}
    intervals: dict[pd.Timestamp, dict[Constraint, float]] = {}
    for _, time, name, contingency, price in bound.itertuples(index=False):
        if (name, contingency) in rows or len(rows) < _MOST_CONSTRAINTS:
            rows.setdefault((name, contingency), len(rows))
            intervals.setdefault(time, {})[name, contingency] = price
    room = MOST_PARTS // len(rows) if rows else 0
    explained = np.sort(pd.unique(np.r_[by_interest[: room // 2], charted, by_interest])[:room])
    parts = np.zeros((len(rows), len(explained)))
    for time, prices in sorted(intervals.items()):
        moved = factors.at(time.to_pydatetime(), list(prices), explained)
        parts[[rows[key] for key in prices]] -= np.array([*prices.values()])[:, None] * moved
    return list(rows), explained, parts


def _out_of_service(study: Study, start: datetime) -> list[str]:
    if not (
        study.run.store.has("branches") and (study.run.store.has("outages") or study.settings.scenario.outage)
    ):
        return []
    network = study.loader_on(study.backtest.day_of(start))[0].network
    return [network.branches[branch] for branch in network.scheduled(start.timestamp()).branches]
