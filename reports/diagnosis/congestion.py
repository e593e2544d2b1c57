"""Diagnoses a run's congestion error, a day and a state of the network at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from reports.diagnosis.fit import MOST_TWINS, Constraint, Patterns, centred, fit
from reports.diagnosis.reading import read_fit
from reports.scoring.feed import Feed
from reports.scoring.grid import Flags, Floats, mean_of_known, ratio
from reports.scoring.matching import Block, Matching
from reports.scoring.tally import Record
from reports.study import HOUR
from reports.study.nodes import node_weights

_QUIET = 0.05  # $/MWh: an hour whose errors differ less than this across nodes has nothing to explain
_ENOUGH_NODES = 15
_MOST_BOUND = 40
_LEAST_SHARE = 0.005
KEY = ["constraint", "contingency", "finding"]
_FINDING_COLUMNS = ["time", "hours", *KEY, "simulated", "implied", "explained", "out", "twins"]
_SEPARATOR = "\x1f"


@dataclass(frozen=True)
class Diagnosis:
    summary: Record  # status, nodes, and the share of congestion error that named constraints explain
    constraints: pd.DataFrame
    outages: pd.DataFrame
    hours: pd.DataFrame


class CongestionDiagnosis:
    """Give it each block of matched prices, then ask for the result."""

    def __init__(self, matching: Matching) -> None:
        self.matching, self.study = matching, matching.study
        self.bound = Feed(
            self.study,
            f"""(SELECT time, "constraint" || chr({ord(_SEPARATOR)}) || contingency AS node,
                direction * shadow_price AS price FROM constraints)""",
            self.study.interval,
        )
        buses = self.study.column("SELECT count(*) FROM buses")[0]
        self.needed = max(3, min(_ENOUGH_NODES, buses // 2))
        self.error = 0.0
        self.fitted = self.too_few = False
        self.rows: list[tuple[Any, ...]] = []
        self.obstacle = None
        if not self.study.options.diagnosis:
            self.obstacle = "switched off"
        elif self.study.settings.learn:
            self.obstacle = "learnt"
        elif not (self.study.has("branches") or self.study.has("flowgates")):
            self.obstacle = "no network"
        elif len(matching.nodes) < self.needed:
            self.obstacle = "too few nodes"

    @cached_property
    def branches(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.study.loader.network.branches)}

    @cached_property
    def bound_keys(self) -> list[str]:
        return self.bound.names()

    def add(self, block: Block) -> None:
        if self.obstacle:
            return
        grid = self.matching.grid
        errors = block.simulated - block.published - block.loss_error
        counts = np.isfinite(errors).sum(axis=1)
        spread = np.fmax.reduce(errors, axis=1) - np.fmin.reduce(errors, axis=1)
        if not (spread > _QUIET).any():
            return
        self.too_few |= bool(((counts < self.needed) & (spread > _QUIET)).any())
        times = grid.times[block.span]
        shadow = grid.read(self.bound, self.bound_keys, ["price"], block.span, sparse=True)["price"]
        places, days, moments = self.matching.hourly(block.span)[2], times.date, times.to_pydatetime()
        windows: dict[Any, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for period in np.flatnonzero(counts >= self.needed).tolist():
            state = self.study.loader.network.outages(moments[period].timestamp())
            windows[days[period], state][places[period]].append(period)
        with threadpool_limits(1, "blas"):  # the products are small, and more threads only spin
            for hours in windows.values():
                groups = list(hours.values())
                starts = times[[group[0] for group in groups]]
                lengths = np.array([len(group) * grid.seconds / HOUR for group in groups])
                means = np.array([mean_of_known(errors[group]) for group in groups])
                shadows = np.array([shadow[group].mean(axis=0) for group in groups])
                for inside in self._islands(starts[0].to_pydatetime()):
                    own = np.where(inside, means, np.nan)
                    if (kept := np.isfinite(own).sum(axis=1) >= self.needed).any():
                        self._add_window(starts[kept], lengths[kept], own[kept], shadows[kept])

    def _islands(self, time: datetime) -> list[Flags]:
        """The nodes to fit together. In bus angles, no constraint stands for a gap between islands."""
        from replay.network.network import needs_angles

        network, nodes = self.study.loader.network, self.matching.nodes
        if not needs_angles(self.study.settings.market.on(self.study.backtest.day_of(time)), network.grid):
            return [np.ones(len(nodes), dtype=bool)]
        topology = network.topology(time)
        weights = node_weights(network, nodes, topology.priced) @ topology.spread
        return [weights @ (topology.island == topology.island[bus]) > 1 - 1e-9 for bus in topology.slacks]

    def _add_window(self, times: pd.DatetimeIndex, lengths: Floats, errors: Floats, shadow: Floats) -> None:
        known = np.isfinite(errors)
        nodes = known.all(axis=0)
        if nodes.sum() < max(self.needed, 0.8 * known.sum(axis=1).max()):  # too many gaps to fit as one
            for half in np.array_split(np.arange(len(times)), 2):
                self._add_window(times[half], lengths[half], errors[half], shadow[half])
            return
        errors = centred(errors[:, nodes])
        self.error += float(np.abs(errors).sum(axis=1) @ lengths)
        loud = errors.std(axis=1) > _QUIET
        if not loud.any():
            return
        self.fitted = True
        times, lengths, errors, shadow = times[loud], lengths[loud], errors[loud], shadow[loud]
        names = list(compress(self.matching.nodes, np.asarray(nodes)))
        patterns = Patterns(self.study.loader.network, times[0].to_pydatetime(), names)
        totals = np.abs(shadow).sum(axis=0)
        bound: dict[Constraint, Floats] = {}
        for place in np.argsort(-totals, kind="stable")[: min(_MOST_BOUND, np.count_nonzero(totals))]:
            name, _, contingency = self.bound_keys[place].partition(_SEPARATOR)
            if patterns.exists((name, contingency)):
                bound[name, contingency] = shadow[:, place]
        result = fit(patterns, errors, list(bound))
        if not result.constraints:
            return
        for found in read_fit(result, patterns, errors, bound, self.branches):
            if len(found.twins) <= MOST_TWINS:
                length = lengths[found.hour]
                when = (times[found.hour], length, *found.constraint, found.finding)
                size = (found.simulated, found.implied, found.explained * length)
                self.rows.append((*when, *size, found.out, found.twins))

    def result(self) -> Diagnosis:
        hours = pd.DataFrame(self.rows, columns=_FINDING_COLUMNS).sort_values(["time", *KEY])
        hours["share"] = ratio(hours.pop("explained"), self.error)
        hours = hours[hours.groupby(KEY)["share"].transform("sum") >= _LEAST_SHARE]
        constraints = _by_share(
            {
                **dict(zip(KEY, key, strict=True)),
                **_extent(rows),
                "simulated_shadow_price": np.average(rows["simulated"], weights=rows["hours"]),
                "implied_shadow_price": np.average(rows["implied"], weights=rows["hours"]),
                "as_if_out": _usual(rows["out"]),
                "same_pattern": _usual(rows["twins"]),
            }
            for key, rows in hours.groupby(KEY)
        )
        outages = _by_share(
            {
                "branch": branch,
                **_extent(rows),
                "overloads": ", ".join(rows["constraint"].value_counts().index[:3]),
            }
            for branch, rows in hours.explode("out").groupby("out")
            if rows["share"].sum() >= _LEAST_SHARE
        )
        summary = {
            "status": self._status(found=not constraints.empty),
            "nodes": len(self.matching.nodes),
            "nodes_needed": self.needed,
            "explained": float(hours["share"].sum()),
        }
        names = {"simulated": "simulated_shadow_price", "implied": "implied_shadow_price", "out": "as_if_out"}
        hours = hours.assign(out=[", ".join(out) for out in hours["out"]]).drop(columns="twins")
        return Diagnosis(summary, constraints, outages, hours.rename(columns=names))

    def _status(self, *, found: bool) -> str:
        if self.obstacle or found:
            return self.obstacle or "found"
        if self.fitted:
            return "not identified"
        return "too few nodes" if self.too_few else "no congestion error"


def _extent(rows: pd.DataFrame) -> Record:
    return {
        "share": rows["share"].sum(),
        "hours": rows.drop_duplicates("time")["hours"].sum(),
        "first": rows["time"].min(),
        "last": rows["time"].max(),
    }


def _usual(groups: "pd.Series[Any]") -> str:
    """The names that come up in at least a third of the hours."""
    counts = Counter(name for names in groups for name in names)
    return ", ".join(name for name, count in counts.most_common(MOST_TWINS) if 3 * count >= len(groups))


def _by_share(rows: Iterable[Record]) -> pd.DataFrame:
    return pd.DataFrame(sorted(rows, key=lambda row: -row["share"]))
