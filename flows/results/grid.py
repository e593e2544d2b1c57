"""Flows and shift factors of a solved run. They are worked out when asked for, so that runs stay small."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from flows.results.injections import TOLERANCE_MW, Replayed, Solved
from flows.results.ties import Ties
from flows.results.times import When, chosen_intervals
from replay.arrays import Floats, Ints
from replay.errors import InputError, suggestion
from replay.results.layout import rounded
from replay.results.run import Run
from replay.rules.base.limits import read_limits

MAX_ROWS = 50_000_000  # of one frame: 1.4 GB
_ROWS_IN_A_PIECE = 500_000


class Lines:
    """The branches of one market of a run, and then its flowgates."""

    def __init__(self, run: Run, *, day_ahead: bool) -> None:
        self._market = Replayed(run, day_ahead=day_ahead)
        self._network = self._market.loader.network
        self._names = [*self._network.branches, *self._network.grid.flowgates.names]
        self._place = {name: place for place, name in reversed(list(enumerate(self._names)))}
        self._ties = lru_cache(maxsize=1)(Ties)
        if not self._names:
            raise InputError(f"{run.folder} has no branches and no flowgates, so it has no flows.")

    def flows(
        self,
        branches: str | Iterable[str] | None,
        times: When | Iterable[When] | None,
        start: When | None,
        end: When | None,
        above: float | None,
        most_rows: float = MAX_ROWS,
    ) -> Iterator[pd.DataFrame]:
        """The rows in pieces, of which there is always one."""
        if above is not None and not 0 <= above <= 10:
            raise InputError(f"above is a share of the limit, not {above:g}. For 90%, write 0.9.")
        lines = self._chosen(branches)
        days = chosen_intervals(self._market.run, self._market.seconds, times, start, end)
        if above is None:
            _check_size(len(lines) * sum(map(len, days.values())), most_rows)
        names = pd.CategoricalDtype([self._names[line] for line in lines])
        piece, count, given = [], 0, 0
        for day, starts in days.items():
            for second, solved in zip(starts, self._market.intervals(day, starts), strict=True):
                flow, limit = (values[lines] for values in self._flows_and_limits(day, solved))
                kept = np.arange(len(lines))
                if above is not None:  # a line at its limit is at 1, however it was rounded
                    kept = kept[np.abs(flow) >= above * limit - 1e-3]
                piece.append((np.full(len(kept), second), kept, flow[kept], limit[kept]))
                _check_size(count := count + len(kept), most_rows)
                if count - given >= _ROWS_IN_A_PIECE:
                    yield _frame(piece, names)
                    piece, given = [], count
        if piece or not given:
            yield _frame(piece, names)

    def shift_factors(self, branch: str, time: When, contingency: str | None) -> pd.DataFrame:
        (line,), network = self._chosen([branch]), self._network
        ((day, starts),) = chosen_intervals(
            self._market.run, self._market.seconds, [time], None, None
        ).items()
        solved = next(self._market.intervals(day, starts[:1]))
        topology, is_branch = solved.topology, line < len(network.branches)
        contingency = "base" if contingency is None else str(contingency)
        if contingency != "base" and not is_branch:
            raise InputError(f"'{branch}' is a flowgate, which has no contingencies. Leave it out.")
        if contingency != "base" and contingency not in (known := network.contingencies(topology).names):
            hint = suggestion(contingency, known) or " The constraints table names those that bind."
            raise InputError(f"No contingency '{contingency}' is studied at {time}.{hint}")
        if is_branch and contingency == "base" and self._ties(topology).are[line]:
            by_bus = self._ties(topology).shift_factors(line)
        else:
            moment = pd.Timestamp(starts[0], unit="s", tz="UTC")
            by_bus = np.nan_to_num(network.shift_factors(moment, [(self._names[line], contingency)])[0])
        priced, weights = topology.priced, network.node_weights
        by_bus = (by_bus - solved.reference @ by_bus) * priced
        share = np.r_[priced, weights @ priced.astype(float)]
        factors = np.r_[by_bus, weights @ by_bus][share > 0] / share[share > 0]
        nodes = np.array([*network.buses, *network.node_names], dtype=object)[share > 0]
        return pd.DataFrame({"node": nodes, "factor": factors.round(9) + 0.0})

    def _chosen(self, names: str | Iterable[str] | None) -> Ints:
        if names is None:
            return np.arange(len(self._network.branches) or len(self._names))
        listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
        asked = list(dict.fromkeys(map(str, listed)))
        for name in asked:
            if name in self._network.grid.links.names and name not in self._place:
                raise InputError(f"'{name}' is a DC link. Its flow is in the table controls.")
            if name in self._market.run.store.distinct("branches", "branch") and name not in self._place:
                raise InputError(
                    f"The branch '{name}' lies outside the market's network: see market.borders."
                )
            if name not in self._place:
                hint = suggestion(name, self._names) or " The table branches lists them."
                raise InputError(f"There is no branch or flowgate '{name}'.{hint}")
        return np.array([self._place[name] for name in asked], dtype=int)

    def _flows_and_limits(self, day: date, solved: Solved) -> tuple[Floats, Floats]:
        """Each limit is that of the direction in which its line flows."""
        topology, grid = solved.topology, solved.topology.grid
        flows: Floats = np.zeros(0)
        if not grid.copper_plate:
            balances = solved.injections - solved.losses_mw * solved.reference
            self._ties(topology).fill(flows := topology.flows(balances, solved.shifts_deg), balances)
        limits = grid.branches.rate_a_mw
        if grid.flowgates.names:
            gates = solved.inputs.read(read_limits)
            through = (
                grid.flowgates.on_branches @ (flows * topology.live)
                + grid.flowgates.on_buses @ solved.injections
            )
            sides = np.where(through >= 0, gates.max_mw[solved.interval], -gates.min_mw[solved.interval])
            flows, limits = np.r_[flows, through], np.r_[limits, sides]
        for name, after, mw in solved.binding[["constraint", "contingency", "flow_mw"]].to_numpy():
            if (
                after == "base"
                and name in self._place
                and not abs(flows[self._place[name]] - mw) <= TOLERANCE_MW
            ):
                raise self._market.changed(day)
        return rounded(flows), np.where(np.isfinite(limits), limits, np.nan)


def _frame(piece: list[Any], names: pd.CategoricalDtype) -> pd.DataFrame:
    seconds, lines, flow, limit = map(np.concatenate, zip(*piece, strict=True)) if piece else np.zeros((4, 0))
    time = pd.DatetimeIndex((seconds.astype(np.int64) * 1_000_000).view("datetime64[us]"), tz="UTC")
    branch = pd.Categorical.from_codes(lines.astype(int), dtype=names)
    return pd.DataFrame({"time": time, "branch": branch, "flow_mw": flow, "limit_mw": limit})


def _check_size(rows: int, most: float) -> None:
    if rows > most:
        raise InputError(
            f"These flows have more than {most:,} rows. Choose branches or times, keep only the loaded lines "
            "with above=0.9, or write them all to a file with `replay branch-flows --csv`."
        )
