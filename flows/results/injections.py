"""Work out again what went into each bus in a solved interval, from a run's inputs and results."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from replay.arrays import Floats, Ints
from replay.config.learn import Window
from replay.config.settings import Solver
from replay.errors import DayError, InputError
from replay.inputs.bids import PATH, signs
from replay.inputs.day import DayInputs
from replay.inputs.day_ahead import load_day_ahead
from replay.inputs.flow_offsets import read_offsets
from replay.inputs.loading import DayLoader
from replay.learning.inputs import learnt_inputs
from replay.network.grid import positions
from replay.network.topology import Topology
from replay.results.learned import Learned
from replay.results.run import Run
from replay.results.schema import RESULTS
from replay.store.parts import read_piece

Rows = list[list[Any]]
TOLERANCE_MW = 0.05  # results are rounded, and there may be thousands of units


@dataclass(frozen=True)
class Solved:
    """One interval. Arrays are by bus."""

    inputs: DayInputs
    interval: int
    topology: Topology
    reference: Floats  # each bus's share of the load, where shortages and losses act
    injections: Floats  # before losses
    losses_mw: float
    link_mw: Floats
    shifts_deg: Floats
    offset_mw: Floats  # by branch
    binding: Rows  # constraint, contingency, flow_mw


class Replayed:
    """A run's real-time market, or its day-ahead one."""

    def __init__(self, run: Run, *, day_ahead: bool) -> None:
        if day_ahead and not run.settings.clears_day_ahead:
            raise InputError(f"{run.folder} has no day-ahead market. Ask for real time.")
        self.run, self.day_ahead = run, day_ahead or run.settings.day_ahead.alone
        self.seconds = 3600 if self.day_ahead else 60 * run.settings.backtest.interval_minutes
        self._opened = lru_cache(maxsize=1)(self._open)

    def on(self, day: date) -> tuple[DayLoader, dict[tuple[str, str], str]]:
        """A day's loader, and the flowgate that stands for each constraint learnt for it."""
        learn = self.run.settings.learn
        return self._opened(learn and learn.window(day))

    def _open(self, window: Window | None) -> tuple[DayLoader, dict[tuple[str, str], str]]:
        run, store, gates = self.run, self.run.store, {}
        settings = run.settings.model_copy(update={"solver": Solver()})  # the user's own code is not run
        if window:
            learnt = learnt_inputs(store, Learned(run.folder), window, settings.market)
            store, gates = learnt.store, {named: gate for gate, named in learnt.names.items()}
        return DayLoader(store, settings, run.config.file.parent), gates

    def intervals(self, day: date, starts: Ints) -> Iterator[Solved]:
        """Those of a solved day that start at these seconds."""
        try:
            loader = self.on(day)[0]
            ahead = load_day_ahead(loader, day) if self.day_ahead else None
            inputs = ahead.market if ahead else loader.load(day)
        except DayError as error:
            raise self.changed(day) from error
        grid = inputs.network.grid
        placed = self._placed(day, starts, inputs)
        # Fixed demand bids are among the market's loads, and among its awards too.
        twice = ahead.bids.fixed("demand") if ahead else None
        system = self._by_time(day, starts, "system", "losses_mw")
        controls = self._by_time(day, starts, "controls", "kind name value")
        binding = self._by_time(day, starts, "constraints", "constraint contingency flow_mw")
        given = inputs.read(read_offsets)
        measured = self._by_time(day, starts, "measured_offsets", "branch mw")
        violations = self._by_time(day, starts, "violations", "kind name mw")
        shifters = [grid.branches.names[branch] for branch in grid.branches.shifters]
        for at, interval in enumerate(np.searchsorted(inputs.intervals.starts, starts).tolist()):
            topology = inputs.topology(interval)
            priced, links = topology.priced, topology.grid.links
            load = inputs.loads.at(interval) * priced
            reference = load / load.sum() if load.sum() > 0 else priced / priced.sum()
            mw = placed[at] + inputs.interchange.at(interval) - (twice.at(interval) if twice else 0)
            mw = mw * priced - load
            link_mw = _settings(controls[at], "link", links.names)
            np.add.at(mw, links.to_bus, link_mw)
            np.subtract.at(mw, links.from_bus, link_mw)
            for kind, name, amount in violations[at]:
                if kind in ("shortage", "surplus"):
                    mw += topology.place(name, reference) * (amount if kind == "shortage" else -amount)
            ((losses,),) = system[at]
            if not abs(mw.sum() - losses) <= TOLERANCE_MW:
                raise self.changed(day)
            shifts = _settings(controls[at], "phase_shifter", shifters)
            offsets = np.zeros(len(topology.live))
            if given:
                offsets[given.branches] = given.mw[interval]
            if measured[at] and not self.day_ahead:
                names, amounts = zip(*measured[at], strict=True)
                offsets[positions(pd.Series(names), grid.branches.names)] = amounts
            offsets *= topology.live
            yield Solved(
                inputs, interval, topology, reference, mw, losses, link_mw, shifts, offsets, binding[at]
            )

    def changed(self, day: date) -> InputError:
        return InputError(
            f"{self.run.folder}: the results of {day} do not fit the inputs that the run now holds, so its "
            "flows cannot be worked out. The inputs have changed since: run the backtest again."
        )

    def _placed(self, day: date, starts: Ints, inputs: DayInputs) -> Floats:
        """Intervals x buses: what units and bids were awarded."""
        grid = inputs.network.grid
        mw = np.zeros((len(starts), len(grid.buses.names)))

        def add(rows: pd.DataFrame, column: str, names: list[str], buses: Ints, sign: Floats | float) -> None:
            if ((member := positions(rows[column], names)) < 0).any():
                raise self.changed(day)
            np.add.at(mw, (rows["at"].to_numpy(), buses[member]), sign * rows["mw"].to_numpy())

        add(
            self._rows(day, starts, "dispatch", "unit", "mw"), "unit", inputs.fleet.names, inputs.fleet.bus, 1
        )
        places = list(grid.buses.moved_to), np.array(list(grid.buses.moved_to.values()))
        if self.day_ahead:
            bids = self._rows(day, starts, "bid_awards", "kind", "bus", "sink_bus", "mw")
            add(bids, "bus", *places, signs(bids))
            add(bids[bids["kind"] == PATH], "sink_bus", *places, -1)
        else:
            add(self._rows(day, starts, "demand_awards", "bus", "mw"), "bus", *places, -1)
        return mw

    def _rows(self, day: date, starts: Ints, table: str, *columns: str) -> pd.DataFrame:
        """A result table's rows at these times. `at` is the time's place among them."""
        table = f"day_ahead_{table}" if self.day_ahead and f"day_ahead_{table}" in RESULTS else table
        files = [file for file in self.run.files(table) if file.stem == str(day)]
        found = read_piece(files[0], ["time", *columns]) if files else RESULTS[table].empty_table()
        rows: pd.DataFrame = found.to_pandas()
        at = pd.Index(starts).get_indexer(rows["time"].dt.as_unit("s").astype("int64"))
        return rows.assign(at=at)[at >= 0]

    def _by_time(self, day: date, starts: Ints, table: str, columns: str) -> list[Rows]:
        found: list[Rows] = [[] for _ in starts]
        rows = self._rows(day, starts, table, *columns.split())
        for at, *row in rows[["at", *columns.split()]].itertuples(index=False, name=None):
            found[at].append(row)
        return found


def _settings(controls: Rows, kind: str, names: list[str]) -> Floats:
    found = {name: value for of, name, value in controls if of == kind}
    return np.array([found.get(name, np.nan) for name in names], dtype=float)
