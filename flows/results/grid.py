"""Flows and shift factors of a solved run. They are worked out when asked for, so that runs stay small."""

from collections.abc import Iterable, Iterator
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from flows.results.injections import TOLERANCE_MW, Replayed, Solved
from flows.results.losses import flows_and_losses
from flows.results.ties import Ties
from flows.results.times import When, chosen_intervals
from replay.arrays import Floats
from replay.errors import InputError, some, suggestion
from replay.network.events import flowgates_after
from replay.network.network import Network
from replay.results.layout import rounded
from replay.results.run import Run
from replay.rules.base.limits import read_limits

MAX_ROWS = 50_000_000  # of one frame: 1.6 GB
_ROWS_IN_A_PIECE = 500_000


class Lines:
    """The branches of one market of a run, and then its flowgates."""

    def __init__(self, run: Run, *, day_ahead: bool) -> None:
        self._market = Replayed(run, day_ahead=day_ahead)
        self._ties = lru_cache(maxsize=1)(Ties)
        self._gates = lru_cache(maxsize=1)(flowgates_after)
        self._places = lru_cache(maxsize=1)(_places)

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
        asked = None if branches is None else _listed(branches)
        days = chosen_intervals(self._market.run, self._market.seconds, times, start, end)
        piece, count, given, unseen = [], 0, 0, dict.fromkeys(asked or ())
        for place, (day, starts) in enumerate(days.items()):
            network = self._market.on(day)[0].network
            places = self._places(network)
            names = list(places)[: len(network.branches) or None] if asked is None else asked
            names = [name for name in names if name in places]
            unseen = {name: None for name in unseen if name not in places}
            if not places or (unseen and (place == len(days) - 1 or not self._market.run.settings.learn)):
                raise self._unknown(next(iter(unseen), ""), network)  # what is learnt may differ by day
            if above is None and not place:
                _check_size(len(names) * sum(map(len, days.values())), most_rows)
            lines, labels = [places[name] for name in names], np.array(names, dtype=object)
            for second, solved in zip(starts, self._market.intervals(day, starts), strict=True):
                flow, limit = (values[lines] for values in self._flows_and_limits(day, solved))
                # A line at its limit is at 1, however it was rounded.
                kept = slice(None) if above is None else np.abs(flow) >= above * limit - 1e-3
                piece.append((np.full(len(flow), second)[kept], labels[kept], flow[kept], limit[kept]))
                _check_size(count := count + len(piece[-1][0]), most_rows)
                if count - given >= _ROWS_IN_A_PIECE:
                    yield _frame(piece)
                    piece, given = [], count
        if piece or not given:
            yield _frame(piece)

    def shift_factors(self, branch: str, time: When, contingency: str | None) -> pd.DataFrame:
        ((day, starts),) = chosen_intervals(
            self._market.run, self._market.seconds, [time], None, None
        ).items()
        loader, learnt = self._market.on(day)
        name, after, network = (
            str(branch),
            "base" if contingency is None else str(contingency),
            loader.network,
        )
        name, after = (learnt[name, after], "base") if (name, after) in learnt else (name, after)
        if (line := self._places(network).get(name)) is None:
            raise self._unknown(name, network)
        solved = next(self._market.intervals(day, starts[:1]))
        topology, is_branch = solved.topology, line < len(network.branches)
        if not is_branch and not network.has(topology, (name, after)):
            raise InputError(f"'{name}' is a flowgate, which has no contingencies but its own. Leave it out.")
        if not network.has(topology, (name, after)):
            known = [*network.contingencies(topology).names, *network.grid.events]
            hint = suggestion(after, known) or " The constraints table names those that bind."
            raise InputError(f"No contingency '{after}' is studied at {time}.{hint}")
        if is_branch and self._ties(topology).are[line]:
            if after != "base":
                raise InputError(
                    f"'{name}' has no reactance, so no contingency is studied on it. Leave it out."
                )
            by_bus = self._ties(topology).shift_factors(line)
        else:
            moment = pd.Timestamp(starts[0], unit="s", tz="UTC")
            by_bus = np.nan_to_num(network.shift_factors(moment, [(name, after)])[0])
        if topology.grid.copper_plate:
            at_load = solved.reference @ by_bus
        else:
            by_island = np.bincount(topology.island, topology.island_shares(solved.reference) * by_bus)
            at_load = topology.spread @ by_island[topology.island]
        priced, weights = topology.priced, network.node_weights
        by_bus = (by_bus - at_load) * priced
        share = np.r_[priced, weights @ priced.astype(float)]
        factors = np.r_[by_bus, weights @ by_bus][share > 0] / share[share > 0]
        nodes = np.array([*network.buses, *network.node_names], dtype=object)[share > 0]
        return pd.DataFrame({"node": nodes, "factor": factors.round(9) + 0.0})

    def _unknown(self, name: str, network: Network) -> InputError:
        if name in network.grid.links.names:
            return InputError(f"'{name}' is a DC link. Its flow is in the table controls.")
        if name in self._market.run.store.distinct("branches", "branch"):
            return InputError(f"The branch '{name}' lies outside the market's network: see market.borders.")
        if not (known := list(self._places(network))):
            return InputError(
                f"{self._market.run.folder} has no branches and no flowgates, so it has no flows."
            )
        hint = suggestion(name, known) or f" The run has {some(known)}."
        return InputError(f"There is no branch or flowgate '{name}'.{hint}")

    def _flows_and_limits(self, day: date, solved: Solved) -> tuple[Floats, Floats]:
        """Each limit is that of the direction in which its line flows."""
        topology, at, mw = solved.topology, solved.interval, solved.injections
        flows, losses = flows_and_losses(solved)
        self._ties(topology).fill(flows, mw - losses)
        flows = flows + solved.offset_mw
        limits, gates = solved.inputs.read(read_limits), topology.grid.flowgates
        backward, forward = limits.ratings.at(at)[0]
        if gates.names:
            on_branches, on_shifts = self._gates(topology)
            through = on_branches @ (flows * topology.live) + gates.on_buses @ (topology.seen @ mw)
            through += on_shifts @ topology.grid.branches.shifts_with(solved.shifts_deg)
            events = map(topology.grid.events.get, map(str, topology.grid.flowgate_events))
            flows = np.r_[flows, np.where([bool(event and event.units) for event in events], np.nan, through)]
            backward, forward = np.r_[backward, -limits.min_mw[at]], np.r_[forward, limits.max_mw[at]]
        places = self._places(solved.inputs.network)
        missed = [
            flows[places[name]] - flow
            for name, after, flow in solved.binding
            if after == "base" and name in places
        ]
        if not np.abs([*missed, losses.sum() - solved.losses_mw]).max() <= TOLERANCE_MW:
            raise self._market.changed(day)
        limit = np.where((flows := rounded(flows)) >= 0, forward, backward)
        return flows, np.where(np.isfinite(limit), limit, np.nan)


def _places(network: Network) -> dict[str, int]:
    return {name: place for place, name in enumerate([*network.branches, *network.grid.flowgates.names])}


def _listed(names: str | Iterable[str]) -> list[str]:
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else names
    return list(dict.fromkeys(map(str, listed)))


def _frame(piece: list[Any]) -> pd.DataFrame:
    seconds, names, flow, limit = map(np.concatenate, zip(*piece, strict=True)) if piece else np.zeros((4, 0))
    time = pd.DatetimeIndex((seconds.astype(np.int64) * 1_000_000).view("datetime64[us]"), tz="UTC")
    return pd.DataFrame({"time": time, "branch": names.astype(object), "flow_mw": flow, "limit_mw": limit})


def _check_size(rows: int, most: float) -> None:
    if rows > most:
        raise InputError(
            f"These flows have more than {most:,} rows. Choose branches or times, keep only the loaded lines "
            "with above=0.9, or write them all to a file with `replay branch-flows --csv`."
        )
